"""Columns that GMNS and plain tables of roads share."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sensi.arrays import Bools, Floats
from sensi.inputs.tables import CsvFile
from sensi.network.geometry import Points, parse_line

_TRUE, _FALSE = {"1", "1.0", "true", "t", "yes", "y"}, {"0", "0.0", "false", "f", "no", "n"}
_CUT_HEADER = 10  # a shapefile cuts names to this many letters


def column_of(table: CsvFile, names: Sequence[str]) -> str | None:
    spellings = [*names, *(name[:_CUT_HEADER] for name in names)]
    return next((name for name in spellings if name in table), None)


def texts(table: CsvFile, *names: str) -> list[str]:
    column = column_of(table, names)
    return table.text(column) if column else [""] * len(table)


def ids(table: CsvFile, *names: str, unique: bool = False) -> list[str]:
    """A spreadsheet or a data frame may have written 12 as 12.0."""
    values = texts(table, *names)
    if all(re.fullmatch(r"-?\d+[.,]0+", value) for value in values):
        values = [re.split("[.,]", value)[0] for value in values]
    seen: set[str] = set()
    for row, value in enumerate(values):
        if not value or (unique and value in seen):
            raise table.error(row, f"{names[0]} is {f'{value!r} again' if value else 'blank'}. Give each row its own.")
        seen.add(value)
    return values


def numbers(table: CsvFile, names: Sequence[str], dimension: str = "plain number", bare: float = 1.0) -> Floats:
    """NaN for a blank cell or an absent column."""
    column = column_of(table, names)
    return table.numbers(column, dimension, np.nan, bare) if column else np.full(len(table), np.nan)


def amounts(table: CsvFile, names: Sequence[str], dimension: str = "plain number", bare: float = 1.0) -> Floats:
    """As `numbers`, where none may be negative."""
    values = numbers(table, names, dimension, bare)
    table.refuse(values < 0, f"{column_of(table, names)} can't be negative.")
    return values


def is_bare(table: CsvFile, names: Sequence[str], dimension: str) -> Bools:
    """Which cells hold a number with no unit, there or in the header."""
    return ~np.isnan(numbers(table, names, dimension)) & np.isnan(numbers(table, names, dimension, np.nan))


def flags(table: CsvFile, names: Sequence[str], default: bool) -> Bools:
    cells = [cell.lower() for cell in texts(table, *names)]
    for row, cell in enumerate(cells):
        if cell and cell not in _TRUE and cell not in _FALSE:
            raise table.error(row, f"{column_of(table, names)} must be true or false, got '{cell}'.")
    return np.array([cell in _TRUE if cell else default for cell in cells], bool)


def lines(roads: Sequence[str], wkt: Sequence[str]) -> dict[str, Points]:
    return {road: line for road, text in zip(roads, wkt, strict=True) if (line := parse_line(text)) is not None}


def beside(path: Path, *stems: str) -> Path | None:
    """A CSV file of one of these names in the same folder, in any case."""
    files = {file.name.lower(): file for file in path.parent.iterdir()}
    return next((files[f"{stem}.csv"] for stem in stems if f"{stem}.csv" in files), None)
