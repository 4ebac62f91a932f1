"""The rows of a CSV file or of a workbook's sheets, as text."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from sensi.errors import InputError, how_to_install
from sensi.inputs.tables.write import FORMULA
from sensi.inputs.text import ZIP_MARK, decode, most_bytes, not_readable_archive, read_bytes

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_RULE = re.compile(r":?-{3,}:?|")  # under the header of a table that was typed as text

Row = tuple[int, list[str]]  # line, cells


class Stored(str):
    """A number that a workbook stores as one, so its point is a decimal point."""

    __slots__ = ()


class Rows(NamedTuple):
    """One way to find a table in a file: a sheet, or the text cut at one delimiter."""

    sheet: str | None
    delimiter: str | None
    first: list[Row]  # the header is among these
    every: Callable[[], Iterator[Row]]
    is_hidden: bool = False


def ways_to_read(path: Path) -> list[Rows]:
    if (data := read_bytes(path)).startswith(ZIP_MARK):
        return _sheets(data, path)
    text = decode(data, path).replace("\u00a0", " ")
    firsts = {mark: list(islice(_csv_rows(text[: 1 << 20], mark, path, False), _TITLE_ROWS)) for mark in _DELIMITERS}
    return [Rows(None, mark, first, partial(_csv_rows, text, mark, path, True)) for mark, first in firsts.items()]


def _has_content(cells: list[str]) -> bool:
    return not all(map(_RULE.fullmatch, cells)) and not (cells[0].startswith("#") and not any(cells[1:]))


def _csv_rows(text: str, delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    if csv.field_size_limit() < 1 << 24:
        csv.field_size_limit(1 << 24)  # a road's geometry is one cell
    try:
        for cells in reader:
            if strict and reader.line_num > line + _TITLE_ROWS:
                raise csv.Error("a quotation mark is not closed")
            cells = [cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell for cell in map(str.strip, cells)]
            if _has_content(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {line}: {error}. Save the table as CSV again.") from None


def _sheets(data: bytes, path: Path) -> list[Rows]:
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile:
        members = []
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise not_readable_archive(path)
    if sum(member.file_size for member in members) > (limit := most_bytes(len(data))):
        raise InputError(f"{path} holds more than the limit of {limit:,} bytes. Save the table alone.")
    if find_spec("openpyxl") is None:
        raise InputError(f"{path} is a workbook, which needs openpyxl. {how_to_install('xlsx')}")
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            values, formulas = (openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False))
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{path} is a damaged workbook ({error!s:.80}). Save it again.") from None
    found = []
    for sheet in values.worksheets:
        rows = _sheet_rows(sheet, formulas[sheet.title])
        found.append(Rows(sheet.title, None, rows[:_TITLE_ROWS], rows.__iter__, sheet.sheet_state != "visible"))
    return found


def _sheet_rows(sheet: Any, formulas: Any) -> list[Row]:
    """From the cells that the file has: a format on a whole column makes the sheet's extent a million rows."""
    texts = {place: text for place, cell in sheet._cells.items() if (text := _cell_text(cell))}
    for place, cell in formulas._cells.items():
        # A formula that gave empty text is marked as such. Any other without a value was never calculated.
        if cell.data_type == "f" and place not in texts and sheet.cell(*place).data_type == "n":
            texts[place] = "#UNCALCULATED"
    for merged in sheet.merged_cells.ranges:
        if merged.min_col == merged.max_col and (top := (merged.min_row, merged.min_col)) in texts:
            texts |= dict.fromkeys(merged.cells, texts[top])
    rows: dict[int, list[str]] = {}
    for (line, column), text in sorted(texts.items()):
        cells = rows.setdefault(line, [])
        cells += [*[""] * (column - len(cells) - 1), text]
    return [(line, cells) for line, cells in rows.items() if _has_content(cells)]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 1, 8):  # a time, past midnight
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A percent sign in quotes or after a backslash is only shown, and doesn't scale the number.
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
            return Stored(f"{100 * value:.15g} %")
        if re.fullmatch("00+", cell.number_format) and value % 1 == 0:  # shown as 0730 or 007
            return f"{int(value):0{len(cell.number_format)}}"
    return as_cell(value)


def as_cell(value: Any) -> str:
    """A value that a file stores with its type."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(int(value) if value % 1 == 0 and abs(value) < 1e15 else value)
    return "" if value is None else unicodedata.normalize("NFC", str(value).replace("\u00a0", " ")).strip()
