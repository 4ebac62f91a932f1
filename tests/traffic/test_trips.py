"""The rules for trips, and factors per origin and destination."""

import itertools
import pickle
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sensi
from sensi.inputs.clock import Period, Start
from sensi.inputs.yamlfile import parse_yaml
from sensi.models.factors import declare_factors, expand_rules
from sensi.study.notation import with_elapsed_times, with_ids_as_written
from sensi.traffic.scenario.rules import Source
from sensi.traffic.scenario.trips import TripRules
from sensi.traffic.scenario.values import Runs
from tests.needs import shared
from tests.traffic.cases import fork

# A two-way street 1-2-3-4. Roads 1 to 3 lead up it, and 4 to 6 back.
ROADS = {"road": range(1, 7), "tail": [1, 2, 3, 2, 3, 4], "head": [2, 3, 4, 1, 2, 3], "length": 500}
OWN = {(1, 3): 100, (1, 4): 200, (4, 1): 400}
UNIT = {"type": "uniform", "low": 0, "high": 4}


def street(trips=OWN, zones=None):
    rows = [{"origin": a, "destination": b, "flow": flow / 3600} for (a, b), flow in trips.items()]
    return sensi.Network.from_tables(ROADS, trips=rows, zones=zones)


def source_of(network=None, ranges=None, folder="."):
    return Source(network or street(), ranges or {}, Path(folder), Period(3600.0, Start(7 * 3600.0)))


def read(trips, *arguments, **options):
    return TripRules({"trips": trips}, source_of(*arguments, **options))


def hourly(rules, run=None, step=(0, 60)):
    def short(name):
        return int(name[9:]) if name.startswith("junction ") and name[9:].isdecimal() else name

    flows = 3600 * rules.of(Runs([run or {}]), step)[0]
    names = [(short(rules.origin_names[a]), short(rules.destination_names[b])) for a, b in rules.pairs]
    return {name: round(flow, 8) for name, flow in zip(names, flows.tolist(), strict=True) if flow}


@pytest.fixture
def table(tmp_path):
    def table(text, before=(), network=None, **keys):
        (tmp_path / "od.csv").write_text(text)
        source = source_of(network, folder=tmp_path)
        rules = TripRules({"trips": [*before, {"table": "od.csv", **keys}]}, source)
        rules.said = " ".join(source.notes + source.doubts)
        return rules

    return table


@pytest.mark.parametrize("trips", [[], {}, [{}], {"scale": 1}])
def test_they_start_as_the_networks(trips):
    assert hourly(read(trips)) == OWN
    assert hourly(read(trips, fork())) == {
        ("junction a", f"junction {to}"): flow for to, flow in zip("cde", (540, 324, 216), strict=True)
    }
    with pytest.raises(sensi.InputError, match=r"trips: this network has no trips.*\{table: od.csv\}"):
        read(trips, street({}))


def test_rules_apply_in_order():
    flow = {"origins": [1], "destinations": [4, 2], "flow": "60 veh/h"}
    assert hourly(read([flow])) == {(1, 4): 60, (1, 2): 60}
    assert hourly(read([{"scale": 2}, flow, {"destinations": 4, "scale": 3}])) == {
        (1, 2): 60,
        (1, 3): 200,
        (1, 4): 180,
        (4, 1): 800,
    }


def test_places_have_their_roads():
    network = street({}, {1: [2, 3], "end": [4]})
    rules = read(
        [{"origins": [1, {"junctions": 1}, {"roads": 2}], "destinations": ["end", 4, 5], "flow": 0.1}], network
    )
    origins = dict(zip(rules.origin_names, map(list, rules.origins), strict=True))
    assert origins == {"zone 1": [1, 2, 3, 4], "junction 1": [0], "road 2": [1]}
    assert dict(zip(rules.destination_names, map(list, rules.destinations), strict=True)) == {
        "zone end": [2],
        "road 5": [4],
    }
    assert len(rules.pairs) == 6
    assert list(hourly(read({"origins": 1, "destinations": [2, 4], "flow": 0.1}, network))) == [("zone 1", "zone end")]


def test_all_is_what_has_trips_or_else_the_zones_or_else_the_boundary():
    assert hourly(read([{}, {"origins": 2, "flow": "9 veh/h"}])) == OWN | {(2, 1): 9, (2, 3): 9, (2, 4): 9}
    assert hourly(read({"flow": "9 veh/h"}, street(zones={7: [1], 8: [3]}))) == {
        ("zone 7", "zone 8"): 9,
        ("zone 8", "zone 7"): 9,
    }
    assert list(hourly(read({"flow": 0.1}, fork()))) == [("junction a", f"junction {to}") for to in "cde"]


