"""A network's zones and trips: stated in each form, or implied by its shares."""

import json
import pickle
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sensi
from sensi.network.export import write_gmns
from sensi.network.record import from_record, to_record
from sensi.study.identity import _network_hash
from tests.needs import shared
from tests.network.test_readers import TNTP
from tests.traffic.cases import fork, random_network, streets

ROADS = "road,from,to,length (m)\n1,1,2,500\n2,2,1,500\n3,2,3,500\n4,3,2,500\n"
# Zone 1 is the node 3, zone 3 the node 1, and zone 2 has two gates.
GMNS = {
    "link.csv": "link_id,from_node_id,to_node_id,directed,length,lanes\n"
    + "".join(f"{k},{end},9,0,500,1\n" for k, end in enumerate((1, 3, 4, 5))),
    "config.csv": "long_length,speed\nmeter,kph\n",
    "node.csv": "node_id,x_coord,y_coord,node_type,zone_id\n1,,,centroid,3\n3,,,centroid,1\n4,,,centroid,2\n"
    "5,,,centroid,2\n9,,,,\n",
}
DEMAND = "o_zone_id,d_zone_id,volume\n1,3,360\n3,2,1.125\n2,2,50.5\n2,1,0\n"


@pytest.fixture
def load(tmp_path):
    def load(files, trips=None, **options):
        for name, text in (files | ({"od.csv": trips} if trips else {})).items():
            (tmp_path / name).write_text(text)
        options |= {"trips": tmp_path / "od.csv"} if trips else {} if trips is None else {"trips": trips}
        return sensi.read_network(tmp_path / next(iter(files)), **options)

    return load


def hourly(network):
    return {(row.origin, row.destination): round(3600 * row.flow, 9) for row in network.trips.itertuples()}


def notes(network):
    return " ".join(note.text for note in network.notes)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("origin,destination,flow (veh/h)\n1,3,360\n3,1,72\n2,2,9\n1,2,0\n", {}),
        ("From;To;Trips per hour\n1;3;360,0\n3;1;72\n", {}),
        ("origin,destination,flow\n1,3,0.1\n3,1,0.02\n", {}),
        ("from_node,to_node,trips\n1,3,720\n3,1,144\n", {"trips_unit": "veh/2h"}),
        (",1,2,3\n1,0,,360\n2,0,-,0\n3,72,0,7\n", {"trips_unit": "veh/h"}),
        ("Morning peak\nveh/h,1,3,Total\n1,,360,360\n3,72,,72\nTotal,72,360,432\n", {}),
        ("origin (veh/h)\t1\t3\n1\t0\t360\n3\t72\t0\n", {}),
        ("origin,1,3\n1,,360 veh/h\n3,72 veh/h,\n", {}),
        ("Origin 1\n 3 : 360; 1 : 4;\nOrigin 3\n 1 : 72;\n", {}),
    ],
)
def test_each_form_gives_the_same_trips_and_changes_nothing_else(load, text, options):
    network = load({"roads.csv": ROADS}, text, **options)
    assert hourly(network) == {(1, 3): 360, (3, 1): 72}
    assert network.trips.dtypes.tolist() == [np.int64, np.int64, np.float64]
    assert _network_hash(network) == _network_hash(load({"roads.csv": ROADS}))
    assert "no effect" not in notes(network)


