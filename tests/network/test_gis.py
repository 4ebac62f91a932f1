"""Shapefiles, GeoPackages and GeoJSON: invented ones with each quirk, and the real ones."""

import http.server
import json
import shutil
import sqlite3
import struct
import threading
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
from scipy.spatial import KDTree

import sensi
from sensi.inputs import geopackage, text
from sensi.network import read
from sensi.network.export import write_geopackage
from sensi.network.geometry import near_segments
from tests.needs import shared

UTM, ORIGIN = "EPSG:32632", np.array([500_000.0, 5_500_000.0])  # on its central meridian, in Germany
CHAIN = [[(0, 0), (1000, 0)], [(1000, 0), (1000, 300), (1400, 300)]]


def wkb(shape, origin):
    """A tuple is a point, a list of them a line, and a list of lists a line in parts."""
    if shape is None:
        return None
    if isinstance(shape, tuple):
        return struct.pack("<BI2d", 1, 1, *(origin + shape))
    if shape and isinstance(shape[0], list):
        return struct.pack("<BII", 1, 5, len(shape)) + b"".join(wkb(part, origin) for part in shape)
    has_z = bool(shape) and len(shape[0]) == 3
    points = np.array([(*(origin + point[:2]), *point[2:]) for point in shape], "<f8")
    return struct.pack("<BII", 1, 2 + 1000 * has_z, len(shape)) + points.tobytes()


@pytest.fixture
def write(tmp_path):
    def write(name, shapes=CHAIN, /, *, crs=UTM, layer=None, origin=ORIGIN, kind=None, options=None, **columns):
        arrays = [pd.Series(cells if isinstance(cells, list) else [cells] * len(shapes)) for cells in columns.values()]
        pyogrio.raw.write(
            tmp_path / name,
            np.array([wkb(shape, np.array(origin)) for shape in shapes], object),
            [one.to_numpy() if one.dtype.kind in "fib" else one.to_numpy(object, na_value=None) for one in arrays],
            list(columns),
            layer=layer,
            geometry_type=kind or ("Point" if isinstance(shapes[0], tuple) else "LineString"),
            crs=crs,
            **options or {},
        )
        return tmp_path / name

    return write


def said(network):
    return " ".join(note.text for note in network.notes)


def ends(network):
    return {road: (row["tail"], row["head"]) for road, row in network.roads.iterrows()}


def hourly(network):
    return (3600 * network.roads["capacity"]).round(6).to_dict()


def test_sioux_falls_has_the_roads_capacities_and_trips_of_its_tntp_files():
    tntp = sensi.read_network(shared("networks/tntp/SiouxFalls"), length_unit="km", time_unit="min", flows=False)
    network = sensi.read_network(shared("scenarios/sioux-falls-gis/network.gpkg"))
    assert ends(network) == ends(tntp)
    np.testing.assert_allclose(network.roads["capacity"], tntp.roads["capacity"], rtol=1e-9)
    times = [one.roads["length"] / one.roads["free_speed"] for one in (network, tntp)]
    np.testing.assert_allclose(*times, rtol=1e-9)
    pd.testing.assert_frame_equal(network.trips, tntp.trips)
    assert 3600 * network.trips["flow"].sum() == pytest.approx(360_600)
    assert network.zones == tntp.zones


def test_queensland_is_the_same_network_without_its_node_ids():
    folder = shared("scenarios/queensland-shapefile")
    network, joined = (sensi.read_network(folder, columns=one) for one in (None, {"A_NODE": None, "B_NODE": None}))
    assert (len(network.roads), len(network.junctions), network.geographic) == (222, 93, True)
    assert network.roads["stated_length"].sum() == 2 * 58_264
    assert 10_000 not in hourly(network).values()
    same = ["length", "capacity", "entry", "exit_share"]
    pd.testing.assert_frame_equal(joined.roads[same], network.roads[same])
    pd.testing.assert_frame_equal(joined.turns, network.turns)
    assert "NOT JOINED" not in said(joined)


