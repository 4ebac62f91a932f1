"""GMNS against its schema (zephyr-data-specs/GMNS, spec/*.schema.json)."""

import csv
import shutil
import struct
from itertools import count, pairwise

import numpy as np
import pandas as pd
import pytest

import sensi
from sensi.network.export import write_gmns
from sensi.study.identity import _network_hash
from tests.needs import ROOT, shared

FAULTS = ROOT / "tests/faults/files"
LINK = {"length": 500, "lanes": 1, "capacity": 1800, "free_speed": 50}


@pytest.fixture
def load(tmp_path):
    numbers = count()

    def load(link, options=None, **tables):
        (folder := tmp_path / str(next(numbers))).mkdir()
        for name, rows in ({"link": link, "config": "long_length,speed\nmeter,kph\n"} | tables).items():
            text = rows if isinstance(rows, str) else pd.DataFrame(rows).to_csv(index=False)
            (folder / f"{name}.csv").write_text(text)
        return sensi.read_network(folder, **(options or {}))

    return load


def link(tail, head, **more):
    return {"link_id": f"{tail}-{head}", "from_node_id": tail, "to_node_id": head} | LINK | more


def street(*nodes, **more):
    return [link(*ends, **more) for pair in pairwise(nodes) for ends in (pair, pair[::-1])]


def nodes(zones, **columns):
    """With no coordinates. `columns` are by node, like `zones`."""
    return [
        {"node_id": node, "x_coord": "NaN", "y_coord": "NaN", "zone_id": zone}
        | {name: values.get(node) for name, values in columns.items()}
        for node, zone in zones.items()
    ]


def notes(network):
    return " ".join(note.text for note in network.notes)


def turns(network):
    return set(zip(network.turns["from_road"], network.turns["to_road"], strict=True))


def entries(network):
    return set(network.roads["tail"][network.roads["entry"]])


def hourly(network):
    return (3600 * network.roads["capacity"]).round(6).to_dict()


def test_the_example_of_zone_ids():
    network = sensi.read_network(FAULTS / "gmns-zone-ids-ignored")
    assert entries(network) == {1, 3, 4}
    assert {(23, 34), (43, 32)} <= turns(network)
    assert network.roads.loc[[21, 34, 12], "exit_share"].tolist() == [1, 1, 0]
    assert 0 < network.roads.at[23, "exit_share"] < 1
    assert "zone_id" in notes(network)


def test_the_example_of_zero_lanes():
    network = sensi.read_network(FAULTS / "gmns-zero-lanes")
    assert network.roads.index.tolist() == [12, 23, 32, 34, 43]
    assert "(21): left out, as they have no lanes and no capacity" in notes(network)


def test_the_example_of_nan():
    assert turns(sensi.read_network(FAULTS / "gmns-nan")) == {(1, 2), (1, 3)}


RING = street(11, 12, 13, 14, 11)
NONE = dict.fromkeys((11, 12, 13, 14))
SPOKES = street(11, 1, 12) + street(13, 2, 14)


