"""Doubling a study until every factor has changed often enough, and its intervals are narrow enough."""

import numpy as np
import pandas as pd

from sensi.errors import InputError
from sensi.sensitivity.analysis import Estimate
from sensi.sensitivity.support import FEWEST_CHANGES, shortfalls
from sensi.store.record import Record
from sensi.study.checks.sampling import describe_shortfalls
from sensi.study.prepare import Prepared

DEFAULT_CAP = 8192


def _tolerance(study: Prepared) -> float | None:
    return getattr(study.design, "tolerance", None)


def largest_samples(study: Prepared) -> int | None:
    """The most samples that this study may come to."""
    if _tolerance(study) is None:
        return study.samples
    return getattr(study.design, "max_samples", None) or max(DEFAULT_CAP, study.samples or 0)


def resumed(study: Prepared, old: Record) -> Prepared:
    """A study with a tolerance goes on from the size that it had reached."""
    reached = old.finished_samples or 0
    return study.with_samples(reached) if _tolerance(study) and reached > (study.samples or 0) else study


def next_step(study: Prepared, estimates: Estimate, failed: list[int]) -> tuple[Prepared | None, str | None]:
    """The doubled study, or None to stop; and a sentence that says why. `failed` lists runs."""
    tolerance, samples, cap = _tolerance(study), study.samples, largest_samples(study)
    if tolerance is None or samples is None:
        return None, None
    both = pd.concat([estimates.indices, estimates.overall])
    widest = (both["high"] - both["low"]).max()
    runs, rows = study.sample.runs, study.sample.rows
    finding, limit = (
        f"at {samples:,} samples the widest interval is {widest:.3g}",
        f"over the tolerance of {tolerance:g}",
    )
    if lacking := list(
        shortfalls(study.design, study.sample.factors, runs, rows, np.isin(np.arange(len(runs)), failed))
    ):
        finding, limit = describe_shortfalls(lacking, study.factors), f"and {FEWEST_CHANGES} are needed"
    elif pd.isna(widest):
        return None, f"Stopped at {samples:,} samples: there is no variation, so no interval to narrow."
    elif widest <= tolerance:
        return None, f"The tolerance of {tolerance:g} was met: {finding}."
    missed = f"The tolerance of {tolerance:g} was not met: {finding}, and doubling would pass"
    if cap is not None and 2 * samples > cap:
        return None, f"{missed} the cap of {cap:,} (max_samples)."
    try:
        grown = study.with_samples(2 * samples)
        _ = grown.pairs
    except InputError as error:
        return None, f"{missed} a limit: {error.message}"
    return grown, f"Doubling, since {finding}, {limit}."
