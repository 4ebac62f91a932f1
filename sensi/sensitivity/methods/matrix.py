"""Methods that read the distances between all pairs of the sample's draws.

Distances of negative type behave as squared Euclidean ones, which makes the pairwise indices true shares.
"""

from collections.abc import Iterator

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.methods.base import Case, all_pairs, check_all_pairs
from sensi.sensitivity.methods.bootstrap import ratio
from sensi.sensitivity.methods.given_data import GivenData, Input, Scorer

FEWEST_RUNS, MOST_RUNS = 8, 32  # that are probed for negative type
_WORTH_A_NOTE = 0.01
_PAIRS_AT_ONCE = 1 << 15


class AllPairs(GivenData):
    """A method for any sample that reads all distances. A new one needs `statistics`, `leading` and `score`."""

    largest_subsample = 400

    def check(self, sample: Sample) -> None:
        check_all_pairs(sample.draws())

    def pairs(self, sample: Sample) -> list[Ints]:
        return [all_pairs(sample.draws())]

    def values_in(self, rows: int) -> int:
        return rows**2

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


def negative_type_share(case: Case, runs: Ints, varies: Bools) -> Floats:
    """The share of the double-centred matrix's spectrum that is negative, by time and for the period."""
    costs = np.zeros((len(case.weights), len(runs), len(runs)))
    costs[:, *np.triu_indices(len(runs), 1)] = case.target.between(*all_pairs(runs).T).T ** case.power
    costs = (costs + costs.transpose(0, 2, 1)) * varies[:, None, None]
    costs = np.concatenate([costs, np.tensordot(case.weights, costs, 1)[None]])
    centring = np.eye(len(runs)) - 1 / len(runs)
    spectrum = np.linalg.eigvalsh(-centring @ costs @ centring)
    total = np.abs(spectrum).sum(axis=1)
    return ratio(np.where(spectrum < -1e-10 * total[:, None], -spectrum, 0).sum(axis=1), total)


def negative_type_notes(share: Floats, power: float) -> list[str]:
    worst = np.nanmax(share, initial=0)
    if worst <= _WORTH_A_NOTE:
        return []
    return [
        f"At power {power:g} the distances are not of negative type: up to {worst:.0%} of their spectrum is "
        "negative. Read the indices as a ranking, not as shares." + (" Try power 1." if power > 1 else "")
    ]
