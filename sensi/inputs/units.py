"""Numbers with units, such as `15 min` or `50 km/h`, in metres, seconds and vehicles."""

import math
import re
from functools import partial
from numbers import Real
from typing import Annotated, TypeGuard

from pydantic import BeforeValidator

from sensi.errors import InputError, did_you_mean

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

_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "day": "d days",
    "veh": "vehicle vehicles",
    "km/h": "kph kmh kmph",
    "mi/h": "mph",
    "veh/h": "vph",
}
_STANDARD_SPELLING = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z%][A-Za-z/ ]*)?\s*")


def _standard(unit: str) -> str:
    parts = (part.strip() for part in unit.lower().split("/"))
    return "/".join(_STANDARD_SPELLING.get(part, part) for part in parts)


def dimension_of(value: object) -> str | None:
    """The dimension of text such as `15 min`; None for anything that isn't a number with a known unit."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    if match is None or not match[2]:
        return None
    return next((dimension for dimension, units in UNITS.items() if _standard(match[2]) in units), None)


def unit_size(unit: str, dimension: str) -> float:
    """The size of one `unit` in metres, seconds and vehicles."""
    units = UNITS[dimension]
    if _standard(unit) not in units:
        raise InputError(f"'{unit}' is not a unit for a {dimension}. {did_you_mean(unit, units)}")
    return units[_standard(unit)]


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