@pytest.mark.parametrize(
    ("links", "table", "gates", "crossed"),
    [
        (street(1, 2, 3, 4), nodes({1: 2, 2: 2, 3: 3, 4: 3}), {1, 4}, {2, 3}),  # areas
        (street(1, 2, 3, 4), nodes({1: 1, 2: 2, 3: 3, 4: 4}), {1, 4}, {2, 3}),
        (street(1, 2, 3, 4, 5), nodes({1: None, 2: 2, 3: 2, 4: None, 5: None}), {1, 5}, {2, 3, 4}),  # one area
        (street(1, 2, 3, 4), nodes({1: 1, 2: None, 3: 3, 4: 4}), {1, 3, 4}, {2, 3}),
        (street(1, 2, 3, 4), nodes({1: 7, 2: 0, 3: 0, 4: 8}), {1, 4}, {2, 3}),
        (street(1, 2, 3, 4), nodes({1: 7, 2: 0, 3: "NaN", 4: 8}), {1, 2, 4}, {2, 3}),
        (street(1, 2, 3), nodes({1: 7, 2: 8, 3: 7}, node_type={1: "external", 2: "Centroid"}), {1, 2}, {2, 3}),
        (RING + SPOKES, nodes({1: 70, 2: 80} | NONE), {1, 2}, set(NONE)),
        (RING + SPOKES + street(1, 15), nodes({1: 70, 2: 80} | NONE), {1, 2}, {15, *NONE}),
        (RING + SPOKES, nodes({1: 70, 2: 80, 11: 70, 12: 70, 13: 80, 14: 80}), {1, 2}, set(NONE)),
        (RING + SPOKES, nodes({1: None, 2: None} | NONE, node_type={1: "centroid"}), {1}, {2, *NONE}),
        (
            RING + street(11, "a", 12, facility_type="Centroid Connector"),
            nodes(dict.fromkeys(("a", *NONE), 5)),
            {"a"},
            set(NONE),
        ),
        (RING, nodes(NONE | {11: 5, 13: 6}, is_boundary={11: 2, 13: 0}), {11, 13}, {12, 13, 14}),
    ],
)
def test_which_nodes_stand_for_zones(load, links, table, gates, crossed):
    network = load(links, node=table)
    assert set(map(str, entries(network))) == set(map(str, gates))
    assert set(network.roads["head"][network.turns["from_road"]].astype(str)) == set(map(str, crossed))
    assert "zone" in notes(network)


def test_a_centroid_that_no_car_reaches_closes_no_entry(load):
    table = nodes(dict.fromkeys((1, 2, 3, 4)), node_type={4: "centroid"})
    assert entries(load(street(1, 2, 3) + street(2, 4, allowed_uses="walk"), node=table)) == {1, 3}


def test_zone_csv_is_matched_with_the_nodes(load):
    network = load(street(1, 2, 3), node=nodes({1: 5, 2: None, 3: 6}), zone="zone_id,name\n5,a\n7,b\n")
    assert "lacks 1 zone (6)" in notes(network)
    assert "1 of 3 zones (7) have no node" in notes(network)


@pytest.mark.slow
def test_lima_keeps_its_centroids_under_other_zone_ids(tmp_path):
    for file in shared("networks/gmns/Lima").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    table = pd.read_csv(tmp_path / "node.csv")
    centroids = set(table["node_id"][table["node_id"] == table["zone_id"]])  # as this data set numbers them
    table.assign(zone_id=(7000 - table["zone_id"]).where(table["zone_id"] > 0)).to_csv(tmp_path / "node.csv")
    network = sensi.read_network(tmp_path)
    assert entries(network) == centroids
    assert _network_hash(network) == "909e81437a8df54b"  # the first release's


def test_nan_is_a_blank_in_every_table(load):
    def read(blank):
        optional = "name directed geometry_id geometry dir_flag facility_type capacity free_speed lanes allowed_uses"
        return load(
            [link(1, 2), link(2, 3, **dict.fromkeys(optional.split(), blank)), link(2, 4)],
            node=nodes(dict.fromkeys((1, 2, 3, 4), blank), node_type={2: blank}, ctrl_type={2: blank}),
            config=f"long_length,speed,crs,geometry_field_format\nm,{blank},{blank},{blank}\n",
            geometry=f'geometry_id,geometry\n{blank},"LINESTRING (0 0, 1 1, 5 0)"\n',
            movement=f"node_id,ib_link_id,ob_link_id,allowed_uses,penalty\n2,1-2,2-3,{blank},{blank}\n",
            lane=f"link_id,lane_num,allowed_uses\n1-2,1,{blank}\n",
            use_group=f"use_group,uses\nauto,{blank}\n",
        )

    blank, nan = read(""), read("NaN")
    pd.testing.assert_frame_equal(nan.roads, blank.roads)
    assert turns(nan) == turns(blank) == {("1-2", "2-3")}
    assert notes(nan) == notes(blank)
    assert not nan.shapes


