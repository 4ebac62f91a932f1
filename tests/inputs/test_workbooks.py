import datetime
import zipfile

import openpyxl
import pytest

import sensi
from sensi.errors import InputError
from sensi.inputs.tables import TableOptions, read_table, rows


def write_book(path, **sheets):
    """A cell is a value, or a pair of a value and its format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for line, row in enumerate(table, 1):
            for place, cell in enumerate(row, 1):
                value, shown_as = cell if isinstance(cell, tuple) else (cell, None)
                made = sheet.cell(line, place, value)
                made.number_format = shown_as or made.number_format
    book.save(path)
    return book


def test_cells_mean_what_they_show(tmp_path):
    table = [
        ["Counts of May"],
        [],
        ["road", "share (%)", "flow (veh/h)", "time"],
        [12.0, (0.755, "0.0%"), 1.125, datetime.time(7, 29, 59, 999_000)],
        [(7, "000"), (24.5, '0.0"%"'), 600, datetime.timedelta(hours=25)],
    ]
    write_book(tmp_path / "book.xlsx", Counts=table)
    sheet = read_table(tmp_path / "book.xlsx", ["road", "share", "flow", "time"])
    assert (sheet.ids("road"), sheet.text("time")) == (["12", "007"], ["07:30:00", "25:00:00"])
    assert sheet.numbers("share").tolist() == pytest.approx([0.755, 0.245])
    assert (3600 * sheet.numbers("flow", "flow")).tolist() == pytest.approx([1.125, 600])


def test_a_header_over_a_row_of_units_and_a_time_past_midnight(tmp_path):
    table = [["road", "flow", "time"], [None, "veh/h"], ["a", 600, (0.75, "h:mm")], ["a", 300, (1.25, "h:mm")]]
    book = write_book(tmp_path / "book.xlsx", Counts=table)
    book["Counts"].merge_cells("A1:A2")
    book.save(tmp_path / "book.xlsx")
    sheet = read_table(tmp_path / "book.xlsx", ["road", "flow", "time"])
    assert (sheet.text("time"), sheet.unit_texts("flow")) == (["18:00:00", "30:00:00"], ["veh/h"] * 2)


def test_a_sheet_is_chosen_by_its_columns_or_by_name(tmp_path):
    def flows(**options):
        return read_table(path, ["road", "flow"], (), TableOptions(**options)).numbers("flow").tolist()

    path, morning, evening = tmp_path / "book.xlsx", [["road", "flow"], ["a", 1]], [["road", "flow"], ["a", 2]]
    write_book(path, About=[["Made in May"]], AM=morning)
    assert flows() == [1]
    book = write_book(path, AM=morning, PM=evening)
    with pytest.raises(InputError, match=r"'AM', 'PM'.*option sheet"):
        flows()
    assert flows(sheet="pm") == [2]
    with pytest.raises(InputError, match="no sheet 'Noon'"):
        flows(sheet="Noon")
    book["AM"].sheet_state, book.active = "hidden", 1
    book.save(path)
    assert flows() == [2]


@pytest.mark.parametrize(("cell", "cause"), [("=1+1", "formula with no result"), ("#DIV/0!", "not a number")])
def test_a_cell_with_no_value_is_not_taken_for_a_blank(tmp_path, cell, cause):
    write_book(tmp_path / "book.xlsx", Roads=[["road", "lanes"], ["a", cell]])
    with pytest.raises(InputError, match=f"sheet 'Roads', row 2.*{cause}"):
        read_table(tmp_path / "book.xlsx", ["road", "lanes"]).amounts("lanes")


def test_a_network_with_its_junctions_and_merged_cells(tmp_path):
    roads = [["from", "to", "lanes"], [1, 2, 3], [2, 3]]
    junctions = [["junction", "x (m)", "y (m)"], [1, 0, 0], [2, 300, 400], [3, 300, 600]]
    book = write_book(tmp_path / "town.xlsx", Roads=roads, Junctions=junctions)
    book["Roads"].merge_cells("C2:C3")
    book.save(tmp_path / "town.xlsx")
    assert sensi.read_network(tmp_path / "town.xlsx").roads[["length", "lanes"]].values.tolist() == [[500, 3], [200, 3]]


@pytest.mark.slow
def test_what_is_no_readable_workbook_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    for content, cause in ((b"<broken", "damaged workbook"), (b" " * 60_000_000, "limit")):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", content)
        with pytest.raises(InputError, match=cause):
            read_table(path)
    write_book(path, Roads=[["road"]])
    monkeypatch.setattr(rows, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[xlsx\]"'):
        read_table(path)