@pytest.mark.parametrize("name", ["roads.shp", "roads.gpkg", "roads.geojson"])
def test_each_direction_has_its_own_columns(write, name):
    columns = {"A_NODE": [1, 2, 3], "B_NODE": [2, 3, 4], "DIR": [0, -1, 1], "LINK_ID": [7, 8, 9]}
    columns |= {"AB_CAP": [900, 1000, 1100], "BA_CAP": [1200, 1300, 1400], "Tempo": [36.0, 54.0, 72.0]}
    path = write(name, [*CHAIN, [(1400, 300), (1400, 800)]], **columns)
    network = sensi.read_network(path, columns={"Tempo": "speed (km/h)"})
    assert ends(network) == {"7": (1, 2), "8": (3, 2), "9": (3, 4), "7:reverse": (2, 1)}
    assert hourly(network) == {"7": 900, "8": 1300, "9": 1100, "7:reverse": 1200}
    assert network.roads["free_speed"].tolist() == pytest.approx([10, 15, 20, 10])
    assert network.roads["length"].tolist() == pytest.approx([1000, 700, 500, 1000], rel=4e-3)
    assert network.junctions.loc[1].tolist() == pytest.approx([9, 49.6525], abs=1e-4)
    np.testing.assert_array_equal(network.shapes["8"][0], network.junctions.loc[3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_a_grid_is_found_however_its_lines_are_drawn(write, seed):
    random, side = np.random.default_rng(seed), 4
    corners = [(x, y) for x in range(side) for y in range(side)]
    pairs = [(a, b) for a in corners for b in corners if a < b and abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
    pairs = [pairs[place] for place in random.permutation(len(pairs))]
    drawn = [[tuple(200.0 * np.array(end) + random.uniform(-0.15, 0.15, 2)) for end in pair] for pair in pairs]
    drawn = [[a, tuple(np.add(a, b) / 2), b][:: random.choice([1, -1])] for a, b in drawn]
    loose = sensi.read_network(write("loose.gpkg", drawn))
    assert (len(loose.junctions), len(loose.roads)) == (side**2, 2 * len(pairs))
    assert "NOT JOINED" not in said(loose)
    tails, heads = ([corners.index(pair[end]) for pair in pairs] for end in (0, 1))
    named = sensi.read_network(write("named.gpkg", drawn, A=tails, B=heads), crs=UTM)
    assert list(ends(named).values()) == list(zip(tails, heads, strict=True))
    to_map = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform
    for places, expected in (
        (named.junctions, corners),
        ([line[0] for line in named.shapes.values()], np.array(pairs)[:, 0]),
    ):
        np.testing.assert_allclose(
            np.transpose(to_map(*np.array(places).T)) - ORIGIN, 200 * np.array(expected), atol=0.2
        )


@pytest.mark.slow
def test_what_only_looks_joined_is_said_not_to_be(write):
    main, crossing = [(0, 0), (600, 0), (1000, 0)], [(600, -300), (600, 0), (600, 300)]
    path = write("a.gpkg", [main, [(300, 0), (300, 400)], [(1002, 0), (1500, 0)], crossing], dir=0)
    notes = said(sensi.read_network(path))
    assert "1 road (2): ends on the middle of another line" in notes
    assert "2 roads (1, 3): a dead end within 3 m" in notes
    assert "2 roads (1, 4): shares a point" in notes
    wider = sensi.read_network(path, tolerance="2.5 m")
    assert ends(wider)["1"][1] == ends(wider)["3"][0]


@pytest.mark.parametrize("seed", range(3))
def test_the_nearest_segment_is_among_the_near_ones(seed):
    random = np.random.default_rng(seed)
    starts, points = random.uniform(0, 1000, (2, 200, 2))
    steps = random.normal(size=(200, 2)) * random.choice([5, 300], (200, 1), p=[0.9, 0.1])
    along = starts[:, None] + np.linspace(0, 1, 5000)[:, None] * steps[:, None]
    expected = KDTree(along.reshape(-1, 2), balanced_tree=False).query(points[:40])[0]
    np.testing.assert_allclose(near_segments(points[:40], starts, starts + steps)[1].min(axis=1), expected, atol=0.1)


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ({}, {}, "> >"),
        ({}, {"two_way": True}, "= ="),
        ({"ONEWAY": ["TF", None]}, {}, "< ="),
        ({"ONEWAY": ["FT", None]}, {"two_way": False}, "> >"),
        ({"oneway": ["F", "B"]}, {}, "> ="),
        ({"oneway": "N"}, {}, "= ="),
        ({"oneway": ["yes", "reversible"], "PRE_DIR": ["N", "SW"]}, {}, "> ="),
        ({"lanes_ab": [0, 2], "lanes_ba": [1, 1]}, {}, "< ="),
        ({"dir": 0, "cap_ab": [900, 0], "cap_ba": [0, 900]}, {}, "> <"),
    ],
)
def test_directions(write, columns, options, expected):
    network = sensi.read_network(write("a.gpkg", **columns), **options)
    ways = {">": [1], "<": [-1], "=": [1, -1]}
    pairs = [("j1", "j2"), ("j2", "j3")]
    wanted = {pair[::step] for pair, sign in zip(pairs, expected.split(), strict=True) for step in ways[sign]}
    assert set(ends(network).values()) == wanted


def test_lines_that_traffic_could_not_follow_as_drawn_are_two_way(write):
    meeting = [CHAIN[0], CHAIN[1][::-1]]
    assert len(sensi.read_network(write("a.gpkg", meeting)).roads) == 4
    with_ids = sensi.read_network(write("b.gpkg", meeting, source=[1, 3], target=[2, 2]))
    assert len(with_ids.roads) == 2
    assert "no traffic could pass through 1 of the junctions. See two_way" in said(with_ids)
    with pytest.raises(sensi.InputError, match="'FLOW_DIR' looks like a direction"):
        sensi.read_network(write("c.gpkg", FLOW_DIR=[2, 3]))


@pytest.mark.parametrize(
    "columns",
    [
        {"modes": ["cw", "wb", "tc"]},
        {"MODES": ["a", "b", "ab"]},
        {"allowed_us": ["auto,bike", "bus", None]},
        {"fclass": ["primary", "footway", "residential"]},
        {"oneway": ["FT", "N", None]},
    ],
)
def test_roads_that_cars_may_not_use_are_left_out(write, columns):
    network = sensi.read_network(write("a.shp", [*CHAIN, [(1000, 0), (1000, -500)]], **columns))
    assert {str(road)[0] for road in network.roads.index} == {"1", "3"}


@pytest.mark.slow
def test_lines_in_parts_with_heights_or_with_nothing(write):
    shuffled = [[(400, 0), (700, 0)], [(400, 0), (0, 0)], [(700, 0), (1000, 0)]]
    apart = [[(1000, 0), (1000, 300)], [(1000, 500), (1000, 900)]]
    shapes, kind = [shuffled, apart, None, [[(1000, 0), (1000.1, 0)]]], "MultiLineString"
    network = sensi.read_network(write("a.gpkg", shapes, kind=kind, oneway=1, length=[1000.0, 700, 50, 0.1]))
    assert ends(network) == {"1": ("j1", "j2"), "2#1": ("j2", "j3"), "2#2": ("j4", "j5")}
    assert network.roads["length"].tolist() == pytest.approx([1000, 300, 400], rel=4e-3)
    assert "(3) are left out, as they have no line" in said(network)
    path = write("b.gpkg", [shuffled, None], kind=kind, a_node=[1, 2], b_node=[2, 1], length=[1000, 1200])
    assert sensi.read_network(path).roads["length"].tolist() == [1000, 1200]
    high = sensi.read_network(write("c.shp", [[(0, 0, 5), (0, 500, 300)]], kind="LineString Z", id=4))
    assert high.roads.loc[4, "length"] == pytest.approx(500, rel=4e-3)
    assert "Heights are not used" in said(high)


def test_placeholders_are_no_values(write):
    columns = {"LANES": [-1, 99], "CAPACITY": [9999, 1500], "SPEED_KMH": [999, 0], "LENGTH": [0, 700], "ID": 5}
    network = sensi.read_network(write("a.shp", FNODE_=0, TNODE_=0, **columns))
    assert hourly(network) == {1: 1800, 2: 1500}
    assert (3.6 * network.roads["free_speed"]).tolist() == pytest.approx([50, 50])
    assert network.roads["lanes"].tolist() == [1, 1]
    assert network.roads["length"].tolist() == pytest.approx([1000, 700], rel=4e-3)
    assert "'ID' has blanks or repeats" in said(network)


@pytest.mark.slow
def test_a_system_in_feet(write):
    place = {"crs": "EPSG:2263", "origin": (1_000_000, 200_000)}  # New York
    for name, columns in (("a.shp", {}), ("b.shp", {"LENGTH": [1000 / 5280, 700 / 5280]})):
        network = sensi.read_network(write(name, SPEED=[25, 45], **place, **columns))
        assert network.roads["length"].tolist() == pytest.approx([304.8, 213.36], rel=4e-3)
        assert network.roads["free_speed"].tolist() == pytest.approx([11.176, 20.1168])
        assert network.junctions.iloc[0].tolist() == pytest.approx([-73.94, 40.72], abs=0.01)
    gap = [CHAIN[0], [(1001.5, 0), (2000, 0)]]  # 0.46 m
    assert len(sensi.read_network(write("c.shp", gap, **place)).junctions) == 3


LONDON = {"crs": "EPSG:27700", "origin": (530_000, 180_000)}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"SPEED": [36, 72]}, [10, 20]),
        ({"SPEED": [36, 108], **LONDON}, [10, 30]),
        ({"maxspeed": ["36", "none"], **LONDON}, [10, 50 / 3.6]),
        ({"SPEED": [25, 50], "FFTIME": [1.49, 0.52], **LONDON}, [11.176, 22.352]),
        ({"SPEED": [10, 20], "FFT": [100, 35]}, [10, 20]),
        (
            {"travel_time_ab": [1.0, 0.5], "travel_time_ba": [2.0, 1.0], "dir": [0, 1]},
            [1000 / 60, 700 / 30, 1000 / 120],
        ),
    ],
)
def test_the_unit_of_speeds_is_told_from_the_file(write, columns, expected):
    network = sensi.read_network(write("a.gpkg", length=[1000, 700], **columns))
    assert network.roads["free_speed"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("columns", [{"SPEED": [30, 60], **LONDON}, {"SPEED": [13.9, 27.8]}])
def test_a_speed_whose_unit_nothing_shows_is_refused(write, columns):
    with pytest.raises(sensi.InputError, match=r"layer 'a', feature 1: a speed needs a unit.*speed_unit"):
        sensi.read_network(write("a.gpkg", **columns))


def test_a_length_in_degrees_is_measured_again(write):
    path = write("a.geojson", [[(0, 0), (0, 0.01)]], crs="EPSG:4326", origin=(0.1, 51.5), length=0.01)
    assert sensi.read_network(path).roads["length"].item() == pytest.approx(1112, abs=1)


def test_a_shapefile_with_a_wrong_prj_or_none(write):
    with pytest.raises(sensi.InputError, match="look like degrees"):
        sensi.read_network(write("b.shp", [[(0, 0), (0, 0.01)]], origin=(9, 50), A=1, B=2))
    path = write("a.shp")
    path.with_suffix(".prj").unlink()
    with pytest.raises(sensi.InputError, match="set the option crs"):
        sensi.read_network(path)
    assert sensi.read_network(path, crs=32632).roads["length"].sum() == pytest.approx(1700, rel=4e-3)


@pytest.mark.parametrize(("encoding", "has_cpg"), [("UTF-8", False), ("cp1252", False), ("cp1251", True)])
def test_a_shapefiles_text(write, encoding, has_cpg):
    name = "Тверская" if has_cpg else "Bœuf-Straße"
    path = write("a.shp", NAME=name, options={"encoding": encoding})
    if not has_cpg:
        path.with_suffix(".cpg").unlink()
    assert set(sensi.read_network(path).roads["name"]) == {name}


@pytest.mark.slow
def test_a_shapefile_by_any_of_its_names_or_zipped(write, tmp_path):
    write("links.shp", from_node_=[1, 2], to_node_id=[2, 3])
    write("nodes.shp", [(0, 0), (1000, 0), (1400, 300)], node_id=[1, 2, 3], is_centroi=[1, 0, 1])
    with zipfile.ZipFile(tmp_path / "a!b.zip", "w") as archive:
        for file in [*tmp_path.glob("links.*"), *tmp_path.glob("nodes.*")]:
            archive.write(file, f"../in/{file.name.upper()}")
        archive.writestr("__MACOSX/._links.shp", "")
    before = sorted(tmp_path.iterdir())
    for name in ("links.shp", "links.dbf", "a!b.zip", ""):
        network = sensi.read_network(tmp_path / name)
        assert (ends(network), network.zones) == ({1: (1, 2), 2: (2, 3)}, {1: (1,), 3: (3,)})
    assert sorted(tmp_path.iterdir()) == before
    with pytest.raises(sensi.InputError, match=r"has no lines, but nodes \(points\)"):
        sensi.read_network(tmp_path / "nodes.shp")
    (tmp_path / "links.dbf").rename(tmp_path / "kept")
    with pytest.raises(sensi.InputError, match=r"lacks its links\.dbf"):
        sensi.read_network(tmp_path / "links.shp")


@pytest.mark.parametrize("name", ["a.shp", "a.dbf", "a.shx", "a.gpkg", "a.geojson"])
def test_a_file_that_is_cut_short_is_refused(write, tmp_path, name):
    path = write(name.replace("dbf", "shp").replace("shx", "shp"), NAME="x")
    (tmp_path / name).write_bytes((data := (tmp_path / name).read_bytes())[: -20 if len(data) < 2000 else 5000])
    with pytest.raises(sensi.InputError, match=r"again|whole"):
        sensi.read_network(path)


@pytest.mark.slow
def test_layers_and_zones(write):
    # Zone 7 has two connectors, which would be a short cut.
    shapes = [*CHAIN, [(0, 0), (500, 200)], [(500, 200), (1400, 300)]]
    path = write("model.gpkg", shapes, layer="base", dir=0)
    write("model.gpkg", [(500, 200), (0, 0), (9, 9)], layer="nodes", ID=[50, 51, 52], Centroid=[7, None, 8])
    network = sensi.read_network(path)
    assert network.zones == {7: ("50",), 8: ()}
    assert ends(network)["3"] == ("51", "50")
    assert "50" not in set(network.roads["head"][network.turns["from_road"]])
    write("model.gpkg", layer="future", options={"layer_options": {"FID": "link_id"}}, link_id=[30, 40])
    with pytest.raises(sensi.InputError, match="'base', 'future' could each hold the roads"):
        sensi.read_network(path)
    assert sensi.read_network(path, layer="Future").roads.index.tolist() == [30, 40]
    with pytest.raises(sensi.InputError, match="Did you mean 'future'"):
        sensi.read_network(path, layer="futur")


@pytest.mark.slow
def test_nodes_are_used_only_if_they_are_those_of_the_roads(write):
    path, points = write("links.shp", A=[1, 2], B=[2, 3]), [(0, 0), (1000, 0), (1400, 300)]
    write("nodes.shp", points, ID=[3, 2, 1], N=[1, 2, 3], centroid=[1, 0, 0])
    assert sensi.read_network(path).zones == {1: (1,)}
    other = write("nodes.shp", points, N=[1, 2, 3], centroid=[1, 0, 0], origin=ORIGIN + 5000)
    network = sensi.read_network(path)
    assert network.zones == {}
    assert "the roads don't end at them" in said(network)
    with pytest.raises(sensi.InputError, match="has them elsewhere"):
        sensi.read_network(path, nodes=other)


def test_columns_that_are_no_node_ids_are_refused(write):
    shapes = [[(0, 500 * row), (400, 500 * row)] for row in range(4)]
    path = write("a.gpkg", shapes, FROM="High St", TO="Mill Ln")
    with pytest.raises(sensi.InputError, match="FROM: null, TO: null"):
        sensi.read_network(path)
    assert len(sensi.read_network(path, columns={"FROM": None, "TO": None}).junctions) == 8


def test_osmnx_layers_are_read_by_their_tags(write):
    columns = {"u": [1, 2], "v": [2, 3], "key": 0, "osmid": [10, 11], "from": [1, 3], "to": [2, 2]}
    columns |= {"highway": "primary", "oneway": [False, True], "maxspeed": ["30 mph", "['40', '60']"]}
    path = write("graph.gpkg", layer="edges", length=[1000.0, 700.0], **columns)
    write(
        "graph.gpkg",
        [(0, 0), (1000, 0), (1400, 300)],
        layer="nodes",
        osmid=[1, 2, 3],
        highway=["", "traffic_signals", ""],
    )
    network = sensi.read_network(path)
    assert ends(network) == {"1": (1, 2), "2": (3, 2), "1:reverse": (2, 1)}
    assert network.roads["free_speed"].tolist() == pytest.approx([13.4112, 50 / 3.6, 13.4112])
    assert (network.signals, network.geographic) == ((2,), True)


def test_geojson_with_nodes_among_its_lines(tmp_path):
    def feature(own, kind, coordinates, **properties):
        return {
            "type": "Feature",
            "id": own,
            "properties": properties,
            "geometry": {"type": kind, "coordinates": coordinates},
        }

    features = [feature("r", "LineString", [[0, 0], [0, 0.01]], name="12:30", oneway=False, lanes=2, **{"@id": "r"})]
    features += [feature(node, "Point", [0, y]) for node, y in (("south", 0), ("north", 0.01))]
    (tmp_path / "a.json").write_text(json.dumps({"features": features, "type": "FeatureCollection"}), "utf-16")
    network = sensi.read_network(tmp_path / "a.json")
    assert ends(network) == {"r": ("south", "north"), "r:reverse": ("north", "south")}
    assert network.roads.loc["r", ["name", "lanes"]].tolist() == ["12:30", 2]


def test_nothing_that_a_file_names_is_opened(write, tmp_path):
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        collection = json.loads(write("a.geojson", length=[1000, 700]).read_text())
        link = {"type": "link", "properties": {"href": f"http://127.0.0.1:{server.server_port}/crs", "type": "proj4"}}
        collection["crs"] = collection["features"][0]["geometry"]["crs"] = link
        (tmp_path / "a.geojson").write_text(json.dumps(collection))
        assert "its crs is no code" in said(sensi.read_network(tmp_path / "a.geojson"))
        server.shutdown()
    assert not asked
    other = f"<OGRVRTLayer name='b'><SrcDataSource>{write('b.gpkg')}</SrcDataSource></OGRVRTLayer>"
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("c.gpkg", f"<OGRVRTDataSource>{other}</OGRVRTDataSource>")
    with pytest.raises(sensi.InputError, match="not valid JSON"):
        sensi.read_network(tmp_path / "c.zip")
    with closing(sqlite3.connect(tmp_path / "b.gpkg")) as database:
        database.executescript(
            "PRAGMA legacy_alter_table=1; ALTER TABLE b RENAME TO c; CREATE VIEW b AS SELECT * FROM c"
        )
    with pytest.raises(sensi.InputError, match="is a view"):
        sensi.read_network(tmp_path / "b.gpkg")


def test_a_geopackage_that_is_open_in_a_gis_has_its_latest_edits(write, tmp_path):
    path = write("a.gpkg", lanes=1, options={"layer_options": {"SPATIAL_INDEX": "NO"}})
    with closing(sqlite3.connect(path)) as database:
        database.executescript("PRAGMA journal_mode=WAL; UPDATE a SET lanes = 3")
        before = {file: file.read_bytes() for file in tmp_path.iterdir()}
        assert set(sensi.read_network(path).roads["lanes"]) == {3}
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_limits_extras_and_files_in_the_wrong_place(write, tmp_path, monkeypatch):
    path = write("a.gpkg")
    shutil.make_archive(tmp_path / "a", "zip", tmp_path, "a.gpkg")
    (tmp_path / "roads.csv").write_text("from,to,length\n1,2,500\n")
    with pytest.raises(sensi.InputError, match="is a GeoPackage"):
        sensi.read_network(tmp_path / "roads.csv", nodes=path)
    assert "The option layer has no effect" in said(sensi.read_network(tmp_path / "roads.csv", layer="a"))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 50_000)
    for name in ("a.gpkg", "a.zip"):
        with pytest.raises(sensi.InputError, match="more than the limit of 50,000 bytes"):
            sensi.read_network(tmp_path / name)
    monkeypatch.undo()
    monkeypatch.setattr(read, "find_spec", lambda name: None)
    with pytest.raises(sensi.InputError, match=r'pip install ".\[gis\]"'):
        sensi.read_network(path)


