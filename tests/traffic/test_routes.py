"""Drivers with destinations, against closed forms and against the scheme with turning shares."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensi.errors import InputError
from sensi.network.network import Network
from sensi.network.read import read_network
from sensi.traffic.godunov.packed import unpack
from sensi.traffic.routes import plan
from sensi.traffic.routes.packed import ARRIVED, GIVEN_UP
from sensi.traffic.scenario.values import Runs
from tests.traffic.cases import build, corridor, fork, on, random_network, run, streets
from tests.traffic.shortest import shortest_seconds

SPREAD = 20  # seconds, by default


def trip(origin, destination, flow, **more):
    return {"origins": origin, "destinations": destination, "flow": flow, **more}


def length(metres):
    return {"length": metres, "cells": metres // 50}


def two_routes(**neck):
    """From b to d in 150 s by `short` and `neck`, or in 300 s by `long`."""
    return streets(
        feeder=("ab", {"capacity": 1.0, "jam_density": 0.3}),
        short=("bc", length(2500) | {"capacity": 1.0, "jam_density": 0.3}),
        neck=("cd", length(500) | neck),
        long=("bd", length(6000)),
        away=("de", {"capacity": 1.0, "jam_density": 0.3}),
    )


def vehicles(network, field, road):
    return on(network, field, road).sum(axis=-1) * network.roads.at[road, "length"] / network.roads.at[road, "cells"]


def random_trips(seed):
    """A random network, with trips between some of its junctions that have a way."""
    network, rng = random_network(seed), np.random.default_rng(seed)
    ends = pd.MultiIndex.from_product([network.junctions.index] * 2, names=["origin", "destination"]).to_frame(
        index=False
    )
    seconds = shortest_seconds(network, ends)
    trips = ends[(seconds > 0) & np.isfinite(seconds) & (rng.random(len(ends)) < 0.6)]
    return network, trips.assign(flow=rng.uniform(0, 0.4, len(trips))), rng


SEEDS = [seed for seed in range(60) if len(random_trips(seed)[1]) > 1]


@pytest.mark.parametrize("seed", SEEDS)
def test_each_destinations_vehicles_are_conserved(seed):
    network, trips, rng = random_trips(seed)
    closed = rng.choice(network.roads.index, 2).tolist()
    spec = {
        "trips": [*(trip(*row) for row in trips.itertuples(index=False)), {"profile": [[0, 1], [200, 0]]}],
        "routing": {"informed": rng.choice([0, 0.4, 1]), "interval": 20},
        "signals": {"roads": closed[0], "cycle": 50, "green": [0, 20]},
        "incidents": {"roads": closed[1], "capacity_scale": 0.2, "start": 50, "end": 150},
        "closures": {"roads": closed, "start": 200, "end": 260},
    }
    model, runs = build(network, spec, [330]), Runs([{}] * 4)
    simulation = model.simulation(runs, model._scenario.roads.of(runs))
    fields, outputs = np.empty((4, 1, network.cell_lengths.size)), np.empty((4, 1, len(model.outputs)))
    simulation.detect(model._curves)
    simulation.run(model._steps, fields, outputs, np.empty((4, 1, 3, len(network.roads))))
    outputs = dict(zip(model.outputs, outputs[0, 0], strict=True))

    mix, graph, roads = simulation.mix, simulation._graph, len(network.roads)
    classes, turns = graph.destination.size, graph.turn_from.size
    pending, queued = (unpack(array)[0].reshape(-1, classes) for array in (mix.pending, mix.queued))
    on_roads = pending[:roads].sum(axis=0)
    for turn in range(turns):
        items = slice(mix.item_starts[0, turn], mix.item_stops[0, turn])
        np.add.at(
            on_roads, mix.item_from[0, items] % classes, mix.item_vehicles[0, items, 0] * (1 - mix.gone[0, turn, 0])
        )
    assert on_roads.sum() == pytest.approx(fields[0, 0] @ network.cell_lengths, abs=1e-9)
    assert pending[roads + ARRIVED].sum() == pytest.approx(outputs["completed"], abs=1e-9)
    found = np.bincount(graph.destination, on_roads + queued.sum(axis=0) + pending[roads:].sum(axis=0))
    asked = 200 * trips.groupby("destination")["flow"].sum()
    asked = asked[network.junctions.index[model._scenario.trips.places[1]]].to_numpy()
    # Only those who were queued when their last way closed are on no road's books.
    sent_home = outputs["cut_off"] - pending[roads + GIVEN_UP].sum()
    assert (asked - found).min() > -1e-9
    assert (asked - found).sum() == pytest.approx(sent_home, abs=1e-9)
    assert fields.min() >= 0


def random_tree(seed):
    """Streams that merge into one road, which then branches: each trip has one way. Some roads have one cell."""
    rng, rows = np.random.default_rng(seed), {"trunk": (0, 1)}
    for side in (-1, 1):
        junctions = [max(side, 0)]
        for number in range(rng.integers(1, 7)):
            rows[f"{side} {number}"] = (rng.choice(junctions), side * (number + 2))[::side]
            junctions.append(side * (number + 2))
    roads = pd.DataFrame.from_dict(rows, orient="index", columns=["tail", "head"])
    cells, capacity = rng.integers(1, 12, len(roads)), rng.uniform(0.1, 0.8, len(roads))
    roads = roads.assign(cells=cells, length=60.0 * cells, capacity=capacity, jam_density=capacity / 3)
    roads["demand"] = rng.uniform(0.05, 0.5, len(roads)) * ~roads["tail"].isin(roads["head"])
    roads["exit_share"] = 1.0 * ~roads["head"].isin(roads["tail"])
    turns = Network.from_tables(roads).turns
    weights = pd.Series(rng.uniform(0.2, 1, len(turns)))
    return Network.from_tables(
        roads, turns=turns.assign(share=weights / weights.groupby(turns["from_road"]).transform("sum"))
    )


@pytest.mark.parametrize("seed", range(25))
def test_with_one_way_for_each_trip_the_fields_are_those_of_turning_shares(seed):
    network, profile = random_tree(seed), [[0, 1], [300, 1.5], [500, 0]]
    rules = {"signals": {"roads": "trunk", "cycle": 60, "green": [0, 40]}}
    rules |= {"incidents": {"roads": "1 0", "capacity_scale": 0.3, "start": 100, "end": 400}}
    rules |= {"diagram": {"type": "greenshields"}} if seed % 5 == 0 else {}
    times = [7, 100, 450, 900]
    fields, outputs = run(network, {"demand": {"profile": profile}, **rules}, times)
    routed, more = run(network, {"trips": {"profile": profile}, "routing": {"informed": seed % 3 / 2}, **rules}, times)
    assert_allclose(routed, fields, rtol=1e-9, atol=1e-12)
    for name, values in outputs.items():
        assert_allclose(more[name], values, rtol=1e-9, atol=1e-9)
    assert_allclose(more["completed"], outputs["throughput"], atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_traffic_with_no_destination_goes_by_the_shares(seed):
    network, trips, _ = random_trips(seed)
    rules = {"initial": {"density": 0.3}, "time_step": 0.2} | (
        {"demand": {"load": 0.5}} if network.roads["entry"].any() else {}
    )
    idle = trip(*trips.iloc[0, :2].astype(int).tolist(), 0.1, scale=0)
    assert_allclose(run(network, {"trips": idle, **rules}, [200])[0], run(network, rules, [200])[0], atol=1e-10)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_a_run_doesnt_depend_on_the_runs_beside_it(seed):
    network, trips, rng = random_trips(seed)
    ranges = {
        "scale": [1, 0, 2],
        "stop": [100, 50, 150],
        "shut": [100, 20, 300],
        "informed": [1, 0, 1],
        "spread": [20, 5, 40],
    }
    spec = {
        "trips": [
            *(trip(*row) for row in trips.itertuples(index=False)),
            {"scale": "$scale", "profile": [[0, 1], ["$stop", 0]]},
        ],
        "routing": {"informed": "$informed", "spread": "$spread"},
        "closures": {"roads": rng.choice(network.roads.index, 2).tolist(), "start": "$shut", "duration": 60},
        "initial": {"density": 0.05 * (seed % 2)},
    }
    model = build(network, spec, [130, 2000], ranges)
    runs = [{name: rng.uniform(*bounds[1:]) for name, bounds in ranges.items()} for _ in range(6)]
    together = model.simulate(runs)
    for place, one in enumerate(runs):
        for own, all_of_them in zip(model.simulate([one]), together, strict=True):
            assert_array_equal(own[0], all_of_them[place])


def test_two_routes_with_a_bottleneck_settle_at_equal_times():
    network = two_routes(capacity=0.25)
    fields, outputs = run(network, {"trips": trip("a", "e", 0.5)}, [10_000, 10_060, 12_000])
    flow = on(network, fields, "long").mean(axis=1) * 20
    assert_allclose(flow, 0.5 - 0.25, rtol=0.01)
    by_short = (vehicles(network, fields, "short") + vehicles(network, fields, "neck")) / 0.25  # Little's law
    assert_allclose(by_short, 300, atol=SPREAD / 4)
    assert np.diff(outputs["vehicle_hours"])[-1] * 3600 / np.diff(outputs["completed"])[-1] == pytest.approx(400, abs=5)


def test_a_queue_at_the_origin_counts():
    network = streets(short=("ab", {"capacity": 0.2}), long=("ab", length(4000)))
    _, outputs = run(network, {"trips": trip("a", "b", 0.4)}, [10_000])
    assert 50 + outputs["queue"][0] / 0.2 == pytest.approx(200, abs=SPREAD / 4)


@pytest.mark.parametrize(("informed", "diverted"), [(0, 0), (0.2, 0.1), (0.8, 0.25)])
def test_only_the_informed_leave_a_queue(informed, diverted):
    network = two_routes(capacity=0.25)
    roads = network.roads
    roads = roads.assign(jam_density=roads["jam_density"].mask(roads.index == "short", 3))  # room for a long queue
    spec = {"trips": trip("a", "e", 0.5), "routing": {"informed": informed}}
    [field], _ = run(network := Network.from_tables(roads), spec, [12_000])
    assert on(network, field, "long")[0] * 20 == pytest.approx(diverted, abs=1e-3)


def test_the_informed_allow_for_a_signal_and_an_incident():
    """The short way is 150 s quicker. A light that is red for 10 min in 15 costs 200 s on average."""
    for rule in (
        {"signals": {"roads": "neck", "cycle": 900, "green": [0, 300]}},
        {"incidents": {"roads": "neck", "capacity": 0}},
    ):
        network = two_routes()
        [field], _ = run(network, {"trips": trip("a", "e", 0.001), **rule}, [600])
        assert on(network, field, "long")[0] * 20 > 0.00095


def test_a_new_road_can_make_every_trip_longer():
    """Braess's network, with queues at two bottlenecks for its congestible links."""
    wide, narrow = {"capacity": 2.0, "jam_density": 0.6}, length(200) | {"capacity": 0.3}
    network = streets(
        before_one=("si", length(2000) | wide),
        one=("ia", narrow),
        slow_one=("at", length(10_000) | wide),
        slow_two=("sb", length(10_000) | wide),
        before_two=("bj", length(2000) | wide),
        two=("jt", narrow),
        link=("ab", length(200) | wide),
    )

    def seconds(**rules):
        _, outputs = run(network, {"trips": trip("s", "t", 0.5), **rules}, [20_000, 40_000])
        return np.diff(outputs["vehicle_hours"])[0] * 3600 / np.diff(outputs["completed"])[0]

    assert seconds(closures={"roads": "link"}) == pytest.approx(610, rel=1e-3)
    # With the link, each bottleneck's queue grows until the slow road beside it is as quick: 2 * 500 s - 10 s.
    assert seconds() == pytest.approx(990, rel=0.1)


