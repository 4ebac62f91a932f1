"""The one sequence of steps that serves all runs.

Steps end exactly at each output time and each fixed event time. An event whose time is a factor moves no step, or
numerical diffusion would pass for sensitivity: it acts in proportion to the share of a step that it covers.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import InputError
from sensi.network.network import Network
from sensi.traffic.godunov.packed import Steps
from sensi.traffic.groups import ranges_of
from sensi.traffic.scenario.values import Ranges, Value

MAX_STEPS = 10_000_000
ROUNDING = 1e-10

# Looking for queues at every step would cost a fifth of the simulation.
_MOST_STEPS_PER_LOOK, _LOOKS_PER_INTERVAL, _LOOKS_PER_CYCLE = 32, 2, 10
_GOLDEN = (math.sqrt(5) - 1) / 2


def choose_step(asked: Any, stable: Floats, network: Network, ranges: Ranges, duration: float) -> float:
    """The time step: the one `asked` for, or else the least of the longest `stable` steps (road,)."""
    largest, road = float(stable.min()), network.roads.index[stable.argmin()]
    step, key = largest, () if asked is None else ("time_step",)
    if asked is not None:
        value = Value.read(asked, "time", ranges, key).within(0, ends=False)
        if value.name:
            raise InputError("all runs share one time step, so it can't be a factor. Use 'repeat'.", key)
        step = value.low
    if step > largest * (1 + ROUNDING):
        unit = 10.0 ** (math.floor(math.log10(largest)) - 3)
        shown = math.floor(largest / unit * (1 + ROUNDING / 2)) * unit
        fix = f"The largest stable step over the factors' ranges is {shown:.4g}. Use that, or leave time_step out."
        raise InputError(f"{step:g} is unstable on road {road}. {fix}", key)
    if duration > MAX_STEPS * step:
        cause = "Raise time_step" if key else f"Road {road} sets the step: lengthen its cells, narrow the factors"
        fault = f"reaching time {duration:g} in steps of {step:.3g} takes more than {MAX_STEPS:,} steps"
        raise InputError(f"{fault}. {cause}, or stop earlier.", key)
    return step


class Clock:
    """Stretches of equal steps, none longer than `step`, between the times that must be hit.

    `cycle` is the shortest of any signal.
    """

    def __init__(self, times: Floats, events: Iterable[float], step: float, cycle: float = math.inf) -> None:
        self._times, self._has_signals = times, cycle < math.inf
        self._steps_per_look = max(1.0, min(_MOST_STEPS_PER_LOOK, cycle / step / _LOOKS_PER_CYCLE))
        self._borders = np.unique([0.0, *times, *(time for time in events if time < times[-1])])
        self._counts = np.ceil(np.diff(self._borders) / step * (1 - ROUNDING)).astype(np.int64)
        self.count = int(self._counts.sum())

    def steps(self) -> Steps:
        counts = np.append(self._counts, 1)
        first = np.cumsum(counts) - counts
        lengths = np.repeat(np.append(np.diff(self._borders) / self._counts, 0.0), counts)
        taken = np.arange(self.count + 1) - np.repeat(first, counts)
        output = np.full(self.count + 1, -1, np.int32)
        output[first[np.searchsorted(self._borders, self._times)]] = np.arange(self._times.size)
        starts = np.repeat(self._borders, counts) + taken * lengths
        return Steps(starts, lengths, output, self._queue_weights(starts, np.flatnonzero(output >= 0)))

    def _queue_weights(self, starts: Floats, outputs: Ints) -> Floats:
        """Each interval is cut into stretches of steps, and the one in the middle of each stands for it.

        With signals its place moves on by the golden ratio instead, so that it meets every phase of a cycle alike.
        """
        ends = np.union1d(0, outputs)
        sizes = np.diff(ends)
        looks = np.ceil(sizes / self._steps_per_look).astype(np.int64).clip(_LOOKS_PER_INTERVAL).clip(max=sizes)
        interval = np.repeat(np.arange(sizes.size), looks)
        borders = np.append(ends[interval] + ranges_of(0 * looks, looks) * sizes[interval] // looks[interval], ends[-1])
        weights, place = np.zeros(starts.size), (0.5 + self._has_signals * _GOLDEN * np.arange(interval.size)) % 1
        weights[borders[:-1] + (place * np.diff(borders)).astype(np.int64)] = (
            np.diff(starts[borders]) / np.diff(starts[ends])[interval]
        )
        return weights


def steps_at(times: Iterable[Floats], steps: Steps) -> set[int]:
    """The steps that differ from the one before if something changes at these times; and step 0."""
    flat = np.concatenate([[0.0], *(each.ravel() for each in times)])
    holding = np.searchsorted(steps.starts, flat, "right") - 1
    found = np.append(holding, holding[steps.starts[holding] != flat] + 1)
    return {0, *found[found < steps.starts.size - 1].tolist()}
