"""Graphs with OSMnx's attributes, from networkx, GraphML and tables."""

import csv
import random

import networkx as nx
import pytest

import sensi
from sensi.network.cleanup.clean import clean
from sensi.network.options import ReadOptions
from sensi.network.readers.osmnx import draft_of_edges, settle_edges
from tests.network.test_osm import FAULTS, notes, reaches

# As OSMnx 2.1 saves a map of four ways, with lengths rounded:
#   10, from 1 to 2: lanes=3, lanes:forward=2        11, from 3 to 2: oneway=-1, lanes=3
#   12, from 4 to 2: oneway=yes, lanes=2             13, from 6 by a bend to 2: oneway=no, lanes=4
TABLES = {
    "directed": """
u,v,key,osmid,highway,lanes,lanes:forward,oneway,reversed,length,geometry
1,2,0,10,primary,3,2,False,False,357.4,"LINESTRING (8 50, 8.005 50)"
2,1,0,10,primary,3,2,False,True,357.4,"LINESTRING (8.005 50, 8 50)"
2,3,0,11,primary,3,,True,False,357.4,"LINESTRING (8.005 50, 8.01 50)"
2,6,0,13,primary,4,,False,True,467.2,"LINESTRING (8.005 50, 8.006 49.998, 8.005 49.996)"
4,2,0,12,primary,2,,True,False,444.8,"LINESTRING (8.005 50.004, 8.005 50)"
6,2,0,13,primary,4,,False,False,467.2,"LINESTRING (8.005 49.996, 8.006 49.998, 8.005 50)"
""",
    "undirected": """
u,v,key,osmid,highway,lanes,lanes:forward,oneway,reversed,length,from,to,geometry
1,2,0,10,primary,3,2,False,True,357.4,2,1,"LINESTRING (8.005 50, 8 50)"
2,3,0,11,primary,3,,True,False,357.4,2,3,"LINESTRING (8.005 50, 8.01 50)"
2,6,0,13,primary,4,,False,False,467.2,6,2,"LINESTRING (8.005 49.996, 8.006 49.998, 8.005 50)"
2,4,0,12,primary,2,,True,False,444.8,4,2,"LINESTRING (8.005 50.004, 8.005 50)"
""",
    "all_oneway": """
u,v,key,osmid,highway,lanes,lanes:forward,reversed,length,oneway,geometry
1,2,0,10,primary,3,2,False,357.4,,"LINESTRING (8 50, 8.005 50)"
2,3,0,11,primary,3,,False,357.4,-1,"LINESTRING (8.005 50, 8.01 50)"
4,2,0,12,primary,2,,False,444.8,yes,"LINESTRING (8.005 50.004, 8.005 50)"
6,2,0,13,primary,4,,False,467.2,no,"LINESTRING (8.005 49.996, 8.006 49.998, 8.005 50)"
""",
    "all_oneway, undirected": """
u,v,key,osmid,highway,lanes,lanes:forward,reversed,length,from,to,geometry,oneway
1,2,0,10,primary,3,2,False,357.4,1,2,"LINESTRING (8 50, 8.005 50)",
2,3,0,11,primary,3,,False,357.4,2,3,"LINESTRING (8.005 50, 8.01 50)",-1
2,4,0,12,primary,2,,False,444.8,4,2,"LINESTRING (8.005 50.004, 8.005 50)",yes
2,6,0,13,primary,4,,False,467.2,6,2,"LINESTRING (8.005 49.996, 8.006 49.998, 8.005 50)",no
""",
}
PLACES = {1: (8, 50), 2: (8.005, 50), 3: (8.01, 50), 4: (8.005, 50.004), 6: (8.005, 49.996)}
LANES = [(1, 2, 2), (2, 1, 1), (2, 3, 3), (2, 6, 2), (4, 2, 2), (6, 2, 2)]


def edges_of(form):
    return [(row["u"], row["v"], row) for row in csv.DictReader(TABLES[form].strip().splitlines())]


def graph_of(form):
    graph = nx.MultiGraph(crs="epsg:4326") if "undirected" in form else nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in PLACES.items())
    for tail, head, row in edges_of(form):
        tags = {key: value for key, value in row.items() if value and key not in ("u", "v", "key")}
        graph.add_edges_from([(int(tail), int(head), tags)])
    return graph