def read_back(path, layer):
    about, _, shapes, values = pyogrio.raw.read(path, layer=layer)
    return about["crs"], pd.DataFrame(dict(zip(about["fields"], values, strict=True))), shapes


@pytest.mark.slow
def test_results_open_in_place(write, run, tmp_path, monkeypatch):
    write("roads.gpkg", id=["007", "8"], name=["=1+1", "Rue d'Été"], demand=[600, None], **LONDON)
    spec = {"network": {"type": "file", "path": "roads.gpkg"}, "model": {"type": "lwr"}, "times": [300, 600]}
    result = run(spec)
    path = tmp_path / "a!b/results.gpkg"
    for _ in range(2):  # the second replaces the first
        assert path in sensi.export_tables(result, path.parent)
    path = path.rename(tmp_path / "results.gpkg")
    crs, roads, shapes = read_back(path, "roads")
    assert roads[["road", "name"]].to_numpy().tolist() == [["007", "=1+1"], ["8", "Rue d'Été"]]
    by_time = pd.read_csv(tmp_path / "a!b/roads.csv")
    assert roads["flow"].tolist() == pytest.approx(by_time.groupby("road")["flow"].mean().tolist())
    assert roads["flow"].min() > 0.1
    to_grid = pyproj.Transformer.from_crs(crs, 27700, always_xy=True).transform
    line = np.frombuffer(shapes[1][18:]).reshape(-1, 2)
    np.testing.assert_allclose(np.transpose(to_grid(*line.T)) - LONDON["origin"], CHAIN[1], atol=3)
    crs, junctions, shapes = read_back(path, "junctions")
    assert (crs, junctions["junction"].tolist()) == ("EPSG:4326", ["j1", "j2", "j3"])
    np.testing.assert_array_equal(np.frombuffer(shapes[2][5:]), line[-1])
    monkeypatch.setattr(geopackage, "find_spec", lambda name: None)
    assert [file.name for file in sensi.export_tables(result, tmp_path / "plain")][-1] == "roads.geojson"


