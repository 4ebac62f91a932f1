"""The tasks that read a store as a whole: to estimate one method's indices, and to find damage."""

import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cache

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import StudyError
from sensi.sensitivity.analysis import Estimate, Evidence, estimate
from sensi.store.chunks import Receipt, read_chunk
from sensi.store.contents import Contents, Outputs
from sensi.store.files import DamageError
from sensi.store.tables import OBSERVED_RUN
from sensi.study.tasks.job import Job
from sensi.transport.metrics import rounding_levels

_PREVIEW_RESAMPLES = 100


def can_estimate(job: Job, contents: Contents) -> bool:
    """Whether all runs and pairs are there, apart from failed runs that may be dropped."""
    failed = contents.failed_runs()
    is_blocked = failed[0] or (failed.any() and not job.study.analysis.drop_failed)
    return not is_blocked and contents.is_whole(job.needed_arrays)


def estimate_method(job: Job, method: str) -> Estimate | None:
    if not can_estimate(job, contents := job.contents()):
        return None
    return estimate(method, job.study.sample, _evidence(job, contents, contents.failed_runs()), job.study.analysis)


def estimate_so_far(job: Job) -> tuple[Estimate | None, float]:
    """The leading method on the rows that are finished, or None while they are too few; and its seconds."""
    started, study, tables, contents, found = time.perf_counter(), job.study, job.tables, job.contents(), None
    unfinished = ~contents.runs_done("outputs")
    waiting = tables.pair_rows[~contents.pairs_done()[tables.pair_rows]]
    unfinished[tables.run_b[waiting[tables.run_a[waiting] != OBSERVED_RUN]]] = True
    analysis = study.analysis.model_copy(update={"drop_failed": True, "resamples": _PREVIEW_RESAMPLES})
    with suppress(StudyError, ValueError):
        found = estimate(
            study.methods[0], study.sample, _evidence(job, contents, unfinished[tables.run_rows]), analysis
        )
    return found, time.perf_counter() - started


def _evidence(job: Job, contents: Contents, failed: Bools) -> Evidence:
    study, tables, stored, finder = job.study, job.tables, cache(contents.distances), cache(job.tables.pair_finder)

    def distances(metric: str, pairs: Ints) -> Floats:
        a, b = tables.run_rows[pairs.T]
        places = finder()(a, b)
        if ((places < 0) & (a != b)).any():
            raise StudyError("an estimator asked for a pair that was not planned. Please report this spec.")
        values = stored(metric)[places] if len(tables.run_a) else np.empty((len(pairs), len(study.times)))
        values[a == b] = 0.0
        values[failed[pairs].any(axis=1)] = np.nan
        return values

    reach = max(study.transport.price, float(study.network.roads["length"].mean()))
    rounding = rounding_levels(study.network.cell_lengths, reach)
    journeys = [measure.name for measure in study.model.measures if measure.type == "travel_time"]
    return Evidence(study.times, distances, Outputs(contents), failed, rounding, journeys)


def find_damage(job: Job, receipts: Mapping[int, Receipt]) -> list[tuple[int, str]]:
    """Which of these receipts' chunks, as (index, array), are missing, cut or altered."""
    damaged = []
    for index, name in ((index, name) for index, receipt in receipts.items() for name in receipt.rows):
        try:
            read_chunk(job.store, name, index, receipts[index])
        except DamageError:
            damaged.append((index, name))
    return damaged
