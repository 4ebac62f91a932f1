"""The user's own runs: a table with a column per factor."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from sensi.arrays import Floats
from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.clock import parse_moment
from sensi.inputs.tables import Sheet, TableOptions, read_table
from sensi.inputs.tables.headers import normalise
from sensi.inputs.tables.unused import account_for
from sensi.inputs.units import dimension_of, quantity
from sensi.sensitivity.designs.base import Design, Factors, Sample, check_size, collect
from sensi.sensitivity.factors import Choice, Factor
from sensi.sensitivity.values import Whole


class Table(Design, TableOptions):
    """A design of your own runs, from a table with a row per run.

    Args:
        path: The CSV file or workbook, which has a column per factor. A note lists any other columns.
        nominal_row: The row, counted from 1, that is run 0. By default that has the factors' nominal values.
        seed: Of the resampling behind the intervals.
        sheet: The workbook's sheet; by default the one that has these columns.
        decimal: The decimal mark, "." or ",", where the numbers don't show it.
        columns: For a header, the one to read in its place, or None to pass over its column.

    >>> import pandas as pd
    >>> pd.DataFrame({"load": [0.9, 1.1]}).to_csv("runs.csv", index=False)
    >>> sensi.Table(path="runs.csv").sample({"load": sensi.Uniform(low=0.8, high=1.2)}).runs.ravel()
    array([1. , 0.9, 1.1])
    """

    type: Literal["table"] = "table"
    path: Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)]
    nominal_row: Whole | None = Field(default=None, ge=1)

    default_methods = ("transport", "correlation")

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        with under("path"):
            headers = [normalise(name) for name in factors]
            if len(set(headers)) < len(headers):
                raise InputError("two factors' names differ only in case or spacing. Rename one.")
            table = read_table(folder / Path(self.path).expanduser(), headers, (), self, literal=True)
            if not len(table):
                raise InputError(f"{self.path} has no runs. Add a row for each.")
        check_size(len(table), factors, "path")
        with under("path"):
            columns = [_codes(table, header, law) for header, law in zip(headers, factors.values(), strict=True)]
            notes = account_for(table, ("a unit",))
        return replace(table_sample(self, factors, np.column_stack(columns)), notes=tuple(notes))


def table_sample(design: Table, factors: Factors, codes: Floats) -> Sample:
    """The sample of a file whose rows are `codes`."""
    if design.nominal_row is None:
        return collect(design, factors, codes)
    if design.nominal_row > len(codes):
        raise InputError(f"the table has only {len(codes)} rows.", ("nominal_row",))
    return collect(design, factors, codes, nominal=codes[design.nominal_row - 1])


def _codes(table: Sheet, header: str, factor: Factor) -> Floats:
    if isinstance(factor, Choice):
        cells = table.column(header).cells
        codes = {cell: _choice_code(cell, factor) for cell in set(cells)}
        for row, cell in enumerate(cells):
            if codes[cell] is None:
                raise table.error(row, f"'{cell}' is not a value of {header}. {did_you_mean(cell, factor.values)}")
        return np.array([codes[cell] for cell in cells])
    numbers = _numbers(table, header)
    low, high = factor.bounds()
    slack = 1e-12 * (high - low)  # a change of units may round a value off its bound
    for row in np.flatnonzero((numbers < low - slack) | (numbers > high + slack))[:1]:
        raise table.error(row, f"{header} is {numbers[row]:g}, outside {low:g} to {high:g}. Widen the factor's range.")
    for row in np.flatnonzero(factor.discrete & (numbers % 1 != 0))[:1]:
        raise table.error(row, f"{header} must be a whole number, got {numbers[row]:g}.")
    return numbers.clip(low, high)


def _numbers(table: Sheet, header: str) -> Floats:
    """A factor doesn't know its dimension, so the column's own units decide."""
    message = "a design takes times from the study's start, such as '10 min', and not those of a clock."
    table.refuse([bool(parse_moment(cell)) for cell in table.text(header)], message)
    return table.numbers(header, table.dimension(header) or "plain number")


def _choice_code(cell: str, factor: Choice) -> float | None:
    readings: list[Any] = [cell]
    for spelling in (cell, cell.lower(), cell.replace(",", "."), cell or "null"):
        with suppress(ValueError, RecursionError):
            readings.append(json.loads(spelling))
    if dimension := dimension_of(cell):
        readings.append(quantity(cell, dimension))
    if factor._is_numeric and cell in ("0", "1"):
        readings.append(cell == "1")  # how many programs write false and true
    for reading in readings:
        with suppress(InputError):
            return factor.encode(reading)
    return None
