"""Whole SUMO scenarios, against what SUMO and od2trips make of the same files."""

import json
import re
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sensi
from sensi.errors import InputError
from sensi.inputs.clock import Period, Start
from sensi.network.record import from_record, to_record
from sensi.traffic.model import LwrModel
from sensi.traffic.scenario.rules import Source
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.values import Runs
from tests.network.sumo_towns import sumo_volumes, tool, write_network, write_scenario
from tests.traffic.cases import counted

DIRECT, ROUND = "wa ac cb be", "wa ad db be"
ZONES = (
    '<taz id="west" edges="wa aw"/><taz id="east"><tazSource id="eb" weight="1"/><tazSink id="be" weight="1"/></taz>'
)
# The links of c: three each from the north, the east, the south and the west, as right, straight and left.
NORTH_SOUTH, EAST_WEST = "GGgrrrGGgrrr", "rrrGGgrrrGGg"


@pytest.fixture(scope="module")
def nets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nets")
    return {
        "priority": write_network(folder),
        "signal": write_network(folder, "traffic_light"),
        "busway": write_network(folder, edges={"ac": 'allow="bus"'}),
    }


@pytest.fixture
def write(nets, tmp_path):
    return lambda routes="", additional="", net="priority", **options: write_scenario(
        tmp_path, nets[net], routes, additional, **options
    )


def flow(name, edges, rate="number='60'", end=600, more=""):
    return f"<flow id='{name}' begin='0' end='{end}' {rate} {more}><route edges='{edges}'/></flow>"


def program(*phases, offset=0, name="own", kind="static"):
    listed = "".join(f'<phase duration="{duration}" state="{state}"/>' for duration, state in phases)
    return f'<tlLogic id="c" programID="{name}" type="{kind}" offset="{offset}">{listed}</tlLogic>'


def two_stages(north_south=20, east_west=32, **more):
    ambers = [stage.replace("G", "y").replace("g", "y") for stage in (NORTH_SOUTH, EAST_WEST)]
    return program((north_south, NORTH_SOUTH), (4, ambers[0]), (east_west, EAST_WEST), (4, ambers[1]), **more)


def volumes(config, spec=None, until=3000, **options):
    """The vehicles that leave each road."""
    found = counted(sensi.read_network(config, **options), spec or {}, [until])[2]["flow"].iloc[0] * until
    return found[found > 1e-6].to_dict()


def notes(network):
    return " ".join(note.text for note in network.notes)


@pytest.mark.parametrize(
    "routes",
    [
        f'<vehicle id="a" depart="5"><route edges="{ROUND}"/></vehicle>'
        '<vehicle id="b" depart="0:01:10"><route edges="ac cs"/></vehicle>',
        f'<route id="r" edges="{ROUND}"/><vehicle id="a" depart="5" route="r" departEdge="1" arrivalEdge="2"/>',
        '<vehicle id="a" depart="5"><route edges="cb"/></vehicle>',
        '<trip id="a" depart="0" from="nc" to=" be "/>',
        '<trip id="a" depart="0" from="wa" to="be" via="db"/>',
        '<trip id="a" depart="0" from="wa" to="be"><stop lane="ad_0" duration="5"/></trip>',
        '<trip id="a" depart="0" fromTaz="west" toTaz="east" from="wa" to="be"/>',
        '<flow id="a" begin="10" end="400" number="17" from="ac" to="cn"/>',
        flow("a", DIRECT, "period='70'"),
        flow("a", DIRECT, "vehsPerHour='100'") + flow("b", ROUND, "perHour='50'"),
        '<flow id="a" begin="0" number="7" period="30" from="nc" to="cs"/>',
        '<interval begin="100" end="300"><flow id="a" number="9" from="nc" to="cs"/></interval>',
        '<vType id="half" scale="2"/>' + flow("a", DIRECT, "number='10'", more="type='half'"),
    ],
)
def test_each_road_carries_the_vehicles_that_sumo_sends_along_it(write, routes):
    config = write(routes, ZONES)
    assert volumes(config) == pytest.approx(sumo_volumes(config), abs=1e-3)