def test_a_matrix_in_a_workbook(load, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Trips"], [None, 1, 2, 3], [1, None, 18, 360], [3, 72, 36, 9]):
        book.active.append(row)
    book.save(tmp_path / "od.xlsx")
    load({"roads.csv": ROADS})
    network = sensi.read_network(tmp_path / "roads.csv", trips=tmp_path / "od.xlsx", trips_unit="veh/h")
    assert hourly(network) == {(1, 2): 18, (1, 3): 360, (3, 1): 72, (3, 2): 36}
    assert "from a place to itself are left out (junction 3)" in notes(network)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("origin,destination,flow\n1,3,360\n", "no unit. Set the option trips_unit"),
        ("origin,destination,flow\n1,3,5\n", "no unit"),
        ("origin,destination,trips\n1,3,0.5\n", "no unit"),
        (",1,3\n1,0,0.5\n3,0.1,0\n", "no unit"),
        ("origin,destination,count (veh)\n1,3,5\n", "length of its interval"),
        ("origin,destination,time,vph\n1,3,0,5\n", "it has times"),
        ("origin,destination,vph\n1,7,5\n", "line 2: there is no zone, junction or road '7'"),
        ("origin_node,destination_node,vph\n1,4,5\n", "there is no junction '4'"),
        ("o_zone_id,d_zone_id,volume\n1,3,5\n", "names zones, and the network has none"),
        ("origin,destination,vph\n1,3,5\n1,3,6\n", "line 3: this pair is listed twice"),
        ("origin,destination,vph\n1,3,-5\n", "negative"),
        ("origin,destination,vph\n1,3,\n", "not a number"),
        ("0,1,2\n1,0,3\n2,3,0\n", "this is no header"),
        ("to/from (veh/h),1,3\n1,0,5\n3,6,0\n", "rows are destinations"),
        ("veh/h,1,8\n1,2,3\n3,1,2\n", "line 1: there is no zone, junction or road '8'"),
        ("Origin 1\n 4 : 5;\n", "has no junction 4"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(load, text, message):
    with pytest.raises(sensi.InputError, match=message):
        load({"roads.csv": ROADS}, text)


def test_a_table_says_which_kind_its_ids_are(load):
    assert hourly(load({"roads.csv": ROADS}, "from_link,to_node,vph\n1,3,5\n")) == {("road 1", 3): 5}
    assert hourly(load({"roads.csv": ROADS}, "origin,destination,vph\nRoad 1,link 3,5\n")) == {("road 1", "road 3"): 5}
    assert "several kinds" in notes(load({"roads.csv": ROADS}, "origin,destination,vph\n1,4,5\n"))
    assert "several kinds" not in notes(load({"roads.csv": ROADS}, "origin,destination,vph\n1,road 4,5\n"))


def test_gmns_trips_are_between_zones_and_not_nodes(load):
    plain = load(GMNS)
    network = load(GMNS | {"demand.csv": DEMAND})
    assert network.zones == {1: (3,), 2: (4, 5), 3: (1,)}
    assert hourly(network) == {(1, 3): 360, (3, 2): 1.125}
    assert "vehicles an hour" in notes(network)
    assert "Not read" not in notes(network)
    assert _network_hash(network) == _network_hash(plain)
    assert load(GMNS, False).trips.empty


@pytest.mark.parametrize("text", ["o_zone_id,d_zone_id,volume\n1,9,5\n", "road,flow\n0,0.1\n", "", "a\n", '"\0'])
def test_a_faulty_file_that_was_only_found_raises_when_its_trips_are_wanted(load, text):
    network = load(GMNS | {"demand.csv": text})
    assert "demand.csv gives the network no trips" in notes(network)
    for one in (network, from_record(to_record(network))):
        with pytest.raises(sensi.InputError, match=r"demand\.csv.*trips to false"):
            _ = one.trips


def test_a_zone_that_has_no_road_is_not_taken_for_a_node(load):
    network = load(
        GMNS | {"zone.csv": "zone_id\n1\n2\n3\n9\n", "demand.csv": "o_zone_id,d_zone_id,volume\n1,3,30\n9,3,10\n"}
    )
    assert hourly(network) == {(1, 3): 30}
    assert "25 % of the trips are left out, as no road leaves their origin (zone 9)" in notes(network)


def test_tntp_has_zones_and_takes_a_table_without_assigning_it(load):
    network = load({"x_net.tntp": TNTP}, "origin,destination,vph\n1,2,90\n")
    assert (network.zones, hourly(network)) == ({1: (1,), 2: (2,)}, {(1, 2): 90})
    assert not network.roads["demand"].any()
    network = load({"x_net.tntp": TNTP, "x_trips.tntp": "Origin 1\n 1 : 5; 2 : 4800;"})
    assert hourly(network) == {(1, 2): 200}  # its capacities are per day
    assert "to itself are left out (zone 1)" in notes(network)


@pytest.mark.parametrize("trips", [DEMAND, "origin,destination,vph\nroad 1,2,1.1250\nnode 9,node 4,1.2500\n"])
def test_zones_and_trips_survive(load, tmp_path, trips):
    network = load(GMNS, trips)
    write_gmns(network, tmp_path / "out")
    copies = [
        from_record(json.loads(json.dumps(to_record(network), allow_nan=False))),
        pickle.loads(pickle.dumps(network)),
        replace(network, roads=network.roads[::-1], junctions=network.junctions[::-1]),
        sensi.Network.from_tables(network.roads, trips=network.trips, zones=network.zones),
        exported := sensi.read_network(tmp_path / "out"),
    ]
    for one in copies:
        assert (one.zones, hourly(one)) == (network.zones, hourly(network))
    assert _network_hash(exported) == _network_hash(network)


def test_a_record_from_before_trips_opens():
    record = {key: value for key, value in to_record(fork()).items() if key not in ("zones", "trips")}
    assert hourly(from_record(record)) == {("a", "c"): 540, ("a", "d"): 324, ("a", "e"): 216}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"trips": {"origin": ["a"], "destination": ["z"], "flow": [1]}}, "no zone, junction or road 'z'"),
        ({"trips": {"origin": ["c"], "destination": ["a"], "flow": [1]}}, "no road leaves junction c"),
        ({"trips": {"origin": ["a"], "destination": ["c"], "flow": [np.nan]}}, "0 or more"),
        ({"trips": {"origin": ["a", "a"], "destination": ["c", "c"], "flow": 1}}, "twice"),
        ({"trips": {"origin": ["a"], "destination": ["c"], "flow": 1, "time": 60}}, "no others"),
        ({"zones": {1: ["z"]}}, "not among the junctions"),
        ({"zones": {1: ["a"], 2: ["a"]}}, "in a zone already"),
        ({"zones": {1: "a"}}, "a list of its junctions"),
    ],
)
def test_faulty_tables_are_refused(given, message):
    with pytest.raises(sensi.InputError, match=message):
        sensi.Network.from_tables(fork().roads, **given)


