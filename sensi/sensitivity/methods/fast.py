"""Extended FAST on one number per run: the values of `SALib.analyze.fast`."""

from typing import cast

import numpy as np

from sensi.arrays import Floats
from sensi.sensitivity.designs.fast import Fast
from sensi.sensitivity.methods.base import Case, Findings, Index, Method
from sensi.sensitivity.methods.bootstrap import ratio, student

_WINDOWS = 32
_INDICATIVE = (
    "FAST's intervals show how its indices vary between halves of each curve, and are not confidence "
    "intervals. For those, use a sobol design."
)


class FastIndices(Method):
    designs = ("fast",)
    leading = "ST"
    allows_groups = False
    converges = False
    can_drop = False
    replicate_name = "curves"

    def estimate(self, case: Case) -> Findings:
        design = cast(Fast, case.sample.design)
        starts = np.arange(_WINDOWS) * design.samples // _WINDOWS
        half = np.arange((design.samples + 1) // 2)
        indices: list[Index] = []
        varies = np.zeros(len(case.weights), bool)
        for name, runs in zip(case.sample.factors, case.replicates, strict=True):
            y = case.target.of(runs)
            moves = case.target.varies(y)
            varies |= moves
            y = np.ascontiguousarray(((y - y.mean(axis=0)) * moves).T)
            curves = (y.take(start + half, axis=1, mode="wrap") for start in starts)
            values = _shares(case, y, design.harmonics)
            spread = np.std([_shares(case, curve, design.harmonics) for curve in curves], axis=0, ddof=1)
            reach = student(case.confidence, np.inf) * spread
            indices += map(Index, ("S1", "ST"), (name, name), values, values - reach, values + reach)
        return Findings(indices, varies, notes=[_INDICATIVE, *design.interference(len(case.replicates))])


def _shares(case: Case, y: Floats, harmonics: int) -> Floats:
    """S1 and ST, by time and for the period, from a (time, run) curve."""
    count = y.shape[1]
    frequency = (count - 1) // (2 * harmonics)
    power = np.abs(np.fft.rfft(y)[:, 1 : (count + 1) // 2]) ** 2
    own = power[:, frequency - 1 : harmonics * frequency : frequency].sum(axis=1)
    not_others = power[:, frequency // 2 :].sum(axis=1)
    return ratio(case.with_period(np.array([own, not_others])), case.with_period(power.sum(axis=1)), 0)