@pytest.mark.parametrize(
    ("values", "capacity", "said"),
    [
        ({"lanes": 0, "capacity": None}, None, "no lanes and no capacity"),
        ({"lanes": 0, "capacity": 900}, 900, "0 lanes but a capacity"),
        ({"lanes": 2, "capacity": 0}, 3600, "a capacity of 0 but not 0 lanes"),
        ({"lanes": None, "capacity": 900}, 900, "one lane's capacity"),
        ({"lanes": 0, "capacity": None, "facility_type": "connector"}, 1800, "connector"),
    ],
)
def test_zero_lanes_or_capacity(load, values, capacity, said):
    network = load([link(1, 2), link(2, 3, **values)])
    assert hourly(network).get("2-3") == capacity
    assert said in notes(network)


def test_lanes_that_are_all_zero_are_unknown(load):
    assert len(load(street(1, 2, lanes=0, capacity=None)).roads) == 2


@pytest.mark.parametrize(
    ("header", "cell", "options", "capacity"),
    [
        ("capacity", 900, {}, 2700),
        ("capacity", 900, {"capacity_per_lane": False}, 900),
        ("capacity", "900 pcu/h/ln", {}, 2700),
        ("capacity (veh/h/lane)", 900, {}, 2700),
        ("capacity_per_lane", 900, {"capacity_per_lane": True}, 2700),
        ("lane_capacity", 900, {"capacity_per_lane": False}, 2700),
        ("link_capacity", 900, {}, 900),
    ],
)
def test_a_capacity_is_multiplied_by_the_lanes_once(load, header, cell, options, capacity):
    network = load(f"link_id,from_node_id,to_node_id,directed,length,lanes,{header}\n1,1,2,1,500,3,{cell}\n", options)
    assert hourly(network) == {1: capacity}
    assert ("`format: table`" in notes(network)) == (header == "capacity" and cell == 900 and not options)


USES = {
    "use_group": 'use_group,uses\nStreet Traffic,"light, bus"\nlight,"SOV, hov2"\ncars,"hov2, taxi"\nloop,loop\n',
    "use_definition": "use,persons_per_vehicle,pce,description\nvp,1.2,1,\npl,1,2.5,\nm3,3,1,\nm4,1,1,a taxi\n",
}
CARS = ["AUTO", "walk;auto", "bike|Car", "walk bike auto", "['bus', 'auto']", "bus+auto", "hov3+,sov", "all", "vp"]
CARS += ["street traffic", "walk, STREET_TRAFFIC", "private car", "passenger_car", "motor vehicles", "bus/auto"]
OTHERS = ["bus", "hov", "HOV2,hov3+", "hov 2+", "taxi", "emergency vehicle", "all trucks", "passenger rail", "none"]
OTHERS += ["bus_only", "car-pool", "cars", "pl", "m3", "m4", "WALK, BIKE"]
UNKNOWN = ["xyz", "bus;xyz", "no cars", "non-auto", "loop", "7"]


@pytest.mark.parametrize("uses", [CARS, OTHERS, UNKNOWN], ids=["cars", "others", "unknown"])
def test_uses_on_links_and_on_movements(load, uses):
    exits = {f"2-{node}": use for node, use in enumerate(uses, 3)}
    on_links = load([link(1, 2), *(link(2, road[2:], allowed_uses=use) for road, use in exits.items())], **USES)
    assert set(on_links.roads.index) - {"1-2"} == set(exits if uses is CARS else ())
    rows = [{"node_id": 2, "ib_link_id": "1-2", "ob_link_id": road, "allowed_uses": use} for road, use in exits.items()]
    on_turns = load([link(1, 2), *(link(2, road[2:]) for road in exits)], movement=rows, **USES)
    assert {target for _, target in turns(on_turns)} == set(() if uses is OTHERS else exits)
    for network in (on_links, on_turns):
        assert ("take in cars: 7, loop, no cars, non auto, xyz." in notes(network)) == (uses is UNKNOWN)


