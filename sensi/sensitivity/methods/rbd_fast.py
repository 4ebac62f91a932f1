"""Random balance designs on one number per run: the values of `SALib.analyze.rbd_fast`."""

import numpy as np

from sensi.arrays import Floats
from sensi.errors import InputError
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.methods.base import Case
from sensi.sensitivity.methods.bootstrap import ratio
from sensi.sensitivity.methods.given_data import GivenData, Input, Scorer, dependent_factors, scalar_scorer


class RbdFastIndices(GivenData):
    designs = ("latin", "table", "rbd_fast", "sobol")  # a posterior's factors are correlated
    statistics = ("S1",)
    leading = "S1"
    allows_groups = False
    converges = True
    seconds_per_value = 8e-7, 3.5e-8

    def fewest_replicates(self, sample: Sample) -> int:
        return max(16, 6 * _harmonics(sample))

    def check(self, sample: Sample) -> None:
        if dependent := dependent_factors(sample):
            fix = "Use transport, correlation, delta or pawn."
            raise InputError(f"rbd_fast needs independent factors, but {dependent} are correlated. {fix}")

    def scorer(self, case: Case) -> Scorer:
        harmonics = _harmonics(case.sample)
        return scalar_scorer(case, lambda y, inputs: np.array([[_first_order(one, y, harmonics)] for one in inputs]))

    def plausible(self, case: Case, value: Floats, floor: Floats) -> tuple[Floats, Floats]:
        # The noise is subtracted already. A step keeps about 0.4 / harmonics of its variance in higher ones.
        return value, value + np.abs(value) * 0.5 / _harmonics(case.sample)


def _harmonics(sample: Sample) -> int:
    return getattr(sample.design, "harmonics", 10)


def _first_order(one: Input, y: Floats, harmonics: int) -> Floats:
    x = one.codes[:, 0]
    count, order = len(x), one.sorted_rows()
    starts = np.append(0, np.flatnonzero(np.diff(x[order])) + 1)
    if len(starts) == 1 or (one.is_unordered and len(starts) == count):
        return np.zeros(len(y))
    if one.is_unordered:  # no curve runs through ids, so this is the variance of their means
        sums = np.add.reduceat(y.take(order, axis=1) - y.mean(axis=1, keepdims=True), starts, axis=1)
        explained = (sums**2 / np.diff(starts, append=count)).sum(axis=1) / count
        by_chance = (len(starts) - 1) / (count - 1)
    else:
        there_and_back = np.concatenate([order[::2], order[1::2][::-1]])
        spectrum = np.fft.rfft(y.take(there_and_back, axis=1))[:, 1 : harmonics + 1]
        explained = 2 * (np.abs(spectrum) ** 2).sum(axis=1) / count**2
        by_chance = 2 * harmonics / count
    share = ratio(explained, y.var(axis=1) * (np.ptp(y, axis=1) > 0), otherwise=by_chance)
    return (share - by_chance) / (1 - by_chance)
