"""Trips from OMX files, for a network and in a rule."""

import h5py
import numpy as np
import pytest

import sensi
from sensi.network.readers import omx
from tests.needs import shared

TRIPS = np.array([[0, 360, 720], [0, 0, 36], [1800, 0, 0]])
RING = "from,to,length\n" + "".join(f"{node},{node % 10 + 1},500\n" for node in range(1, 11))


@pytest.fixture
def write(tmp_path):
    (tmp_path / "roads.csv").write_text(RING)

    def write(matrices, **mappings):
        with h5py.File(tmp_path / "a.omx", "w") as file:
            for folder, arrays in (("data", matrices), ("lookup", mappings)):
                for name, values in arrays.items():
                    file[f"{folder}/{name}"] = values
        return tmp_path / "a.omx"

    return write


def read(path, **options):
    network = sensi.read_network(path.with_name("roads.csv"), trips=path, **options)
    trips = {(row.origin, row.destination): round(3600 * row.flow, 6) for row in network.trips.itertuples()}
    return trips, " ".join(note.text for note in network.notes)


@pytest.mark.slow
def test_rows_are_origins_and_a_mapping_names_them(write):
    expected = {(9, 2): 360, (9, 5): 720, (2, 5): 36, (5, 9): 1800}
    for ids in ([9, 2, 5], [9.0, 2.0, 5.0], [b"9", b"2", b"5"]):
        assert read(write({"m": TRIPS}, taz=ids))[0] == expected
    assert read(write({"m": TRIPS}, taz=[9, 2, 5], district=[1, 1, 2], code=[70, 80, 90]))[0] == expected
    path = write({"m": TRIPS}, taz=[9, 2, 5], index=[1, 2, 3])
    assert read(path, mapping="taz")[0] == expected
    with pytest.raises(sensi.InputError, match="index or taz could hold its zones"):
        read(path)
    trips, notes = read(write({"m": TRIPS}), trips_unit="veh/2h")
    assert trips == {(1, 2): 180, (1, 3): 360, (2, 3): 18, (3, 1): 900}
    assert "taken for the junctions 1 to 3" in notes
    assert "hourly" not in notes


@pytest.mark.slow
def test_classes_of_vehicle_are_added_and_anything_else_is_chosen(write):
    assert read(write({"car": TRIPS, "HGV": 2 * TRIPS}))[0][1, 2] == 1080
    for other in ("walk", "car_pm", "car2040", "time"):
        with pytest.raises(sensi.InputError, match=r"several matrices.*option matrix"):
            read(write({"car": TRIPS, other: 2 * TRIPS}))
    path = write({"am": TRIPS, "pm": 2 * TRIPS, "night": 4 * TRIPS})
    assert read(path, matrix="pm")[0][1, 2] == 720
    assert read(path, matrix=["am", "night"])[0][1, 2] == 1800
    with pytest.raises(sensi.InputError, match="Did you mean 'night'"):
        read(path, matrix="nite")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_skim_is_not_taken_for_trips(write, seed):
    random = np.random.default_rng(seed)
    places, sizes = random.uniform(0, 30, (10, 2)), random.lognormal(0, 1, 10)
    minutes = np.linalg.norm(places[:, None] - places, axis=2) * random.uniform(1, 1.03, (10, 10))
    assert len(read(write({"m": 100 * np.outer(sizes, sizes) * np.exp(-minutes / 10)}))[0]) == 90
    for matrices in ({"car": minutes}, {"SOV_TIME": TRIPS}):
        with pytest.raises(sensi.InputError, match="looks like times"):
            read(path := write(matrices))
        assert "looks like times" in read(path, matrix=list(matrices))[1]


def test_cells_with_no_number(write):
    path = write({"m": [[0, np.nan, 5], [-1, 0, 0], [7, 0, 0]]})
    with pytest.raises(sensi.InputError, match="row 2, column 1 of 'm' is -1"):
        read(path)
    with h5py.File(path, "a") as file:
        file["data/m"].attrs["NA"] = -1
    trips, notes = read(path)
    assert trips == {(1, 3): 5, (3, 1): 7}
    assert "2 cells of 'm' have no number" in notes


@pytest.mark.parametrize(
    ("matrices", "mappings", "cause"),
    [
        ({"m": TRIPS[:2]}, {}, r"shape \(2, 3\)"),
        ({"m": TRIPS}, {"taz": [1, 2, 77]}, "has no junction 77"),
        ({"m": TRIPS}, {"taz": [1, 2]}, "each of its 3 rows its own id"),
        ({"m": 0 * TRIPS}, {}, "has no trips"),
        ({"m": h5py.ExternalLink("other.omx", "/data/m")}, {}, "no matrix of its own"),
    ],
)
def test_faults(write, matrices, mappings, cause):
    (path := write({"m": TRIPS})).rename(path.with_name("other.omx"))
    with pytest.raises(sensi.InputError, match=cause):
        read(write(matrices, **mappings))


def test_limits_damage_and_the_extra(write, monkeypatch):
    with h5py.File(path := write({}), "a") as file:
        file.create_dataset("data/m", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(sensi.InputError, match="more than the limit"):
        read(path)
    path.write_bytes(write({"m": TRIPS}).read_bytes()[:1000])
    with pytest.raises(sensi.InputError, match="can't be read"):
        read(path)
    with pytest.raises(sensi.InputError, match="Name a network, and set its option trips"):
        sensi.read_network(path)
    monkeypatch.setattr(omx, "find_spec", lambda name: None)
    with pytest.raises(sensi.InputError, match=r'pip install ".\[omx\]"'):
        read(path)


def completed(run, rule, store="study.zarr"):
    model = {"type": "lwr", "trips": [{"table": "a.omx", **rule}, {"profile": [[0, 1], [600, 0]]}]}
    spec = {"network": {"type": "file", "path": "roads.csv"}, "model": model, "times": [3600]}
    return run(spec, store).outputs["completed"].item()


@pytest.mark.slow
def test_a_rule_takes_a_matrix(write, run):
    write({"m": TRIPS})
    assert completed(run, {"unit": "veh/2h"}) == pytest.approx(2916 / 12)
    write({"am": TRIPS / 4, "pm": TRIPS / 2}, taz=[9, 2, 5], index=[1, 2, 3])
    assert completed(run, {"matrix": "am", "mapping": "taz"}, "am.zarr") == pytest.approx(2916 / 24)
    with pytest.raises(sensi.InputError, match="how to read an OMX file"):
        completed(run, {"table": "roads.csv", "matrix": "am"})


def test_the_classes_of_sioux_falls_on_its_tntp_network():
    options = {"length_unit": "km", "time_unit": "min", "trips": shared("scenarios/sioux-falls-gis/demand_mc.omx")}
    for matrix, total in ((None, 451_321.28), ("car", 271_266.63)):
        network = sensi.read_network(shared("networks/tntp/SiouxFalls"), matrix=matrix, **options)
        assert 3600 * network.trips["flow"].sum() == pytest.approx(total, abs=0.01)
