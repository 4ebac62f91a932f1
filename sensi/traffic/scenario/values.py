"""The numbers of a model: each is a constant or a factor, and is checked over that factor's whole range."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, Key, did_you_mean, some_of, under
from sensi.inputs.units import quantity

Ranges = Mapping[str, Sequence[Any]]

PLAIN = "plain number"
FLAG = "flag"
_ROUNDING = 1e-9


def factor_name(value: object, ranges: Ranges, key: Key) -> str | None:
    """NAME, if `value` is "$NAME"."""
    if not isinstance(value, str) or not value.startswith("$"):
        return None
    if value[1:] not in ranges:
        raise InputError(f"no factor is named '{value[1:]}'. {did_you_mean(value[1:], ranges)}", key)
    return value[1:]


def token(value: Any) -> Hashable:
    """A hashable stand-in for a choice's value. Text stays text: `101S` may be a road."""
    if isinstance(value, Mapping):
        return frozenset((str(key), token(item)) for key, item in value.items())
    return tuple(map(token, value)) if isinstance(value, list | tuple) else value


def _number(value: object, dimension: str) -> float:
    if dimension != FLAG:
        return quantity(value, dimension)
    if not isinstance(value, Real | np.bool_) or value not in (0, 1):
        raise InputError(f"expected true or false, got {value!r}.")
    return float(value)


class Runs:
    """The factor values of several runs."""

    def __init__(self, runs: Sequence[Mapping[str, Any]]) -> None:
        self.values = runs
        self._choosers: dict[str, dict[Hashable, list[int]]] = {}
        self.columns: dict[Value, Floats] = {}  # those that have been asked for
        self.windows: tuple[Ints, Floats] | None = None  # those of their signals, once they have been

    def __len__(self) -> int:
        return len(self.values)

    def choosers(self, name: str) -> dict[Hashable, list[int]]:
        """The runs that have each value of a factor, by that value's token."""
        if name not in self._choosers:
            self._choosers[name] = {}
            for position, run in enumerate(self.values):
                self._choosers[name].setdefault(token(run[name]), []).append(position)
        return self._choosers[name]

    def describe(self, run: int, names: Iterable[str]) -> str:
        """A clause such as " when a = 1, b = 2"."""
        settings = [f"{name} = {self.values[run][name]}" for name in dict.fromkeys(names)]
        return f" when {some_of(settings, 8)}" if settings else ""


@dataclass(frozen=True)
class Value:
    """A number between `low` and `high`, which the factor `name` decides if there is one."""

    low: float
    high: float
    name: str | None = None
    dimension: str = PLAIN
    key: Key = ()

    @staticmethod
    def fixed(number: float) -> "Value":
        return Value(number, number)

    @staticmethod
    def read(value: object, dimension: str, ranges: Ranges, key: Key) -> "Value":
        name = factor_name(value, ranges, key)
        with under(*key):
            numbers = [_number(each, dimension) for each in (ranges[name] if name else [value])]
        return Value(min(numbers), max(numbers), name, dimension, key)

    def within(self, low: float, high: float = math.inf, *, ends: bool = True, hint: str = "") -> "Value":
        """This value, unless it can leave the interval."""
        for number in (self.low, self.high):
            if not (low <= number <= high if ends else low < number < high):
                wanted = f"{'at least' if ends else 'above'} {low:g}"
                wanted += f" and {'at most' if ends else 'below'} {high:g}" if high < math.inf else ""
                raise InputError(f"must be {wanted}, but {self._reaches(number)}. {hint}".strip(), self.key)
        return self

    def not_before(self, other: "Value", what: str) -> "Value":
        """This value, unless it can be less than `other`."""
        if self.low < other.high and (self.name is None or self.name != other.name):
            message = f"{self._reaches(self.low)}, which is less than {what} ({other._reaches(other.high)})."
            raise InputError(message, self.key)
        return self

    def _reaches(self, number: float) -> str:
        return f"${self.name} reaches {number:g}" if self.name else f"it is {number:g}"

    def of(self, runs: Runs) -> Floats:
        """A column (run, 1), or (1, 1) for a constant."""
        if self.name is None:
            return np.array([[self.low]])
        if (column := runs.columns.get(self)) is None:
            column = runs.columns[self] = self._column([run[self.name] for run in runs.values])
            column.flags.writeable = False
        return column

    def _column(self, values: list[Any]) -> Floats:
        numbers = [each if type(each) is float else _number(each, self.dimension) for each in values]
        if not all(self.low <= number <= self.high for number in numbers):
            numbers = [self._rounded_into_range(number) for number in numbers]
        return np.array(numbers)[:, None]

    def _rounded_into_range(self, number: float) -> float:
        inside = min(max(number, self.low), self.high)
        if not abs(number - inside) <= _ROUNDING * max(abs(self.low), abs(self.high)):
            checked = f"{self.low:g} to {self.high:g}"
            raise InputError(f"${self.name} is {number:g}, outside the range that was checked, {checked}.", self.key)
        return inside
