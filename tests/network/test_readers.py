"""Small invented files of each format."""

import bz2
import gzip
import json

import networkx as nx
import numpy as np
import osmium
import pandas as pd
import pytest

import sensi
from sensi.network import read
from sensi.network.export import write_geojson, write_gmns
from sensi.network.geometry import road_shapes
from sensi.network.record import from_record, to_record
from sensi.network.select import select_roads
from tests.needs import ROOT

DEGREE = 111_195.08  # metres, along the equator or a meridian


@pytest.fixture
def load(tmp_path):
    def load(files, **options):
        for name, text in files.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return sensi.read_network(tmp_path / next(iter(files)), **options)

    return load


def shares(network):
    return {(row.from_road, row.to_road): round(row.share, 9) for row in network.turns.itertuples()}


TNTP = """<NUMBER OF ZONES> 2
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 5
<END OF METADATA>
~\ttail\thead\tcapacity (veh/day)\tlength (miles)\ttime (h)
1 3 48000 1 0.025
3 4 24000 2 0.05
3 4 24000 2 0.04
4 2 48000 1 0.025
3 1 48000 1 0.025
"""


def test_tntp_units_parallel_links_and_volumes(load):
    flows = "From To Volume\n3 4 7200\n3 4 2400\n1 3 9600\n4 2 9600\n3 1 0\n"
    network = load({"x_net.tntp": TNTP, "x_flow.tntp": flows, "xy_flow.tntp": "other"})
    first = network.roads.loc[1]
    assert [first["length"], first["free_speed"], 3600 * first["capacity"]] == pytest.approx([1609.344, 17.8816, 2000])
    assert (3600 * network.roads["demand"]).tolist() == pytest.approx([400, 0, 0, 0, 0])
    assert network.roads["exit_share"].tolist() == [0, 0, 0, 1, 1]
    assert shares(network) == {(1, 2): 0.75, (1, 3): 0.25, (2, 4): 1, (3, 4): 1}


def test_volumes_above_capacity_are_no_steady_state(load):
    def notes(volume):
        flows = f"From To Volume\n3 4 {volume}\n3 4 0\n1 3 {volume}\n4 2 {volume}\n3 1 0\n"
        return " ".join(note.text for note in load({"x_net.tntp": TNTP, "x_flow.tntp": flows}).notes)

    assert "steady state" in notes(24000)
    assert "steady state" not in notes(36000)
    assert "1 road (2): the volume is above the capacity, up to 1.5 times it" in notes(36000)


@pytest.mark.slow
def test_a_file_with_no_effect_is_named(load, tmp_path):
    def idle(network):
        return [note.text.partition(" no effect")[0] for note in network.notes if "no effect" in note.text]

    flows = "From To Volume\n3 4 72\n3 4 24\n1 3 96\n4 2 96\n3 1 0\n"
    files = {"x_net.tntp": TNTP, "x_flow.tntp": flows, "x_trips.tntp": "Origin 1\n2 : 500;"}
    assert idle(load(files)) == []
    assert any(
        "the volumes decide the demand and the shares, and not the trips" in one.text for one in load(files).notes
    )
    assert load(files).roads.equals(load(files, trips=False).roads)
    assert idle(load(files, flows=False)) == []
    assert idle(load(files, trips=False, turns=tmp_path / "turns.csv")) == ["turns.csv has"]
    assert idle(load(files | {"x_node.tntp": "8 0 0\n9 1 1"}, trips=False)) == ["The file of nodes has"]


def test_tntp_trips_take_the_quickest_path(load):
    network = load({"x_net.tntp": TNTP, "x_trips.tntp": "Origin 1\n 1 : 5; 2 : 4800;\nOrigin 2\n 1 : 240;\n"})
    assert (3600 * network.roads["volume"]).tolist() == pytest.approx([200, 0, 200, 200, 0])
    assert any("10 trips an hour have no path" in note.text for note in network.notes)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3 1 48000 1 0.025\n", "", "declares 5 links but holds 4"),
        ("2 0.04", "2 0,04", "line 8: column 5"),
        ("2 0.04", "nan 0.04", "line 8: column 4"),
        ("2 0.04", "-2 0.04", "road 3 has a negative length"),
        (" (miles)", "", "length_unit"),
        (" (h)", "", "time_unit"),
    ],
)
def test_a_faulty_tntp_file_is_refused(load, old, new, cause):
    with pytest.raises(sensi.InputError, match=cause):
        load({"x_net.tntp": TNTP.replace(old, new)})


