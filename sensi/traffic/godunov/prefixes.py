"""The steps that runs have in common before a later event parts them, which a process simulates only once."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Floats
from sensi.traffic.scenario.values import Runs, token

_KEPT_BYTES = 1 << 25  # of older checkpoints; the newest is kept whatever its size
_MOST_KEPT = 16

Checkpoint = Sequence[NDArray[Any]]  # all that has changed of one run by some step; never written to


class Prefix(NamedTuple):
    """The steps before `step`, in all runs with these values of the factors that act in them."""

    step: int
    values: frozenset[tuple[str, Hashable]]


class Prefixes:
    """Finds a batch's prefix, and keeps the latest checkpoints. `starts` are the times of the steps."""

    def __init__(self, onsets: Mapping[str, float], starts: Floats) -> None:
        # An event acts on the whole of the step in which it starts.
        steps = np.minimum(np.searchsorted(starts, list(onsets.values()), "right") - 1, starts.size - 2)
        self._steps = {name: step for name, step in zip(onsets, steps.tolist(), strict=True) if step > 0}
        self._kept: dict[Prefix, Checkpoint] = {}

    def of(self, runs: Runs) -> Prefix | None:
        """The longest that all of these runs have, if any."""
        if not self._steps:
            return None
        first, *others = ({(name, token(value)) for name, value in run.items()} for run in runs.values)
        parting = (self._steps.get(name, 0) for other in others for name, _ in first ^ other)
        if not (step := min(parting, default=max(self._steps.values()))):
            return None
        return Prefix(step, frozenset(pair for pair in first if self._steps.get(pair[0], 0) < step))

    def checkpoint(self, prefix: Prefix) -> Checkpoint | None:
        return self._kept.get(prefix)

    def keep(self, prefix: Prefix, checkpoint: Checkpoint) -> None:
        """The mapping is replaced and never changed, so threads need no lock: at worst one's checkpoint is lost."""
        kept, size = {prefix: checkpoint}, 0
        for older, arrays in self._kept.items():
            size += sum(array.nbytes for array in arrays)
            if size <= _KEPT_BYTES and len(kept) < _MOST_KEPT:
                kept.setdefault(older, arrays)
        self._kept = kept


class Changing(NamedTuple):
    """The arrays that a simulation changes as it goes."""

    packed: list[NDArray[Any]]  # (vector, item, run) or, if a vector's runs share them, (vector, item)
    by_run: list[NDArray[Any]]  # (run, item, ...)

    def save(self) -> Checkpoint:
        """Of the first run, for all are still the same."""
        packed = [array[:1, :, :1] if array.ndim == 3 else array[:1] for array in self.packed]
        return [array.copy() for array in (*packed, *(array[:1] for array in self.by_run))]

    def restore(self, checkpoint: Checkpoint) -> None:
        """To all runs. It may have fewer items, if the rest were not in use."""
        for array, saved in zip((*self.packed, *self.by_run), checkpoint, strict=True):
            array[:, : saved.shape[1]] = saved