def from_table(edges, nodes=None, **more):
    draft = draft_of_edges(edges, nodes or {}, "edges.csv", **more)
    settle_edges(draft, ReadOptions(), "epsg:4326")
    return clean(draft, ReadOptions())


def lanes(network):
    return sorted(network.roads[["tail", "head", "lanes"]].itertuples(index=False, name=None))


def read(*edges, kind=nx.MultiDiGraph):
    usual = {"length": 500, "highway": "primary"}
    return sensi.read_network(kind([(tail, head, usual | tags) for tail, head, tags in edges]))


def two_way(tail, head, **tags):
    tags |= {"osmid": 7, "oneway": False}
    return [(tail, head, {"reversed": False} | tags), (head, tail, {"reversed": True} | tags)]


def test_fault_undirected_oneway():
    network = sensi.read_network(FAULTS / "graphml-undirected-oneway")
    assert lanes(network) == [(2, 1, 1), (3, 2, 1)]
    assert network.roads.index.tolist() == ["1-2-0", "2-3-0"]


def test_fault_all_oneway():
    assert lanes(sensi.read_network(FAULTS / "graphml-all-oneway")) == [(1, 2, 1), (2, 1, 1), (3, 2, 2)]


@pytest.mark.parametrize("form", TABLES)
def test_every_form_of_one_map_gives_its_roads(form, tmp_path):
    nx.write_graphml(graph := graph_of(form), tmp_path / "g.graphml")
    for network in (sensi.read_network(graph), sensi.read_network(tmp_path), from_table(edges_of(form))):
        assert lanes(network) == LANES
        assert network.junctions.T.to_dict("list") == {node: list(place) for node, place in PLACES.items()}
        assert len(network.shapes) == 2
        for road, line in network.shapes.items():
            assert tuple(line[0]) == PLACES[network.roads.at[road, "tail"]]


@pytest.mark.slow
def test_the_roads_of_an_undirected_table_dont_depend_on_how_its_rows_are_stored():
    rng = random.Random(1)
    for form in ("undirected", "all_oneway, undirected") * 5:
        edges = [(*rng.sample([tail, head], 2), tags) for tail, head, tags in rng.sample(edges_of(form), 4)]
        assert lanes(from_table(edges)) == LANES


def test_an_undirected_graph_made_directed_has_each_direction_once():
    assert lanes(sensi.read_network(graph_of("undirected").to_directed())) == LANES


def test_a_reversed_graph_is_read_as_it_stands_and_noted():
    network = sensi.read_network(graph_of("directed").reverse())
    assert lanes(network) == sorted((head, tail, count) for tail, head, count in LANES)
    assert tuple(network.shapes["2-6-0"][0]) == PLACES[2]
    assert "G.reverse()" in notes(network)


def test_an_older_osmnx_has_turned_a_way_round_too():
    graph = nx.MultiDiGraph([(2, 3, {"oneway": "-1", "length": 80})], created_with="OSMnx 1.1.2")
    assert lanes(sensi.read_network(graph)) == [(2, 3, 1)]


def test_a_table_may_give_the_ids_and_the_nodes():
    nodes = {"2": {"x": "8.005", "y": "50", "highway": "traffic_signals", "barrier": ""}}
    network = from_table(edges_of("all_oneway"), nodes, ids=list("abcd"))
    assert network.roads.index.tolist() == ["a", "b", "c", "d", "a:reverse", "d:reverse"]
    assert network.signals == (2,)
    with pytest.raises(sensi.InputError, match="two roads have the id 'a'"):
        from_table(edges_of("all_oneway"), ids=list("abca"))
    with pytest.raises(sensi.InputError, match="edge 1-2-0: length must be a number"):
        from_table([("1", "2", {"length": "long"})])


def test_no_street_is_doubled_and_no_direction_invented():
    assert lanes(read((1, 2, {"oneway": "no"}), (2, 1, {"oneway": "no"}))) == [(1, 2, 1), (2, 1, 1)]
    assert lanes(read((1, 2, {}), (2, 3, {}))) == [(1, 2, 1), (2, 3, 1)]
    assert len(read(*two_way(1, 2), kind=nx.MultiGraph).roads) == 2
    assert lanes(network := read(two_way(1, 2)[0])) == [(1, 2, 1)]
    assert "none is added" in notes(network)


