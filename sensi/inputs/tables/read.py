"""Finding a table in a file: its sheet or delimiter, its header, and which column is which."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from sensi.errors import InputError, did_you_mean
from sensi.inputs.schema import Schema
from sensi.inputs.tables.headers import Meaning, dimensions_of, literal_meaning, meaning_of
from sensi.inputs.tables.rows import Row, Rows, ways_to_read
from sensi.inputs.tables.sheet import Column, Sheet
from sensi.inputs.units import parse_unit

_Meaning = Callable[[str, str], Meaning | None]


class TableOptions(Schema):
    """What a user can say about any table, beside the key that names its file.

    Args:
        sheet: The workbook's sheet; by default the one that has the needed columns.
        decimal: The decimal mark, "." or ",", where the numbers don't show it.
        columns: For a header, the one to read in its place, or null to pass over its column.
    """

    sheet: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    decimal: Literal[".", ","] | None = None
    columns: dict[str, str | None] | None = None


def read_table(
    path: Path,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    options: TableOptions | None = None,
    *,
    literal: bool = False,
    matrix: bool = False,
) -> Sheet:
    """The table with these columns, each under any of its names, or if `literal`, only under the one given.

    The header is the first row that has most of the required ones. One that is missing raises when it is read. Where
    two columns share a name, the earlier one gets it. If it may be a `matrix` and no row has them all, the header is
    the first row that is no title.
    """
    options, meaning = options or TableOptions(), literal_meaning if literal else meaning_of
    renames = {_folded(old): new for old, new in (options.columns or {}).items()}

    def fit(row: Row) -> tuple[int, int, int]:
        headers = [renames.get(_folded(cell), cell) or "" for cell in row[1]]
        found = _named(headers, [*required, *optional], meaning)
        if matrix and not all(name in found for name in required):
            labels = min(2, sum(map(bool, row[1][1:])))
            return min(1, labels), labels, 0
        return sum(name in found for name in required), len(found), len(set(filter(None, row[1])))

    ways = _chosen(ways_to_read(path), options.sheet, path)
    best = [(fit(row := max(way.first, key=fit)), row, way) for way in ways if way.first]
    if not best:
        raise InputError(f"{path} is empty. It needs a header row, and a row for each entry.")
    score, header, way = max(sorted(best, key=lambda one: one[1][0]), key=lambda one: one[0])
    if len(titles := [f"'{one.sheet}'" for fits, _, one in best if one.sheet and fits[0] == score[0] > 0]) > 1:
        raise InputError(f"{path}: the sheets {', '.join(titles)} could each be meant. Name one with the option sheet.")

    lines, columns = _columns(way, header, path)
    sheet = Sheet(path, way.sheet, way.delimiter, header[0], lines, columns, {}, options.decimal)
    rename_columns(sheet, options.columns or {})
    name_columns(sheet, [*required, *optional], literal=literal)
    _take_row_of_units(sheet)
    _drop_row_of_totals(sheet)
    if len(ways) > 1 and way.sheet:
        sheet.note(f"the sheet '{way.sheet}' is read.")
    return sheet


def name_columns(sheet: Sheet, names: Sequence[str], *, literal: bool = False) -> None:
    """Find the column of each of these names."""
    headers = ["" if column.is_ignored else column.header for column in sheet.columns]
    for name, (found, places) in _named(headers, names, literal_meaning if literal else meaning_of).items():
        column = sheet.named[name] = sheet.columns[places[0]]
        column.name, column.unit, column.per_lane = found.name, found.unit, found.per_lane
        column.is_twice, column.holds_numbers = len(places) > 1, literal or bool(dimensions_of(name))


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())


def _chosen(ways: list[Rows], sheet: str | None, path: Path) -> list[Rows]:
    if sheet is None:
        return [way for way in ways if not way.is_hidden]
    if ways and ways[0].sheet is None:
        raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'. Remove the option sheet.")
    if not (chosen := [way for way in ways if _folded(way.sheet or "") == _folded(sheet)]):
        raise InputError(f"{path} has no sheet '{sheet}'. {did_you_mean(sheet, [way.sheet for way in ways])}")
    return chosen


def _named(headers: Sequence[str], names: Sequence[str], meaning: _Meaning) -> dict[str, tuple[Meaning, list[int]]]:
    """For each name that is there, the places of the headers that fit it best. Its own name comes before a synonym."""
    worded = [(place, header) for place, header in enumerate(headers) if header]
    fitting = {name: {place: found for place, header in worded if (found := meaning(header, name))} for name in names}
    named: dict[str, tuple[Meaning, list[int]]] = {}
    taken: set[int] = set()
    for own_name_only in (True, False):
        for name in names:
            free = {place: found for place, found in fitting[name].items() if place not in taken}
            if name not in named and free and ((best := min(free.values())).name == name or not own_name_only):
                named[name] = best, [place for place, found in free.items() if found.rank == best.rank]
                taken.update(named[name][1])
    return named


def _columns(way: Rows, header: Row, path: Path) -> tuple[list[int], list[Column]]:
    rows, width = [row for row in way.every() if row[0] > header[0] and row[1] != header[1]], len(header[1])
    if way.delimiter is None:
        width = max([width, *(len(cells) for _, cells in rows)])
    named = max(place for place, name in enumerate(header[1]) if name) + 1
    for line, cells in rows if way.delimiter else ():
        has_open_quote = len(cells) < named and "\n" in cells[-1] and str(way.delimiter) in cells[-1]
        if any(cells[width:]) or has_open_quote:
            fix = f"Put quotes around any cell that holds '{way.delimiter}', and close them."
            raise InputError(f"{path}, line {line}: this row doesn't fit the header's {named} columns. {fix}")
    padded = [(cells + [""] * (width - len(cells)))[:width] for _, cells in [header, *rows]]
    return [line for line, _ in rows], [Column(str(name), cells) for name, *cells in zip(*padded, strict=True)]


def rename_columns(sheet: Sheet, renames: dict[str, str | None]) -> None:
    """By the option columns."""
    by_header = [(_folded(column.header), column) for column in sheet.columns]
    for old, new in renames.items():
        if not (columns := [column for header, column in by_header if header == _folded(old)]):
            hint = did_you_mean(old, filter(None, (column.header for column in sheet.columns)))
            raise sheet.error(None, f"the option columns names '{old}', which is no header here. {hint}")
        for column in columns:
            column.header, column.is_ignored = new or column.header, not new


def _take_row_of_units(sheet: Sheet) -> None:
    """A row right below the header may hold the units of the numbers below it, with a dash for none."""
    for column in sheet.named.values() if len(sheet) > 1 else ():
        column.cells[0] *= column.cells[0] != column.header or not sheet.title  # a header that is merged over both rows
    if len(sheet) < 2 or any(
        column.cells[0].strip("-[]()") for column in sheet.named.values() if not column.holds_numbers
    ):
        return
    units = {one: text for one in sheet.named.values() if (text := one.cells[0].strip("-[]()"))}
    for column, text in units.items():
        is_unit = (parse_unit(text) or text == "hh:mm") and parse_unit(column.unit or text) == parse_unit(text)
        if not is_unit or not any(re.match(r"[-+.,]?\d", cell) for cell in column.cells):
            return
    if units or any(column.cells[0] for column in sheet.named.values()):
        for column, text in units.items():
            column.unit = text
        _delete_row(sheet, 0)


def _drop_row_of_totals(sheet: Sheet) -> None:
    """It is the last, says so, and lacks something that every other row has, as a road named Total would not."""
    label = next((column.cells[-1] for column in sheet.columns if len(sheet) > 1 and column.cells[-1]), "")
    is_lacking = len(sheet) > 1 and any(not one.cells[-1] and all(one.cells[:-1]) for one in sheet.named.values())
    is_lacking |= bool(label) and any(
        one.holds_numbers and one.cells[-1] == label for name, one in sheet.named.items() if dimensions_of(name)
    )
    if is_lacking and re.fullmatch(r"(grand )?totals?:?|sum:?", label.lower()):
        sheet.note("its last row, of totals, is left out.")
        _delete_row(sheet, -1)


def _delete_row(sheet: Sheet, row: int) -> None:
    del sheet.lines[row]
    for column in sheet.columns:
        del column.cells[row]