@pytest.mark.parametrize("informed", [0, 1])
def test_all_drivers_avoid_a_closed_road_from_afar(informed):
    network = two_routes()
    spec = {"trips": trip("a", "e", 0.2), "routing": {"informed": informed}}
    fields, outputs = run(
        network, spec | {"closures": {"roads": "neck", "start": 1000, "end": 2000}}, [999, 1999, 3000]
    )
    assert_allclose(vehicles(network, fields, "long"), [0, 0.2 * 300, 0], atol=1e-6)
    assert_allclose(vehicles(network, fields, "short"), [25, 0, 25], atol=1e-6)
    assert outputs["cut_off"][-1] == pytest.approx(25)  # those who were past the fork


def test_a_queue_for_a_road_that_closes_moves_to_another_or_goes_home():
    network = streets(short=("ab", {"capacity": 0.1}), long=("ab", length(4000)))
    spec = {"trips": trip("a", "b", 0.3, profile=[[0, 1], [500, 0]]), "routing": {"informed": 0}}
    for roads, cut_off in (("short", 0), ("all", 100)):
        _, outputs = run(network, spec | {"closures": {"roads": roads, "start": 500}}, [500, 2000])
        assert outputs["queue"].tolist() == pytest.approx([100, 0], abs=1e-9)
        assert (outputs["completed"][1], outputs["cut_off"][1]) == pytest.approx((150 - cut_off, cut_off))