GMNS = {
    "link.csv": "link_id,from_node_id,to_node_id,directed,length,capacity,lanes,free_speed,allowed_uses\n"
    "a,1,2,TRUE,3648,900,2,30,auto\nb,2,3,FALSE,,,,,\nc,2,4,,3648,,,,all\nd,2,4,1,3648,,,,walk\n",
    "node.csv": "node_id,x_coord,y_coord\n1,20,-0.01\n2,20,0\n3,20,0.01\n4,20.01,0\n",
    "config.csv": "long_length,speed,crs\nmile,mph,4326\n",
    "movement.csv": "node_id,ib_link_id,ob_link_id\n2,a,b\n2,a,b\n2,b,c\n",
}


@pytest.mark.slow
def test_gmns_with_a_wrong_unit_blanks_and_a_two_way_link(load):
    network = load(GMNS)
    assert network.roads.index.tolist() == ["a", "b", "c", "b:reverse"]
    assert network.roads["length"].tolist() == pytest.approx([0.01 * DEGREE] * 4, rel=1e-4)
    assert network.roads.loc["a", ["capacity", "free_speed"]].tolist() == pytest.approx([0.5, 13.4112])
    assert shares(network) == {("a", "b"): 1, ("b:reverse", "c"): 1}
    assert load(GMNS, length_unit="m").roads.at["a", "length"] == 3648


def way(number, nodes, attributes="", **tags):
    parts = [f'<nd ref="{node}"/>' for node in nodes] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
    return f'<way id="{number}" {attributes}>{"".join(parts)}</way>'


OSM = "\n".join(
    [
        '<?xml version="1.0"?><osm version="0.6">',
        *(
            f'<node id="{k + 1}" lon="{x}" lat="{y}"/>'
            for k, (x, y) in enumerate([(-0.01, 0), (0, 0), (0.01, 0), (0, 0.01), (0, -0.01)])
        ),
        way(10, [99, 1, 2, 3], highway="primary", lanes="4", maxspeed="70|100", name="Café"),
        way(11, [4, 2], highway="residential", oneway="-1", maxspeed="20 mph"),
        way(12, [2, 5], highway="footway"),
        way(13, [2, 5], highway="service", access="private"),
        way(14, [2], highway="primary"),
        '<relation id="1"><member type="way" ref="10" role="from"/><member type="node" ref="2" role="via"/>'
        '<member type="way" ref="11" role="to"/><tag k="restriction" v="no_left_turn"/></relation>',
        "</osm>",
    ]
)


def as_pbf(folder):
    (folder / "source.osm").write_text(OSM)
    with osmium.SimpleWriter(str(folder / "made.pbf")) as writer:
        for one in osmium.FileProcessor(str(folder / "source.osm")):
            writer.add(one)
    return (folder / "made.pbf").read_bytes()


@pytest.mark.parametrize(
    "saved",
    [
        lambda folder: OSM,
        lambda folder: gzip.compress(OSM.encode()),
        lambda folder: bz2.compress(OSM.encode("utf-16")),
        lambda folder: OSM.replace('"1.0"?', '"1.0" encoding="ISO-8859-1"?').encode("latin-1"),
        lambda folder: OSM.replace("<relation", way(15, [2, 5], 'action="delete"', highway="primary") + "<relation"),
        as_pbf,
    ],
)
def test_openstreetmap_whatever_the_file_is_called(load, tmp_path, saved):
    network = load({"download": saved(tmp_path)})
    roads = network.roads
    assert roads.index.tolist() == ["10#0", "10#0:reverse", "10#1", "10#1:reverse", "11#0:reverse"]
    assert roads["length"].tolist() == pytest.approx([0.01 * DEGREE] * 5)
    assert roads.loc["10#0", ["lanes", "free_speed", "name"]].tolist() == [2, pytest.approx(85 / 3.6), "Café"]
    assert roads.loc["11#0:reverse", ["tail", "head", "free_speed"]].tolist() == [2, 4, pytest.approx(8.9408)]
    assert shares(network) == {("10#0", "10#1"): 1, ("10#1:reverse", "10#0:reverse"): 1}
    assert select_roads(network, 10).tolist() == [0, 1, 2, 3]


