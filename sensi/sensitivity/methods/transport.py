"""The optimal-transport index (Borgonovo, Figalli, Plischke and Savare).

Bin the runs by a factor, average the cost of moving each bin's runs onto all runs, and divide by the mean
cost between two runs.
"""

from collections.abc import Iterator

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.sensitivity.methods.base import Case
from sensi.sensitivity.methods.given_data import Input
from sensi.sensitivity.methods.matrix import AllPairs


class TransportIndex(AllPairs):
    statistics = ("OT",)
    leading = "OT"
    allows_groups = False
    seconds_per_value = 0.0, 3.3e-8

    def score(self, costs: Iterator[Floats], inputs: list[Input]) -> Floats:
        from sensi.sensitivity.methods.coupling import coupling_cost

        def index(cost: Floats, bins: list[Ints]) -> float:
            # The total below is the mean off-diagonal cost times the number of pairs.
            if len(bins) == 1 or not (total := cost.sum()):
                return 0.0
            moved = sum(len(rows) * coupling_cost(np.ascontiguousarray(cost[rows].T)) for rows in bins)
            return moved * (len(cost) - 1) / total

        binned = [_bins(one) for one in inputs]
        return np.array([[index(cost, bins) for bins in binned] for cost in costs])

    def plausible(self, case: Case, value: Floats, floor: Floats) -> tuple[Floats, Floats]:
        # A factor still varies within a bin, which hides up to about 2 / bins of its effect.
        return value - floor, value * (1 + 2 / bin_count(len(case.replicates)))


def bin_count(rows: int) -> int:
    return round(rows**0.4)


def _bins(one: Input) -> list[Ints]:
    """A bin per value if they are few or have no order, else by quantiles. Equal values share a bin."""
    x = one.codes[:, 0]
    count = bin_count(len(x))
    by_value = not one.ordered[0] or 0 < one.levels[0] <= count
    labels = x if by_value else np.searchsorted(np.sort(x), x) * count // len(x)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]