def test_closing_a_road_that_nobody_wants_changes_nothing():
    roads = two_routes(capacity=0.25).roads
    network = Network.from_tables(
        pd.concat([roads, roads.loc[["long"]].assign(head="z").rename(index={"long": "idle"})])
    )
    model = build(
        network,
        {"trips": trip("a", "e", 0.5), "closures": {"roads": "idle", "start": 700, "active": "$on"}},
        [2000],
        {"on": [0, 1]},
    )
    fields, _ = model.simulate([{"on": 0}, {"on": 1}])
    assert_array_equal(*fields)


def test_a_closure_of_a_moment_changes_next_to_nothing():
    spec = {"trips": trip("a", "e", 0.4, profile=[[0, 1], [1800, 0]])}
    closures = [None, *({"roads": road, "start": 610, "duration": 0.01} for road in ("long", "short"))]
    closures += [{"roads": "long", "start": "$x", "active": False}]
    models = (build(two_routes(capacity=0.2), spec | {"closures": one}, [4000], {"x": [0, 1800]}) for one in closures)
    delays = [model.simulate([{"x": 300}])[1][0, 0, model.outputs.index("delay")] for model in models]
    assert_allclose(delays[1:3], delays[0], rtol=0.01)
    assert delays[3] == pytest.approx(delays[0], rel=1e-9)