def test_signals_are_noticed_at_their_junction(load, tmp_path):
    light = '><tag k="highway" v="traffic_signals"/></node>'
    at_the_stop_line = OSM.replace('<node id="5"', f'<node id="6" lon="-0.0001" lat="0"{light}<node id="5"')
    network = load({"a.osm": at_the_stop_line.replace('<nd ref="1"/>', '<nd ref="1"/><nd ref="6"/>')})
    assert network.signals == (2,)
    assert load({"a.osm": OSM}).signals == ()
    write_gmns(network, tmp_path / "gmns")
    assert sensi.read_network(tmp_path / "gmns").signals == from_record(to_record(network)).signals == (2,)
    graph = nx.DiGraph([(1, 2, {"length": 80}), (2, 3, {"length": 80})])
    graph.nodes[2]["highway"] = "traffic_signals"
    assert sensi.read_network(graph).signals == (2,)


def test_graphml_and_graphs_keep_parallel_roads_with_one_id(load):
    graph = nx.MultiDiGraph()
    graph.add_edge(1, 2, length="100", maxspeed="['25 mph', '35 mph']", highway="['primary', 'secondary']")
    graph.add_edge(1, 2, length="300", lanes="4", oneway="False")
    graph.add_edge(2, 3, length="50", highway="footway")
    text = "\n".join(nx.generate_graphml(graph)).replace('target="2" id="1"', 'target="2" id="0"')
    for network in (load({"g.graphml": text}), sensi.read_network(graph)):
        assert network.roads["length"].to_dict() == {"1-2-0": 100, "1-2-1": 300}
        assert network.roads["free_speed"].iloc[0] == pytest.approx(13.4112)
        assert network.roads["lanes"].iloc[1] == 2
    assert len(sensi.read_network(nx.Graph([(1, 2, {"length": 80})])).roads) == 2


def test_sumo_connections_bus_lanes_and_turn_counts(load):
    def edge(name, tail, head, *allows):
        lanes = (
            f'<lane id="{name}_{k}" index="{k}" speed="10" length="90" shape="0,0 1,1" {rule}/>'
            for k, rule in enumerate(allows)
        )
        return f'<edge id="{name}" from="{tail}" to="{head}">{"".join(lanes)}</edge>'

    def connection(lane, target):
        return f'<connection from="in" to="{target}" fromLane="{lane}" toLane="0" dir="s" state="M"/>'

    edges = edge("in", "a", "b", 'allow="bus"', "") + "".join(edge(name, "b", name, "") for name in "xyz")
    nodes = "".join(
        f'<junction id="{name}" type="priority" x="{k}" y="0" incLanes="" intLanes=""/>'
        for k, name in enumerate("abxyz")
    )
    net = f'<net version="1.9">{edges}{nodes}{connection(0, "x")}{connection(1, "y")}{connection(1, "z")}</net>'
    turns = '<data><edgeRelation from="in" to="y" count="30"/><edgeRelation from="in" to="z" count="10"/></data>'
    network = load({"a.net.xml": net, "turns.xml": turns})
    assert network.roads.at["in", "lanes"] == 1
    assert load({"a.net.xml": net.replace('"b" type="priority"', '"b" type="traffic_light"')}).signals == ("b",)
    assert shares(network) == {("in", "y"): 0.75, ("in", "z"): 0.25}


