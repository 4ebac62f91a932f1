"""Places in WGS 84, against published examples and Helmert's formula, and the demands of RFC 7946."""

import json
import os
import socket
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest

import sensi
from sensi.network.coordinates import cut_at_antimeridian
from sensi.network.export import write_geojson, write_gmns
from tests.study.specs import line

# Semi-major axis and inverse flattening; then shifts (m), turns of the position vector (") and scale (ppm), from EPSG.
WGS84 = (6378137, 298.257223563)
OSGB36 = ((6377563.396, 299.3249646), (446.448, -125.157, 542.06, 0.15, 0.247, 0.842, -20.489))
DHDN = ((6377397.155, 299.1528128), (598.1, 73.7, 418.2, 0.202, 0.045, -2.455, 6.7))
AMERSFOORT = (DHDN[0], (565.4171, 50.3319, 465.5524, -0.398957, 0.343988, -1.8774, 4.0725))
NTF = ((6378249.2, 293.4660213), (-168, -60, 320, 0, 0, 0, 0))
NAD27_WEST = ((6378206.4, 294.9786982), (-8, 159, 175, 0, 0, 0, 0))
PARIS = 2 + 20 / 60 + 14.025 / 3600
GAUSS_KRUEGER = "+proj=tmerc +lat_0=50 +lon_0=9 +x_0=3500000 +ellps=bessel"


def helmert(longitude, latitude, datum):
    (a, inverse), (tx, ty, tz, *turns, scale) = datum
    (lam, phi), (rx, ry, rz) = np.radians([longitude, latitude]), np.radians(np.array(turns) / 3600)
    e2 = (2 - 1 / inverse) / inverse
    nu = a / np.sqrt(1 - e2 * np.sin(phi) ** 2)
    place = nu * np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), (1 - e2) * np.sin(phi)])
    x, y, z = [tx, ty, tz] + (1 + scale / 1e6) * np.array([[1, -rz, ry], [rz, 1, -rx], [-ry, rx, 1]]) @ place
    e2 = (2 - 1 / WGS84[1]) / WGS84[1]
    for _ in range(10):
        phi = np.arctan2(z + e2 * WGS84[0] / np.sqrt(1 - e2 * np.sin(phi) ** 2) * np.sin(phi), np.hypot(x, y))
    return np.degrees([np.arctan2(y, x), phi])


def metres(one, other):
    east, north = np.subtract(one, other)
    return 111_200 * np.hypot(east * np.cos(np.radians(one[1])), north)


# The Ordnance Survey's worked example, and its latitude and longitude in OSGB36.
CAISTER = (651409.903, 313177.270)
CAISTER_ANGLES = (1 + 43 / 60 + 4.5177 / 3600, 52 + 39 / 60 + 27.2531 / 3600)
LONG_ISLAND = (984250, 0), (-74, 40 + 10 / 60)  # the origin of the grid, in US survey feet

IN_GRADS = ("27572", "4807")
PLACES = [
    ("27700", CAISTER, helmert(*CAISTER_ANGLES, OSGB36)),
    ("7405", CAISTER, helmert(*CAISTER_ANGLES, OSGB36)),
    ("EPSG:27700+5701", CAISTER, helmert(*CAISTER_ANGLES, OSGB36)),
    ("+init=epsg:27700", CAISTER, helmert(*CAISTER_ANGLES, OSGB36)),
    ("4277", CAISTER_ANGLES, helmert(*CAISTER_ANGLES, OSGB36)),
    ("28992", (155000, 463000), helmert(5 + 23 / 60 + 15.5 / 3600, 52 + 9 / 60 + 22.178 / 3600, AMERSFOORT)),
    ("31467", (3500000, 5540279.542), helmert(9, 50, DHDN)),  # Bessel's meridian arc to 50 degrees
    (f"{GAUSS_KRUEGER} +datum=potsdam", (3500000, 0), helmert(9, 50, DHDN)),
    (f"{GAUSS_KRUEGER} +towgs84={','.join(map(str, DHDN[1]))}", (3500000, 0), helmert(9, 50, DHDN)),
    ("+proj=longlat +ellps=clrk66 +towgs84=-8,159,175", (-105, 40), helmert(-105, 40, NAD27_WEST)),
    ("4267", (-105, 40), helmert(-105, 40, NAD27_WEST)),
    ("27572", (600000, 2200000), helmert(PARIS, 46.8, NTF)),  # the origin, 52 grads north
    ("4807", (1, 52), helmert(PARIS + 0.9, 46.8, NTF)),
    ("2263", *LONG_ISLAND),
    ("32633", (500000, 0), (15, 0)),
]