def test_unknown_uses_on_every_link_are_refused_and_a_group_settles_them(load):
    with pytest.raises(sensi.InputError, match=r"xyz.*use_group\.csv"):
        load([link(1, 2, allowed_uses="xyz")])
    links = [link(1, 2, allowed_uses="xyz"), link(2, 3, allowed_uses="q")]
    network = load(links, use_group="use_group,uses\nxyz,auto\nq,none\n")
    assert network.roads.index.tolist() == ["1-2"]
    assert "can't be told" not in notes(network)


def test_a_link_whose_only_movement_leads_to_a_busway_has_no_turn(load):
    links = [link(1, 2), link(2, 3, allowed_uses="bus"), link(2, 4), link(5, 2)]
    network = load(links, movement="node_id,ib_link_id,ob_link_id\n2,1-2,2-3\n2,5-2,typo\n")
    assert turns(network) == {("5-2", "2-4")}
    assert "(1-2): no turn for cars" in notes(network)
    assert "1 row ignored (line 3)" in notes(network)


@pytest.mark.parametrize(
    ("stated", "listed", "lanes"),
    [
        (3, {1: "auto", 2: "all", 3: "bus"}, 2),
        (3, {1: "HOV2"}, 2),
        (3, {1: "auto", 2: "auto", 3: "bike", 4: "bus", 5: "parking"}, 2),
        (2, {1: "auto", 2: "auto", 3: "bike", 4: "shoulder"}, 2),
        (2, {1: "bus", 2: "auto", 3: "auto"}, 2),
        (2, {3: "bus"}, 2),
        (2, {2: "bike"}, 2),
        (2, {-1: "bus", 1: "auto", 2: ""}, 2),
        (2, {1: "auto", 2: "xyz"}, 2),
        (None, {-1: "auto", 1: "auto", 2: "auto", 3: "bus"}, 2),
        (1, {1: "bus", 2: "bike"}, 0),
    ],
)
def test_lanes_that_are_not_for_cars(load, stated, listed, lanes):
    rows = [{"link_id": "2-3", "lane_num": number, "allowed_uses": use} for number, use in listed.items()]
    assert hourly(load([link(1, 2), link(2, 3, lanes=stated)], lane=rows)).get("2-3", 0) == 1800 * lanes


def test_a_whole_links_capacity_loses_the_bus_lanes_part(load):
    network = load([link(1, 2, lanes=3)], {"capacity_per_lane": False}, lane="link_id,lane_num,allowed_uses\n1-2,3,bus")
    assert hourly(network) == {"1-2": 1200}


def test_each_direction_of_an_undirected_link_has_its_lanes(load):
    network = load([link(1, 2, directed="false", lanes=2)])
    assert hourly(network) == {"1-2": 3600, "1-2:reverse": 3600}
    assert "in full" in notes(network)


@pytest.mark.parametrize(
    ("values", "ends", "said"),
    [
        ({"two_way": 1}, [(1, 2), (2, 1)], "two-way"),
        ({"oneway": "no"}, [(1, 2), (2, 1)], "two-way"),
        ({"direction": -1}, [(2, 1)], "reversed"),
        ({"two_way": 1, "directed": 1}, [(1, 2)], "two_way is not used"),
        ({"dir_flag": 0}, [(1, 2)], "dir_flag"),
        ({"volume": 600}, [(1, 2)], "'volume' has no effect"),
        ({"demand": 600}, [(1, 2)], "{demand: sensi_demand}"),
    ],
)
def test_a_plain_tables_columns_are_used_or_named(load, values, ends, said):
    network = load([link(1, 2, **values)], {"format": "gmns"})
    assert list(zip(network.roads["tail"], network.roads["head"], strict=True)) == ends
    assert said in notes(network)