def test_random_flows_and_distributions_give_their_means(write):
    routes = f"""<routeDistribution id="both"><route id="p" edges="{DIRECT}" probability="3"/>
        <route id="q" edges="{ROUND}" probability="1"/></routeDistribution>
        <vType id="car"/><vType id="cycle" vClass="bicycle"/>
        <vTypeDistribution id="mixed" vTypes="car cycle" probabilities="0.9 0.1"/>
        <flow id="a" begin="0" end="1000" probability="0.1" route="both"/>
        <flow id="b" begin="0" end="1000" period="exp(0.05)" type="mixed" from="nc" to="cs"/>"""
    found = volumes(config := write(routes))
    assert [found[road] for road in ("ac", "ad", "cs")] == pytest.approx([75, 25, 45], abs=1e-3)
    assert "class bicycle: 5 of" in notes(sensi.read_network(config))


@pytest.mark.slow
def test_trips_start_at_their_times_from_the_scenarios_begin(write, run):
    routes = '<flow id="early" begin="6:00:00" end="7:10:00" number="70" from="nc" to="cs"/>'
    routes += '<flow id="late" begin="7:20:00" end="7:30:00" number="30" from="ac" to="cb"/>'
    config = write(routes, begin="7:00:00", scale=2)
    spec = {"network": {"type": "file", "path": str(config)}, "model": {"type": "lwr"}}
    spec |= {"times": ["07:10", "07:20", "07:25", "07:40"]}
    result = run(spec)
    assert result.times.tolist() == [600, 1200, 1500, 2400]
    assert result.outputs["entered"].to_numpy()[0] == pytest.approx([20, 20, 50, 80])
    later = run(spec | {"start": "07:15", "times": ["07:20", "07:25"]}, "later.zarr")
    assert later.outputs["entered"].to_numpy()[0] == pytest.approx([0, 30])
    assert "20 of the scenario's trips start before" in " ".join(later.notes)
    assert result._period.start.clock(600) == "07:10"
    # SUMO scales by doubling single vehicles, and rounds at the begin.
    assert sumo_volumes(config, 25200) == pytest.approx({"nc": 20, "cs": 20, "ac": 60, "cb": 60}, abs=1)


@pytest.mark.parametrize("rate", ["number='3'", "period='250'"])
def test_the_few_vehicles_of_a_flow_start_when_they_do_in_sumo(write, rate):
    config = write(flow("a", "nc cs", rate))
    entered = counted(sensi.read_network(config), {}, [120, 360, 600])[1]["entered"]
    assert entered.tolist() == pytest.approx([sumo_volumes(config, 0, until)["nc"] for until in entered.index])


def test_a_start_only_names_time_0_of_a_scenario_that_has_no_clock(write, tmp_path):
    network = sensi.read_network(write(flow("a", DIRECT)))
    model = LwrModel({}, network, np.array([600.0]), {}, tmp_path, Start.read("08:00"))
    assert model.simulate([{}])[1][0, 0, model.outputs.index("entered")] == pytest.approx(60)


O_FORMAT = "$OR;D2\n* From-Time  To-Time\n0.05 0.20\n* Factor\n2.00\n west east 10.00\n east west 4.00\n"
V_FORMAT = "$VMR\n* type\n4\n0.05 0.20\n1.00\n* zones\n2\n west east\n* west\n 0 20\n 8\n 0\n"
RELATIONS = """<data><interval id="DEFAULT_VEHTYPE" begin="300" end="1200">
    <tazRelation from="west" to="east" count="20"/>
    <tazRelation from="east" to="west" count="8"/></interval></data>"""


@pytest.mark.parametrize(("text", "flag"), [(O_FORMAT, "-d"), (V_FORMAT, "-d"), (RELATIONS, "-z")])
def test_a_matrix_gives_the_trips_of_od2trips(write, tmp_path, text, flag):
    config, matrix = write(flow("replaced", "nc cs"), ZONES), tmp_path / "matrix.txt"
    matrix.write_text(text)
    tool("od2trips", tmp_path, "-n", "town.add.xml", flag, matrix.name, "-o", "trips.xml")
    trips = [one.attrib for one in ElementTree.parse(tmp_path / "trips.xml").iter("trip")]
    assert all(300 <= float(one["depart"]) <= 1200 for one in trips)
    network = sensi.read_network(config, trips=matrix)
    found = network.trips.set_index(["origin", "destination"])["flow"] * 900
    assert found.to_dict() == pytest.approx(Counter((one["fromTaz"], one["toTaz"]) for one in trips))
    assert counted(network, {}, [300, 750, 1500])[1]["entered"].tolist() == pytest.approx([0, 14, 28])