@pytest.fixture
def road(tmp_path):
    """Reads a road with no length that starts at a place, and has a bend there."""

    def road(crs, start, unit="", end=None):
        x, y = map(float, start)
        step = 0.01 if abs(x) < 400 else 1000
        end = end or (x, y + step)
        line = "" if unit else f"LINESTRING ({x} {y}, {x} {y}, {end[0]} {end[1]})"
        (tmp_path / "roads.csv").write_text(f'id,from,to,geometry\nr,a,b,"{line}"\n')
        (tmp_path / "nodes.csv").write_text(f"junction,x{unit},y{unit}\na,{x},{y}\nb,{end[0]},{end[1]}\n")
        return sensi.read_network(tmp_path / "roads.csv", crs=crs)

    return road


@pytest.fixture
def geojson(tmp_path):
    def geojson(network, value=1.0):
        warning = write_geojson(network, pd.DataFrame({"flow": value}, network.roads.index), tmp_path / "a.geojson")
        return json.loads((tmp_path / "a.geojson").read_text(), parse_constant=pytest.fail), warning

    return geojson


def said(network):
    return " ".join(note.text for note in network.notes)


@pytest.mark.parametrize(("crs", "start", "expected"), PLACES)
def test_junctions_shapes_and_geojson_are_in_wgs84(road, geojson, crs, start, expected):
    network = road(crs, start)
    written, warning = geojson(network)
    assert warning is None
    for place in (
        network.junctions.loc["a"],
        network.shapes["r"][1],
        written["features"][0]["geometry"]["coordinates"][0],
    ):
        assert metres(list(place), expected) < 0.1


@pytest.mark.slow
def test_places_all_over_britain_follow_helmert(road):
    for place in np.random.default_rng(7).uniform([-3, 51], [0, 54.5], (10, 2)):
        assert metres(road("4277", place).junctions.loc["a"].tolist(), helmert(*place, OSGB36)) < 0.02


@pytest.mark.slow
def test_gmns_is_in_the_system_that_it_names(road, tmp_path):
    write_gmns(road("27700", CAISTER), tmp_path / "gmns")
    assert metres(sensi.read_network(tmp_path / "gmns").junctions.loc["a"].tolist(), PLACES[0][2]) < 0.1


@pytest.mark.parametrize(("crs", "start"), [one[:2] for one in PLACES if one[0].isdecimal() and one[0] not in IN_GRADS])
def test_lengths_are_measured_in_the_files_own_datum(road, crs, start):
    system = pyproj.CRS(int(crs))
    ends = np.array([start, (start[0], start[1] + (1000 if system.is_projected else 0.01))], float)
    if system.is_projected:
        ends = np.array(pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform(*ends.T)).T
    east, north = ends[1] - ends[0]
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(ends[:, 1].sum() / 2))
    assert road(crs, start).roads.at["r", "length"] == np.hypot(east, north) * (6_371_009 * np.pi / 180)


def test_a_header_in_feet_beside_a_system_in_feet(road):
    network = road("2263", LONG_ISLAND[0], " (ft)")
    assert metres(network.junctions.loc["a"].tolist(), LONG_ISLAND[1]) < 1  # the two kinds of foot differ by 2 ppm
    assert network.roads.at["r", "length"] == pytest.approx(304.8, rel=0.003)  # measured on a sphere


def test_a_system_in_grads_measures_true_lengths(road):
    assert road("27572", (600000, 2200000)).roads.at["r", "length"] == pytest.approx(1000, rel=0.003)
    assert road("4807", (1, 52), end=(1.01, 52)).roads.at["r", "length"] == pytest.approx(685.1, rel=0.003)


