"""Each key of the model against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensi.network.network import Network
from tests.traffic.cases import build, corridor, fork, free_flows, on, run, streets


def test_outputs_in_free_flow():
    # The step lets traffic move exactly one cell, so the first vehicles leave after 100 s.
    _, outputs = run(corridor(0.2), {}, [60, 400])
    assert_allclose(outputs["entered"], [12, 80])
    assert_allclose(outputs["throughput"], [0, 60], atol=1e-12)
    assert_allclose(outputs["vehicle_hours"] * 3600, [0.2 * 60**2 / 2, 0.2 * 100**2 / 2 + 20 * 300])
    assert not outputs["delay"].any()
    assert not outputs["queue"].any()


def test_demand_above_capacity_queues_outside():
    _, outputs = run(corridor(0.8), {}, [1000])
    assert_allclose([outputs["entered"], outputs["queue"]], [[500], [300]])
    assert_allclose(outputs["delay"] * 3600, 0.3 * 1000**2 / 2)


def test_delay_on_a_crowded_ring():
    # At 0.1 veh/m the flow is 0.2 veh/s, so the speed is a tenth of free speed.
    _, outputs = run(streets(ring=("aa", {})), {"initial": {"density": "100 veh/km"}}, [3600])
    assert_allclose([outputs["vehicle_hours"], outputs["delay"]], [[100], [90]])


def test_spans_that_cut_cells_give_exact_averages():
    rules = [
        {"density": 0.2},
        {"span": [0, 0.125], "density": 1},
        {"span": [0.125, 0.14], "density": 0.5},
        {"span": [0.3, 0.35], "density": "75 veh/km"},
    ]
    [field], _ = run(streets(only=("ab", {})), {"initial": rules}, [0])
    assert_allclose(field / 0.15, [1, 1, 0.5 + 0.3 * 0.5 + 0.2 * 0.2, 0.2, 0.2, 0.2, 0.5] + [0.2] * 13, rtol=1e-14)


@pytest.mark.parametrize(
    ("rule", "flow", "speed"),
    [
        ({"capacity_scale": "50 %"}, 0.25, 20),
        ({"capacity": "720 veh/h", "free_speed": "36 km/h"}, 0.2, 10),
        ({"speed_scale": 0.5}, 0.5, 10),
    ],
)
def test_road_rules(rule, flow, speed):
    network = corridor(1.0)
    [field], _ = run(network, {"roads": [rule]}, [2000])
    assert_allclose(field, flow / speed)


def test_jam_density_rules():
    spec = {"roads": [{"jam_density": "100 veh/km"}, {"roads": "up", "jam_scale": 2}], "initial": {"density": 1}}
    assert_allclose(run(corridor(0.1), spec, [0])[0][0, [0, -1]], [0.2, 0.1])


@pytest.mark.parametrize(
    ("rules", "weights"),
    [
        ([{"junctions": ["b"], "bias": 0.1}], [0.6, 0.2, 0.2]),
        ([{"bias": 0.4}, {"bias": -0.3}], [0.6, 0.2, 0.2]),
        ([{"junctions": ["b"], "tilt": 1}], [0.5 * np.e, 0.3 / np.e, 0.2 * np.e]),
        ([{"roads": "main", "to": "q", "tilt": 1}], [0.5, 0.3 * np.e, 0.2]),
        ([{"tilt": -1e6}], [0, 1, 0]),
        ([{"shares": {"q": 0}}, {"tilt": 1}], [0.5 * np.e, 0, 0.2 / np.e]),
        ([{"roads": "main", "shares": {"p": "75 %"}}], [0.75, 0.15, 0.1]),
        ([{"shares": {"p": 0.33, "q": 0.33, "r": 0.33}}], [1, 1, 1]),
    ],
)
def test_turning_rules(rules, weights):
    flows = free_flows(fork(), {"turning": rules}, "pqr")
    assert_allclose(flows, 0.3 * np.divide(weights, sum(weights)), atol=1e-12)


def test_a_closed_roads_share_is_spread_in_proportion_until_it_reopens():
    spec = {"closures": [{"roads": "p", "start": "5 min", "end": "20 min"}]}
    assert_allclose(free_flows(fork(), spec, "pqr", time=1199), [0, 0.18, 0.12], atol=1e-12)
    assert_allclose(free_flows(fork(), spec, "pqr", time=2000), [0.15, 0.09, 0.06])


def test_those_already_waiting_for_a_closed_road_take_the_open_ones():
    # The last cell is full and red until the closure, so half of its 7.5 vehicles are then bound for p.
    spec = {
        "initial": {"roads": "main", "span": [0.95, 1], "density": 1},
        "signals": {"roads": "main", "cycle": 1000, "green": [10, 1000]},
        "closures": {"roads": "p", "start": 5},
    }
    network = fork(0.0)
    [field], _ = run(network, spec, [50])
    assert_allclose([on(network, field, road).sum() * 50 for road in ("main", *"pqr")], [0, 0, 4.5, 3], atol=1e-9)


def test_unused_turns_take_over_from_a_closed_one():
    spec = {"turning": {"shares": {"p": 1}}, "closures": {"roads": "p"}}
    assert_allclose(free_flows(fork(), spec, "pqr"), [0, 0.15, 0.15])


def test_with_no_open_exit_vehicles_wait():
    _, outputs = run(corridor(0.1), {"closures": {"roads": "down", "end": 600}}, [600, 3000])
    assert_allclose(outputs["throughput"], [0, 0.1 * 2900])


def test_demand_moves_to_the_open_entries_of_its_junction():
    ways = {"p": ("ab", 0.1), "q": ("ac", 0.1), "r": ("ad", 0.2), "far": ("ef", 0.1)}
    network = streets(**{road: (ends, {"demand": flow, "exit_share": 1.0}) for road, (ends, flow) in ways.items()})
    spec = {"closures": {"roads": ["p", "far"]}}
    assert_allclose(free_flows(network, spec, ways), [0, 0.4 / 3, 0.8 / 3, 0])
    assert_allclose(run(network, spec, [1000])[1]["queue"], 100)
    spec = {"closures": [{"roads": ["p"]}, {"roads": ["q", "r"], "end": 100}]}
    assert_allclose(run(network, spec, [100, 1000])[1]["queue"], [40, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("demand", "vehicles"),
    [
        ({"scale": 2}, 200),
        ({"load": 0.3}, 150),
        ([{"roads": "up", "flow": "720 veh/h"}, {"scale": 0.5}], 100),
        ({"profile": [[0, 1], [100.7, 3], {"time": "5 min", "scale": 0}]}, 10.07 + 0.3 * 199.3),
    ],
)
def test_demand(demand, vehicles):
    assert_allclose(run(corridor(0.1), {"demand": demand}, [1000])[1]["entered"], vehicles)


def test_a_time_that_is_a_factor_moves_no_step():
    ranges, runs = {"t": [100, 0, 900]}, [{"t": t} for t in (100.0, 100.3, 333.33)]
    model = build(corridor(0.1), {"demand": {"profile": [[0, 1], ["$t", 0]]}}, [1000], ranges)
    assert_allclose(model.simulate(runs)[1][:, 0, 3], [10, 10.03, 33.333])

    network = streets(busy=("ab", {"exit_share": 1.0}), apart=("cd", {"demand": 1.0, "exit_share": 1.0}))
    spec = {
        "initial": {"roads": "busy", "span": [0, 0.1], "density": 0.1},
        "closures": {"roads": "apart", "start": "$t"},
        "time_step": 1,
    }
    fields, outputs = build(network, spec, [30, 1000], ranges).simulate([{"t": 10.0}, {"t": 10.25}])
    assert_array_equal(*on(network, fields, "busy"))
    assert_allclose(outputs[:, 1, 3], [5, 5.125])


def test_the_queue_behind_an_incident_grows_at_the_shock_speed():
    network = corridor(0.4, length=4000.0, cells=200)
    incident = {"roads": "down", "span": [0.5, 0.501], "start": 400, "duration": 1000, "capacity_scale": 0.2}
    fields, outputs = run(network, {"incidents": [incident]}, [1000, 1400, 9000])
    free, congested = 0.4 / 20, 0.15 - 0.1 / 4
    queued = (fields[1, :300] > (free + congested) / 2).sum() * 20
    assert queued == pytest.approx((0.4 - 0.1) / (congested - free) * 1000, abs=20)
    assert outputs["throughput"][1] - outputs["throughput"][0] == pytest.approx(0.1 * 400)
    # 300 vehicles pile up in 1,000 s, and clear in 3,000 s more.
    assert outputs["delay"][2] * 3600 == pytest.approx(300 * 4000 / 2, rel=0.01)


def test_an_incident_on_a_side_road_that_has_room_delays_nobody():
    _, outputs = run(fork(0.5), {"incidents": {"roads": "r", "capacity": 0.11}}, [1000])
    assert outputs["delay"] == 0


@pytest.mark.parametrize(
    "timing",
    [{"green": [0, 27.3]}, {"green": [[0, 10], [30, 47.3]], "offset": 41.7}, {"green_share": [0.1, 0.555]}],
)
def test_a_saturated_signal_passes_capacity_times_its_green_share(timing):
    _, outputs = run(corridor(0.5), {"signals": [{"roads": "up", "cycle": "1 min", **timing}]}, [1200, 4800])
    assert np.diff(outputs["throughput"]) == pytest.approx(1800 * 27.3 / 60, rel=1e-9)


@pytest.mark.parametrize(("offset", "seconds_of_green"), [(0, [10, 20, 20]), (15, [0, 15, 20]), (50, [10, 10, 10])])
def test_an_offset_moves_the_green(offset, seconds_of_green):
    spec = {"initial": {"density": 1}, "signals": {"roads": "only", "cycle": 60, "green": [0, 20], "offset": offset}}
    _, outputs = run(streets(only=("ab", {"exit_share": 1.0})), spec, [10, 30, 50])
    assert_allclose(outputs["throughput"], 0.5 * np.array(seconds_of_green), atol=1e-12)


def test_a_signal_has_websters_uniform_delay():
    signals = [{"junctions": ["b"], "cycle": 90, "green": [0, 10]}, {"roads": "up", "cycle": 60, "green": [0, 30]}]
    _, outputs = run(corridor(0.15, cells=100), {"signals": signals}, [600, 1200])
    per_vehicle = np.diff(outputs["delay"]) * 3600 / (0.15 * 600)
    assert per_vehicle == pytest.approx(60 * (1 - 0.5) ** 2 / (2 * (1 - 0.15 / 0.5)), rel=0.01)


def test_a_choice_may_stand_for_roads_or_whole_rules():
    ranges = {"road": [None, "p", "q"], "rules": [[], [{"capacity_scale": 0.4}]]}
    model = build(fork(), {"closures": [{"roads": "$road"}], "roads": "$rules", "time_step": 1}, [500], ranges)
    runs = [{"road": road, "rules": rules} for road in ranges["road"] for rules in ranges["rules"]]
    for each, field in zip(runs, model.simulate(runs)[0], strict=True):
        closures = [{"roads": each["road"]}] if each["road"] else []
        assert_array_equal(field, run(fork(), {"closures": closures, "roads": each["rules"], "time_step": 1}, [500])[0])


def test_ids_of_merged_roads_work():
    network = replace(fork(), merged={"old": "p"})
    assert_allclose(free_flows(network, {"closures": {"roads": ["old"]}}, "pqr"), [0, 0.18, 0.12])
    assert_allclose(free_flows(network, {"turning": {"shares": {"old": 0.75}}}, "pqr"), [0.225, 0.045, 0.03])


def test_the_default_step_is_the_worst_case_over_the_corners():
    spec = {"diagram": {"critical_density": "$sigma", "max_flux": "$flux"}}
    model = build(Network.manhattan(3), spec, ranges={"sigma": [0.3, 0.2, 0.4], "flux": [0.25, 0.2, 0.3]})
    assert model.time_step == pytest.approx(0.1 / (4 * 0.3 / 0.6))


def test_a_factor_that_is_used_twice_moves_as_one():
    # Apart, the highest capacity and the lowest speed would give no valid diagram.
    spec = {"roads": {"capacity_scale": "$weather", "speed_scale": "$weather"}}
    assert build(corridor(0.1), spec, ranges={"weather": [1, 0.1, 1]}).time_step == pytest.approx(2.5)
