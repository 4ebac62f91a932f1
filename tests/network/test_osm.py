"""OpenStreetMap for a private car. What is expected is what the wiki's page for each tag says."""

import itertools
import random

import networkx as nx
import pytest

import sensi
from sensi.network.select import select_roads
from tests.needs import ROOT

FAULTS = ROOT / "tests/faults/files"
MPH = 1.609344  # km/h
LINE = {1: (0, 0), 2: (1, 0), 3: (2, 0), 4: (3, 0), 5: (4, 0)}
CROSS = {1: (-1, 0), 2: (0, 0), 3: (1, 0), 4: (0, 1), 5: (0, -1)}
ARMS = {10: ([1, 2], ""), 11: ([2, 3], ""), 12: ([2, 4], ""), 13: ([2, 5], "")}


def parsed(text):
    """Tags from `key=value key=value`, in which ~ is a space."""
    return dict(tag.replace("~", " ").split("=") for tag in text.split())


@pytest.fixture
def load(tmp_path):
    def xml(text):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in parsed(text).items())

    def load(places, ways, nodes=None, restrictions=(), **options):
        parts = [
            f'<node id="{node}" lon="{8 + x / 200}" lat="{50 + y / 200}">{xml((nodes or {}).get(node, ""))}</node>'
            for node, (x, y) in places.items()
        ]
        for way, (line, tags) in ways.items():
            refs = "".join(f'<nd ref="{node}"/>' for node in line)
            parts.append(f'<way id="{way}">{refs}{xml("highway=primary " + tags)}</way>')
        for number, (sources, via, targets, tags) in enumerate(restrictions, 1):
            members = [("way", way, "from") for way in sources] + [("way", way, "to") for way in targets]
            members += [("way", way, "via") for way in via] if isinstance(via, list) else [("node", via, "via")]
            text = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*member) for member in members)
            parts.append(f'<relation id="{number}">{text}{xml("type=restriction " + tags)}</relation>')
        (tmp_path / "map.osm").write_text(f'<osm version="0.6">{"".join(parts)}</osm>')
        return sensi.read_network(tmp_path / "map.osm", **options)

    return load


@pytest.fixture
def street(load):
    """A way with the tags from 1 to 2, and a plain one beyond it."""
    return lambda tags: load(LINE, {10: ([1, 2], tags), 11: ([2, 3], "")})


def both_ways(network, column):
    return tuple(network.roads[column].get(road) for road in ("10#0", "10#0:reverse"))


def notes(network):
    return "\n".join(note.text for note in network.notes)


def turns(network):
    return set(zip(network.turns["from_road"], network.turns["to_road"], strict=True))


def reaches(network, start, end):
    """Whether a car that sets out from one junction can come to another."""
    roads, graph = network.roads, nx.DiGraph(list(turns(network)))
    graph.add_edges_from([("start", road) for road in roads.index[roads["tail"] == start]])
    graph.add_edges_from([(road, "end") for road in roads.index[roads["head"] == end]])
    return nx.has_path(graph, "start", "end")


def test_fault_bus_lanes():
    assert sensi.read_network(FAULTS / "osm-bus-lanes").roads["lanes"].tolist() == [2, 2]


def test_fault_bollard():
    network = sensi.read_network(FAULTS / "osm-bollard")
    assert not reaches(network, 1, 3)
    assert not reaches(network, 3, 1)
    assert network.junctions.index[network.boundary].tolist() == [1, 3]
    assert "barrier=bollard" in notes(network)


def test_fault_no_turn_on_red():
    assert ("101#0", "103#0") in turns(sensi.read_network(FAULTS / "osm-no-turn-on-red"))


def test_service_is_a_column_only_if_a_road_has_one():
    roads = sensi.read_network(FAULTS / "osm-parking-aisles").roads
    assert roads["service"].tolist() == ["", "", "", "parking_aisle"]
    assert roads["road_class"].tolist() == ["primary"] * 3 + ["service"]
    assert "service" not in sensi.read_network(FAULTS / "osm-bollard").roads


