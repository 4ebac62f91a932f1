"""The bootstrap over replicates, as one matrix product: a resample is a count for each replicate."""

import math

import numpy as np

from sensi.arrays import Floats
from sensi.sensitivity.methods.base import Case

_NUMBERS_AT_ONCE = 1 << 19


class Bootstrap:
    """Resamples of a case's replicates, which give means and their intervals."""

    def __init__(self, case: Case) -> None:
        self._size, self._confidence = len(case.replicates), case.confidence
        self._step = max(1, _NUMBERS_AT_ONCE // case.resamples)
        # Drawn in SALib's order, so that the same seed gives its Sobol' intervals.
        counts = np.zeros(self._size * case.resamples, np.uint8)
        rng = case.rng()
        for start in range(0, self._size, self._step):
            picks = rng.integers(self._size, size=(min(self._step, self._size - start), case.resamples))
            np.add.at(counts, (picks * case.resamples + np.arange(case.resamples)).ravel(), np.uint8(1))
        self._counts = counts.reshape(self._size, case.resamples)

    def means(self, terms: Floats) -> Floats:
        """Means of (replicate, time) terms as (1 + resample, time). The sample's own comes first."""
        sums = np.zeros((self._counts.shape[1], terms.shape[1]))
        for start in range(0, self._size, self._step):
            part = slice(start, start + self._step)
            sums += self._counts[part].astype(np.float64).T @ terms[part]
        return np.vstack([terms.sum(axis=0), sums]) / self._size

    def percentile(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Value, low and high. The percentiles are moved outward for small samples, as Student's t is."""
        reach = student(self._confidence, self._size - 1) * math.sqrt(self._size / (self._size - 1))
        tail = math.erfc(reach / math.sqrt(2)) / 2
        ordered = np.sort(values[1:], axis=0)  # resamples without variation are NaN, and sort last
        last = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0)
        outside, columns = (tail * last).astype(int), np.arange(values.shape[1])
        low, high = ordered[outside, columns], ordered[last - outside, columns]
        return values[0].copy(), np.minimum(low, values[0]), np.maximum(high, values[0])

    def normal(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Value, low and high as SALib makes them: a multiple of the resamples' standard deviation."""
        half = student(self._confidence, math.inf) * values[1:].std(axis=0, ddof=1)
        return values[0].copy(), values[0] - half, values[0] + half


def student(confidence: float, degrees: float) -> float:
    """The half width of a central interval of Student's t, which is normal at infinite degrees."""
    from scipy.special import ndtri, stdtrit

    share = 0.5 + confidence / 2
    return float(ndtri(share) if math.isinf(degrees) else stdtrit(degrees, share))


def ratio(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    shape = np.broadcast_shapes(top.shape, bottom.shape)
    return np.divide(top, bottom, out=np.full(shape, float(otherwise)), where=bottom > 0)
