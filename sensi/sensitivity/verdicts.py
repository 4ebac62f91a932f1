"""What indices allow one to say: which factors lead, which can be fixed, and at what value."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sensi.sensitivity.factors import Factor

NEGLIGIBLE = 0.05
TOTAL_STATISTICS = ("ST", "mu_star")  # a small first-order index doesn't show that a factor is harmless
_LIKELY = 0.25  # fixing at a value of probability p errs by at most the total index over p


def rivals(ranking: pd.DataFrame) -> list[str]:
    """The first factor, and those whose intervals reach its own."""
    top = ranking.iloc[0]
    return ranking["factor"][ranking["high"] >= top["low"]].tolist() or [top["factor"]]


def fixable(*indices: pd.DataFrame, excluded: Collection[str] = ()) -> list[str]:
    """A set of factors whose upper bounds sum to under NEGLIGIBLE, by every total index and at every time.

    The sum bounds the total index of the set. A screening effect counts as a share of the strongest.
    """
    rows = pd.concat(indices, keys=range(len(indices)), names=["table", None]).reset_index(level="table")
    rows = rows[rows["statistic"].isin(TOTAL_STATISTICS)].dropna(subset="value").reset_index(drop=True)
    if not len(rows):
        return []
    keys = ["table", "method", "time"]
    scale = rows.groupby(keys)["value"].transform("max").where(rows["statistic"] != "ST", 1.0)
    bounds = rows.assign(bound=rows["high"].clip(lower=0) / scale).pivot(index="factor", columns=keys, values="bound")
    bounds = bounds.loc[rows["factor"].unique()].fillna(np.inf)
    chosen, total = [], np.zeros(bounds.shape[1])
    for factor in bounds.max(axis=1).sort_values(kind="stable").index:
        if factor not in excluded and (total + (own := bounds.loc[factor].to_numpy()) < NEGLIGIBLE).all():
            chosen.append(factor)
            total += own
    return chosen


class Typical(NamedTuple):
    """Where a factor with a small total index may be fixed. The index is a mean over its law, so not anywhere."""

    kind: str  # "nominal", "median", "likeliest"; or "random", if no value is typical
    value: Any = None


def typical(law: Factor) -> Typical:
    nominal = law.encode(law.nominal_value())
    if probabilities := law.probabilities():
        likeliest = max(probabilities, key=probabilities.__getitem__)
        if probabilities[nominal] >= max(_LIKELY, probabilities[likeliest] / 2):
            return Typical("nominal", law.decode(nominal))
        if probabilities[likeliest] >= _LIKELY:
            return Typical("likeliest", law.decode(likeliest))
        if not law.ordered:
            return Typical("random")
    low, median, high = law.quantile(np.array([0.25, 0.5, 0.75]))
    return Typical("nominal", law.decode(nominal)) if low <= nominal <= high else Typical("median", law.decode(median))