LANES = [
    ("lanes=4", 2, 2, ""),
    ("lanes=3", 1, 1, "odd lane"),
    ("lanes=1", 1, 1, "single track"),
    ("lanes=3 lanes:forward=2", 2, 1, ""),
    ("lanes=3 turn:lanes:forward=left|through", 2, 1, "turn:lanes"),
    ("lanes=5 lanes:both_ways=1", 2, 2, "both_ways"),
    ("lanes=4 lanes:forward=2 lanes:both_ways=1", 2, 1, "both_ways"),
    ("lanes=2 lanes:forward=2 lanes:backward=0", 2, None, "no lane for cars"),
    ("lanes=4 lanes:psv=2", 1, 1, "buses"),
    ("lanes=3 lanes:psv=1", 1, 1, "buses"),
    ("lanes=2 lanes:psv=1", 1, 1, "less than a lane"),
    ("lanes=2 lanes:psv=2", None, None, "no lane for cars"),
    ("lanes=4 lanes:psv:backward=1", 2, 1, ""),
    ("lanes=5 lanes:bus:forward=1", 2, 2, ""),
    ("lanes=6 lanes:psv=2 lanes:psv:forward=1", 2, 2, ""),
    ("lanes=2 lanes:bus:backward=1", 1, None, "no lane for cars"),
    ("lanes=5 lanes:forward=3 lanes:backward=2 lanes:bus=1", 2, 2, "guess"),
    ("lanes=4 lanes:forward=3 lanes:backward=1 lanes:bus=2", 1, 1, ""),
    ("lanes=5 lanes:forward=3 lanes:bus=1 bus:lanes:forward=||designated", 2, 2, ""),
    ("lanes=4 psv:lanes:forward=yes|yes|designated", 2, 1, ""),
    ("lanes=2 motor_vehicle:lanes:backward=no", 1, None, "no lane for cars"),
    ("lanes=6 bus:lanes=designated|||||designated", 2, 2, "guess"),
    ("lanes=4 busway=lane", 1, 1, ""),
    ("lanes=6 busway:both=lane", 2, 2, ""),
    ("lanes=2 busway=lane", 1, 1, "less than a lane"),
    ("lanes=4 busway:right=lane", 1, 2, "keeps right"),
    ("lanes=4 busway:right=lane driving_side=left", 2, 1, ""),
    ("oneway=yes lanes=3 lanes:taxi=1 lanes:bus=1", 2, None, ""),
    ("oneway=yes lanes=4 lanes:hov=1 lanes:bus=1", 2, None, ""),
    ("oneway=yes lanes=3 lanes:hgv=1 lanes:bicycle=1", 3, None, ""),
    ("oneway=yes lanes=1 lanes:psv=1", None, None, "no lane for cars"),
    ("oneway=yes lanes=3 hov:lanes=designated|yes|yes", 2, None, ""),
    ("oneway=yes lanes=3 bus:lanes=yes|yes|yes", 3, None, ""),
    ("oneway=yes lanes=3 lanes:psv=1 bus:lanes=||designated access:lanes=yes|yes|no", 2, None, ""),
    ("oneway=yes lanes=3 bus:lanes=||designated motorcar:lanes=yes|yes|yes", 3, None, ""),
    ("oneway=yes lanes=3 access:lanes=no|no|yes motorcar:lanes=yes||", 2, None, ""),
    ("oneway=yes lanes=3 bus:lanes=yes|designated", 2, None, "disagrees"),
    ("oneway=yes bus:lanes=yes|yes|designated", 2, None, ""),
    ("oneway=yes lanes=2 vehicle:lanes=yes|no|yes bicycle:lanes=no|designated|yes", 2, None, ""),
    ("oneway=yes lanes=3 bus:lanes=|||designated bicycle:lanes=||designated|", 2, None, ""),
    ("oneway=yes lanes=2 bicycle:lanes=yes|designated", 2, None, ""),
    ("oneway=yes lanes=3 busway=lane", 2, None, ""),
    ("oneway=yes lanes=3 busway=opposite_lane", 2, None, ""),
    ("oneway=yes lanes=4 busway:left=opposite_lane busway:right=lane", 2, None, ""),
    ("oneway=yes lanes=3 oneway:bus=no", 2, None, "against the one-way"),
    ("oneway=yes lanes=3 oneway:psv=no lanes:psv=1", 2, None, ""),
    ("oneway=yes lanes=4 oneway:psv=no lanes:psv=2", 2, None, ""),
    ("oneway=yes lanes=3 oneway:bus=no lanes:backward=1 lanes:bus:backward=1", 2, None, ""),
    ("oneway=yes lanes=1 oneway:bus=no", 1, None, ""),
    ("oneway=yes lanes=2 oneway:bicycle=no", 2, None, ""),
    ("oneway=-1 lanes=3 lanes:psv:forward=1", None, 2, ""),
    ("oneway:motor_vehicle=yes lanes=2", 2, None, ""),
    ("oneway:motorcar=yes lanes=2", 1, None, ""),
    ("oneway=yes lanes=2 lanes:psv:conditional=1~@~(07:00-09:00)", 2, None, "lanes:psv:conditional"),
    ("lanes=two", 1, 1, "lanes=two"),
]