def test_a_zones_trips_start_and_end_on_its_own_edges(write):
    config = write('<flow id="a" begin="0" end="600" number="10" fromTaz="east" toTaz="west"/>', ZONES)
    assert volumes(config) == pytest.approx(sumo_volumes(config), abs=1e-3)


def test_a_scale_on_a_zone_reaches_trips_that_are_given_by_its_roads(write):
    config = write(flow("a", DIRECT) + flow("b", "nc cs"), ZONES)
    found = volumes(config, {"trips": {"origins": "west", "scale": 0.5}})
    assert [found["wa"], found["nc"]] == pytest.approx([30, 60], abs=1e-3)


def test_drivers_keep_to_their_ways_unless_they_are_informed(write):
    config = write(flow("a", ROUND) + flow("b", DIRECT, "number='20'"))
    assert volumes(config)["ad"] == pytest.approx(60, abs=1e-3)
    assert volumes(config, {"routing": {"informed": 0.25}})["ad"] == pytest.approx(45, abs=1e-3)


def test_ways_that_part_on_a_shared_road_follow_their_own_origins_scale(write):
    config = write(flow("straight", "wa ac cs") + flow("round", "da ac cb bd da ac cs"))
    found = volumes(config, {"trips": {"origins": {"roads": "wa"}, "scale": 2}}, until=9000)
    assert [found[road] for road in ("cb", "cs")] == pytest.approx([60, 180], abs=1e-3)


def test_a_way_that_is_closed_further_on_is_left_in_time(write):
    found = volumes(write(flow("a", ROUND)), {"closures": {"roads": "db"}})
    assert found == pytest.approx(dict.fromkeys(DIRECT.split(), 60), abs=1e-3)


@pytest.mark.slow
def test_only_buses_take_a_busway(write):
    routes = '<vType id="bus" vClass="bus"/>' + flow("a", DIRECT, "number='5'", more="type='bus'")
    config = write(routes + '<flow id="b" begin="0" end="600" number="50" from="wa" to="be"/>', net="busway")
    expected = sumo_volumes(config)
    assert expected["ac"] == 5
    assert volumes(config, {"routing": {"informed": 0}}) == pytest.approx(expected, abs=1e-3)
    assert "ac" not in volumes(config)  # the informed, who are all by default, take no turn that cars can't
    assert "ac" not in sensi.read_network(write(flow("a", ROUND), net="busway")).roads.index


@pytest.mark.parametrize(("left", "lanes"), [(100, 3), (200, 2), (50, 2.5)])
def test_a_queue_holds_as_many_lanes_as_its_ways_fill(tmp_path, left, lanes):
    net = write_network(tmp_path, edges={"ac": 'numLanes="3"', "cb": 'numLanes="2"', "wa": 'numLanes="3"'})
    net = re.sub(r'(from="ac" to="cn") fromLane="\d"', r'\1 fromLane="2"', net).replace('speed="13.89"', 'speed="30"')
    routes = flow("a", "ac cb", "number='200'") + flow("b", "ac cn", f"number='{left}'")
    network = sensi.read_network(write_scenario(tmp_path, net, routes))
    assert "the exits of fast roads (ac, cb, wa)" in network._control.left_out[0]
    assert network.roads["jam_density"][["ac", "wa"]].tolist() == pytest.approx([lanes / 7.5, 3 / 7.5])


def greens(config, spec=None, values=None, start=None):
    """By turn: the start, duration and cycle of its green."""
    network, ranges = sensi.read_network(config), {name: [value] for name, value in (values or {}).items()}
    source = Source(network, ranges, config.parent, Period(600.0, start or network._departures.start))
    gates, (start, duration, cycle, _) = Scenario(spec or {}, source).junctions.green_windows(Runs([values or {}]))
    turns = network.turns.iloc[gates - len(network.roads)]
    columns = {"start": start[0] % cycle[0], "duration": duration[0], "cycle": cycle[0]}
    return pd.DataFrame(columns, turns["from_road"] + " " + turns["to_road"])