def test_the_start_and_all_follow_each_runs_own_choices():
    first = [None, {"scale": 2}, {"origins": 3, "destinations": 2, "flow": "5 veh/h"}]
    network = street(zones={7: [2], 8: [4]})
    rules = read(["$first", {"origins": 1, "flow": "9 veh/h"}], network, {"first": first})
    assert hourly(rules, {"first": first[0]}) == {(1, "zone 7"): 9, (1, "zone 8"): 9}
    assert hourly(rules, {"first": first[1]}) == {(1, 3): 9, (1, "zone 8"): 9, ("zone 8", 1): 800}
    assert hourly(rules, {"first": first[2]}) == {(3, "zone 7"): 5, (1, "zone 7"): 9}
    alone = [rules.of(Runs([{"first": one}]), (0, 60))[0] for one in first]
    np.testing.assert_array_equal(rules.of(Runs([{"first": one} for one in first]), (0, 60)), alone)
    assert hourly(read("$all", None, {"all": [[], first[2:]]}), {"all": []}) == OWN
    assert hourly(read([first[2] | {"active": "$on"}], None, {"on": [0, 1]}), {"on": 0}) == {}


def test_a_profile_scales_by_period():
    rules = read([{"origins": 4, "profile": [[0, 1], ["$end", 0.5]]}], None, {"end": [600, 1200]})
    assert list(rules.times()) == [0, None]
    assert [one.item() for one in rules.changes(Runs([{"end": 900}]))] == [0, 900]
    assert hourly(rules, {"end": 900}, (600, 1200)) == OWN | {(4, 1): 300}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("origin,destination,start,end,vph\n1,3,07:00,07:15,40\n1,3,07:30,07:45,80\n4,1,07:15,07:30,20\n", {}),
        ("origin,destination,time,trips\n1,3,07:00,10\n1,3,07:30,20\n4,1,07:15,5\n", {}),
        ("origin,destination,time (min),count (15 min)\n1,3,0,10\n1,3,30,20\n4,1,15,5\n", {}),
        ("o,d,07:00,07:15,07:30\n1,3,10,0,20\n4,1,0,5,0\n", {"unit": "veh"}),
        (
            "a,b,t,n\n1,3,0,40\n1,3,900,0\n1,3,1800,80\n1,3,2700,0\n4,1,900,20\n4,1,1800,0\n",
            {"columns": {"a": "origin", "b": "destination", "n": "vph"}},
        ),
    ],
)
def test_a_table_varies_in_time(table, text, keys):
    rules = table(text, **keys)
    found = [hourly(rules, step=(start, start + 900)) for start in (0, 900, 1800, 2700)]
    assert found == [{(1, 3): 40}, {(4, 1): 20}, {(1, 3): 80}, {}]
    assert set(rules.times()) == {0, 900, 1800, 2700}


def test_a_later_table_overwrites_its_pairs(table):
    assert hourly(table("origin,destination,vph\n1,3,0\n2,3,7\n3,2,0\n", [{}])) == {(1, 4): 200, (4, 1): 400, (2, 3): 7}
    assert len(table("origin,destination,vph\n1,3,0\n2,3,7\n3,2,0\n").pairs) == 1
    assert hourly(table(",3,4\n1,,14\n2,6,8\n", [{}], unit="veh/2h", origins=1)) == {(1, 4): 7, (4, 1): 400}
    assert hourly(table("Origin 1\n 3 : 0; 4 : 7;\n", [{}], scale=2)) == {(1, 4): 14, (4, 1): 400}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("origin,destination,vph\n1,3,5\n2,2,5\n", "to itself are left out (junction 2)"),
        ("origin,destination,time,vph\n1,3,07:00,5\n1,4,07:00,5\n1,4,07:30,5\n", "no row for 1 pair"),
        ("origin,destination,time,vph\n1,3,09:00,5\n", "comes after the last output time"),
        ("origin,destination,duration (min),count\n1,3,30,5\n", "only part of the study"),
        ("Origin 1\n 3 : 5;", "hourly"),
    ],
)
def test_what_may_surprise_is_said(table, text, said):
    assert said in table(text).said


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("origin,destination,flow\n1,3,600\n", {}, "no unit. Set the rule's unit to veh/h"),
        ("origin,destination,trips\n1,3,600\n", {}, "no unit"),
        ("o_zone_id,d_zone_id,time,volume\n7,8,07:00,5\n7,8,07:15,5\n", {}, "no unit"),
        (",3\n1,5\n", {}, "no unit"),
        (",3\n1,5\n", {"unit": "veh"}, "length of its interval"),
        ("origin,destination,07:00,07:15\n1,3,5,6\n", {}, "unit: veh"),
        ("origin,destination,vph\n1,3,5\n", {"unit": "veh/day"}, "another unit"),
        ("origin,destination,vph\n1,3,5\n1,3,5\n", {}, "this pair is listed twice"),
        ("origin,destination,vph\n1,3,5\n", {"origins": 2}, "selects none"),
        ("origin,destination,vph\n1,3,0\n", {}, "no trips"),
        ("origin,destination,start,end,vph\n1,3,06:00,06:30,5\n", {}, "before the study's start"),
        ("origin,destination,vph,slot\n1,3,5,1\n1,4,5,2\n", {}, "looks like a time"),
    ],
)
def test_faulty_tables_are_refused(table, text, keys, message):
    with pytest.raises(sensi.InputError, match=message):
        table(text, network=street(zones={7: [1], 8: [4]}), **keys)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"origins": [2], "scale": 2}, r"trips\[0\].origins: no trips so far start at junction 2"),
        ({"origins": 4, "destinations": 3, "scale": 2}, "no trips go from"),
        ({"origins": [9]}, "no zone, junction or road '9'"),
        ({"origins": "entries"}, r"\{roads: entries\}"),
        ({"origins": {"name": "x"}}, "unknown key"),
        ({"origins": 1, "destinations": 1, "flow": 0.1}, "to itself"),
        ({"origins": 1, "destinations": 2, "flow": 600}, "600 veh/h"),
        ({"origins": 1, "flow": 0.1}, "no zones and no exits"),
        ({"origin": 1}, "origins"),
        ({"scale": -1}, "at least 0"),
    ],
)
def test_faulty_rules_are_refused(rule, message):
    with pytest.raises(sensi.InputError, match=message):
        read([rule])