def test_a_closures_time_as_a_factor_acts_as_a_fixed_one():
    def delay(start, run):
        spec = {
            "trips": trip("a", "e", 0.4, profile=[[0, 1], [1800, 0]]),
            "closures": {"roads": "long", "start": start, "duration": 600},
        }
        model = build(two_routes(capacity=0.3), spec, [4000], {"x": [600, 0, 1800]})
        return model.simulate([run])[1][0, 0, model.outputs.index("delay")]

    starts = [606.0, 613.0, 621.5, 634.0]
    assert_allclose([delay("$x", {"x": start}) for start in starts], [delay(start, {}) for start in starts], rtol=0.01)


def test_nobody_circles_from_the_origin_or_by_way_of_two_forks():
    side = length(100)
    network = streets(ab=("ab", side), bc=("bc", side), ce=("ce", side), ea=("ea", side), ad=("ad", {}), cd=("cd", {}))
    [field], _ = run(network, {"trips": trip("a", "d", 0.2)}, [1000])
    assert not any(on(network, field, road).any() for road in ("ce", "ea"))
    network = streets(away=("ab", {}), there=("ax", side), back=("xa", side))
    assert run(network, {"trips": trip("a", "b", 0.2)}, [1000])[1]["trip_time"][0] == pytest.approx(50, abs=0.1)


def test_a_merge_that_leaves_trips_no_way_is_named():
    network = streets(ab=("ab", {}), bc=("bc", {}), bd=("bd", {}), yc=("yc", {}))
    model = build(network, {"trips": [trip("a", "d", 0.2), trip("y", "c", 0.1)], "routing": {"destinations": 1}})
    assert all(words in model.plan.stranded for words in ("33 % of the trips", "raise routing.destinations"))


def test_trips_that_are_cut_off_are_counted_and_block_no_one():
    network, trips = fork(0), [trip("a", "c", 0.3), trip("a", "d", 0.1)]
    _, outputs = run(
        network, {"trips": trips, "closures": {"roads": "p", "start": 500, "end": 1500}}, [500, 1500, 3000]
    )
    assert outputs["cut_off"].tolist() == pytest.approx([0, 0.3 * 1050, 0.3 * 1050])
    assert outputs["completed"][-1] == pytest.approx(0.4 * 2900 - 0.3 * 1050)
    assert not outputs["delay"].any()


def test_banned_turns_hold_and_nobody_circles():
    ring = {"length": 40.0, "cells": 2}
    network = streets(
        into=("ab", {}), one=("bc", ring), two=("cd", ring), three=("db", ring), out=("ce", {}), cut=("be", length(100))
    )
    banned = network.turns["to_road"] != "cut"
    network = replace(network, turns=network.turns[banned].reset_index(drop=True))
    [field], outputs = run(network, {"trips": trip("a", "e", 0.1)}, [1000])
    assert not any(on(network, field, road).any() for road in ("cut", "two", "three"))
    assert outputs["trip_time"][0] == pytest.approx(102, abs=0.2)  # a cell spreads the first vehicles a little


