"""The one sequence of steps that serves all runs.

Steps end exactly at each output time and each fixed event time. An event whose time is a factor moves no step, or
numerical diffusion would pass for sensitivity: it acts in proportion to the share of a step that it covers.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sensi.arrays import Floats
from sensi.errors import InputError
from sensi.network.network import Network
from sensi.traffic.godunov.packed import Steps
from sensi.traffic.scenario.values import Ranges, Value

MAX_STEPS = 10_000_000
ROUNDING = 1e-10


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
    """Stretches of equal steps, none longer than `step`, between the times that must be hit."""

    def __init__(self, times: Floats, events: Iterable[float], step: float) -> None:
        self._times = times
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
        return Steps(np.repeat(self._borders, counts) + taken * lengths, lengths, output)


def steps_at(times: Iterable[Floats], steps: Steps) -> set[int]:
    """The steps that differ from the one before if something changes at these times; and step 0."""
    flat = np.concatenate([[0.0], *(each.ravel() for each in times)])
    holding = np.searchsorted(steps.starts, flat, "right") - 1
    found = np.append(holding, holding[steps.starts[holding] != flat] + 1)
    return {0, *found[found < steps.starts.size - 1].tolist()}