def test_the_fingerprint_has_what_is_used():
    def digests(network, trips=()):
        TripRules({"trips": trips}, source := source_of(network))
        return source.digests

    flow, other = [{"origins": 1, "destinations": 3, "flow": 0.1}], street(OWN | {(1, 3): 101})
    assert digests(street()) == digests(street()) != digests(other)
    assert digests(street(), flow) == digests(other, flow) != digests(street(zones={3: [2]}), flow)


@pytest.mark.parametrize("seed", range(60))
def test_random_rules_do_what_they_say_in_each_run_alone(seed):
    rng, zones = np.random.default_rng(seed), [1, 2, 4]
    specs = []
    for index in range(rng.integers(1, 6)):
        ends = {key: rng.permutation(4)[:3] + 1 for key in ("origins", "destinations") if rng.random() < 0.5}
        rule = {key: places.tolist() for key, places in ends.items()} | {"scale": f"$s{index}", "active": f"$a{index}"}
        specs.append(rule | ({"flow": rng.random()} if rng.random() < 0.5 else {}))
    runs = [
        {f"s{k}": rng.random() for k in range(5)} | {f"a{k}": int(rng.random() < 0.7) for k in range(5)}
        for _ in range(6)
    ]
    own = dict.fromkeys(itertools.permutations([1, 3, 4], 2), 360)
    rules = read(specs, street(own, {zone: [zone] for zone in zones}), {name: [0, 1] for name in runs[0]})
    together = pickle.loads(pickle.dumps(rules)).of(Runs(runs), (0, 1))
    pairs = [(int(rules.origin_names[a][-1]), int(rules.destination_names[b][-1])) for a, b in rules.pairs]
    assert len(set(pairs)) == len(pairs)
    for run, found in zip(runs, together, strict=True):
        flows = {} if "flow" in specs[0] else dict.fromkeys(own, 0.1)
        origins, destinations = ({pair[end] for pair in flows} for end in (0, 1))
        for rule in (rule for rule in specs if run[rule["active"][1:]]):
            starts, ends = rule.get("origins", origins or zones), rule.get("destinations", destinations or zones)
            for pair in itertools.product(starts, ends):
                if pair[0] != pair[1] and ("flow" in rule or pair in flows):
                    flows[pair] = rule.get("flow", flows.get(pair)) * run[rule["scale"][1:]]
            if "flow" in rule:
                origins, destinations = origins | set(starts), destinations | set(ends)
        assert flows.keys() <= set(pairs)
        np.testing.assert_allclose(found, [flows.get(pair, 0) for pair in pairs], rtol=1e-13)
        np.testing.assert_array_equal(found, rules.of(Runs([run]), (0, 1))[0])


def with_factors(trips, network=None, folder=".", **pers):
    source, model = source_of(network, folder=folder), {"trips": trips}
    declared = declare_factors({name: UNIT | {"per": per} for name, per in pers.items()}, source, model)
    expanded, _ = expand_rules(model, declared, source.network)
    return declared, TripRules(expanded, replace(source, ranges=declared.ranges({})))