def test_short_roads_are_merged_or_lengthened_and_keep_their_ids(load):
    table = "id,from,to,length\nin,1,2,200\nlong,2,3,300\ntiny,3,4,0.1\nzero,4,5,0\nout,4,6,200\nfar,7,8,100\n"
    network = load({"roads.csv": table})
    assert network.roads.loc["long", ["head", "length"]].tolist() == [4, 300.1]
    assert network.roads.index[select_roads(network, "tiny")].tolist() == ["long"]
    assert network.roads.at["zero", "length"] / network.roads.at["zero", "free_speed"] > 0.5
    assert network.roads.at["zero", "stated_length"] == 0
    assert set(shares(network)) == {("in", "long"), ("long", "zero"), ("long", "out")}
    assert "far" not in load({"roads.csv": table}, parts="largest").roads.index


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,length,speed\n1,2,100,50", "line 2: a speed needs a unit"),
        ("from,to,length\n1,2,0.4", "length_unit"),
        ("from,to,length\n1,2,100\n2,3,", "road 2 has no length"),
        ("from,to,length\n1,2,100\n2,3,1 km", "only some lengths have a unit"),
        ("id,from,to,length\na,1,2,100\na,2,3,100", "line 3: road is 'a' again"),
        ("from,to,length\n1,2,1e12", "over the limit"),
        ("hello", "not a network"),
        ('<!DOCTYPE osm [<!ENTITY a "aaaa">]><osm>&a;</osm>', "entities"),
        ("<osm>" + "<a>" * 200, "nested"),
        (OSM[:-30], "line .*not valid XML"),
        (gzip.compress(b" " * 60_000_000, 9), "limit"),
        (gzip.compress(OSM.encode())[:-20], "can't read"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "file",
)
def test_what_is_ambiguous_or_too_large_is_refused(load, text, cause):
    with pytest.raises(sensi.InputError, match=cause):
        load({"file": text})


def test_a_missing_extra_gives_its_install_command(load, monkeypatch):
    monkeypatch.setattr(read, "find_spec", lambda name: None)
    with pytest.raises(sensi.InputError, match=r'pip install "\.\[osm\]"'):
        load({"map.osm": OSM})


@pytest.mark.parametrize("files", [{"map.osm": OSM}, GMNS, {"x_net.tntp": TNTP}, None])
def test_a_network_survives_gmns_and_the_store(load, tmp_path, files):
    network = load(files) if files else sensi.read_network(ROOT / "studies/town")
    stored = from_record(json.loads(json.dumps(to_record(network), allow_nan=False)))
    for table in ("roads", "junctions", "turns"):
        pd.testing.assert_frame_equal(getattr(stored, table), getattr(network, table), check_exact=True)
    write_gmns(network, tmp_path / "gmns")
    again = sensi.read_network(tmp_path / "gmns")
    pd.testing.assert_frame_equal(again.roads.iloc[:, :12], network.roads.iloc[:, :12], rtol=1e-12)
    pd.testing.assert_frame_equal(again.turns, network.turns, rtol=1e-12)


def test_geojson_has_each_roads_line_and_values(load, tmp_path):
    network = load({"map.osm": OSM})
    write_geojson(network, pd.DataFrame({"flow": [1.5]}, ["10#1"]), tmp_path / "roads.geojson")
    features = json.loads((tmp_path / "roads.geojson").read_text())["features"]
    assert features[2]["properties"] == {"road": "10#1", "flow": 1.5}
    assert features[2]["geometry"]["coordinates"] == [[0, 0], [0.01, 0]]
    assert features[0]["properties"]["flow"] is None


def test_a_layout_keeps_a_grids_distances_in_order():
    grid = sensi.Network.manhattan(6)
    shapes = road_shapes(sensi.Network.from_tables(grid.roads))
    true, drawn = (
        np.linalg.norm(one[:, None] - one, axis=2).ravel() for one in (grid.junctions.to_numpy(), shapes.junctions)
    )
    assert shapes.invented
    assert np.corrcoef(true, drawn)[0, 1] > 0.95
