"""Distance correlation (Szekely, Rizzo and Bakirov) between a factor or group and the field."""

from collections.abc import Iterator

import numpy as np

from sensi.arrays import Floats
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.methods.base import Case
from sensi.sensitivity.methods.given_data import Input
from sensi.sensitivity.methods.matrix import AllPairs

_NUMBERS_AT_ONCE = 1 << 22


class DistanceCorrelation(AllPairs):
    statistics = ("dCor",)
    leading = "dCor"
    seconds_per_value = 4.5e-9, 2e-10

    def seconds(self, sample: Sample, times: int, resamples: int) -> float:
        """Each time's matrix is centred once for all inputs."""
        return super().seconds(sample, times, resamples) + 3e-8 * times * len(self.replicates(sample)) ** 2

    def score(self, costs: Iterator[Floats], inputs: list[Input]) -> Floats:
        count = len(inputs[0].codes)
        squares, batch = [], np.empty((max(1, _NUMBERS_AT_ONCE // count**2), count**2))
        while filled := _fill(batch, costs):
            squares.append(np.array([batch[:filled] @ _unit(_separations(one)) for one in inputs]).T)
        return _signed_root(np.vstack(squares))

    def plausible(self, case: Case, value: Floats, floor: Floats) -> tuple[Floats, Floats]:
        # The bias adds to the square, and for a strong factor it can be a few times the dummy's.
        return np.sqrt(np.maximum(value**2 - 2 * floor**2, 0)), value


def _fill(batch: Floats, costs: Iterator[Floats]) -> int:
    filled = 0
    for row, cost in zip(batch, costs, strict=False):
        row[:] = _unit(cost)
        filled += 1
    return filled


def _separations(one: Input) -> Floats:
    """Euclidean distances between standardised values. Values with no order are equal or not."""
    if one.ordered == (True,):
        return np.abs(one.codes - one.codes.T)
    squares = np.zeros((len(one.codes), len(one.codes)))
    for x, ordered in zip(one.codes.T, one.ordered, strict=True):
        own = (x[:, None] - x) ** 2 if ordered else x[:, None] != x
        squares += own / (own.mean() or 1)
    return np.sqrt(squares)


def _unit(square: Floats) -> Floats:
    """Double-centres a symmetric matrix in place, and gives it as a vector of length 1."""
    means = square.mean(axis=0)
    square -= means
    square -= (means - means.mean())[:, None]
    square /= np.linalg.norm(square) or 1
    return square.ravel()


def _signed_root(squares: Floats) -> Floats:
    """Distances that are not of negative type can give a negative square, which stays visible."""
    return np.sign(squares) * np.sqrt(np.abs(squares))
