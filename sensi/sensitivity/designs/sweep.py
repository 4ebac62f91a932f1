"""One factor at a time, with the others at their nominal values."""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from sensi.arrays import Ints
from sensi.errors import InputError, under
from sensi.inputs.limits import MAX_RUNS
from sensi.inputs.schema import Schema, parse
from sensi.inputs.units import Number
from sensi.sensitivity.designs.base import Design, Factors, Sample, check_size, collect, column_of, nominal_codes
from sensi.sensitivity.factors import Choice, Factor, Positive
from sensi.sensitivity.values import Plain, Whole, refuse_repeats


class _Steps(Schema):
    start: Number
    stop: Number
    step: Positive

    def listed(self) -> list[float]:
        # In decimals, 0.1 + 2 * 0.1 is 0.3, and `stop` is met exactly.
        start, stop, step = (Decimal(repr(value)) for value in (self.start, self.stop, self.step))
        if stop < start:
            raise InputError("stop is below start. Swap them.", ("stop",))
        if (stop - start) / step >= MAX_RUNS:
            raise InputError(f"this makes over {MAX_RUNS:,} runs. Take a longer step.", ("step",))
        return [float(start + count * step) for count in range(int((stop - start) / step) + 1)]


def _listed(values: Any) -> list[Any]:
    if isinstance(values, Mapping):
        return parse(_Steps, values).listed()
    if not isinstance(values, list) or not values:
        raise InputError(f"expected a list of values, or {{start, stop, step}}, got {values!r}.")
    refuse_repeats(values)
    return values


class Sweep(Design):
    """A design that changes one factor at a time, with the others at their nominal values.

    Args:
        values: For each factor to change, a list of values or a mapping with `start`, `stop` and `step`.
            By default a choice or an id takes all its other values, and any other factor `levels` quantiles.
        levels: How many evenly spaced quantiles.
        seed: Of a random model's seeds, and of any resampling. The factors' values don't depend on it.

    >>> sensi.Sweep(levels=3).sample({"load": sensi.Uniform(low=0.8, high=1.2)}).runs.ravel()
    array([1. , 0.8, 1.2])
    """

    type: Literal["sweep"] = "sweep"
    values: dict[str, Plain] | None = Field(default=None, min_length=1)
    levels: Whole = Field(default=5, ge=2, le=MAX_RUNS)

    default_methods = ("sweep",)
    is_drawn = False

    @field_validator("values")
    @classmethod
    def _lists_or_steps(cls, values: dict[str, Any] | None) -> dict[str, Any] | None:
        for name, given in (values or {}).items():
            with under(name):
                _listed(given)
        return values

    def extra_values(self) -> dict[str, list[Any]]:
        return {name: _listed(given) for name, given in (self.values or {}).items()}

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        with under("values"):
            given = self.extra_values()
            swept = {column_of(name, factors): _encoded(name, given[name], factors[name]) for name in given}
        if not swept:
            check_size(self.levels * sum(not law.discrete for law in factors.values()), factors, "levels")
            swept = dict(enumerate(map(self._other_codes, factors.values())))
        counts = [len(codes) for codes in swept.values()]
        check_size(sum(counts), factors, "values")
        columns = np.repeat(list(swept), counts)
        codes = np.tile(nominal_codes(factors), (len(columns), 1))
        codes[np.arange(len(columns)), columns] = np.concatenate(list(swept.values()))
        return collect(self, factors, codes, columns=columns)

    def _other_codes(self, factor: Factor) -> list[float]:
        nominal = factor.encode(factor.nominal_value())
        if isinstance(factor, Choice):
            return [code for code in map(factor.encode, factor.values) if code != nominal]
        if (ids := factor._probabilities()) is not None:
            return [code for code in ids if code != nominal]
        levels = np.unique(factor.levels(self.levels))
        return levels[np.abs(levels - nominal) > 1e-12 * np.ptp(levels)].tolist()

    def redrawn(self, sample: Sample) -> dict[str, Ints]:
        columns, names = sample.layout["columns"], list(sample.factors)
        pairs = np.column_stack([np.zeros_like(sample.rows), sample.rows])
        return {names[column]: pairs[columns == column] for column in np.unique(columns)}


def _encoded(name: str, values: list[Any], factor: Factor) -> list[float]:
    codes = []
    for place, value in enumerate(values):
        with under(name, place):
            codes.append(factor.encode(value))
    return codes
