"""What a study will cost, and the size of blocks and tiles that follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sensi.study.prepare import Prepared
from sensi.study.run.job import CACHED_BLOCKS, CACHED_BYTES
from sensi.traffic import symptoms
from sensi.wording import counted, duration, paragraph, size

TASK_SECONDS = 2.0  # short enough to lose, and long beside the few milliseconds that a task costs
COORDINATOR_SECONDS = 0.02  # of a task's time, per worker, so that many workers never wait for the client
BLOCK_BYTES = 1 << 25
LARGEST_BLOCK_BYTES = 1 << 28
MOST_PIECES = 1200  # blocks, and tiles too, unless a large cluster needs more; each is three or four files
PIECES_PER_THREAD = 4
AUDIT_SHARE = 0.02  # of a study's time
MOST_AUDITS = 32

_STORE_BYTES_PER_SECOND = 6e8
_START_SECONDS = 6.0
_ON_A_USUAL_WORKER = 1.9  # times as long as the kernels' estimates, which are for a fast core of an idle machine
_WORKER_BYTES = 3.5e8


class Layout(NamedTuple):
    runs_per_block: int
    pairs_per_tile: int


def run_seconds(study: Prepared) -> float:
    return (study.model.seconds_per_run if study.model else 0.0) + study.run_bytes / _STORE_BYTES_PER_SECOND


def pair_seconds(study: Prepared) -> float:
    return len(study.times) * study.transport.seconds_per_distance


def audits_for(study: Prepared, pairs: int) -> int:
    affordable = max(0.25, AUDIT_SHARE * pairs * pair_seconds(study)) / study.transport.seconds_per_audit
    return min(max(1, int(affordable)), MOST_AUDITS, pairs * len(study.times))


def choose_layout(study: Prepared, runs: int, pairs: int, threads: int) -> Layout:
    seconds = max(TASK_SECONDS, COORDINATOR_SECONDS * threads)
    share = 1 / (PIECES_PER_THREAD * threads)

    def least(items: int, seconds_each: float) -> int:
        most_pieces = max(MOST_PIECES, min(PIECES_PER_THREAD * threads, items * seconds_each / seconds))
        return math.ceil(items / most_pieces)

    block = min(seconds / run_seconds(study), BLOCK_BYTES / study.run_bytes, math.ceil(runs * share))
    block = max(1, int(block), min(least(runs, run_seconds(study)), LARGEST_BLOCK_BYTES // study.run_bytes))
    batch = study.model.batch if study.model else 1
    if batch * study.run_bytes <= LARGEST_BLOCK_BYTES:  # a part of a batch costs as much as a whole one
        block = math.ceil(block / batch) * batch if runs >= batch else runs
    tile = min(seconds / pair_seconds(study), math.ceil(pairs * share))
    return Layout(block, max(1, int(tile), least(pairs, pair_seconds(study))))


@dataclass(frozen=True)
class Forecast:
    """The size of a study, and estimates of what it takes on `workers` cores of a recent machine."""

    runs: int
    pairs: int
    times: int
    cells: int
    time_step: float | None
    workers: int
    seconds: float
    memory_per_worker: float  # bytes
    disk: float  # bytes
    warnings: tuple[str, ...] = ()  # the checks that it fails before any run

    def __str__(self) -> str:
        step = f", time step {self.time_step:.4g}" if self.time_step else ""
        return (
            f"  runs     {self.runs:,} on {counted(self.cells, 'cell')}{step}\n"
            f"  pairs    {self.pairs:,} at {counted(self.times, 'output time')}\n"
            f"  time     about {duration(self.seconds)} on {counted(self.workers, 'worker')}\n"
            f"  memory   about {size(self.memory_per_worker)} a worker\n"
            f"  disk     about {size(self.disk)}"
        ) + "".join(f"\n{paragraph(f'Warning: {text}')}" for text in self.warnings)


def forecast(studies: Sequence[Prepared], workers: int) -> Forecast:
    """For a study and its repeats."""
    first, *_ = parts = [_forecast_one(study, workers) for study in studies]
    totals = {name: sum(getattr(part, name) for part in parts) for name in ("runs", "pairs", "seconds", "disk")}
    totals["seconds"] += _START_SECONDS
    return replace(first, **totals, memory_per_worker=max(part.memory_per_worker for part in parts))


def _forecast_one(study: Prepared, workers: int) -> Forecast:
    runs, pairs, times = len(study.sample.runs), len(study.pairs()), len(study.times)
    block, _ = choose_layout(study, runs, pairs, workers)
    work = runs * run_seconds(study) + pairs * pair_seconds(study)
    work += audits_for(study, pairs) * study.transport.seconds_per_audit
    block_bytes = block * study.run_bytes
    tables = 8 * times * (pairs * len(study.metrics) + runs * len(study.outputs))
    tables += 8 * runs * math.prod(symptoms.SHAPE) * bool(study.model and study.model.has_symptoms)
    tables += 16 * runs * (len(study.factors) + 2) + 40 * pairs
    roads = len(study.network.roads)
    per_road = roads * (400 + 8 * times * (2 + len(study.factors))) + 16 * len(study.network.cell_lengths)
    cached = min(runs * study.run_bytes, max(CACHED_BYTES, CACHED_BLOCKS * block_bytes))
    return Forecast(
        runs=runs,
        pairs=pairs,
        times=times,
        cells=len(study.network.cell_lengths),
        time_step=study.model.time_step if study.model else None,
        workers=workers,
        seconds=_ON_A_USUAL_WORKER * work / workers,
        memory_per_worker=_WORKER_BYTES + cached + 3 * block_bytes + 2 * tables + 5000 * roads,
        disk=math.ceil(min(runs, study.kept_runs or runs) / block) * block_bytes + tables + per_road + 5e4,
        warnings=tuple(doubt.text for doubt in study.model.doubts) if study.model else (),
    )
