"""PAWN on one number per run: the values of `SALib.analyze.pawn`.

Each tenth of a factor's values has a Kolmogorov-Smirnov distance between its outputs and all outputs.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Floats, Ints
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.methods.base import Case
from sensi.sensitivity.methods.given_data import GivenData, Input, Scorer, scalar_scorer

_SLICES = 10
_SUMMARIES: dict[str, Callable[..., Floats]] = {
    "median": np.median,
    "mean": np.mean,
    "minimum": np.min,
    "maximum": np.max,
    "stdev": np.std,
}


class Pawn(GivenData):
    statistics = tuple(_SUMMARIES)
    leading = "median"

    def fewest_replicates(self, sample: Sample) -> int:
        return 4 * _SLICES

    def scorer(self, case: Case) -> Scorer:
        return scalar_scorer(case, _score)

    def plausible(self, case: Case, value: Floats, floor: Floats) -> tuple[Floats, Floats]:
        spread = np.array(self.statistics)[:, None] == "stdev"  # noise can also level the distances
        return value - floor, value + floor * spread


def _score(y: Floats, inputs: Iterator[Input]) -> Floats:
    order = np.argsort(y, axis=1).astype(np.int32)
    ends = np.empty((len(y), 2, y.shape[1]), np.int32)
    for time, rows in enumerate(order):
        ordered = y[time, rows]
        ends[time] = np.searchsorted(ordered, ordered, "left"), np.searchsorted(ordered, ordered, "right")

    def summaries(x: Floats, levels: int) -> Floats:
        slices = _slices(x, levels)
        distances = np.array([_distances(slices[rows], *end) for rows, end in zip(order, ends, strict=True)])
        return np.array([summary(distances, axis=1) for summary in _SUMMARIES.values()])

    # As in SALib, a group gets the mean over its factors.
    return np.array([np.mean(list(map(summaries, one.codes.T, one.levels)), axis=0) for one in inputs])


def _slices(x: Floats, levels: int) -> NDArray[np.uint16]:
    """Each row's slice, from 1. SALib leaves out the rows at the largest value, which get 0."""
    if not levels:
        edges = np.quantile(x, np.arange(_SLICES + 1) * (1 / _SLICES))
        if np.count_nonzero(x == edges[-1]) <= max(1, len(x) // 100):
            return (np.searchsorted(edges, x, "right") % (_SLICES + 1)).astype(np.uint16)
        return np.searchsorted(edges[:-1], x, "right").astype(np.uint16)
    # With few values that would lose a whole one, so each value is a slice.
    return np.unique(x, return_inverse=True)[1].astype(np.uint16) + np.uint16(1)


def _distances(slices: NDArray[np.uint16], below: Ints, up_to: Ints) -> Floats:
    """Per slice. Rows come by rising output; `below` and `up_to` count the outputs < and <= each."""
    places, sizes = np.argsort(slices, kind="stable"), np.bincount(slices)
    left_out, sizes = sizes[0], sizes[sizes > 0]
    starts = np.cumsum(sizes) - sizes
    rank, size = np.arange(len(slices)) - starts.repeat(sizes), sizes.repeat(sizes)
    gaps = np.maximum((rank + 1) / size - up_to[places] / len(slices), below[places] / len(slices) - rank / size)
    return np.maximum.reduceat(gaps, starts)[1 if left_out else 0 :]
