"""CSV tables as people save them, and tables that are safe to open in a spreadsheet."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sensi.arrays import Floats
from sensi.errors import InputError, did_you_mean
from sensi.inputs.text import read_text
from sensi.inputs.units import dimension_of, unit_size

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_UNIT = re.compile(r"(.+?)(?:\s*\(([^()]*)\)|\s+\[([^\[\]]*)\])")
_NO_VALUE = {"", "na", "n/a", "nan", "null", "none", "-"}
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")

# Numbers as spreadsheets write them: with a decimal point or comma, and marks between thousands.
_NUMBER = re.compile(r"(?s)([-+]?[\d.,](?:[\d.,]|['\u2019 \u00a0\u202f](?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?)\s*(.*)")
_SPACERS = str.maketrans("", "", "'\u2019 \u00a0\u202f")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,800: a thousand and more, or less than two?
_WRITTEN_WITH = {
    ".": re.compile(r"[-+]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:(?:[1-9]\d{0,2}(?:\.\d{3})+|\d+),?\d*|,\d+)(?:[eE][-+]?\d+)?"),
}


Row = tuple[int, list[str]]  # line, cells


def _split_header(header: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(header := unicodedata.normalize("NFKC", header).strip())
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def normalise(header: str) -> str:
    """A column's name: lower case, with no unit, and with one underscore for spaces or hyphens."""
    return re.sub(r"[\s_-]+", "_", _split_header(header)[0].lower())


@dataclass
class CsvFile:
    """The header and rows of a CSV file, as text, with the line of each for messages."""

    path: Path
    delimiter: str
    header: Row
    rows: list[Row]

    @cached_property
    def columns(self) -> list[str]:
        return [normalise(name) for name in self.header[1]]

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.rows[row][0]}: {message}")

    def refuse(self, faulty: ArrayLike, message: str) -> None:
        """Raise for the first of the rows that are `faulty`, if any."""
        for row in np.flatnonzero(faulty)[:1]:
            raise self.error(row, message)

    def unit(self, column: str) -> str:
        return _split_header(self.header[1][self._place(column)])[1]

    def dimension(self, column: str) -> str | None:
        """That of the unit in the header, or else of the first one in a cell; None if the numbers are bare."""
        units = [self.unit(column), *(parts[1] for cell in self.text(column) if (parts := _split_number(cell)))]
        return next((dimension_of(f"1 {unit}") for unit in units if unit), None)

    def text(self, column: str) -> list[str]:
        place = self._place(column)
        return [cells[place] for _, cells in self.rows]

    def numbers(
        self, column: str, dimension: str = "plain number", default: float | None = None, bare: float = 1.0
    ) -> Floats:
        """In metres, seconds and vehicles. `bare` is the size of a number with no unit in its cell or header."""
        cells, unit = self.text(column), self.unit(column)
        try:
            bare = unit_size(unit, dimension) if unit else bare
        except InputError as error:
            raise self._header_error(f"in the column '{column}', {error.message}") from None
        mark, values = self._decimal_mark(cells), {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = _number(cell, mark, dimension, default, bare)
            except ValueError as error:
                raise self.error(cells.index(cell), f"{column} '{cell[:40]}' {str(error).rstrip('.')}.") from None
        return np.array([values[cell] for cell in cells], np.float64)

    def _decimal_mark(self, cells: list[str]) -> str | None:
        marks = _decimal_marks(set(cells))
        if not marks and any("," in cell or ("." in cell and self.delimiter != ",") for cell in cells):
            marks = self._marks_anywhere
        if len(marks) == 1:
            return next(iter(marks))
        # Only where semicolons part the columns is a point likely to part thousands.
        return "." if marks or (self.delimiter != ";" and not any("," in cell for cell in cells)) else None

    @cached_property
    def _marks_anywhere(self) -> set[str]:
        """Ids such as 12.5 say nothing about the decimal mark."""
        places = [place for place, name in enumerate(self.columns) if not re.search(r"id$|road|name|^from|^to", name)]
        return _decimal_marks({cells[place] for _, cells in self.rows for place in places})

    def _place(self, column: str) -> int:
        if self.columns.count(column) > 1:
            raise self._header_error(f"the column '{column}' is there twice. Keep one.")
        if column not in self.columns:
            raise self._header_error(f"there is no column '{column}'. {did_you_mean(column, self.columns)}")
        return self.columns.index(column)

    def _header_error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.header[0]}: {message}")