@pytest.mark.parametrize(
    ("length", "speed", "metres", "per_second"),
    [
        ("mile", "mph", 1609.344, 0.44704),
        ("Kilometers", "kilometers_per_hour", 1000, 1 / 3.6),
        ("US survey foot", "miles per hour", 0.3048, 0.44704),
        ("metre", "mps", 1, 1),
        ("KM", "km/hr", 1000, 1 / 3.6),
    ],
)
@pytest.mark.parametrize("more", [{}, {"dataset_name": "a", "id_type": "string", "version_number": 0.96}])
def test_the_units_of_config(load, length, speed, metres, per_second, more):
    network = load([link(1, 2, free_speed=20)], config=[{"long_length": length, "speed": speed} | more])
    assert network.roads.loc["1-2", ["length", "free_speed"]].tolist() == pytest.approx([500 * metres, 20 * per_second])


def test_an_unknown_unit_is_refused_until_an_option_settles_it(load):
    config = "long_length,speed\nfurlong,kph\n"
    with pytest.raises(sensi.InputError, match=r"config\.csv: long_length.*length_unit"):
        load([link(1, 2)], config=config)
    assert load([link(1, 2)], {"length_unit": "m"}, config=config).roads["length"].tolist() == [500]


def test_bare_speeds_go_with_lengths_in_miles(load):
    network = load([link(1, 2, length="2 mi", directed=1)], config="dataset_name\nx\n")
    assert network.roads["free_speed"].tolist() == pytest.approx([50 * 0.44704])


BENT = [[500_000, 0], [500_300, 400], [500_600, 0]]
FLAT = np.ravel(BENT).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "SRID=32631;LINESTRING Z (500000 0 1, 500300 400 1, 500600 0 1)",
        f'{{"type": "LineString", "coordinates": {BENT}}}',
        str({"type": "Feature", "geometry": {"type": "MultiLineString", "coordinates": [BENT]}}),
        struct.pack(">BII6d", 0, 2, 3, *FLAT).hex(),
        struct.pack("<BIIIBII6d", 1, 0x20000005, 32631, 1, 1, 2, 3, *FLAT).hex().upper(),
        "_p~iF~ps|U_ulLnnqC",
    ],
)
def test_a_geometry_is_read_or_named(load, text):
    network = load(
        [link(1, 2, length=None, geometry_id="4.0")],
        node="node_id,x_coord,y_coord\n1,500000,0\n2,500600,0\n",
        geometry=[{"geometry_id": 4, "geometry": text}],
        config="crs,speed\n32631.0,kph\n",
    )
    is_named = "is no line in WKT" in notes(network)
    assert is_named == text.startswith("_p")
    assert network.roads["length"].tolist() == pytest.approx([600 if is_named else 1000], rel=0.01)


def test_no_column_or_table_is_dropped_in_silence(load):
    on_links = "parent_link_id grade bike_facility ped_facility parking toll jurisdiction row_width osm_way_id "
    on_links += "from_biway is_link VDF_fftt1 VDF_cap1 vdf_length_mi vdf_free_speed_mph RUC_type cost time_period"
    on_nodes = "z_coord parent_node_id osm_node_id activity_type poi_id production"
    on_turns = "mvmt_id start_ib_lane end_ob_lane penalty mvmt_code mvmt_txt_id ib_direction"
    unread = "link_tod lane_tod movement_tod segment segment_lane segment_tod segment_lane_tod location curb_seg "
    unread += "signal_controller signal_coordination signal_detector signal_phase_mvmt signal_timing_phase "
    unread += "signal_timing_plan time_set_definitions demand movements zone lane"
    network = load(
        street(1, 2, 3, link_type=1, facility_type="primary", **dict.fromkeys(on_links.split(), 1)),
        node=nodes({1: None}, **{name: {1: 1} for name in ["is_boundary", *on_nodes.split()]}),
        movement=[{"node_id": 2, "ib_link_id": "1-2", "ob_link_id": "2-3"} | dict.fromkeys(on_turns.split(), 1)],
        **dict.fromkeys(unread.split(), "a,b\n1,2\n"),
    )
    words = {word.rstrip(",.") for word in notes(network).split()}
    assert {"link_type", *f"{on_links} {on_nodes} {on_turns}".split()} <= words
    assert {f"{name}.csv" for name in unread.split()} <= words
    assert "at some times of day are missing" in notes(network)