@pytest.mark.parametrize(("tags", "forward", "backward", "note"), LANES)
def test_lanes(street, tags, forward, backward, note):
    network = street(tags)
    assert both_ways(network, "lanes") == (forward, backward)
    assert note in notes(network)


ACCESS = [
    ("access=no motorcar=yes", "fb", ""),
    ("access=yes vehicle=no", "", "vehicle=no"),
    ("motor_vehicle=agricultural;forestry", "", "agricultural;forestry"),
    ("motor_vehicle=agricultural;destination", "fb", "some cars only"),
    ("access=customers", "fb", "access=customers"),
    ("access=permit", "fb", "access=permit"),
    ("motor_vehicle=delivery", "", "motor_vehicle=delivery"),
    ("access=whenever", "fb", "access=whenever"),
    ("hgv=no bus=designated", "fb", ""),
    ("hov=designated", "", "hov=designated"),
    ("highway=service service=emergency_access", "", "emergency_access"),
    ("motor_vehicle:backward=no", "f", "motor_vehicle:backward=no"),
    ("vehicle:forward=no motorcar=yes", "fb", ""),
    ("access=no motor_vehicle:backward=yes", "b", ""),
    ("oneway:motor_vehicle=-1", "b", ""),
    ("oneway=yes oneway:motorcar=no", "fb", ""),
    ("oneway=yes motorcar=yes oneway:bus=no", "f", ""),
    ("oneway:hgv=yes", "fb", ""),
    ("junction=roundabout", "f", ""),
    ("highway=motorway", "f", ""),
    ("highway=motorway oneway=no", "fb", ""),
    ("highway=motorway_link", "fb", "motorway_link"),
    ("oneway=reversible", "fb", "oneway=reversible"),
    ("oneway=alternating", "fb", "oneway=alternating"),
    ("oneway=sometimes", "fb", "oneway=sometimes"),
    ("motor_vehicle:conditional=no~@~(Sa-Su)", "fb", "motor_vehicle:conditional"),
    ("access=no access:conditional=yes~@~(Sa-Su)", "", "access:conditional"),
    ("highway=track motorcar=yes", "", "highway=track"),
]


@pytest.mark.parametrize(("tags", "open_ways", "note"), ACCESS)
def test_access_and_one_way_rules(street, tags, open_ways, note):
    network = street(tags)
    assert "".join(way for way, tail in zip("fb", both_ways(network, "tail"), strict=True) if tail) == open_ways
    assert note in notes(network)


def test_conditions_on_other_vehicles_get_no_note(street):
    assert "conditional" not in notes(street("maxspeed:hgv:conditional=60~@~wet bus:conditional=no~@~Su"))