def test_a_factor_per_origin_and_one_per_destination():
    declared, rules = with_factors([{"scale": "$out"}, {"scale": "$to"}], out="origin", to={"destinations": [1, 3]})
    run = {"out[1]": 2, "out[4]": 3, "to[1]": 0.5, "to[3]": 0.25}
    assert declared.places == {name: ("junctions", int(name[-2])) for name in run}
    assert hourly(rules, run) == {(1, 3): 50, (1, 4): 400, (4, 1): 600}


def test_factors_are_for_the_places_of_a_table(tmp_path):
    (tmp_path / "od.csv").write_text("origin,destination,vph\n2,1,10\njunction 2,1,20\nroad 2,1,30\n")
    declared, rules = with_factors(
        [{"table": "od.csv", "scale": "$d"}], street(zones={2: [4, 3]}), tmp_path, d="origin"
    )
    assert declared.places == {"d[2]": ("junctions", 4), "d[junction 2]": ("junctions", 2), "d[road 2]": ("roads", 2)}
    assert hourly(rules, {"d[2]": 1, "d[junction 2]": 2, "d[road 2]": 3}) == {
        ("zone 2", 1): 10,
        (2, 1): 40,
        ("road 2", 1): 90,
    }
    with pytest.raises(sensi.InputError, match="only some of this table's origins"):
        with_factors(
            [{"table": "od.csv", "scale": "$d"}], street(zones={2: [4, 3]}), tmp_path, d={"origins": {"roads": 2}}
        )


def test_a_repeated_flow_reaches_every_destination():
    _, rules = with_factors([{"flow": "$q"}], street({}, {1: [1], 4: [4]}), q="origin")
    assert hourly(rules, {"q[1]": 1, "q[4]": 2}) == {("zone 1", "zone 4"): 3600, ("zone 4", "zone 1"): 7200}
    _, rules = with_factors([{"flow": "$q", "destinations": 4}], street({}), q={"origins": [2, 3]})
    assert hourly(rules, {"q[2]": 1, "q[3]": 2}) == {(2, 4): 3600, (3, 4): 7200}


@pytest.mark.parametrize(
    ("rule", "pers", "message"),
    [
        ({"scale": "$d"}, {"d": {"origins": [1, 2]}}, "factors.d.per.origins: junction 2 is the origin of no trips"),
        ({"scale": "$d", "origins": [1]}, {"d": "origin"}, r"leaves d\[4\] unused"),
        ({"scale": "$d"}, {"d": "junction"}, "per origin or destination"),
        ({"scale": "$d", "profile": [[0, "$e"]]}, {"d": "origin", "e": "destination"}, "different 'per'"),
        ({"origins": "$d"}, {"d": "origin"}, "must be a number"),
        ({"scale": "$d"}, {"d": "zone"}, "factors.d.per: expected junction, road, origin"),
    ],
)
def test_faulty_factors_are_refused(rule, pers, message):
    with pytest.raises(sensi.InputError, match=message):
        with_factors([rule], **pers)


def test_ids_and_clock_times_in_a_spec():
    text = """
    model: {type: lwr, trips: [{origins: [1.10], destinations: $to, flow: 0.1, profile: [[0, 1], ["07:30", 0]]}]}
    factors: {to: {type: choice, values: [2, 1.1]}}
    """
    network = street({}, {"1.10": [1], "1.1": [4]})
    spec = with_elapsed_times(with_ids_as_written(parse_yaml(text, "spec").data, network), Start(7 * 3600.0))
    declared = declare_factors(spec["factors"], source_of(network), spec["model"])
    rules = read(spec["model"]["trips"], network, declared.ranges({}))
    assert not declared.laws["to"].ordered
    assert hourly(rules, {"to": 1.1}, (0, 3600)) == {("zone 1.10", "zone 1.1"): 180}


@pytest.mark.long
def test_a_factor_for_each_of_chicagos_origins_is_quick():
    network = sensi.read_network(shared("networks/tntp/Chicago-Sketch/ChicagoSketch_net.tntp"))
    begun = time.process_time()
    rule = {"table": str(shared("trips/ChicagoSketch_trips.tntp.gz")), "scale": "$d"}
    declared, rules = with_factors([rule], network, d="origin")
    flows = rules.of(Runs([dict.fromkeys(declared.laws, 2.0)] * 8), (0, 60))
    assert time.process_time() - begun < 15
    np.testing.assert_allclose(3600 * flows.sum(axis=1), 2 * (1_260_907.44 - 123_414))