@pytest.mark.parametrize("seed", range(8))
def test_how_ids_and_blanks_are_written_changes_nothing(load, seed):
    """And every link that is open to cars is a road with its own lanes' capacity."""
    rng = np.random.default_rng(seed)
    pairs = [(node, rng.integers(1, node)) for node in range(2, 13)] + [(1, 12), (3, 9)]
    links = pd.DataFrame([row for pair in pairs for row in street(*pair)]).drop_duplicates("link_id")
    links = links.assign(link_id=links.index, lanes=rng.integers(1, 4, len(links)))
    links["allowed_uses"] = rng.choice(["auto", "", "bike;ALL", "bus"], len(links))
    zones = {node: node if rng.random() < 0.4 else None for node in range(1, 13)}
    moves = links.merge(links, left_on="to_node_id", right_on="from_node_id").sample(12, random_state=seed)
    moves = moves[["to_node_id_x", "link_id_x", "link_id_y"]].set_axis(["node_id", "ib_link_id", "ob_link_id"], axis=1)
    plain = load(links, node=nodes(zones), movement=moves)

    def as_floats(table):
        return table.map(lambda one: f"{one}.0" if rng.random() < 0.5 else str(one))

    others = dict(zip(zones, rng.permutation(list(zones)).tolist(), strict=True))
    table = pd.DataFrame(nodes({node: others.get(zone, "NaN") for node, zone in zones.items()}))
    table["node_id"] = as_floats(table["node_id"])
    again = load(links.replace({"allowed_uses": {"": "NaN"}}), node=table, movement=as_floats(moves))
    assert _network_hash(again) == _network_hash(plain)
    assert hourly(plain) == (1800 * links["lanes"][links["allowed_uses"] != "bus"]).to_dict()


def number(least=-np.inf, most=np.inf, kind=float):
    return lambda cell: np.isfinite(kind(cell)) and least <= kind(cell) <= most


def among(words):
    return lambda cell: cell in words.split()


# By table: its required columns, the first of which is its key; and the types, limits and categories.
SCHEMA = {
    "link": (
        "link_id from_node_id to_node_id directed",
        {"directed": among("true True TRUE 1 false False FALSE 0"), "dir_flag": among("1 -1 0"), "length": number(0)}
        | {"capacity": number(0), "free_speed": number(0, 200), "lanes": number(0, kind=int)},
    ),
    "node": (
        "node_id x_coord y_coord",
        {"x_coord": number(), "y_coord": number(), "ctrl_type": among("none yield stop 4_stop signal")},
    ),
    "movement": ("mvmt_id node_id ib_link_id ob_link_id type", {"type": among("left right uturn thru merge diverge")}),
    "use_definition": ("use persons_per_vehicle pce", {"persons_per_vehicle": number(0), "pce": number(0)}),
    "config": ("", {"version_number": number(), "id_type": among("string integer")}),
}
CONFIG = "dataset_name short_length long_length speed crs geometry_field_format currency version_number id_type"
KEYS = {"from_node_id": "node", "to_node_id": "node", "node_id": "node", "ib_link_id": "link", "ob_link_id": "link"}
KEYS |= {"allowed_uses": "use_definition"}