def _split_number(cell: str) -> tuple[str, str] | None:
    """A cell's digits and its unit."""
    match = _NUMBER.fullmatch(cell.replace("\u2212", "-"))
    return (match[1].translate(_SPACERS), match[2]) if match else None


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some of these cells can only be using for decimals."""
    marks: set[str] = set()
    for cell in cells:
        if ("," in cell or "." in cell) and (parts := _split_number(cell)) and not _EITHER.fullmatch(parts[0]):
            fitting = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(parts[0])]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def _to_float(digits: str, mark: str | None) -> float:
    """Raises ValueError, with the cause, if the digits don't suit the decimal mark or it is needed and unknown."""
    if mark is None and _EITHER.fullmatch(digits):
        whole = re.sub("[.,]", "", digits)
        raise ValueError(f"could mean {whole} or {digits.replace(',', '.')}. Write {whole}, or {digits}0")
    mark = mark or ("," if "," in digits else ".")
    if not _WRITTEN_WITH[mark].fullmatch(digits):
        raise ValueError(f"is not a number with '{mark}' for decimals. Use one decimal mark throughout")
    return float(digits.replace("," if mark == "." else ".", "").replace(",", "."))


def _number(cell: str, mark: str | None, dimension: str, default: float | None, bare: float) -> float:
    if cell.lower() in _NO_VALUE and default is not None:
        return default
    if (parts := _split_number(cell)) is None:
        raise ValueError("is not a number. Fill it in, or delete the row")
    try:
        size = unit_size(parts[1], dimension) if parts[1] else bare
    except InputError as error:
        raise ValueError(f"can't be read: {error.message}") from None
    if not math.isfinite(value := _to_float(parts[0], mark)):
        raise ValueError("is too large")
    return value * size


def _rows(text: str, delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    reader, line = csv.reader(io.StringIO(text.replace("\u00a0", " ")), delimiter=delimiter, skipinitialspace=True), 1
    if csv.field_size_limit() < 1 << 24:
        csv.field_size_limit(1 << 24)  # a road's geometry is one cell
    try:
        for cells in reader:
            if strict and reader.line_num > line + _TITLE_ROWS:
                raise csv.Error("a quotation mark is not closed")
            cells = [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in map(str.strip, cells)]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {line}: {error}. Save the table as CSV again.") from None


def read_table(path: Path, required: Sequence[str | tuple[str, ...]] = ()) -> CsvFile:
    """The header is the first row that has every required column. A tuple gives a column's other names."""
    text = read_text(path)
    wanted = [(name,) if isinstance(name, str) else name for name in required]

    def fit(candidate: tuple[str, Row]) -> tuple[int, int]:
        names = set(map(normalise, candidate[1][1])) - {""}
        return sum(not names.isdisjoint(options) for options in wanted), len(names)

    start = text[: 1 << 20]
    candidates = [(mark, row) for mark in _DELIMITERS for row in islice(_rows(start, mark, path, False), _TITLE_ROWS)]
    if not candidates:
        raise InputError(f"{path} is empty. It needs a header row, and a row for each entry.")
    delimiter, header = max(sorted(candidates, key=lambda candidate: candidate[1][0]), key=fit)
    table = CsvFile(path, delimiter, header, [])
    for options in wanted:
        table._place(next((name for name in options if name in table), options[0]))
    width = max(place for place, name in enumerate(header[1]) if name) + 1
    for line, cells in _rows(text, delimiter, path, True):
        if line <= header[0] or cells == header[1]:
            continue
        has_open_quote = len(cells) < width and "\n" in cells[-1] and delimiter in cells[-1]
        if any(cells[len(header[1]) :]) or has_open_quote:
            fix = f"Put quotes around any cell that holds '{delimiter}', and close them."
            raise InputError(f"{path}, line {line}: this row doesn't fit the header's {width} columns. {fix}")
        table.rows.append((line, cells + [""] * (len(header[1]) - len(cells))))
    return table


def as_text(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` removes."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """A named index becomes the first columns. The byte-order mark tells spreadsheets that it is UTF-8."""
    frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame.copy()
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf":
            column = frame.iloc[:, place].map(str, na_action="ignore")
            frame.isetitem(place, column.map({text: as_text(text) for text in column.unique()}))
    return frame.to_csv(index=False, header=[as_text(str(name)) for name in frame.columns]).encode("utf-8-sig")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(csv_bytes(frame))
