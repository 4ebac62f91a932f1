"""The task that turns stored distances and outputs into the indices of one method."""

from collections.abc import Iterator, Mapping
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from sensi.errors import StudyError
from sensi.sensitivity.analysis import Estimate, Evidence, estimate
from sensi.store.contents import Contents, Receipts
from sensi.store.tables import OBSERVED_RUN, Ints
from sensi.study.run.job import Job
from sensi.transport.metrics import rounding_levels

_PREVIEW_RESAMPLES = 100


def estimate_method(job: Job, blocks: Receipts, tiles: Receipts, method: str) -> Estimate:
    contents = job.contents(blocks, tiles)
    return estimate(method, job.study.sample, _evidence(job, contents, contents.failed_runs()), job.study.analysis)


def estimate_so_far(job: Job, blocks: Receipts, tiles: Receipts) -> Estimate | None:
    """The leading method on the rows that are finished, for the dashboard; None while they are too few."""
    study, tables, contents = job.study, job.tables, job.contents(blocks, tiles)
    unfinished = ~contents.runs_done("outputs")
    waiting = tables.pair_rows[~contents.pairs_done(*study.metrics)[tables.pair_rows]]
    unfinished[tables.run_b[waiting[tables.run_a[waiting] != OBSERVED_RUN]]] = True
    analysis = study.analysis.model_copy(update={"drop_failed": True, "resamples": _PREVIEW_RESAMPLES})
    try:
        evidence = _evidence(job, contents, unfinished[tables.run_rows])
        return estimate(study.methods[0], study.sample, evidence, analysis)
    except (StudyError, ValueError):
        return None


def _evidence(job: Job, contents: Contents, failed: NDArray[np.bool_]) -> Evidence:
    study, tables, stored = job.study, job.tables, cache(contents.distances)

    def distances(metric: str, pairs: Ints) -> NDArray[np.float64]:
        a, b = tables.run_rows[pairs[:, 0]], tables.run_rows[pairs[:, 1]]
        places = tables.find_pairs(a, b)
        if ((places < 0) & (a != b)).any():
            raise StudyError("an estimator asked for a pair that was not planned. Please report this spec.")
        values = stored(metric)[places] if len(tables.run_a) else np.empty((len(pairs), len(study.times)))
        values[a == b] = 0.0
        values[failed[pairs].any(axis=1)] = np.nan
        return values

    reach = max(study.transport.price, float(study.network.roads["length"].mean()))
    rounding = rounding_levels(study.network.cell_lengths, reach)
    return Evidence(study.times, distances, _Outputs(contents, study.outputs), failed, rounding)


class _Outputs(Mapping[str, NDArray[np.float64]]):
    """Read only if a method asks for one."""

    def __init__(self, contents: Contents, names: tuple[str, ...]) -> None:
        self._contents, self._places = contents, {name: place for place, name in enumerate(names)}

    @cached_property
    def _values(self) -> NDArray[np.float64]:
        return self._contents.outputs()

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        place = self._places[name]
        return self._values[:, :, place]

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
