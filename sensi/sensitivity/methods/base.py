"""What a method is given, and what it gives back."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import InputError, StudyError
from sensi.inputs.limits import MAX_PAIRS
from sensi.sensitivity.designs.base import Sample

_RELATIVE_ROUNDING = 1e-12  # of a scalar's size at one time
_LEFT_BY_CANCELLATION = 1e-14  # of its largest size at any time, as when a queue has cleared


class Evidence(NamedTuple):
    """What the runs produced."""

    times: Floats
    distances: Callable[[str, Ints], Floats]  # (metric, (n, 2) pairs of runs) -> (n, time)
    outputs: Mapping[str, Floats]  # name -> (run, time)
    failed: Bools  # (run,)
    rounding: Mapping[str, float]  # per metric, and per output if known: a difference up to this is noise
    journeys: Collection[str] = ()  # the outputs in which NaN is a journey that didn't end


class Target:
    """A metric or a scalar output, as distances between runs or as one number per run."""

    def __init__(self, name: str, evidence: Evidence) -> None:
        self.name, self._evidence = name, evidence
        self.is_output = name in evidence.outputs

    def between(self, a: Ints, b: Ints) -> Floats:
        """(pair, time) distances; for an output, absolute differences."""
        if self.is_output:
            return np.abs(self.of(a) - self.of(b))
        return self._finite(self._evidence.distances(self.name, np.column_stack([a, b])), a, b)

    def of(self, runs: Ints) -> Floats:
        """(run, time) values of the output; for a metric, distances to the nominal run."""
        if self.is_output:
            return self._finite(self._evidence.outputs[self.name][runs], runs)
        self.need_nominal()
        return self.between(np.zeros_like(runs), runs)

    def succeeded(self, runs: Ints) -> Ints:
        return runs[~self._evidence.failed[runs]]

    def need_nominal(self) -> None:
        if self._evidence.failed[0]:
            raise StudyError("the nominal run failed, and this method measures from it. Mend run 0.")

    @cached_property
    def noise(self) -> Floats:
        """(time,) the largest difference that is only rounding."""
        floor = np.full(len(self._evidence.times), self._evidence.rounding.get(self.name, 0.0))
        if not self.is_output:
            return floor
        values = self._evidence.outputs[self.name]
        usable = np.isfinite(values) & ~self._evidence.failed[:, None]
        size = np.maximum(values.max(0, where=usable, initial=0), -values.min(0, where=usable, initial=0))
        return np.maximum(floor, np.maximum(_RELATIVE_ROUNDING * size, _LEFT_BY_CANCELLATION * size.max()))

    def varies(self, values: Floats) -> Bools:
        """(time,) whether values from `of` differ by more than rounding."""
        size = np.maximum(values.max(axis=0), -values.min(axis=0))
        return np.ptp(values, axis=0) > np.maximum(self.noise, _RELATIVE_ROUNDING * size)

    def _finite(self, values: Floats, *runs: Ints) -> Floats:
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values).all(axis=1))[0]
            which = " against run ".join(str(side[row]) for side in runs)
            raise StudyError(f"'{self.name}' is not a finite number for run {which}, so no index was computed.")
        return np.asarray(values, np.float64)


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

    def seconds(self, sample: Sample, times: int, resamples: int) -> float:
        """About how long it takes on one core. This fits those that resample, and the others are quick."""
        inputs, drawn = len(sample.groups), len(self.replicates(sample)) * resamples * self.converges
        inputs += inputs * (inputs - 1) // 4 * getattr(sample.design, "second_order", False)
        return 0.01 + inputs * (1e-3 + 1e-4 * times) + drawn * (2e-8 + inputs * (6e-9 + 3e-10 * times))

    def estimate(self, case: Case) -> Findings:
        raise NotImplementedError


def check_all_pairs(runs: Ints) -> None:
    if (count := len(runs) * (len(runs) - 1) // 2) > MAX_PAIRS:
        fix = "Use fewer runs, or a method that needs no pairs, such as pawn."
        raise InputError(f"all pairs of {len(runs):,} runs are {count:,}, and the limit is {MAX_PAIRS:,}. {fix}")


def all_pairs(runs: Ints) -> Ints:
    """(n, 2) in the order of a condensed distance matrix."""
    check_all_pairs(runs)
    return np.column_stack([runs[side] for side in np.triu_indices(len(runs), 1)])
