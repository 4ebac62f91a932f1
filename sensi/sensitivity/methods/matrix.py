"""Methods that read the distances between all pairs of the sample's draws."""

from collections.abc import Iterator

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.methods.base import Case, all_pairs, check_all_pairs
from sensi.sensitivity.methods.given_data import GivenData, Input, Scorer
from sensi.sensitivity.methods.negative_type import MOST_RUNS, negative_type_notes, negative_type_share

_PAIRS_AT_ONCE = 1 << 15


class AllPairs(GivenData):
    """A method for any sample that reads all distances. A new one needs `statistics`, `leading` and `score`."""

    largest_subsample = 400

    def check(self, sample: Sample) -> None:
        check_all_pairs(sample.draws())

    def pairs(self, sample: Sample) -> list[Ints]:
        return [all_pairs(sample.draws())]

    def score(self, costs: Iterator[Floats], inputs: list[Input]) -> Floats:
        """(time, input) indices, from each time's square matrix of costs."""
        raise NotImplementedError

    def scorer(self, case: Case) -> Scorer:
        runs = case.replicates[:, 0]
        costs = _distances(case, runs)
        varies, mean = costs.max(axis=1) > case.target.noise, costs.mean(axis=1)
        costs **= case.power

        def score(rows: Ints, inputs: Iterator[Input]) -> Floats:
            among = list(inputs)
            scores = np.zeros((len(among), 1, len(costs)))
            if varies.any():
                squares = _squares(costs, np.flatnonzero(varies), rows, len(runs))
                scores[:, 0, varies] = self.score(squares, among).T
            return scores

        share = negative_type_share(case, runs[:MOST_RUNS], varies)
        diagnostics = {"mean_distance": case.with_period(mean), "negative_type_share": share}
        return Scorer(score, varies, costs.mean(axis=1), diagnostics, negative_type_notes(share, case.power))


def _distances(case: Case, runs: Ints) -> Floats:
    """(time, pair), condensed."""
    pairs = all_pairs(runs)
    distances = np.empty((len(case.weights), len(pairs)))
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        distances[:, part] = case.target.between(*pairs[part].T).T
    return distances


def _squares(condensed: Floats, times: Ints, rows: Ints, count: int) -> Iterator[Floats]:
    """The square matrix among the rising `rows`, at each of `times`."""
    places = np.triu((rows * (2 * count - rows - 3) // 2 - 1)[:, None] + rows, 1)
    places += places.T
    for time in times:
        square = condensed[time].take(places)
        np.fill_diagonal(square, 0)
        yield square
