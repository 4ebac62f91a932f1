"""Tables of roads: their format, their directions and their units."""

import pytest

import sensi
from tests.needs import ROOT

FILES = ROOT / "tests/faults/files"


@pytest.fixture
def load(tmp_path):
    def load(text, name="table.csv", **options):
        (tmp_path / name).write_text(text.replace(" / ", "\n"))
        return sensi.read_network(tmp_path / name, **options)

    return load


def ends(network):
    return sorted(zip(network.roads["tail"], network.roads["head"], strict=True))


def hourly(network, column):
    return (3600 * network.roads[column]).round(6).to_dict()


def said(network):
    return " ".join(note.text for note in network.notes)


def test_link_ids_dont_make_a_table_gmns():
    network = sensi.read_network(FILES / "link-id-header-read-as-gmns")
    assert (3.6 * network.roads["free_speed"]).tolist() == pytest.approx([30] * 4)
    assert list(hourly(network, "capacity").values()) == [2400] * 4
    assert hourly(network, "demand") == {"12": 500, "13": 0, "12:reverse": 0, "13:reverse": 500}
    assert ends(sensi.read_network(FILES / "link-id-header-refused")) == [(1, 2), (2, 3)]


@pytest.mark.parametrize(
    ("name", "header", "cell", "options", "capacity"),
    [
        ("roads.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,name", "x", {}, 1000),
        ("net.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,name", "x", {}, 1000),
        ("link.csv", "Link ID,From Node ID,To Node ID,Length,Lanes,Capacity,Name", "x", {}, 1000),
        ("link.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity (veh/h),facility_type", "x", {}, 1000),
        ("link.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,two_way", "no", {}, 1000),
        ("link.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,name", "x", {}, 2000),
        ("net.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,dir_flag", "1", {}, 2000),
        ("net.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,free_speed", "50", {}, 2000),
        ("link.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,name", "x", {"format": "table"}, 1000),
        ("roads.csv", "link_id,from_node_id,to_node_id,length,lanes,capacity,name", "x", {"format": "gmns"}, 2000),
    ],
)
def test_only_gmns_has_its_capacities_per_lane(load, name, header, cell, options, capacity):
    network = load(f"{header} / a,1,2,600,2,1000,{cell}", name, length_unit="m", **options)
    assert hourly(network, "capacity") == {"a": capacity}


def test_aequilibraes_directions():
    network = sensi.read_network(FILES / "aequilibrae-direction")
    assert ends(network) == [(1, 2), (2, 3), (3, 2), (3, 4)]
    assert hourly(network, "capacity") == {"1": 900, "2": 900, "2:reverse": 700, "3": 800}
    assert "'speed_ab' has no unit" in said(network)
    speeds = sensi.read_network(FILES / "aequilibrae-direction", speed_unit="mph").roads["free_speed"]
    assert speeds.tolist() == pytest.approx([22.352] * 4)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Dir", ["1", "0", "-1"]),
        ("oneway", ["yes", "no", "-1"]),
        ("ONEWAY", ["FT", "B", "TF"]),
        ("DIR_TRAVEL", "FBT"),
        ("oneway", "FBT"),
    ],
)
def test_directions_as_other_programs_write_them(load, header, cells):
    rows = (f"{k},{k + 1},500,{cell}" for k, cell in enumerate(cells, 1))
    assert ends(load(" / ".join([f"from,to,length,{header}", *rows]))) == [(1, 2), (2, 3), (3, 2), (4, 3)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("two way", ["yes", "yes"]),
        ("direction", "01"),
        ("direction", "12"),
        ("dir", ["AB", "BA"]),
        ("dir", ["NB", "SB"]),
    ],
)
def test_a_street_with_a_row_for_each_direction_has_two_roads(load, header, cells):
    assert ends(load(f"from,to,length,{header} / 1,2,500,{cells[0]} / 2,1,500,{cells[1]}")) == [(1, 2), (2, 1)]


def test_a_reversed_row_that_already_runs_against_another_stays(load):
    table = "from,to,length,direction / 1,2,600,AB / 2,1,620,BA / 2,3,500,BA"
    assert ends(load(table)) == [(1, 2), (2, 1), (3, 2)]
    assert ends(load("from,to,length,two_way,dir / 1,2,600,no,0")) == [(1, 2)]


def test_a_blank_for_one_direction_leaves_the_rows_own_value(load):
    table = "from,to,length,dir,lanes,lanes_ab,lanes_ba,capacity (vphpl),width,width unit / 1,2,600,0,3,,1,900,9,m"
    assert hourly(load(table), "capacity") == {"1": 2700, "1:reverse": 900}


def test_a_two_way_rows_demand_and_exit_are_at_its_own_ends(load):
    demand = hourly(sensi.read_network(FILES / "two-way-demand-copied"), "demand")
    assert demand == {"12": 500, "13": 0, "12:reverse": 0, "13:reverse": 0}
    network = load("id,from,to,length,exit_share,two_way / a,1,2,500,,yes / b,2,3,500,1,yes")
    assert network.roads.at["b:reverse", "exit_share"] == 0