@pytest.mark.parametrize(("first_through", "minutes"), [(1, 4), (4, 12)])
def test_a_zone_that_is_not_for_through_traffic_carries_none(tmp_path, first_through, minutes):
    links = ["1 4 1800 1 1", "4 3 1800 1 1", "3 5 1800 1 1", "4 5 1800 10 10", "5 2 1800 1 1"]
    head = f"<NUMBER OF ZONES> 3\n<FIRST THRU NODE> {first_through}\n<NUMBER OF LINKS> 5\n<END OF METADATA>\n"
    (tmp_path / "x_net.tntp").write_text(head + "\n".join(links))
    network = read_network(tmp_path / "x_net.tntp", length_unit="km", time_unit="min")
    _, outputs = run(network, {"trips": trip(1, 2, 0.1, profile=[[0, 1], [60, 0]])}, [3000])
    assert outputs["trip_time"][0] == pytest.approx(60 * minutes)


def test_trips_may_start_and_end_on_roads():
    _, outputs = run(two_routes(), {"trips": trip({"roads": "long"}, {"roads": "away"}, 0.1)}, [100, 2000])
    assert outputs["trip_time"][1] == pytest.approx(350)
    assert outputs["completed"].tolist() == pytest.approx([0, 165], abs=1e-9)


def test_the_mean_trip_time_at_a_bottleneck():
    """1,800 veh/h for 30 min at 1,200 veh/h delays the 900 by 112.5 hours, and the last by 15 min."""
    network = streets(up=("ab", {}), down=("bc", {"capacity": 1 / 3}))
    _, outputs = run(network, {"trips": trip("a", "c", 0.5, profile=[[0, 1], [1800, 0]])}, [1450, 4000])
    assert outputs["completed"].tolist() == pytest.approx([450, 900], abs=0.5)
    assert outputs["trip_time"].tolist() == pytest.approx([100 + 225, 100 + 450], abs=1.5)


def test_too_many_destinations_are_refused_or_merged(monkeypatch):
    network = streets(a=("oa", {}), b=("ab", length(100)), c=("ac", length(3000)), d=("ad", length(200)))
    trips = [trip("o", "b", 0.2), trip("o", "c", 0.1), trip("o", "d", 0.05)]
    monkeypatch.setattr(plan, "MAX_SIZE", 15)
    with pytest.raises(InputError, match=r"7 turns and exits times 3 destinations.*routing: \{destinations: 2\}"):
        build(network, {"trips": trips})
    model = build(network, {"trips": trips, "routing": {"destinations": 2}}, [1000])
    assert "14 % of the trips end elsewhere" in model.notes[-1]
    field = model.simulate([{}])[0][0, 0]
    assert [20 * on(network, field, road)[0] for road in "bcd"] == pytest.approx([0.25, 0.1, 0])


def test_a_trip_whose_destination_is_merged_into_its_origin_is_left_out():
    network = streets(a=("oa", {}), b=("ab", length(100)))
    model = build(
        network, {"trips": [trip("o", "a", 0.3), trip("a", "b", 0.1)], "routing": {"destinations": 1}}, [1000]
    )
    assert "25 % of the trips would end where they start" in model.notes[-1]
    outputs = dict(zip(model.outputs, model.simulate([{}])[1][0, 0], strict=True))
    assert (outputs["entered"], outputs["cut_off"]) == pytest.approx((300, 0))


def test_a_network_empties_of_traces_so_that_its_last_steps_cost_nothing():
    network = streets(slow=("ab", {"cells": 1}), quick=("bd", length(50)))
    spec = {"trips": [trip("a", "d", 0.1, profile=[[0, 1], [100, 0]])], "time_step": 1.25}
    vehicles = run(network, spec, np.arange(1, 99) * 32 * 1.25)[0] * network.cell_lengths
    assert 1e-14 <= vehicles[vehicles > 0].min() < 1e-12
    assert not vehicles[-1].any()


def test_a_study_of_the_start_alone():
    fields, outputs = run(corridor(0.1), {"trips": []}, [0])
    assert not fields.any()
    assert not any(outputs.values())


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"routing": {"informed": 1}}, "Add 'trips'"),
        ({"trips": [], "routing": {"informed": 1.2}}, "routing.informed: must be"),
        ({"trips": [], "routing": {"interval": "$x"}}, "can't be a factor"),
        ({"trips": [], "routing": {"spred": 5}}, "Did you mean 'spread'"),
        ({"trips": [], "turning": {"tilt": 1}}, "choose their own turns"),
        ({"trips": [], "demand": {"scale": 2}}, "Scale trips under"),
        ({"trips": trip("b", "b", 0.1)}, "to itself"),
    ],
)
def test_what_would_do_nothing_is_refused(spec, cause):
    with pytest.raises(InputError, match=cause):
        build(corridor(0.1), spec, ranges={"x": [60, 30, 90]})