def test_two_ways_between_the_same_junctions_are_two_streets():
    assert len(read((1, 2, {"osmid": 7, "reversed": False}), (2, 1, {"osmid": 8, "reversed": False})).roads) == 4


def test_an_undirected_graph_that_lost_its_directions_says_so():
    assert "direction may be wrong" in notes(read((1, 2, {"oneway": True}), kind=nx.Graph))


@pytest.mark.slow
def test_tags_by_direction_and_mode():
    sided = {"lanes:forward": "3", "lanes:backward": "2", "lanes:psv:backward": "1", "maxspeed:backward": "36"}
    network = read(*two_way(1, 2, **sided))
    assert lanes(network) == [(1, 2, 3), (2, 1, 1)]
    assert network.roads.at["2-1-0", "free_speed"] == pytest.approx(10)
    assert lanes(read(*two_way(1, 2, **{"motor_vehicle:forward": "no"}))) == [(2, 1, 1)]
    assert lanes(read(*two_way(1, 2, **{"oneway:motor_vehicle": "yes"}))) == [(1, 2, 1)]
    assert len(read((1, 2, {"oneway": True, "oneway:motorcar": "no"})).roads) == 2
    # OSMnx writes this for oneway=-1 with a contraflow bus lane.
    turned = {"lanes": "3", "lanes:backward": "2", "lanes:forward": "1", "lanes:psv:forward": "1"}
    assert lanes(read((1, 2, {"osmid": 7, "oneway": True, "reversed": False} | turned))) == [(1, 2, 2)]


@pytest.mark.parametrize("listed", [[False, True], "[False, True]", "[np.True_, np.False_]"])
def test_an_edge_that_runs_both_with_and_against_its_ways_gets_the_fewer_lanes(listed):
    network = read(*two_way(1, 2, reversed=listed, **{"lanes:forward": "3", "lanes:backward": "2"}))
    assert lanes(network) == [(1, 2, 2), (2, 1, 2)]
    assert "`reversed`" in notes(network)


@pytest.mark.parametrize(
    ("tags", "count"),
    [
        ({"lanes": "['4', '2']"}, 2),
        ({"lanes": ["1", "2"], "lanes:psv": "1"}, 1),
        ({"lanes": "[nan, '3']", "access": "nan"}, 3),
        ({"access": ["yes", "destination"]}, 1),
        ({"access": ["yes", "no"]}, None),
        ({"highway": "['residential', 'footway']"}, None),
    ],
)
def test_a_car_must_pass_every_way_of_a_joined_edge(tags, count):
    assert read((1, 2, tags | {"oneway": True}), (2, 3, {})).roads["lanes"].get("1-2-0") == count


def test_barriers_on_nodes():
    graph = nx.MultiDiGraph(two_way(1, 2, length=500) + two_way(2, 3, length=500))
    graph.nodes[2]["barrier"] = "bollard"
    assert not reaches(network := sensi.read_network(graph), 1, 3)
    assert network.junctions.index[network.boundary].tolist() == [1, 3]
    graph.nodes[2]["osmid_original"] = "[21, 22]"  # as after consolidate_intersections
    assert reaches(network := sensi.read_network(graph), 1, 3)
    assert "isn't applied" in notes(network)


def test_speed_kph_comes_before_the_limit():
    network = read((1, 2, {"speed_kph": 72, "maxspeed": "50"}), (2, 3, {"maxspeed": "DE:rural"}))
    assert (3.6 * network.roads["free_speed"]).tolist() == pytest.approx([72, 100])
    assert "another limit" in notes(network)


def test_a_key_that_isnt_the_ids_is_noted(tmp_path):
    nx.write_graphml(graph := nx.MultiDiGraph([(1, 2, 1, {"length": 80})]), tmp_path / "g.graphml")
    for network in (sensi.read_network(graph), sensi.read_network(tmp_path)):
        assert network.roads.index.tolist() == ["1-2-0"]
        assert "isn't their key" in notes(network)
    assert "isn't their key" not in notes(sensi.read_network(graph_of("directed")))


def test_a_files_default_values_count(tmp_path):
    graph = nx.DiGraph([(1, 2, {"length": 80, "lanes": "3"}), (2, 3, {"length": 80})], edge_default={"lanes": "2"})
    nx.write_graphml(graph, tmp_path / "g.graphml")
    assert lanes(sensi.read_network(tmp_path)) == [(1, 2, 3), (2, 3, 2)]