USUAL = 50  # km/h, of a primary road
SPEEDS = [
    ("maxspeed=30~mph", 30 * MPH, ""),
    ("maxspeed=10~knots", 18.52, ""),
    ("maxspeed=70~km/h", 70, ""),
    ("maxspeed=7,5", 7.5, ""),
    ("maxspeed=60;80", 70, "mean"),
    ("maxspeed=30;40~mph", 35 * MPH, "mean"),
    ("maxspeed=80 maxspeed:forward=60 maxspeed:hgv=40", 60, ""),
    ("maxspeed=80 maxspeed:motorcar=100", 100, ""),
    ("oneway=yes maxspeed=100 maxspeed:lanes=|80", 90, "mean"),
    ("oneway=yes maxspeed:lanes=80|80|30 bus:lanes=||designated", 80, ""),
    ("maxspeed=walk", 7, "walking"),
    ("maxspeed=none", USUAL, "maxspeed=none"),
    ("maxspeed=signals", USUAL, "maxspeed=signals"),
    ("maxspeed=30~@~(22:00-06:00)", USUAL, "no known figure"),
    ("highway=residential maxspeed=DE:urban", 50, "DE:urban"),
    ("maxspeed=DE:rural", 100, ""),
    ("maxspeed=RU:urban", 60, ""),
    ("maxspeed=BE-VLG:rural", 70, ""),
    ("maxspeed=BE-VLG:motorway", 120, ""),
    ("maxspeed=GB:nsl_single", 60 * MPH, ""),
    ("maxspeed=UK:motorway", 70 * MPH, ""),
    ("maxspeed=DE:zone30", 30, ""),
    ("maxspeed=DE:zone:20", 20, ""),
    ("maxspeed=XX:rural", USUAL, "XX:rural"),
    ("maxspeed:type=GB:zone20", 20 * MPH, ""),
    ("source:maxspeed=FR:rural", 80, "source:maxspeed"),
    ("source:maxspeed=sign zone:maxspeed=DE:30", 30, ""),
    ("source:maxspeed=2019", USUAL, ""),
    ("maxspeed=70 source:maxspeed=DE:rural", 70, ""),
    ("maxspeed=70 maxspeed:conditional=30~@~(22:00-06:00)", 70, "maxspeed:conditional"),
]


@pytest.mark.parametrize(("tags", "speed", "note"), SPEEDS)
def test_speed_limits(street, tags, speed, note):
    network = street(tags)
    assert 3.6 * network.roads.at["10#0", "free_speed"] == pytest.approx(speed, rel=1e-5)
    assert note in notes(network)


def mirrored(text):
    """The tags of the same street, drawn from its other end. Lists of lanes are as a driver sees them, and stay."""
    swap = {"forward": "backward", "backward": "forward", "left": "right", "right": "left"}
    tags = {":".join(swap.get(word, word) for word in key.split(":")): value for key, value in parsed(text).items()}
    tags |= {key: {"yes": "-1", "-1": "yes"}.get(value, value) for key, value in tags.items() if "oneway" in key}
    return " ".join(f"{key}={value.replace(' ', '~')}" for key, value in tags.items())