LOST = 13.89 / (2.6 * 1.5)


@pytest.mark.parametrize(("offset", "begin"), [(0, 0), (17, 0), (-25, 1000), ("begin", 333)])
def test_a_turn_is_green_when_sumos_light_is(write, tmp_path, offset, begin):
    saving = '<timedEvent type="SaveTLSStates" source="c" dest="states.xml"/>'
    routes = f'<trip id="a" depart="{begin}" from="wa" to="be"/>'
    config = write(routes, two_stages(offset=offset) + saving, "signal", begin=begin, end=begin + 120)
    sumo_volumes(config, begin)
    states = [one.get("state") for one in ElementTree.parse(tmp_path / "states.xml").iter("tlsState")]
    for turn, link in (("nc cs", 1), ("ac cn", 11)):
        shown = "".join(state[link] for state in states).upper()
        first, found = shown.index("RG") + 1, greens(config).loc[turn]
        assert found["start"] == pytest.approx((first + LOST) % 60)
        assert found["duration"] == pytest.approx(shown[:60].count("G") + 2.7 - LOST)


@pytest.mark.parametrize(
    ("rule", "north_south", "east_west", "shift"),
    [
        ({"cycle": "$x"}, 20 * 78 / 52, 32 * 78 / 52, 0),
        ({"junctions": "signals", "cycle_scale": 86 / 60}, 30, 48, 0),
        ({"roads": "nc", "green_scale": 1.5}, 30, 22, 0),
        ({"junctions": "c", "green_scale": 1.25}, 12, 40, 0),
        ({"roads": "ac", "to": "cb", "green_scale": 0.5, "cycle": 86}, 54, 24, 0),
        ({"offset_shift": 7}, 20, 32, 7),
        ({"offset": -5}, 20, 32, -5),
        ({"cycle": 100, "active": False}, 20, 32, 0),
    ],
)
def test_retiming_is_the_program_with_those_phases(write, rule, north_south, east_west, shift):
    retimed = greens(write(flow("a", DIRECT), two_stages(), "signal"), {"signals": rule}, {"x": 86})
    written = greens(write(flow("a", DIRECT), two_stages(north_south, east_west, offset=shift), "signal"))
    pd.testing.assert_frame_equal(retimed, written)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"cycle": 8}, "Amber and all red take 8 s"),
        ({"roads": "ac", "green_scale": 1.7}, "Make it smaller"),
        ({"roads": ["ac", "nc"], "green_scale": 1.1}, "green in all its stages"),
        ({"junctions": "a", "cycle": 80}, "Its programs are: c"),
        ({"cycle": 80, "cycle_scale": 1}, "Keep one"),
        ({"junctions": "c"}, "to retime a program"),
        ([{"junctions": "c", "cycle": 60, "green": [0, 30]}, {"cycle_scale": 2}], "other rules replace"),
    ],
)
def test_a_retiming_that_cant_be_is_refused(write, rule, words):
    with pytest.raises(InputError, match=words):
        greens(write(flow("a", DIRECT), two_stages(), "signal"), {"signals": rule})


def test_the_program_loaded_last_runs_and_may_be_moved_or_switched_off(write):
    both = two_stages(10, 10, name="first") + two_stages(name="second")
    assert greens(write(flow("a", DIRECT), both, "signal"))["cycle"].eq(60).all()
    moved = both + '<tlLogic id="c" programID="second" offset="9"/>'
    assert greens(write(flow("a", DIRECT), moved, "signal"))["start"]["nc cs"] == pytest.approx(9 + LOST)
    chosen = both + '<WAUT id="w" refTime="0" startProg="first"/><wautJunction wautID="w" junctionID="c"/>'
    assert greens(write(flow("a", DIRECT), chosen, "signal"))["cycle"].eq(28).all()
    assert greens(write(flow("a", DIRECT), both, "signal", **{"tls.all-off": "true"})).empty


