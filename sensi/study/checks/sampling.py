"""Whether the runs are enough, and of the right kind, for their indices to mean what they say."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sensi.models.factors import standing_for_ids
from sensi.sensitivity.analysis import LEADING_STATISTIC
from sensi.sensitivity.factors import Factor
from sensi.sensitivity.support import FEWEST_CHANGES, Shortfall, seldom_together, shortfalls
from sensi.study.checks.check import EVERY_VERDICT, FIXING, Check
from sensi.study.stored import Stored
from sensi.wording import counted, shown

_NAMED = 3
_SLIGHT = 0.01  # of a method's largest index: one near 0 has so narrow an interval that it may leave it harmlessly


def sampling_checks(result: Stored) -> Iterator[Check]:
    contents, design, factors = result._contents, result._design, result._drawn_factors
    tables, failed = contents.tables, contents.failed_runs()
    dropped = (
        f"{counted(failed.sum(), 'run')} of {len(failed):,} failed and were left out. The indices describe the rest."
    )
    succeeded = f"All {counted(len(failed), 'run')} succeeded."
    yield Check("Runs", not failed.any(), dropped if failed.any() else succeeded, FIXING)
    if design.type not in ("sobol", "scenarios") and (ids := _ids_taken_for_numbers(result)):
        text = f"“{min(ids)}” stands for ids, which an earlier version of Sensi took for ordered numbers."
        yield Check("Design", False, f"{text} It may have been misjudged: run the study again.", EVERY_VERDICT)
    if not design.is_drawn:
        return
    lacking = list(shortfalls(design, factors, tables.factor_values[tables.run_rows], tables.sample_runs, failed))
    lacking = [one for one in lacking if one.factor not in result._fitted_factors]  # a fit may rule a value out
    if len(result._fitted_factors) < len(factors):
        yield _changes(result, lacking)
    if distortions := list(design.distortions(factors)):
        yield Check("Design", False, " ".join(distortions[:_NAMED]), EVERY_VERDICT)
    yield from _convergence(result.convergence, is_supported=not lacking)


def _ids_taken_for_numbers(result: Stored) -> set[str]:
    model, factors = result._record.spec["model"], result._drawn_factors
    ids = standing_for_ids(model if model["type"] == "lwr" else None) & factors.keys()
    return {name for name in ids if factors[name].ordered and factors[name]._value_count > 2}


def unseen_pairs(result: Stored) -> dict[str, str]:
    rows = len(result._design.replicates_for(result._contents.tables.sample_runs, 0))
    return seldom_together(result._drawn_factors, rows)


def describe_shortfalls(lacking: Sequence[Shortfall], factors: Mapping[str, Factor]) -> str:
    """Such as: “flood” changed in 2 of 64 rows."""
    clauses = []
    for one in sorted(lacking, key=lambda one: one.changes)[:_NAMED]:
        value = "" if one.code is None else f" to or from {shown(factors[one.factor].decode(one.code))}"
        clauses.append(f"“{one.factor}” changed{value} in {one.changes:,} of {counted(one.rows, 'row')}")
    return ", ".join(clauses) + f", and {len(lacking) - _NAMED:,} more in too few" * (len(lacking) > _NAMED)


def _changes(result: Stored, lacking: list[Shortfall]) -> Check:
    if not lacking:
        text = f"Every input changed in {FEWEST_CHANGES} rows of the sample or more."
        for name, other in list(unseen_pairs(result).items())[:1]:
            text += (
                f" But the rarest values of “{name}” and “{other}” seldom meet in so few samples, so an effect that "
                "needs both may be missed. Such inputs are not called harmless."
            )
        return Check("Changes", True, text)
    needed = max(one.rows_needed or 0 for one in lacking)
    is_sampled = hasattr(result._design, "samples")
    fix = "Add rows to the table" if not is_sampled else "Raise design.samples"
    fix += f" to about {needed:,}" * (is_sampled and needed > max(one.rows for one in lacking))
    # Values of the leader that weren't seen could only add to its lead.
    leader = result.ranking().dropna(subset="value")["factor"].head(1).tolist()
    only_the_leaders = all(one.code is not None and [one.factor] == leader for one in lacking)
    text = (
        f"{describe_shortfalls(lacking, result._factors)}. With under {FEWEST_CHANGES}, an input can score 0 and still "
        f"matter most, and the other indices can be wrong too. {fix}."
    )
    return Check("Changes", False, text, FIXING if only_the_leaders else EVERY_VERDICT)


def _convergence(stages: pd.DataFrame, is_supported: bool) -> Iterator[Check]:
    """Of the statistic by which each method ranks."""
    leading = stages["method"].map(lambda method: LEADING_STATISTIC[method.partition(":")[0]])
    stages = stages[stages["statistic"] == leading].dropna(subset="value")
    if len(sizes := sorted(stages["samples"].unique())) < 2:
        return
    if not is_supported:
        yield Check("Convergence", False, "This can't be judged until every input has changed in enough rows.", FIXING)
        return
    half, whole = (stages[stages["samples"] == size].drop(columns="samples") for size in sizes[-2:])
    both = half.merge(whole, on=["method", "factor"], suffixes=("_before", ""))
    beyond = np.maximum(both["low_before"] - both["value"], both["value"] - both["high_before"])
    both["left"] = beyond > _SLIGHT * both.groupby("method")["value"].transform("max").abs()
    if not len(both):
        return
    shares = both.groupby("method", sort=False)["left"].mean()
    worst = both[both["method"] == shares.idxmax()]
    passed, widest = bool(shares.max() <= 0.1), (worst["high"] - worst["low"]).max()
    yield Check(
        "Convergence",
        passed,
        f"From {sizes[-2]:,} to {sizes[-1]:,} samples, the indices of '{shares.idxmax()}' moved by at most "
        f"{(worst['value'] - worst['value_before']).abs().max():.2g}, and {worst['left'].sum() or 'none'} of "
        f"{len(worst)} left the earlier interval. The widest interval is now {widest:.2g}."
        + (" The other methods have settled too." * (len(shares) > 1) if passed else " Raise design.samples."),
        FIXING,
    )