def test_a_network_with_no_place_is_not_put_on_the_globe(tmp_path):
    network = sensi.Network.manhattan(2)
    values = pd.DataFrame({"effect:a": 1.0, "effect:A": np.inf, "fid": 2.5}, network.roads.index)
    assert "no known system" in write_geopackage(network, values, pd.DataFrame(), tmp_path / "a.gpkg")
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database:
        assert database.execute("SELECT DISTINCT srs_id FROM gpkg_contents").fetchall() == [(-1,)]
        assert database.execute('SELECT "effect:a", "effect:A_", fid_ FROM roads').fetchone() == (1, None, 2.5)


@pytest.mark.slow
def test_the_command_exports_the_cleaned_network(write, cli, tmp_path):
    network = sensi.read_network(write("a.shp", dir=0, cap_ab=900, cap_ba=[700, 800], speed_mph=30))
    assert cli("network", "a.shp", "--gpkg", "b.gpkg")[0] == 0
    same = ["tail", "head", "length", "free_speed", "capacity", "jam_density", "entry", "exit_share"]
    pd.testing.assert_frame_equal(sensi.read_network(tmp_path / "b.gpkg").roads[same], network.roads[same])
    status, _, errors = cli("network", "a.shp", "--gpkg", "b.gpkg")
    assert (status, "exists" in errors) == (2, True)
