"""What a study will cost, worked out before any run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sensi.models.base import shape_of
from sensi.store.chunks import KEPT_TOGETHER
from sensi.store.files import Store
from sensi.study.calls import WAVE_BYTES
from sensi.study.durations import durations, side_by_side
from sensi.study.pace import slowness
from sensi.study.plan import Plan
from sensi.study.prepare import Prepared
from sensi.study.recording import job_for
from sensi.study.sizes import audits_for, chunk_sizes, held_blocks
from sensi.study.tasks.maps import MAPPED_RUNS, mapped_at_once
from sensi.wording import counted, duration, paragraph, size

_START_SECONDS = 2.5, 6e-5  # of the command, and for each road, which is read, sent and stored
_PLANNING_SECONDS = 1e-6  # of the client, for each pair
_WORKER_BYTES = 3.5e8
_FEW_PAIRS = 5  # for each run; with more, as when all are compared, fields wait in memory
_WORTH_A_WARNING = 0.25  # of the runs


@dataclass(frozen=True)
class Forecast:
    """The size of a study, and estimates of what it takes on `workers` cores like this machine's."""

    runs: int
    pairs: int
    times: int
    cells: int
    time_step: float | None
    workers: int
    seconds: float
    memory_per_worker: float  # bytes
    disk: float  # bytes
    warnings: tuple[str, ...] = ()  # what is known to be wrong or wasteful before any run
    notes: tuple[str, ...] = ()  # on how its tables were read

    def __str__(self) -> str:
        step = f", time step {self.time_step:.4g}" if self.time_step else ""
        remarks = [*(f"Note: {text}" for text in self.notes), *(f"Warning: {text}" for text in self.warnings)]
        return (
            f"  runs     {self.runs:,} on {counted(self.cells, 'cell')}{step}\n"
            f"  pairs    {self.pairs:,} at {counted(self.times, 'output time')}\n"
            f"  time     about {duration(self.seconds)} on {counted(self.workers, 'worker')}\n"
            f"  memory   about {size(self.memory_per_worker)} a worker\n"
            f"  disk     about {size(self.disk)}"
        ) + "".join(f"\n{paragraph(text)}" for text in remarks)


def forecast(studies: Sequence[Prepared], workers: int) -> Forecast:
    """For a study and its repeats."""
    first, *_ = parts = [_forecast_one(study, workers) for study in studies]
    totals = {name: sum(getattr(part, name) for part in parts) for name in ("runs", "pairs", "seconds", "disk")}
    totals["seconds"] += slowness() * (_START_SECONDS[0] + _START_SECONDS[1] * len(studies[0].network.roads))
    return replace(first, **totals, memory_per_worker=max(part.memory_per_worker for part in parts))


def new_plan(study: Prepared, threads: int) -> Plan:
    """That of a new store. Nothing is written."""
    job = job_for(study, Store(f"memory://{id(study)}"), study.sample.runs, study.pairs, threads)
    return Plan(job, mapped_at_once(study))


def _forecast_one(study: Prepared, workers: int) -> Forecast:
    runs, pairs, times, roads = len(study.sample.runs), len(study.pairs), len(study.times), len(study.network.roads)
    block, _ = chunk_sizes(study, runs, pairs, workers)
    held, kept, again = held_blocks(study, block) * block, min(runs, study.kept_runs or runs), 0
    if runs > max(held, kept):
        again = (plan := new_plan(study, workers)).repeated(plan.calls())
    if study.sample.redrawn() and not mapped_at_once(study):
        again += max(0, min(runs, MAPPED_RUNS) - kept)
    rounds = getattr(study.design, "rounds", 0)
    fitting = rounds * study.runs_per_round
    took, busy = durations(study), min(workers, math.ceil(runs / block))
    seconds = (runs + again + fitting) * took.run / busy + pairs * took.pair / workers + rounds * took.round
    audits = [slowness() * study.transport.seconds_per_audit] * audits_for(study, pairs)
    seconds += side_by_side(audits, workers) + side_by_side(took.methods, workers)
    seconds += slowness() * pairs * _PLANNING_SECONDS

    per_run = sum(math.prod(shape_of(one)) for name, one in study.model.arrays.items() if name not in KEPT_TOGETHER)
    tables = 8 * runs * (per_run + 2 * len(study.factors) + 4) + 8 * pairs * (times * len(study.metrics) + 5)
    per_road = roads * (400 + 8 * times * (5 + 2 * len(study.factors))) + 16 * len(study.network.cell_lengths)
    waiting = held if pairs > _FEW_PAIRS * runs else 0
    fields = min(runs * study.run_bytes, (waiting + 3 * block) * study.run_bytes + WAVE_BYTES / 2)
    warning = (
        f"It needs more fields at once than it holds in memory, and doesn't keep them, so it takes about {again:,} "
        f"simulations beyond its {runs:,} runs. Keep the fields, with --set store.fields=all, to load them instead."
    )
    return Forecast(
        runs=runs + fitting,
        pairs=pairs,
        times=times,
        cells=len(study.network.cell_lengths),
        time_step=study.model.time_step,
        workers=workers,
        seconds=seconds,
        memory_per_worker=_WORKER_BYTES + fields + 2 * tables + 5000 * roads,
        disk=math.ceil(kept / block) * min(kept, block) * study.run_bytes + tables + per_road + 5e4,
        warnings=(*(doubt.text for doubt in study.model.doubts), *[warning] * (again > _WORTH_A_WARNING * runs)),
        notes=study.notes,
    )
