"""The plain values of a spec, among which `true` is not `1`."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from sensi.errors import InputError
from sensi.inputs.units import is_number


def whole(value: Any) -> int:
    if is_number(value) and (isinstance(value, Integral) or float(value).is_integer()):
        return int(value)
    raise InputError(f"expected a whole number, got {value!r}.")


def plain(value: Any) -> Any:
    """A copy of `value` in JSON's types."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"expected a finite number, got {value!r}.")
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"{value!r} is not a number, text, true, false, null, a list or a mapping with text keys.")


def identity(value: Any) -> Any:
    """A hashable stand-in that is equal for equal JSON values: 1 is 1.0, but not true."""
    if isinstance(value, list):
        return ("list", *map(identity, value))
    if isinstance(value, dict):
        return frozenset((key, identity(item)) for key, item in value.items())
    return ("boolean", value) if isinstance(value, bool) else value


def refuse_repeats(values: list[Any]) -> None:
    seen = set()
    for place, value in enumerate(values):
        if identity(value) in seen:
            raise InputError(f"{value!r} is listed twice. Remove one.", (place,))
        seen.add(identity(value))


Whole = Annotated[int, BeforeValidator(whole)]
Plain = Annotated[Any, BeforeValidator(plain)]
