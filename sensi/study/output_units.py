"""The units in which an engineer reads each output and factor."""

from typing import NamedTuple

import numpy as np

from sensi.inputs.units import dimension_of, quantity, unit_written
from sensi.study.stored import Stored
from sensi.wording import amount

_OF_MEASURES = {"flow": (3600.0, "veh/h"), "speed": (3.6, "km/h"), "queue": (1.0, "m"), "delay": (1.0, "vehicle-hours")}
_OF_THE_MODEL = {
    "vehicle_hours": ("time spent", "vehicle-hours"),
    "delay": ("delay", "vehicle-hours"),
    "throughput": ("traffic that has left", "vehicles"),
    "entered": ("traffic that has entered", "vehicles"),
    "queue": ("queue outside", "vehicles"),
    "teleports": ("number of teleports", ""),
    "completed": ("trips completed", "trips"),
    "cut_off": ("trips cut off", "trips"),
    "trip_time": ("mean trip time", ""),
}
_LONG_SECONDS = 120
_SLIGHT = 1e-4


def unit_of_factor(result: Stored, name: str) -> tuple[float, str]:
    """The scale from a stored value to one in the unit that the spec writes its law in, and that unit."""
    law = result.record["spec"].get("factors", {}).get(name.partition("[")[0]) or {}
    numbers = [*map(law.get, ("high", "mean", "median", "scale")), *law.get("values", ())]
    written = next(filter(dimension_of, numbers), None) if result.runs[name].dtype.kind in "iuf" else None
    unit = unit_written(written) if written else ""
    return 1 / quantity(f"1 {unit}", dimension_of(written) or "plain number"), unit


class OutputUnit(NamedTuple):
    title: str
    scale: float  # from a stored value to a shown one
    unit: str
    least: float = 0.0  # a stored value up to this is shown as 0

    @property
    def label(self) -> str:
        return self.title + f" ({self.unit})" * bool(self.unit)

    def beside(self, size: float) -> "OutputUnit":
        """For differences in a value of this size, of which the slightest are no news."""
        return self._replace(least=_SLIGHT * abs(size))

    def number(self, value: float, digits: int = 2) -> str:
        return amount(value * self.scale if abs(value) > self.least else 0, digits).replace("-", "\u2212")

    def text(self, value: float, digits: int = 2) -> str:
        return f"{self.number(value, digits)} {self.unit}".strip()

    def as_given(self, value: float) -> str:
        """A threshold, with no more digits than it needs."""
        return f"{float(f'{value * self.scale:.4g}'):,g} {self.unit}".strip()

    def signed(self, value: float, digits: int = 2) -> str:
        return "+" * bool(value > self.least) + self.number(value, digits)


def unit_of_output(result: Stored, output: str) -> OutputUnit:
    kind = next((measure.type for measure in result._measures if measure.name == output), None)
    is_known = kind is None and result._is_traffic_model
    title, unit = _OF_THE_MODEL.get(output, (output, "")) if is_known else (output, "")
    if not result.network.physical:
        return OutputUnit(title, 1.0, "")
    if kind == "travel_time" or (is_known and output == "trip_time"):
        is_long = np.nanmax(result.outputs[output].values, initial=0) > _LONG_SECONDS
        return OutputUnit(title, 1 / 60, "min") if is_long else OutputUnit(title, 1.0, "s")
    return OutputUnit(title, *_OF_MEASURES.get(kind or "", (1.0, unit)))