def test_units(load):
    assert hourly(sensi.read_network(FILES / "capacity-per-lane-unit"), "capacity") == {12: 3600}
    assert hourly(sensi.read_network(FILES / "capacity-per-lane-unit", capacity_per_lane=True), "capacity") == {
        12: 3600
    }
    assert "if they are feet, set length_unit" in said(sensi.read_network(FILES / "bare-length-with-mph"))
    network = load(
        "from,to,length_mi,fft (min),lanes,k_jam (veh/km/ln),volume (veh),duration (min) / 1,2,1,2,2,140,90,15"
    )
    values = network.roads.loc[1, ["length", "free_speed", "jam_density", "demand"]]
    assert values.tolist() == pytest.approx([1609.344, 13.4112, 0.28, 0.1])


def test_a_junction_has_one_id_in_every_cell_and_table(load, tmp_path):
    (tmp_path / "nodes.csv").write_text("Node ID,X (m),Y (m),zone\n1.0,0,0,\n2.0,0,500,\n3.0,0,900,7")
    network = load("from,to,surface / 1,2.0,tar / 2,3,tar")
    assert (ends(network), network.roads["length"].tolist()) == ([(1, 2), (2, 3)], [500, 400])
    assert "table.csv: these columns are not used: surface." in said(network)
    assert "nodes.csv: these columns are not used: zone." in said(network)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,length,direction / 1,2,500,2", "line 2: what '2' means"),
        ("from,to,length,two_way,direction / 1,2,500,yes,-1", "disagree"),
        ("from,to,length,reversed / 1,2,500,True", "'reversed' looks like a direction"),
        ("from,to,length,demand (veh/h),time / 1,2,500,600,07:15", "'time' looks like a time"),
        ("from,to,length,capacity,period / 1,2,500,900,AM / 1,2,500,700,PM", "'period' looks like a time"),
        ("from,to,length,volume,duration (min) / 1,2,500,90,15", "counts or hourly rates"),
        ("from,to,length,capacity (veh/h/ln) / 1,2,500,1800", "number of lanes is unknown"),
        ("from\tto\tlength\tcapacity / 1\t2\t500\t1.800", "could mean 1800"),
        ("from,to,length / 1,2,600 / 2,3,1.200", "could mean 1200"),
        ("von,nach,meter / 1,2,500", "option columns"),
    ],
)
def test_what_would_be_misread_is_refused(load, text, cause):
    with pytest.raises(sensi.InputError, match=cause):
        load(text)


def test_classes_are_chosen_or_left_out(load):
    table = "id,from,to,length,class / a,1,2,500,Primary / b,2,3,500,primary_link / c,2,4,500,service"
    assert load(table, classes="primary").roads.index.tolist() == ["a", "b"]
    assert load(table, exclude_classes=["primary_link"]).roads.index.tolist() == ["a", "c"]
    assert "servis can have no effect" in said(load(table, exclude_classes="servis"))
    with pytest.raises(sensi.InputError, match="Did you mean 'primary'"):
        load(table, classes=["primry"])


OSMNX = [
    "u,v,key,osmid,highway,oneway,reversed,length,lanes,maxspeed,width,demand (veh/h)",
    '1,2,0,"[7, 8]",primary,False,False,123.456,4,30 mph,9,300',
    '2,1,0,"[8, 7]",primary,False,True,123.456,4,30 mph,9,',
    "2,3,0,9,secondary,True,False,250.125,\"['2', '3']\",50,,",
    "2,4,0,5,footway,False,False,80.000,,,,",
]


def test_an_osmnx_table_has_each_street_once(load, tmp_path):
    (tmp_path / "nodes.csv").write_text("osmid,y,x,highway\n1,50.1,8.1,\n2,50.1011,8.1,traffic_signals\n3,50.1033,8.1,")
    network = load(" / ".join(OSMNX), crs=4326)
    assert ends(network) == [(1, 2), (2, 1), (2, 3)]
    assert network.roads[["length", "lanes"]].values.tolist() == [[123.456, 2], [123.456, 2], [250.125, 2]]
    assert network.roads["free_speed"].tolist() == pytest.approx([13.4112, 13.4112, 50 / 3.6])
    assert (hourly(network, "demand"), network.signals) == ({1: 300, 2: 0, 3: 0}, (2,))
    assert "these columns are not used: width." in said(network)


@pytest.mark.slow
def test_a_starter_leaves_out_car_parks(cli):
    file = FILES / "osm-parking-aisles/map.osm"
    assert "102#0" in sensi.read_network(file).roads.index
    assert cli("init", file)[0] == 0
    study = sensi.Study.from_file("study.yaml")._study
    assert study.spec["network"]["exclude_classes"] == ["parking_aisle"]
    assert set(study.network.roads["way"]) == {"101"}
