"""Items in groups: the turns of a road, the entries at a junction, the cells of a road."""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Ints


def ranges_of(starts: Ints, counts: Ints) -> Ints:
    """The ranges from each start, one after another."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


class Groups(NamedTuple):
    """Some items, listed group by group. Methods take and give arrays (run, listed item)."""

    items: Ints
    starts: Ints
    group: Ints

    @staticmethod
    def of(labels: Ints, wanted: Ints) -> "Groups":
        """The items whose label is one of `wanted`, grouped by label."""
        items = np.flatnonzero(np.isin(labels, wanted))
        items = items[np.argsort(labels[items], kind="stable")]
        _, starts, group = np.unique(labels[items], return_index=True, return_inverse=True)
        return Groups(items, starts, group)

    def total(self, values: Floats) -> Floats:
        """For each item, the sum over its group."""
        return np.add.reduceat(values, self.starts, axis=1)[:, self.group]

    def proportions(self, weights: Floats, otherwise: Floats) -> Floats:
        """Weights that sum to 1 in each group; `otherwise` stands in where all are 0, and else they stay 0."""
        weights = np.where(self.total(weights) > 0, weights, otherwise)
        total = self.total(weights)
        return weights / np.where(total > 0, total, 1.0)

    def alternating(self, counted: Floats) -> Floats:
        """+1, -1, +1, ... along the items of each group for which `counted` is 1, and 0 for the others."""
        before = np.cumsum(counted, axis=1) - counted
        return counted * (1 - 2 * ((before - before[:, self.starts[self.group]]) % 2))
