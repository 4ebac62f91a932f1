"""Borgonovo's delta on one number per run: how far fixing a factor moves the output's density.

The value is that of `SALib.analyze.delta.calc_delta` on the runs themselves. SALib's `analyze` applies it to
random resamples of them, drawn from NumPy's global state.
"""

import math
from collections.abc import Iterator

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.methods.base import Case
from sensi.sensitivity.methods.given_data import GivenData, Input, Scorer, scalar_scorer

_GRID_POINTS = 100
_MANY_TIES = 0.1


class Delta(GivenData):
    statistics = ("delta",)
    leading = "delta"
    allows_groups = False
    largest_subsample = 500
    seconds_per_value = 2e-7, 1.6e-7

    def fewest_replicates(self, sample: Sample) -> int:
        return 32

    def scorer(self, case: Case) -> Scorer:
        scorer = scalar_scorer(case, _score)
        for y in case.target.of(case.replicates[:, 0]).T[scorer.varies]:
            counts = np.unique(np.round((y - y.min()) / np.ptp(y), 9), return_counts=True)[1]
            if (share := counts.max() / len(y)) > _MANY_TIES:
                scorer.notes.append(
                    f"'{case.target.name}' has one and the same value in {share:.0%} of the runs. Delta "
                    "assumes a density, so it can be far off here. Use pawn or transport."
                )
                break
        return scorer

    def plausible(self, case: Case, value: Floats, floor: Floats) -> tuple[Floats, Floats]:
        # Wide classes and smoothed densities both hide part of a strong factor's effect.
        return value - floor, value * (1 + 1.5 / _class_count(len(case.replicates)))


def _class_count(rows: int) -> int:
    """Plischke's rule, as in SALib."""
    return min(math.ceil(rows ** (2 / (7 + math.tanh((1500 - rows) / 500)))), 48)


def _score(y: Floats, inputs: Iterator[Input]) -> Floats:
    from sensi.sensitivity.methods.density import density_gaps

    def gaps(orders: list[Ints], edges: Ints) -> Floats:
        stacked = np.array(orders, np.int32)
        return np.array([density_gaps(row, stacked, edges, _GRID_POINTS) for row in y]).T

    count, orders, by_value = y.shape[1], [], {}
    for place, one in enumerate(inputs):
        orders.append(one.sorted_rows())
        if one.is_unordered:
            by_value[place] = np.append(0, np.unique(one.codes, return_counts=True)[1].cumsum())
    scores = gaps(orders, np.linspace(0, count, _class_count(count) + 1).astype(np.int64))
    for place, edges in by_value.items():
        [scores[place]] = gaps([orders[place]], edges)
    return scores[:, None]
