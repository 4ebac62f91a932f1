import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensi.errors import InputError
from sensi.inputs.tables import read_table, write_table
from sensi.inputs.units import quantity

CLEAN = "road,flow (veh/h)\nCafé,1800\nb,0.36\n"


def read(folder, data):
    (folder / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    table = read_table(folder / "t.csv", ["road", "flow"])
    return table.text("road"), table.numbers("flow", "flow").tolist()


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("é", "e\u0301").replace(" (", "\uff08").replace(")", "\uff09"),
        CLEAN.replace(",", "\t"),
        "sep=;\nroad;flow (veh/h)\nCafé;1.800\nb;0,36\n",
        'Counts, May\n\n,,\n Road , FLOW [vph] ,\n Café ,"1,800",\n,,\nb, 0.36,\n',
        "flow;note;road\n1 800 veh/h;;Café\n0,006 veh/min;x;b",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert read(tmp_path, saved) == (["Café", "b"], pytest.approx([0.5, 1e-4]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("road;flow\na;1\nb;1,800", "line 3.*could mean 1800 or 1.800"),
        ("road;flow\na;1.800", "line 2.*could mean"),
        ("road;flow\na;1,5\nb;2.5", "line 2.*one decimal mark"),
        ("road,flow\na,1,5", "line 2.*doesn't fit"),
        ("road,flow\n\na,", "line 3.*not a number"),
        ("road,flow\na,inf", "line 2.*not a number"),
        ("road,flow\na,5 km", "line 2.*not a unit for a flow"),
        ("road,flwo\na,1", "line 1.*Did you mean 'flwo'"),
        ("road,flow,Flow\na,1,2", "line 1.*twice"),
        ('road,flow\n"a,1\nb,2', "line 2"),
        ("road,flow\n\u041c\u043e\u0441\u0442,1".encode("cp1251"), "line 2.*encoding"),
        ("road,flow\nCafé,1\n".encode() + b"Caf\xe9,2", "line 3.*encoding"),
        ("", "empty"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_what_is_ambiguous_names_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"t.csv.*{cause}"):
        read(tmp_path, text)


@pytest.mark.slow
@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.text("=+-@'a1,;\"", min_size=1), st.floats(-1e9, 1e9))
def test_written_text_is_no_formula_and_reads_back(tmp_path_factory, text, number):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_table(pd.DataFrame({"flow": [number]}, pd.Index([text], name="road")), path)
    assert not pd.read_csv(path, dtype=str)["road"][0].startswith(tuple("=+-@"))
    table = read_table(path, ["road", "flow"])
    assert (table.text("road"), table.numbers("flow").tolist()) == ([text], [number])


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [("15 min", "time", 900), ("54km/h", "speed", 15), ("10 MPH", "speed", 4.4704), ("30 %", "plain number", 0.3)],
)
def test_units(text, dimension, value):
    assert quantity(text, dimension) == pytest.approx(value)
