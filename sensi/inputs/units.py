"""Numbers with units, such as `15 min` or `50 km/h`, in metres, seconds and vehicles."""

import math
import re
from functools import lru_cache, partial
from numbers import Real
from typing import Annotated, NamedTuple, TypeGuard

from pydantic import BeforeValidator

from sensi.errors import InputError

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}

# The first unit of each dimension is the one that bare numbers have.
UNITS: dict[str, dict[str, float]] = {
    "length": METRES,
    "time": SECONDS,
    "speed": {f"{length}/{time}": METRES[length] / SECONDS[time] for length in METRES for time in SECONDS},
    "flow": {f"veh/{time}": 1 / seconds for time, seconds in SECONDS.items()},
    "density": {f"veh/{length}": 1 / metres for length, metres in METRES.items()},
    "plain number": {"": 1.0, "%": 0.01},
}

COUNT = "count"  # the dimension of a number of vehicles, which only tables have

_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "d days",
    "veh": "vehicle vehicles vehs car cars pcu pce pc count counts",  # the model has one kind of vehicle
    "lane": "ln lanes",
    "%": "percent pct",
    "km/h": "kph kmh kmph",
    "mi/h": "mph",
    "veh/h": "vph pcph",
    "veh/day": "vpd",
    "veh/h/lane": "vphpl pcphpl",
}
_STANDARD_SPELLING = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z%][A-Za-z ]*(?:/[\w/ -]*)?)?\s*")
_EXAMPLES = {
    "speed": "km/h, mph or m/s",
    "flow": "veh/h, veh/s, or veh/15min and the like",
    "plain number": "no unit, or %",
    COUNT: "veh",
}


class Unit(NamedTuple):
    dimension: str
    size: float  # in metres, seconds and vehicles
    per_lane: bool = False


@lru_cache(4096)
def parse_unit(text: str) -> Unit | None:
    """Such as `mph`, `vehicles per hour`, `veh/15min` or `pcu/h/ln`; None for anything else."""
    words = (word.strip(" .") for word in re.split(r"/|\bper\b", text.lower()))
    parts = "/".join(_STANDARD_SPELLING.get(word, word) for word in words).split("/")
    if per_lane := parts[1:].count("lane") == 1:
        parts.remove("lane")
    if len(parts) == 2 and parts[0] in ("", "1"):
        parts[0] = "veh"
    if parts in (["veh"], ["veh", "interval"]):
        return Unit(COUNT, 1.0, per_lane)
    if len(parts) == 2 and parts[0] == "veh" and (several := re.fullmatch(r"([1-9]\d*)[ -]?([a-z]+)", parts[1])):
        seconds = SECONDS.get(_STANDARD_SPELLING.get(several[2], several[2]))
        return Unit("flow", 1 / (int(several[1]) * seconds), per_lane) if seconds else None
    for dimension, units in UNITS.items():
        if (name := "/".join(parts)) in units and (not per_lane or parts[0] == "veh"):
            return Unit(dimension, units[name], per_lane)
    return None


def unit_of(text: str, *dimensions: str) -> Unit:
    """A unit of one of these dimensions. No like one is suggested for another, as it would change the value."""
    if (unit := parse_unit(text)) is None or unit.dimension not in dimensions:
        known = _EXAMPLES.get(dimensions[0]) or ", ".join(UNITS[dimensions[0]])
        raise InputError(f"'{text}' is not a unit for a {dimensions[0]}, which takes {known}. Convert the value.")
    return unit


def dimension_of(value: object) -> str | None:
    """The dimension of text such as `15 min`; None for anything that isn't a number with a known unit."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    unit = parse_unit(match[2]) if match and match[2] else None
    return unit.dimension if unit and unit.dimension != COUNT else None


def unit_written(text: str) -> str:
    """The unit of such as `15 min`."""
    return (match[2] or "").strip() if (match := _QUANTITY.fullmatch(text)) else ""


def unit_size(text: str, dimension: str) -> float:
    """The size of one such unit in metres, seconds and vehicles."""
    if (unit := unit_of(text, dimension)).per_lane:
        raise InputError(f"'{text}' is per lane, and this value isn't. Multiply by the lanes, and drop that part.")
    return unit.size


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def quantity(value: object, dimension: str = "plain number") -> float:
    """A bare number as it is, or a number with a unit of `dimension` in metres, seconds and vehicles."""
    if is_number(value):
        number = float(value)
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        number = float(match[1]) * (unit_size(match[2].strip(), dimension) if match[2] else 1.0)
    else:
        comma = " Write decimals with a point." if isinstance(value, str) and "," in value else ""
        raise InputError(f"expected a number, got {value!r}.{comma}")
    if not math.isfinite(number):
        raise InputError(f"expected a finite number, got {value!r}.")
    return number


Length = Annotated[float, BeforeValidator(partial(quantity, dimension="length"))]
Time = Annotated[float, BeforeValidator(partial(quantity, dimension="time"))]
Speed = Annotated[float, BeforeValidator(partial(quantity, dimension="speed"))]
Flow = Annotated[float, BeforeValidator(partial(quantity, dimension="flow"))]
Number = Annotated[float, BeforeValidator(quantity)]