def passed(config, edge, since, until):
    """Vehicles an hour out of an edge: in SUMO, and in the model."""
    left = sumo_volumes(config, since, until, "-e", until, "--max-depart-delay", 5)[edge]
    own = counted(sensi.read_network(config), {}, [since, until])[2]["flow"][edge][until]
    return 3600 * left / (until - since), 3600 * own


FULL = "vehsPerHour='2400' departSpeed='avg' departPos='last'"


@pytest.mark.parametrize("vehicle", ["", 'tau="1.6"', 'length="4" minGap="1.5" sigma="0.2"', 'length="10" accel="1.8"'])
def test_a_signal_passes_what_it_does_in_sumo(write, vehicle):
    routes = f'<vType id="t" {vehicle}/>' + flow("a", "ac cb", FULL, 1200, "type='t'")
    peer, own = passed(write(routes, two_stages(), "signal"), "ac", 300, 1200)
    assert own == pytest.approx(peer, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("net", "minor", "accel"),
    [("priority", "nc cs", 2.6), ("priority", "nc cs", 1), ("priority", "bc cs", 2.6), ("signal", "bc cs", 2.6)],
)
def test_a_turn_across_a_flow_with_priority_passes_what_it_does_in_sumo(write, net, minor, accel):
    routes = f'<vType id="DEFAULT_VEHTYPE" accel="{accel}"/>' + flow("minor", minor, FULL, 3000)
    routes += flow("major", "ac cb", "period='exp(0.12)' departSpeed='max'", 3000)
    always = program((60, EAST_WEST)) * (net == "signal")
    peer, own = passed(write(routes, always, net), minor[:2], 300, 3000)
    assert peer < 1000  # of some 1,400 with nobody to wait for
    assert own == pytest.approx(peer, rel=0.15)


def test_a_queue_with_priority_keeps_it(write):
    routes = flow("major", "ac cb be", FULL) + flow("minor", "sc cb be", FULL)
    spec = {"signals": {"roads": "cb", "cycle": 60, "green": [0, 20]}}
    found = counted(sensi.read_network(write(routes)), spec, [600, 1200])[2]["flow"].loc[1200]
    assert found["ac"] + found["sc"] == pytest.approx(1885 / 3600 / 3, rel=0.1)
    assert found["sc"] < 0.1 * found["ac"]


def test_rules_that_part_two_flows_or_swap_their_priority_end_the_scenarios(write):
    network = sensi.read_network(write(flow("major", "ac cb", FULL, 3000) + flow("minor", "sc cn", FULL, 3000)))
    capacity = network.roads["capacity"]["sc"]

    def minor(spec):
        return counted(network, spec, [600, 1800])[2]["flow"]["sc"][1800]

    def lights(start):
        stages = (("ac", "bc"), [0, 30]), (("nc", "sc"), [start, start + 30])
        return {"signals": [{"roads": list(roads), "cycle": 60, "green": green} for roads, green in stages]}

    assert minor({}) < 0.1 * capacity
    assert minor(lights(0)) < 0.1 * capacity
    assert minor(lights(30)) == pytest.approx(capacity / 2, rel=1e-3)
    assert minor({"give_way": {"roads": ["ac", "bc"], "major_roads": ["nc", "sc"]}}) == pytest.approx(capacity)


def test_the_red_of_a_signal_with_one_green_is_a_stage(write):
    def meter(green, red):
        return write(flow("a", DIRECT), program((green, "G" * 12), (3, "y" * 12), (red, "r" * 12)), "signal")

    expected = greens(meter(30, 17))
    pd.testing.assert_frame_equal(greens(meter(20, 27), {"signals": {"green_scale": 1.5}}), expected)
    with pytest.raises(InputError, match="green in all its stages"):
        greens(meter(20, 2), {"signals": {"green_scale": 1.05}})


def test_a_late_trip_doesnt_spread_an_early_peak(write):
    routes = "".join(f'<trip id="{time}" depart="{time}" from="nc" to="cs"/>' for time in (*range(0, 60, 6), 91_000))
    assert counted(sensi.read_network(write(routes)), {}, [60])[1]["entered"][60] == pytest.approx(10)


