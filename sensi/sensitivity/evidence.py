"""What the runs produced, and one method's checked view of it."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import StudyError

_RELATIVE_ROUNDING = 1e-12  # of a scalar's size at one time
_LEFT_BY_CANCELLATION = 1e-14  # of its largest size at any time, as when a queue has cleared


class Evidence(NamedTuple):
    times: Floats
    distances: Callable[[str, Ints], Floats]  # (metric, (n, 2) pairs of runs) -> (n, time)
    outputs: Mapping[str, Floats]  # name -> (run, time)
    failed: Bools  # (run,)
    rounding: Mapping[str, float]  # per metric, and per output if known: a difference up to this is noise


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