@pytest.mark.parametrize(
    ("crs", "start", "note"),
    [
        ("27700", CAISTER, "good to about 2 m. The best needs the grid file uk_os_OSTN15"),
        ("4277", (100, 10), "ballpark transformation from its datum in this area"),
        (GAUSS_KRUEGER, (3500000, 0), "hundreds of metres off"),
        ("+proj=utm +zone=33 +ellps=GRS80", (500000, 0), "a few metres off"),
        (f"{GAUSS_KRUEGER} +nadgrids=absent.gsb", (3500000, 0), "lacks the grid file absent.gsb"),
    ],
)
def test_doubts_are_noted(road, crs, start, note):
    assert note in said(road(crs, start))


def test_a_guess_at_the_system_is_noted(tmp_path):
    (tmp_path / "roads.csv").write_text("from,to\n1,2\n2,3\n")
    (tmp_path / "nodes.csv").write_text("junction,x,y\n1,9.121,50\n2,9.132,50\n3,9.143,50\n")
    assert "WGS 84, by their look" in said(sensi.read_network(tmp_path / "roads.csv"))


@pytest.mark.parametrize(("crs", "start"), [("4326", (9.1, 50.3)), ("32633", (1500000, 5e6)), ("3857", (1e6, 6e6))])
def test_wgs84_needs_no_note(road, crs, start):
    assert "WGS" not in said(road(crs, start))


@pytest.mark.parametrize(("crs", "x"), [("4326", 500), ("5703", 5), ("4978", 5)])
def test_a_system_that_cannot_place_the_roads_is_noted(tmp_path, crs, x):
    (tmp_path / "roads.csv").write_text("from,to,length (m)\n1,2,500\n")
    (tmp_path / "nodes.csv").write_text(f"junction,x,y\n1,0,0\n2,{x},0\n")
    network = sensi.read_network(tmp_path / "roads.csv", crs=crs)
    assert not network.geographic
    assert "Set the option crs" in said(network)


@pytest.mark.slow
def test_proj_opens_no_connection_and_keeps_the_users_setting(road, tmp_path):
    road("27700", CAISTER)
    script = "import pyproj, sensi\nprint(*sensi.read_network('roads.csv', crs=27700).junctions.loc['a'])\n"
    script += "assert pyproj.network.is_network_enabled()"
    with socket.create_server(("127.0.0.1", 0)) as server:
        settings = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.getsockname()[1]}"}
        settings |= {"PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path), "no_proxy": "*"}
        command = [sys.executable, "-c", script]
        output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings, timeout=60)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert metres([float(word) for word in output.split()], PLACES[0][2]) < 0.1


def test_roads_with_no_place_on_earth_are_said_to_have_none(geojson):
    plane = sensi.Network.manhattan(2)
    beyond_the_pole = replace(plane, junctions=plane.junctions + 95, geographic=True)
    layout = sensi.Network.from_tables(plane.roads)
    for network, cause in ((plane, "no known system"), (beyond_the_pole, "no known system"), (layout, "layout")):
        written, warning = geojson(network)
        assert cause in warning
        assert "option crs" in written["note"]
        assert all(one["geometry"]["type"] == "LineString" for one in written["features"])


@pytest.mark.slow
def test_an_export_warns_of_roads_with_no_place(run, tmp_path):
    result = run({"network": line(2, 2), "model": {"type": "lwr"}, "times": [1]})
    with pytest.warns(UserWarning, match="option crs"):
        assert tmp_path / "out/roads.geojson" in sensi.export_tables(result, tmp_path / "out")


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_what_json_has_no_number_for_is_null(road, geojson, value):
    assert geojson(road("4326", (9, 50)), value)[0]["features"][0]["properties"]["flow"] is None


def test_a_road_is_cut_at_the_antimeridian(road, geojson):
    geometry = geojson(road("4326", (179.75, -17), end=(-179.25, -16)))[0]["features"][0]["geometry"]
    pieces = [[[179.75, -17], [179.75, -17], [180, -16.75]], [[-180, -16.75], [-179.25, -16]]]
    assert geometry == {"type": "MultiLineString", "coordinates": pieces}
    assert len(cut_at_antimeridian(np.array([[180.0, 0], [-179, 1]]))) == 1
    assert cut_at_antimeridian(np.array([[181.0, 0], [182, 1]]))[0].tolist() == [[-179, 0], [-178, 1]]
    fiji = road("3460", (2130000, 4020000), end=(2140000, 4020000))
    assert geojson(fiji)[0]["features"][0]["geometry"]["type"] == "MultiLineString"