def test_drivers_and_options_that_the_model_lacks_are_listed(write):
    routes = '<vType id="t" carFollowModel="IDM" startupDelay="1"/>' + flow("a", DIRECT, more="type='t'")
    options = {"max-depart-delay": 0, "max-num-vehicles": -1, "device.rerouting.probability": 0}
    left_out = sensi.read_network(write(routes, **options))._control.left_out
    assert left_out == ("the option max-depart-delay", "the car-following model IDM", "startupDelay")


@pytest.mark.slow
def test_what_is_not_modelled_is_listed_and_fails_a_check(write, run):
    more = '<busStop id="s" lane="ac_0"/><variableSpeedSign id="v" lanes="cb_0"/>' + two_stages(kind="actuated")
    routes = '<trip id="a" depart="0" from="wa" to="be"><stop busStop="s" duration="9"/></trip>'
    routes += '<trip id="b" depart="0" from="nowhere" to="be"/><person id="p" depart="0"><walk edges="wa"/></person>'
    network = sensi.read_network(write(routes, more, "signal"))
    for words in ("actuation of 1 signal (c)", "variable speed sign (1)", "bus stops", "persons", "(road nowhere)"):
        assert words in notes(network)
    checks = run({"network": network, "model": {"type": "lwr"}, "times": [300]}).checks.set_index("name")
    assert not checks["passed"]["Left out of the scenario"]
    assert "50 % of the trips" in checks["text"]["Left out of the scenario"]
    assert "Ignored signals" not in checks.index


def test_a_bare_network_stays_bare_and_names_its_scenario(write, tmp_path):
    write(flow("a", DIRECT), net="signal")
    network = sensi.read_network(tmp_path)
    assert (network._departures, network._control.turns) == (None, ())
    assert "name town.sumocfg" in notes(network)


def test_a_store_keeps_the_whole_scenario(write):
    network = sensi.read_network(write(flow("a", ROUND), ZONES + two_stages(), "signal"))
    kept = from_record(json.loads(json.dumps(to_record(network))))
    assert (kept._control, kept._departures, kept._zone_roads) == (
        network._control,
        network._departures,
        network._zone_roads,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"routes": flow("a", DIRECT)},
        {"routes": flow("a", ROUND).replace("begin='0' end='600'", "begin='60' end='660'")},
        {"additional": two_stages(offset=1)},
    ],
)
def test_a_changed_scenario_is_another_study(write, run, change):
    files = {"routes": flow("a", ROUND), "additional": two_stages(), "net": "signal"}
    spec = {"network": {"type": "file", "path": str(write(**files))}, "model": {"type": "lwr"}, "times": [300]}
    run(spec)
    write(**files | change)
    with pytest.raises(InputError, match="holds a different study"):
        run(spec)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"route-files": "gone.xml"}, "gone.xml, of its route-files, does not exist"),
        ({"net-file": ""}, "must name one net-file"),
        ({"net-file": "town.rou.xml"}, "no road that is open to cars"),
        ({"begin": "7:00"}, "its begin is '7:00'"),
        ({"begin": 100, "end": 50}, "is not after its begin"),
        ({"routes": '<vehicle id="a" depart="0" route="r"/>'}, "takes the route 'r', which no file defines"),
        ({"routes": '<routeDistribution id="r" routes="r"/><vehicle id="a" depart="0" route="r"/>'}, "route 'r'"),
        ({"routes": flow("a", DIRECT, more="type='van'")}, "defines the vehicle type 'van'"),
        ({"routes": flow("a", DIRECT, "")}, "the flow 'a' has no number"),
        ({"routes": flow("a", DIRECT, "period='0'")}, "period of 0"),
        ({"routes": flow("a", DIRECT, "number='1,5'")}, "the flow 'a' has the number '1,5'"),
        ({"routes": '<trip id="a" from="wa" to="be"/>'}, "the trip 'a' has no depart"),
        ({"routes": '<include href="town.rou.xml"/>'}, "includes itself"),
        ({"routes": "<trip"}, "town.rou.xml, line 1: not valid XML"),
        ({"additional": program((30, "GGG")), "net": "signal"}, "too short for its link"),
        ({"additional": program((0, EAST_WEST)), "net": "signal"}, "phases that last"),
    ],
)
def test_a_faulty_scenario_gets_an_error_that_names_the_cause(write, files, words):
    with pytest.raises(InputError, match=words):
        sensi.read_network(write(**files))
