"""Which readings would most shrink the expected distance between two forecasts, from a sample of runs.

Each run in turn is the truth, and its reading gets a detector's error. What is left is its mean distance to the runs
as that reading would correct them. There are two corrections, and whichever leaves less counts:

- The runs are weighed by their likelihood. That follows any shape, but after a few readings only one has weight.
- The runs become points as far apart as their distances, and a regression on the readings moves them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from sensi.arrays import Floats, Ints

_FOLDS = 4
_MOST_AXES, _KEPT_SPREAD = 128, 0.999
_MOST_CHOOSERS = 512  # runs
_PAIRS_WEIGHED, _FEWEST_WEIGHED = 4_000_000, 8  # in one choice; and candidates
_TRUTHS = 8192  # with fewer runs, each is scored with several errors


def best_readings(
    distances: Floats, readings: Floats, count: int, rng: np.random.Generator
) -> tuple[list[int], Floats]:
    """Up to `count` candidates in order, and the share of the distance that goes with each and those before it.

    `distances` are (run, run), and `readings` (run, candidate, time) in units of their errors. The shares are those
    that this way of choosing gains on runs that had no say in the choice.
    """
    runs, count = rng.permutation(len(distances)), min(count, readings.shape[1])
    sample = _Sample(distances, readings, rng)
    left, whole = np.zeros((2, count)), np.zeros((2, 1))
    for truths in np.array_split(runs, _FOLDS):
        others = runs[~np.isin(runs, truths)]
        chosen, truths = list(sample.choose(others, count)), np.tile(truths, min(8, -(-_TRUTHS // len(runs))))
        errors = rng.standard_normal((len(truths) + len(others), count * readings.shape[2]))
        left += np.transpose([sample.left(truths, others, chosen[: size + 1], errors) for size in range(count)])
        whole[:, 0] += sample.left(truths, others, [], errors)
    shares = (1 - left / whole).max(axis=0)
    return list(sample.choose(runs, count)), np.maximum.accumulate(shares.clip(0, 1))


def _as_points(distances: Floats) -> Floats:
    """(run, axis), by classical scaling."""
    squares = distances**2
    squares = squares - squares.mean(axis=0)
    sizes, axes = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    sizes, axes = sizes[::-1].clip(0), axes[:, ::-1]
    count = min(_MOST_AXES, int(np.searchsorted(np.cumsum(sizes), _KEPT_SPREAD * sizes.sum())) + 1)
    return np.asarray(axes[:, :count] * np.sqrt(sizes[:count]))


class _Sample:
    def __init__(self, distances: Floats, readings: Floats, rng: np.random.Generator) -> None:
        self._distances, self._points, self._rng = distances, _as_points(distances), rng
        self._readings = readings - readings.mean(axis=0)

    def _read(self, runs: Ints, chosen: list[int]) -> Floats:
        return self._readings[:, chosen][runs].reshape(len(runs), -1).astype(float)

    def left(self, truths: Ints, others: Ints, chosen: list[int], errors: Floats) -> tuple[float, float]:
        """The mean distance from a truth to the others: weighed, and moved."""
        return self._weighed(truths, others, chosen, errors), self._moved(truths, others, chosen, errors)

    def _weighed(self, truths: Ints, others: Ints, chosen: list[int], errors: Floats) -> float:
        seen, theirs = self._read(truths, chosen), self._read(others, chosen)
        likelihoods = (seen + errors[: len(truths), : seen.shape[1]]) @ theirs.T - (theirs**2).sum(axis=1) / 2
        likelihoods[truths[:, None] == others] = -np.inf
        return float((softmax(likelihoods, axis=1) * self._distances[np.ix_(truths, others)]).sum() / len(truths))

    def _moved(self, truths: Ints, others: Ints, chosen: list[int], errors: Floats) -> float:
        known, both = self._read(others, chosen), np.append(truths, others)
        known -= known.mean(axis=0)
        noise = (len(others) - 1) * np.eye(known.shape[1])
        slopes = np.linalg.solve(known.T @ known + noise, known.T @ self._points[others])
        rest = self._points[both] - (self._read(both, chosen) + errors[:, : known.shape[1]]) @ slopes
        return float(cdist(rest[: len(truths)], rest[len(truths) :])[truths[:, None] != others].mean())

    def choose(self, runs: Ints, count: int) -> Iterator[int]:
        """One after another. The regression ranks all the candidates, and the first of them are weighed too."""
        readings = self._readings[runs] - self._readings[runs].mean(axis=0)
        readings, points = readings / np.sqrt(len(runs) - 1, dtype=readings.dtype), self._points[runs]
        points, few, chosen = points - points.mean(axis=0), runs[:_MOST_CHOOSERS], list[int]()
        errors = self._rng.standard_normal((2 * len(few), count * readings.shape[2]))
        whole = self.left(few, few, [], errors)
        for _ in range(count):
            gains = _explained(readings, points)
            gains[chosen] = -1.0
            most = min(len(gains) - len(chosen), max(_FEWEST_WEIGHED, _PAIRS_WEIGHED // len(few) ** 2))
            first = np.argsort(-gains, kind="stable")[:most].tolist()
            weighed = [self._weighed(few, few, [*chosen, one], errors) / whole[0] for one in first]
            is_straight = self._moved(few, few, [*chosen, first[0]], errors) / whole[1] <= min(weighed)
            chosen.append(first[0 if is_straight else int(np.argmin(weighed))])
            yield chosen[-1]
            basis, sizes, _ = np.linalg.svd(readings[:, chosen[-1]], full_matrices=False)
            shrinking = basis * (1 / np.sqrt(1 + sizes**2) - 1)
            points += shrinking @ (basis.T @ points)
            readings += np.tensordot(shrinking, np.tensordot(basis.T, readings, 1), 1)


def _explained(readings: Floats, points: Floats) -> Floats:
    """By candidate with deviations X, the variance of the points P that it explains: trace Pᵀ X (Xᵀ X + 1)⁻¹ Xᵀ P."""
    own = readings.transpose(1, 2, 0)  # (candidate, time, run)
    shared = np.tensordot(own, points[:, :32].astype(own.dtype), 1).astype(float)
    squares = np.einsum("ctr,cur->ctu", own, own, dtype=float) + np.eye(own.shape[1])
    return np.asarray((shared * np.linalg.solve(squares, shared)).sum(axis=(1, 2)))
