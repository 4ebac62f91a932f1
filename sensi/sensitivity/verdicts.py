"""What indices allow one to say: which factors lead, which can be fixed, and at what value."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sensi.sensitivity.chance import CHANCE, NET
from sensi.sensitivity.factors import Factor

NEGLIGIBLE = 0.05
TOTAL_STATISTICS = ("ST", "mu_star")  # a small first-order index doesn't show that a factor is harmless
_LIKELY = 0.25  # fixing at a value of probability p errs by at most the total index over p
_MOSTLY_CHANCE = 1 / 3  # of ST. An input as strong as chance, and added to it, keeps 0.41 of it net, at power 1.
_BEYOND_CHANCE = 2.0  # times the most that another seed did


def rivals(ranking: pd.DataFrame) -> list[str]:
    """The first factor, and those whose intervals reach its own."""
    top = ranking.iloc[0]
    return ranking["factor"][ranking["high"] >= top["low"]].tolist() or [top["factor"]]


def riding_on_chance(ranking: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """A random model's inputs whose total index rivals that of chance only by what they share with it.

    `table` has all the statistics of the ranking's method and time.
    """
    net, total = table[table["statistic"] == NET].set_index("factor"), ranking.set_index("factor")
    return [
        name
        for name in total.index.intersection(net.index)
        if total["high"][name] >= total["low"][CHANCE] and net["high"][name] < _MOSTLY_CHANCE * total["value"][name]
    ]


def lost_in_chance(ranking: pd.DataFrame) -> list[str]:
    """In a random model's sweep or scenarios, those whose change isn't clearly beyond what other seeds do."""
    is_chance = ranking["factor"] == CHANCE
    is_lost = ranking["value"].between(0, _BEYOND_CHANCE * ranking["high"][is_chance].max(), "neither")
    return ranking["factor"][is_lost & ~is_chance].tolist()


def fixable(*indices: pd.DataFrame, excluded: Collection[str] = (), is_seeded: bool = False) -> list[str]:
    """A set of factors whose upper bounds sum to under NEGLIGIBLE, by every total index and at every time.

    The sum bounds the total index of the set. A screening effect counts as a share of the strongest. Chance
    is never in the set, and is left out of the whole too, or a noisy model would make every input seem harmless.
    """
    rows = pd.concat(indices, keys=range(len(indices)), names=["table", None]).reset_index(level="table")
    keys, is_chance = ["table", "method", "time"], (rows["factor"] == CHANCE) & is_seeded
    alone = rows[is_chance & (rows["statistic"] == "S1")][[*keys, "value"]].rename(columns={"value": "by_chance"})
    rows = rows[rows["statistic"].isin(TOTAL_STATISTICS) & ~is_chance].dropna(subset="value")
    if not len(rows := rows.merge(alone, "left", keys)):
        return []
    strongest = rows.groupby(keys)["value"].transform("max")
    of_inputs = np.maximum(1 - rows["by_chance"].fillna(0), strongest).clip(upper=1)
    shares = (rows["high"] / strongest.where(rows["statistic"] != "ST", of_inputs)).mask(rows["high"] <= 0, 0.0)
    bounds = rows.assign(bound=shares).pivot(index="factor", columns=keys, values="bound")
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
    if probabilities := law._probabilities():
        likeliest = max(probabilities, key=probabilities.__getitem__)
        if probabilities[nominal] >= max(_LIKELY, probabilities[likeliest] / 2):
            return Typical("nominal", law.decode(nominal))
        if probabilities[likeliest] >= _LIKELY:
            return Typical("likeliest", law.decode(likeliest))
        if not law.ordered:
            return Typical("random")
    low, median, high = law.quantile(np.array([0.25, 0.5, 0.75]))
    return Typical("nominal", law.decode(nominal)) if low <= nominal <= high else Typical("median", law.decode(median))
