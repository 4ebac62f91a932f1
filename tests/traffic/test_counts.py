"""Each road's flow, speed and queue, and the measures, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensi.network.network import Network
from tests.traffic.cases import STREET, build, corridor, counted, fork, random_network, streets
from tests.traffic.test_routes import SEEDS, random_trips, trip
from tests.traffic.transcription import transcribe

MINUTES = 60.0 * np.arange(1, 71)
RUSH = [[0, 1], [1800, 0]]
BOTH = ["up", "neck"]
MEASURES = {
    "through": {"type": "flow", "roads": ["neck"]},
    "length": {"type": "queue", "roads": ["up"]},
    "journey": {"type": "travel_time", "roads": BOTH},
    "trip": {"type": "travel_time", "origin": "a", "destination": "c"},
    "lost": {"type": "delay", "roads": ["up"]},
    "pace": {"type": "speed", "roads": ["up"]},
}
# 1,800 veh/h for 30 min at a bottleneck of 1,200 veh/h. The road before it has backward waves at 10 m/s.
ARRIVING, NECK, WAVE, JAM = 0.5, 1 / 3, 10.0, 0.15
IN_THE_QUEUE = JAM - NECK / WAVE


def bottleneck(length, with_routes):
    up = {"length": length, "cells": int(length / 50), "capacity": 1.0, "demand": ARRIVING}
    network = streets(up=("ab", up), neck=("bc", {"capacity": NECK, "exit_share": 1.0}))
    spec = {"trips": [trip("a", "c", ARRIVING), {"profile": RUSH}]} if with_routes else {"demand": {"profile": RUSH}}
    return counted(network, spec, MINUTES, MEASURES)


@pytest.mark.parametrize("with_routes", [False, True])
def test_a_bottleneck_has_its_flow_queue_journey_time_and_delay(with_routes):
    _, outputs, traffic = bottleneck(6000, with_routes)
    assert_allclose(traffic["flow"].loc[600:2880], NECK, rtol=1e-6)
    assert_allclose(outputs["through"], traffic["flow"]["neck"])
    assert traffic["flow"].sum().tolist() == pytest.approx([900 / 60] * 2)

    # The tail is a shock, which sets out when the first vehicles reach the neck.
    shock, times = (ARRIVING - NECK) / (IN_THE_QUEUE - ARRIVING / 20), np.arange(600.0, 1900, 60)
    assert_allclose(outputs["length"][times], shock * (times - 30 - 300), atol=50)
    assert outputs["length"].max() * (IN_THE_QUEUE - NECK / 20) == pytest.approx(300, rel=0.02)  # vehicles held up
    assert not traffic["queue"]["neck"].any()
    assert not outputs["length"].loc[3120:].any()

    # Who sets out at t has t / 2 vehicles ahead, so is held up by t / 2 seconds: the last by 15 min.
    for name in ("journey", "trip"):
        assert_allclose(outputs[name].loc[120:1800], 350 + MINUTES[1:30] / 2, atol=3)
        assert_allclose(outputs[name].loc[2880:3840], 350, rtol=1e-9)
        assert outputs[name].loc[3900:].isna().all()
    assert outputs[["delay", "lost"]].iloc[-1].tolist() == pytest.approx([112.5] * 2, rel=0.005)

    queue = shock * (1500 - 30 - 300)
    distance, vehicles = queue * NECK + (6000 - queue) * ARRIVING, queue * IN_THE_QUEUE + (6000 - queue) * ARRIVING / 20
    assert outputs["pace"][1500] == pytest.approx(distance / vehicles, rel=0.01)
    assert_allclose(outputs["pace"], traffic["speed"]["up"], rtol=1e-6)
    assert_allclose(traffic["speed"]["neck"], 20, rtol=1e-6)


@pytest.mark.parametrize("with_routes", [False, True])
def test_a_queue_that_spills_out_of_the_network_still_counts(with_routes):
    _, outputs, traffic = bottleneck(500, with_routes)
    assert outputs["queue"].max() > 200
    assert traffic["speed"]["up"][1200] == pytest.approx(NECK / IN_THE_QUEUE)
    assert outputs["length"].max() == pytest.approx(500)
    assert outputs[["journey", "trip"]].loc[1800].tolist() == pytest.approx([75 + 900] * 2, abs=4)
    assert outputs["lost"].iloc[-1] == pytest.approx(112.5, rel=0.005)


@pytest.mark.parametrize(("cycle", "green", "flow"), [(60, 30, 0.2), (90, 30, 0.1), (120, 80, 0.25), (75, 40, 0.02)])
def test_a_signal_has_websters_uniform_delay(cycle, green, flow):
    network = corridor(flow, cells=100)
    spec = {"signals": {"roads": "up", "cycle": cycle, "green": [0, green]}}
    measures = {"lost": {"type": "delay", "roads": "up"}, "journey": {"type": "travel_time", "roads": ["up", "down"]}}
    _, outputs, traffic = counted(network, spec, cycle * np.array([10.0, 20, 30]), measures)
    at, red, saturation = outputs.index[1], cycle - green, STREET["capacity"]
    webster = cycle * (1 - green / cycle) ** 2 / (2 * (1 - flow / saturation))
    assert 3600 * outputs["lost"].diff()[at] / (10 * cycle * flow) == pytest.approx(webster, rel=0.01)
    assert outputs["journey"][at] - 100 == pytest.approx(webster, abs=red / 32)
    assert traffic["speed"]["up"][at] == pytest.approx(1000 / (50 + webster), rel=0.005)
    assert traffic["flow"]["up"][at] == pytest.approx(flow)


def test_an_empty_road_has_free_speed_and_its_driver_still_waits_at_red():
    spec = {"signals": {"roads": "up", "cycle": 64, "green": [0, 32]}}
    _, outputs, traffic = counted(corridor(0.0), spec, [300, 600], {"way": {"type": "travel_time", "roads": ["up"]}})
    assert outputs["way"][300] == pytest.approx(50 + 32**2 / (2 * 64))
    assert (traffic["speed"] == 20).all(axis=None)


@pytest.mark.parametrize("cells", [10, 20, 100])
def test_the_queue_at_a_signal_is_the_mean_way_to_its_back_in_any_cells(cells):
    flow, red, cycle = 0.125, 45, 90
    clears = red / (1 - flow / 0.5)  # counted at the stop line
    back = flow * clears / 0.15
    spec = {"signals": {"roads": "up", "cycle": cycle, "green": [0, cycle - red]}}
    queue = counted(corridor(flow, cells=cells), spec, [900, 1800])[2]["queue"]["up"][1800]
    assert queue == pytest.approx(back / 2 * red / cycle / (1 - flow / 0.5), rel=0.02)


def test_a_queue_that_a_signal_never_clears_grows_as_one_at_a_bottleneck():
    spec = {"signals": {"roads": "up", "cycle": 60, "green": [0, 30]}}
    queue = counted(corridor(0.3, length=5000.0, cells=100), spec, 600.0 * np.arange(1, 6))[2]["queue"]["up"]
    assert (queue[3000] - queue[1200]) / 1800 == pytest.approx((0.3 - 0.25) / (0.15 - 0.25 / 4 - 0.3 / 20), rel=0.03)


def test_looking_for_queues_at_some_steps_gives_the_mean_over_all():
    spec = {"incidents": {"roads": "down", "start": 650, "end": 900, "capacity_scale": 0.2}, "time_step": 1}
    fields = counted(corridor(0.3), spec, np.arange(600.0, 1200))[0][:, :20]
    expected = 50 * ((fields - 0.025) / (0.1 * (0.15 - 0.025))).clip(0, 1).sum(axis=1).mean()
    assert counted(corridor(0.3), spec, [600, 1200])[2]["queue"]["up"][1200] == pytest.approx(expected, rel=0.02)


def vehicles_on(network, fields):
    return np.add.reduceat(fields * network.cell_lengths, network.cell_starts[:-1], axis=-1)


@pytest.mark.parametrize("seed", range(25))
def test_flows_are_those_of_the_transcription_and_balance_each_roads_vehicles(seed):
    network, times = random_network(seed), [0.0, 12, 40, 41, 100]
    start = np.repeat(0.5 * network.roads["jam_density"].to_numpy(), network.roads["cells"])
    step, passed, entered = 1 / np.ceil(1 / build(network, {}).time_step), [], []
    fields, _, traffic = counted(network, {"initial": {"density": 0.5}, "time_step": step}, times)
    steps = np.rint(np.array(times) / step).astype(int)
    transcribe(
        network, start, step, set(steps.tolist()), count=lambda out, into: (passed.append(out), entered.append(into))
    )
    out, into = (np.add.reduceat(np.array(flows)[:-1] * step, steps[:-1]) for flows in (passed, entered))
    ours = traffic["flow"].to_numpy()[1:] * np.diff(times)[:, None]
    assert_allclose(ours, out, atol=1e-8)
    assert_allclose(into - ours, np.diff(vehicles_on(network, fields), axis=0), atol=1e-8)
    assert_allclose(traffic["flow"].iloc[0], passed[0], atol=1e-8)  # at time 0, that of the first step


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_with_routes_what_leaves_a_junctions_roads_enters_others_or_ends_there(seed):
    network, trips, _ = random_trips(seed)
    spec, times = {"trips": [trip(*row) for row in trips.itertuples(index=False)]}, [100.0, 300.0]
    fields, outputs, traffic = counted(network, spec, times, {"all": {"type": "delay"}})
    out = traffic["flow"].to_numpy().T @ [100, 200]
    into = out + vehicles_on(network, fields[-1])
    gain = np.bincount(network.tails, into, len(network.junctions)) - np.bincount(
        network.heads, out, len(network.junctions)
    )
    is_end = network.junctions.index.isin([*trips["origin"], *trips["destination"]])
    assert_allclose(gain[~is_end], 0, atol=1e-8)
    assert gain.sum() == pytest.approx(outputs["entered"][300] - outputs["throughput"][300], abs=1e-8)
    assert_allclose(outputs["all"], outputs["delay"], rtol=1e-7, atol=1e-9)


def test_a_parabolas_speed_falls_with_density():
    network = corridor(0.48)  # 20 m/s * 0.03 veh/m * (1 - 0.03 / 0.15)
    measures = {"way": {"type": "travel_time", "roads": ["up", "down"]}}
    _, outputs, traffic = counted(network, {"diagram": {"type": "greenshields"}}, [900, 1000, 2000], measures)
    assert_allclose(traffic["speed"].loc[1000], 16, rtol=1e-6)
    assert outputs["way"][1000] == pytest.approx(2000 / 16, rel=0.002)


def two_ways():
    """From a to d directly in 50 s, or round by c in 100 s."""
    ends = {"enter": ("sa", {"demand": 0.1}), "leave": ("dt", {"exit_share": 1.0})}
    return streets(**ends, direct=("ad", {}), out=("ac", {}), back=("cd", {}))


def test_a_journey_waits_at_a_closed_road_and_one_between_places_goes_round():
    measures = {
        "route": {"type": "travel_time", "roads": ["enter", "direct", "leave"]},
        "trip": {"type": "travel_time", "origin": "s", "destination": "t"},
    }
    spec = {"closures": {"roads": "direct", "start": 200, "end": 600}}
    outputs = counted(two_ways(), spec, [100, 300, 530, 900, 1000], measures)[1]
    assert_allclose(outputs["route"], [150, 400, 170, np.nan, np.nan])
    assert_allclose(outputs["trip"], [150, 200, 170, np.nan, np.nan])
    outputs = counted(two_ways(), {"closures": {"roads": "direct"}}, [100, 1000], measures)[1]
    assert_allclose(outputs.loc[100, ["route", "trip"]], [np.nan, 200])


def test_a_journey_behind_a_standing_jam_never_ends():
    spec = {"incidents": {"roads": "down", "span": [0.5, 0.6], "start": 300, "capacity_scale": 0}}
    outputs = counted(corridor(0.3), spec, [100, 400, 3000], {"way": {"type": "travel_time", "roads": ["up", "down"]}})[
        1
    ]
    assert_allclose(outputs["way"], [100, np.nan, np.nan])


@pytest.mark.parametrize("warm_up", [600.0, 700.0])
@pytest.mark.parametrize("with_routes", [False, True])
def test_totals_and_means_leave_the_warm_up_out(warm_up, with_routes):
    network = streets(up=("ab", {"demand": 0.5}), neck=("bc", {"capacity": NECK, "exit_share": 1.0}))
    spec = {"trips": [trip("a", "c", 0.5)]} if with_routes else {}
    times, all_times = [300.0, 600.0, 1200.0], sorted({300.0, 600.0, warm_up, 1200.0})
    fields, outputs, traffic = counted(network, spec, times, MEASURES, warm_up)
    whole_fields, whole, whole_traffic = counted(network, spec, all_times, MEASURES)
    totals = ["vehicle_hours", "delay", "throughput", "entered", "lost", *["completed"] * with_routes]
    assert not outputs.loc[:warm_up, totals].any(axis=None)
    assert_allclose(outputs.loc[1200, totals], whole.loc[1200, totals] - whole.loc[warm_up, totals])
    assert outputs["throughput"][1200] == pytest.approx(NECK * (1200 - warm_up))
    assert_array_equal(fields, whole_fields[np.searchsorted(all_times, times)])
    assert_array_equal(traffic["speed"], whole_traffic["speed"].loc[times])
    assert_array_equal(outputs["queue"], whole["queue"][times])
    if with_routes:  # who arrives at t set out at 2 (t - 100) / 3
        assert outputs["trip_time"][1200] == pytest.approx((warm_up + 1200) / 6 + 200 / 3, rel=0.01)


def test_no_number_depends_on_the_other_runs_or_measures():
    network, ranges = fork(0.45), {"t": [50.0, 10.0, 200.0], "x": [0.5, 0.1, 1.0]}
    spec = {"incidents": {"roads": "p", "start": "$t", "capacity_scale": "$x"}, "closures": {"roads": "q", "end": "$t"}}
    measures = {
        "route": {"type": "travel_time", "roads": ["main", "p"]},
        "trip": {"type": "travel_time", "origin": "a", "destination": "d"},
        "lost": {"type": "delay"},
    }
    rng, times = np.random.default_rng(0), [0, 100, 250, 900]
    runs = [{"t": rng.uniform(10, 200), "x": rng.uniform(0.1, 1)} for _ in range(6)]

    def simulated(runs, measures):
        traffic = np.empty((len(runs), 4, 3, 4))
        return *build(network, spec, times, ranges, measures=measures).simulate(runs, traffic=traffic), traffic

    fields, outputs, traffic = simulated(runs, measures)
    for own, together in zip(simulated(runs[3:4], measures), (fields, outputs, traffic), strict=True):
        assert_array_equal(own[0], together[3])
    for place, name in enumerate(measures, 5):
        alone = simulated(runs, {name: measures[name]})
        assert_array_equal(alone[1][..., 5], outputs[..., place])
        assert_array_equal(alone[2], traffic)


def test_strips_change_no_count(monkeypatch):
    network, spec = Network.manhattan(12, 3), {"initial": [{"density": 0.2}, {"roads": "rightward", "density": 0.8}]}
    measures = {"way": {"type": "travel_time", "origin": 1, "destination": 3}}
    _, outputs, traffic = counted(network, spec, [0, 2, 9], measures)
    monkeypatch.setattr("sensi.traffic.godunov.numbering._CACHED_ROADS", 10**6)
    _, whole_outputs, whole = counted(network, spec, [0, 2, 9], measures)
    assert traffic["queue"].loc[0].max() == 1
    assert_allclose(outputs, whole_outputs, rtol=1e-9)
    for name in traffic:
        assert_allclose(traffic[name], whole[name], atol=1e-9)