@pytest.mark.slow
def test_a_way_drawn_backwards_with_mirrored_tags_gives_the_same_roads(load):
    rng = random.Random(1)
    pool = sorted({tag for case in LANES + ACCESS + SPEEDS for tag in case[0].split()})
    # These are one-way as they are drawn, or name a side by the traffic's direction.
    pool = [tag for tag in pool if not any(word in tag for word in ("motorway", "roundabout", "opposite"))]
    texts = [case[0] for case in LANES] + [
        f"{rng.choice(LANES)[0]} {' '.join(rng.sample(pool, 3))}" for _ in range(400)
    ]
    texts = [text for text in texts if "opposite" not in text or text in [case[0] for case in LANES]]
    places = {node: (node % 2, node // 2) for node in range(2, 2 * len(texts) + 2)}
    drawn = {way: ([2 * way, 2 * way + 1], text) for way, text in enumerate(texts, 1)}
    redrawn = {way: (line[::-1], mirrored(text)) for way, (line, text) in drawn.items()}
    one, other = (
        load(places, ways).roads.set_index(["tail", "head"])[["lanes", "free_speed"]].T.to_dict()
        for ways in (drawn, redrawn)
    )
    assert len(one) > 400
    assert [texts[min(ends) // 2 - 1] for ends in one | other if one.get(ends) != other.get(ends)] == []


@pytest.mark.parametrize(
    ("tags", "passes", "note"),
    [
        *((f"barrier={kind}", False, kind) for kind in ("bollard", "block", "bus_trap", "chain", "yes")),
        *((f"barrier={kind}", True, kind) for kind in ("gate", "lift_gate", "toll_booth", "cattle_grid")),
        ("barrier=bollard motorcar=yes", True, ""),
        ("barrier=bollard bicycle=yes psv=yes", False, ""),
        ("barrier=gate access=private", False, "access=private"),
        ("barrier=gate access=no motor_vehicle=destination", True, "some cars only"),
        ("barrier=gate locked=yes", False, "locked"),
        ("barrier=gate access:conditional=no~@~(22:00-06:00)", True, "access:conditional"),
        ("motor_vehicle=no", False, "motor_vehicle=no"),
        ("highway=stop", True, "highway=stop"),
    ],
)
@pytest.mark.parametrize("ways", [{10: ([1, 2, 3], "")}, {10: ([1, 2], ""), 11: ([3, 2], "")}])
def test_barriers(load, ways, tags, passes, note):
    network = load(LINE, ways, {2: tags})
    assert reaches(network, 1, 3) == reaches(network, 3, 1) == passes
    assert network.junctions.index[network.boundary].tolist() == [1, 3]
    assert note in notes(network)


@pytest.mark.parametrize(
    ("nodes", "side", "pieces"),
    [
        ({2: "barrier=bollard"}, "", ["10#0", "10#0.1", "10#1"]),
        ({}, "motor_vehicle=agricultural;forestry", ["10#0", "10#1"]),
        ({}, "lanes=2 lanes:psv=2", ["10#0", "10#1"]),
        ({}, "access=no motorcar:forward=yes", ["10#0", "10#0.1"]),
        ({}, "access=no", ["10#0"]),
    ],
)
def test_pieces_keep_their_numbers(load, nodes, side, pieces):
    network = load(LINE | {6: (3, 1)}, {10: ([1, 2, 3, 4, 5], "oneway=yes"), 11: ([4, 6], side)}, nodes)
    assert network.roads.index[select_roads(network, 10)].tolist() == pieces


def test_a_barrier_says_where_it_bars_a_junction_or_lets_traffic_out(load):
    network = load(CROSS, ARMS, {2: "barrier=block"})
    assert not any(reaches(network, *ends) for ends in itertools.permutations((1, 3, 4, 5), 2))
    assert "on a junction" in notes(network)
    text = notes(load(LINE, {10: ([1, 2, 3], "oneway=yes")}, {2: "barrier=block"}))
    assert "leaves the network at the barrier" in text
    assert "gets no traffic" in text
    assert "at a dead end" in notes(load(LINE, {10: ([1, 2], "")}, {2: "barrier=block"}))


def test_a_barrier_a_step_from_a_junction_keeps_its_traffic(load):
    places = CROSS | {6: (0, 0.002)}
    network = load(places, ARMS | {12: ([2, 6, 4], "")}, {6: "barrier=bollard"})
    assert not reaches(network, 1, 4)
    assert network.junctions.index[network.boundary].tolist() == [1, 3, 4, 5]


def after(network, source):
    return {target for road, target in turns(network) if road == source}


EVERY = {"11#0", "12#0", "13#0"}


@pytest.mark.parametrize(
    ("tags", "targets", "note"),
    [
        ("restriction=no_left_turn", EVERY - {"12#0"}, ""),
        ("restriction=only_left_turn", {"12#0"}, ""),
        ("restriction=no_left_turn except=psv;bicycle", EVERY - {"12#0"}, ""),
        ("restriction:motor_vehicle=no_left_turn", EVERY - {"12#0"}, ""),
        ("restriction:vehicle=only_left_turn", {"12#0"}, ""),
        ("type=restriction:motorcar restriction=no_left_turn", EVERY - {"12#0"}, ""),
        ("restriction=no_left_turn restriction:motorcar=none", EVERY, ""),
        ("type=restriction:hgv restriction=no_left_turn", EVERY, "restriction:hgv"),
        ("restriction:bus=only_left_turn", EVERY, "restriction:bus"),
        ("restriction=no_left_turn except=bus;~motor_vehicle", EVERY, "except"),
        ("restriction=no_left_turn_on_red", EVERY, "on red"),
        ("type=restriction:on_red restriction:on_red=no_left_turn", EVERY, "on red"),
        ("restriction:conditional=no_left_turn~@~(07:00-09:00)", EVERY, "restriction:conditional"),
        ("restriction=no_left_turn restriction:conditional=none~@~Su", EVERY - {"12#0"}, "restriction:conditional"),
        ("restriction=no_left_turn hour_on=07:00 hour_off=09:00", EVERY, "hour_on"),
        ("restriction=give_way", EVERY, "restriction=give_way"),
    ],
)
def test_restrictions(load, tags, targets, note):
    network = load(CROSS, ARMS, restrictions=[([10], 2, [12], tags)])
    assert after(network, "10#0") == targets
    assert note in notes(network)


@pytest.mark.slow
def test_restrictions_with_several_members_or_on_one_road(load):
    network = load(CROSS, ARMS, restrictions=[([10, 11], 2, [12], "restriction=no_entry")])
    assert {source for source, target in turns(network) if target == "12#0"} == {"13#0:reverse"}
    assert after(load(CROSS, ARMS, restrictions=[([10], 2, [11, 12], "restriction=no_exit")]), "10#0") == {"13#0"}
    rules = [([10], 2, [11], "restriction=only_straight_on"), ([10], 2, [12], "restriction=only_left_turn")]
    network = load(CROSS, ARMS, restrictions=rules)
    assert after(network, "10#0") == {"11#0", "12#0"}
    assert "several only_" in notes(network)


def test_straight_on_along_one_way_opens_no_u_turn(load):
    ways = {10: ([1, 2, 3], ""), 12: ([2, 4], "")}
    assert after(load(CROSS, ways, restrictions=[([10], 2, [10], "restriction=only_straight_on")]), "10#0") == {"10#1"}


@pytest.mark.parametrize("kind", ["no_u_turn", "only_straight_on"])
@pytest.mark.parametrize("sides", list(itertools.product([False, True], repeat=4)))
def test_a_restriction_by_way_of_roads_removes_exactly_its_routes_or_is_noted(load, kind, sides):
    """One-way roads from 1 to 5. At 2 and 3 one may leave, and at 3 and 4 one may join; at 4 one always leaves."""
    places = LINE | {6: (1, 1), 7: (2, 1), 8: (2, -1), 9: (3, -1), 10: (3, 1)}
    lines = [[1, 2], [2, 3], [3, 4], [4, 5], [4, 10], *itertools.compress([[2, 6], [3, 7], [8, 3], [9, 4]], sides)]
    ways = {way: (line, "oneway=yes") for way, line in enumerate(lines, 20)}

    def routes(network):
        roads, graph = network.roads, nx.DiGraph(list(turns(network)))
        starts, ends = roads.index[roads["entry"]], set(roads.index[roads["exit_share"] > 0])
        return {tuple(route) for start in starts for route in nx.all_simple_paths(graph, start, ends)}

    free, named = routes(load(places, ways)), ("20#0", "21#0", "22#0", "23#0")
    legal = free - {named} if kind == "no_u_turn" else {one for one in free if one[0] != "20#0" or one == named}
    network = load(places, ways, restrictions=[([20], [22, 21], [23], f"restriction={kind}")])
    is_shared = sides[2]  # with the traffic that joins at 3, and may go on to 5 or turn off
    assert routes(network) == (free if is_shared else legal)
    assert ("would stop other traffic" in notes(network)) == is_shared


def test_a_map_with_no_lane_for_cars_is_refused(load):
    with pytest.raises(sensi.InputError, match="no lane for cars"):
        load(LINE, {10: ([1, 2], "lanes=2 lanes:bus=2")})