def test_a_network_with_no_demand_has_no_trips():
    assert sensi.Network.manhattan(2).trips.columns.tolist() == ["origin", "destination", "flow"]
    assert sensi.Network.manhattan(2).trips.empty


def test_traffic_that_circles_for_ever_makes_no_trips():
    network = streets(main=("ab", {"demand": 0.4, "exit_share": 0.25}), there=("bc", {}), back=("cb", {}))
    assert hourly(network) == {("a", "b"): 360}
    assert "75 % of the network's demand reaches no exit" in network._numbered_trips.notes[1]
    assert streets(there=("bc", {"demand": 1}), back=("cb", {})).trips.empty


@pytest.mark.parametrize("seed", range(40))
def test_implied_trips_are_where_the_traffic_goes(seed):
    network = random_network(seed)
    roads, count = network.roads, len(network.roads)
    onward = np.zeros((count, count))
    for turn in network.turns.itertuples():
        onward[turn.from_road, turn.to_road] = turn.share * (1 - roads["exit_share"][turn.from_road])
    visits = np.eye(count)
    for _ in range(20):  # the sum of the first 2^20 powers
        visits, onward = visits + visits @ onward, onward @ onward
    expected = np.zeros((9, 9))
    flows = roads["demand"].to_numpy()[:, None] * visits * roads["exit_share"].to_numpy()
    np.add.at(expected, np.ix_(roads["tail"], roads["head"]), flows)
    np.fill_diagonal(expected, 0)
    found = np.zeros((9, 9))
    for trip in network.trips.itertuples():
        found[trip.origin, trip.destination] += trip.flow
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.slow
def test_chicago_has_its_published_trips_and_stays_small():
    path = shared("networks/tntp/Chicago-Sketch/ChicagoSketch_net.tntp")
    network = sensi.read_network(path, trips=shared("trips/ChicagoSketch_trips.tntp.gz"))
    # The file's total of 1,260,907.44 includes 123,414 within zones.
    assert 3600 * network.trips["flow"].sum() == pytest.approx(1_260_907.44 - 123_414)
    assert len(pickle.dumps(network)) < len(pickle.dumps(replace(network, _stated_trips=None))) + 500_000
    pd.testing.assert_frame_equal(from_record(to_record(network)).trips, network.trips, check_exact=True)