def valid_export(network, folder):
    write_gmns(network, folder)
    tables = {file.stem: list(csv.DictReader(file.read_text("utf-8-sig").splitlines())) for file in folder.iterdir()}
    assert tables.keys() == SCHEMA.keys()
    keys = {name: {row[SCHEMA[name][0].split()[0]] for row in tables[name]} for name in tables if name != "config"}
    for name, rows in tables.items():
        assert len(rows) == (1 if name == "config" else len(keys[name]))
        for row in rows:
            filled = {column: cell for column, cell in row.items() if cell not in ("", "NaN")}
            assert set(SCHEMA[name][0].split()) <= filled.keys()
            assert all(fits(filled[column]) for column, fits in SCHEMA[name][1].items() if column in filled)
            assert all(filled[column] in keys[table] for column, table in KEYS.items() if column in filled)
    assert list(tables["config"][0]) == CONFIG.split()
    are_integers = all(key.lstrip("-").isdecimal() for key in keys["link"] | keys["node"])
    assert tables["config"][0]["id_type"] == ("integer" if are_integers else "string")
    return tables


def assert_reads_back(network, folder):
    again = sensi.read_network(folder)
    columns = network.roads.columns[:12].drop("cells")
    pd.testing.assert_frame_equal(again.roads[columns], network.roads[columns], rtol=1e-12)
    pd.testing.assert_frame_equal(again.turns, network.turns, rtol=1e-12)
    pd.testing.assert_frame_equal(again.junctions, network.junctions)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Arlington_Signals", "Freeway_Interchange", "Cambridge_Multimodal"])
def test_the_export_of_a_real_network_is_valid(tmp_path, name):
    network = sensi.read_network(shared(f"networks/gmns/{name}"))
    valid_export(network, tmp_path)
    assert_reads_back(network, tmp_path)


def test_the_export_has_the_types_of_movement_that_arlington_publishes(tmp_path):
    folder = shared("networks/gmns/Arlington_Signals")
    ours = pd.DataFrame(valid_export(sensi.read_network(folder), tmp_path)["movement"])
    both = ours.merge(pd.read_csv(folder / "movement.csv", dtype=str), on=["ib_link_id", "ob_link_id"])
    assert set(both["type_y"]) == {"left", "right", "thru"}
    assert both["type_x"].tolist() == both["type_y"].tolist()


@pytest.mark.parametrize(
    ("placed", "types"),
    [("", "diverge diverge uturn"), ("abc", "left diverge uturn"), ("abcd", "left right uturn")],
)
def test_the_export_places_every_node_and_reads_back_without(tmp_path, placed, types):
    # Drawn in kilometres, and with a capacity of three lanes.
    places = {"a": (0, 0), "b": (0.5, 0), "c": (0.5, 0.5), "d": (0.5, -0.5)}
    junctions = pd.DataFrame.from_dict({node: places[node] for node in placed}, "index", float, ["x", "y"])
    roads = {"tail": list("abbb"), "head": list("bcda"), "length": 500, "capacity": [1.5, 0.5, 0.5, 0.5]}
    roads |= {"jam_density": 0.45, "demand": [0.1, 0, 0, 0], "exit_share": [0, 1, 1, 1]}
    moves = {"from_road": [0, 0, 0], "to_road": [1, 2, 3]}
    network = sensi.Network.from_tables(roads, junctions.reindex(list(places)), moves)
    assert [row["type"] for row in valid_export(network, tmp_path)["movement"]] == types.split()
    assert_reads_back(network, tmp_path)


def test_the_export_keeps_to_the_limit_on_speeds(tmp_path):
    def one_road(speed):
        return sensi.Network.from_tables({"tail": [1], "head": [2], "length": [900], "free_speed": speed})

    tables = valid_export(one_road(67.056), tmp_path / "fast")
    assert (tables["config"][0]["speed"], float(tables["link"][0]["free_speed"])) == ("mph", pytest.approx(150))
    assert len(sensi.read_network(tmp_path / "fast").roads) == 1
    with pytest.raises(sensi.InputError, match="free speed"):
        write_gmns(one_road(300), tmp_path / "faster")
