"""The units in which a result is shown."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sensi.errors import InputError
from sensi.study.checks.numerics import nominal_is_nearly_empty
from sensi.study.result import Result


class Units(NamedTuple):
    time: str
    seconds: float  # in one unit of time
    length: str
    density: str
    density_scale: float
    per_vehicle: str

    @property
    def time_label(self) -> str:
        return f"time ({self.time})" if self.time else "time"

    def when(self, time: float) -> str:
        return f"{time / self.seconds:.4g} {self.time}" if self.time else f"t = {time:.4g}"

    def distance_label(self, metric: str = "wasserstein") -> str:
        return f"distance ({self.length}{self.per_vehicle})" if metric == "wasserstein" else f"{metric} distance"


def units_of(result: Result) -> Units:
    per_vehicle = " per vehicle" if result.record["mass"] and distance_scale(result) == 1 else " in all"
    if not result.network.physical:
        return Units("", 1.0, "road lengths", "vehicles per road length", 1.0, per_vehicle)
    last = result.times[-1]
    time, seconds = ("h", 3600.0) if last > 3 * 3600 else ("min", 60.0) if last > 180 else ("s", 1.0)
    return Units(time, seconds, "m", "veh/km", 1000.0, per_vehicle)


def distance_scale(result: Result) -> float:
    """From a stored distance to a shown one. Beside a nearly empty nominal run, totals are shown."""
    return float(result.record["mass"]) if nominal_is_nearly_empty(result) else 1.0


def shown_distances(result: Result, metric: str = "wasserstein") -> pd.DataFrame:
    """`Result.to_nominal`, in the units of `distance_label`."""
    return result.to_nominal(metric) * (distance_scale(result) if metric == "wasserstein" else 1.0)


def time_place(result: Result, time: float | None) -> int:
    """Of an output time; the last by default."""
    times = result.times
    place = len(times) - 1 if time is None else int(np.abs(times - time).argmin())
    if time is not None and not np.isclose(times[place], time, rtol=1e-9, atol=0):
        raise InputError(f"{time:g} is not an output time. The nearest is {times[place]:g}.")
    return place
