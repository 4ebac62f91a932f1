"""What a method is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import InputError
from sensi.inputs.limits import MAX_PAIRS
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.evidence import Target


@dataclass(frozen=True)
class Case:
    """One estimation: a sample, the replicates of it that may be used, and the settings."""

    sample: Sample
    kept: Ints  # positions among the method's replicates
    replicates: Ints  # (kept replicate, place) runs
    target: Target
    weights: Floats  # (time,) each output time's share of the period
    power: float
    confidence: float
    resamples: int

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.sample.design.seed)

    def with_period(self, values: Floats, spread: Floats | float = 1.0) -> Floats:
        """Append to (..., time) its mean over the period, in which each time counts by its `spread`."""
        weights = self.weights * spread
        with np.errstate(invalid="ignore"):
            mean = np.where(weights > 0, values * weights, 0).sum(-1) / weights.sum(-1)
        return np.concatenate([values, mean[..., None]], axis=-1)


class Index(NamedTuple):
    """One statistic of one factor. Arrays hold each output time, and then the whole period."""

    statistic: str
    factor: str
    value: Floats
    low: Floats
    high: Floats


class Findings(NamedTuple):
    indices: list[Index]
    varies: Bools  # (time,); elsewhere the indices are replaced by NaN
    diagnostics: Mapping[str, Floats] = {}  # each output time, and then the whole period
    notes: Sequence[str] = ()


class Method:
    """An estimator. A new one needs `designs`, `leading` and `estimate`."""

    designs: ClassVar[tuple[str, ...]]
    leading: ClassVar[str]  # the statistic to rank by
    allows_groups: ClassVar[bool] = True
    converges: ClassVar[bool] = True  # whether to repeat it on the first 1/8, 1/4 and 1/2 of the replicates
    can_drop: ClassVar[bool] = True
    replicate_name: ClassVar[str] = "rows"

    def replicates(self, sample: Sample) -> Ints:
        """(replicate, place) runs. A replicate with a failed run is dropped whole."""
        return sample.replicates()

    def fewest_replicates(self, sample: Sample) -> int:
        return 2 if self.converges else 1

    def check(self, sample: Sample) -> None:
        """Raise InputError, before any run is made, if the sample doesn't suit."""

    def pairs(self, sample: Sample) -> list[Ints]:
        """The (n, 2) pairs of runs that it needs, beyond each run with the nominal one."""
        return []

    def estimate(self, case: Case) -> Findings:
        raise NotImplementedError


def check_all_pairs(runs: Ints) -> None:
    if (count := len(runs) * (len(runs) - 1) // 2) > MAX_PAIRS:
        raise InputError(
            f"all pairs of {len(runs):,} runs are {count:,}, and the limit is {MAX_PAIRS:,}. "
            "Use fewer runs, or a method that needs no pairs, such as pawn."
        )


def all_pairs(runs: Ints) -> Ints:
    """(n, 2) in the order of a condensed distance matrix."""
    check_all_pairs(runs)
    return np.column_stack([runs[side] for side in np.triu_indices(len(runs), 1)])
