import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensi.network.network import Network
from sensi.traffic.godunov.numbering import Numbering
from tests.needs import ROOT, shared
from tests.traffic.cases import build, on, random_network, run, streets
from tests.traffic.transcription import transcribe

DIAGRAMS = [
    ({"type": "triangular"}, "triangular"),
    ({"type": "greenshields"}, "greenshields"),
    ({"type": "trapezoidal", "congested_density": 0.6}, 0.6),
]


def paper_pair(test):
    rightward, half = {"initial": [{"roads": "rightward", "density": 0.5}]}, {"initial": [{"density": 0.5}]}
    if test == "initial_data":
        return [{"initial": [{"roads": way, "span": [0, 0.5], "density": 0.5}]} for way in ("rightward", "leftward")]
    if test == "closure":
        base = {"initial": [{"density": 0.3}]}
        return base, base | {"closures": [{"roads": "centre", "start": 0}]}
    if test == "single_junction":
        return half, half | {"turning": [{"junctions": "centre", "bias": 0.1}]}
    if test == "all_junctions":
        return half, half | {"turning": [{"junctions": "odd", "bias": 0.1}, {"junctions": "even", "bias": -0.1}]}
    return rightward, rightward | {"diagram": {test: {"critical_density": 0.2, "max_flux": 0.3}[test]}}


def test_the_reference_l1_distances():
    cases = json.loads((ROOT / "tests/reference.json").read_text())["cases"]
    assert len(cases) == 12
    for case in cases:
        network = Network.manhattan(case["size"])
        a, b = (run(network, spec | {"time_step": 0.025}, case["times"])[0] for spec in paper_pair(case["test"]))
        assert_allclose(abs(a - b).sum(axis=1) / a[0].sum(), case["l1"], rtol=1e-9, err_msg=case["test"])


def random_start(network, seed):
    rng = np.random.default_rng(seed)
    return [
        {"roads": [road], "span": sorted(rng.random(2)), "density": rng.choice([0, 1, rng.random()])}
        for road in network.roads.index.tolist() * 2
    ]


@pytest.mark.parametrize("seed", range(30))
def test_random_networks_follow_the_transcription(seed):
    network, (diagram, flux) = random_network(seed), DIAGRAMS[seed % 3]
    spec = {"diagram": diagram, "initial": random_start(network, seed)}
    dt, steps = build(network, spec).time_step, [0, 1, 20, 200]
    fields, _ = run(network, spec, np.multiply(steps, dt))
    assert_allclose(fields, transcribe(network, fields[0], dt, steps, flux=flux), rtol=0, atol=1e-11)


def eventful(network, seed):
    """A spec that uses every key, the ranges of its factors, and some runs."""
    rng = np.random.default_rng(seed)
    spec = {
        "diagram": "$diagram",
        "roads": [{"speed_scale": "$speed", "jam_scale": "$jam"}],
        "initial": [*random_start(network, seed), {"roads": "$road", "span": [0, "$part"], "density": "$part"}],
        "turning": [{"tilt": "$tilt"}] if len(network.turns) else [],
        "closures": [
            {"roads": "$road", "start": "$start", "duration": 40, "active": "$on"},
            {"roads": network.roads.index[::3].tolist(), "start": 30, "end": 90, "active": "$on"},
        ],
        "incidents": [{"roads": "$road", "span": ["$part", 1], "start": "$start", "capacity_scale": "$part"}],
        "signals": [{"roads": "$road", "cycle": 30, "offset": "$start", "green_share": [0, "$part"]}],
    }
    if network.roads["entry"].any():
        spec["demand"] = {"scale": "$speed", "profile": [[0, 1], ["$start", 2], [100, 0.5]]}
    numbers = {"speed": (0.9, 1.3), "jam": (1, 1.2), "part": (0, 1), "tilt": (-3, 3), "start": (0, 60)}
    choices = {"diagram": [each for each, _ in DIAGRAMS], "road": network.roads.index[:5].tolist(), "on": [False, True]}
    runs = [
        {name: rng.uniform(*bounds) for name, bounds in numbers.items()}
        | {name: values[rng.integers(len(values))] for name, values in choices.items()}
        for _ in range(6)
    ]
    return spec, numbers | choices, runs


@pytest.mark.parametrize("seed", range(100, 120))
def test_vehicles_are_conserved(seed):
    """The kernel clamps densities at jam density against rounding. If it ever cut off more, vehicles would vanish."""
    network = random_network(seed)
    spec, ranges, runs = eventful(network, seed)
    fields, outputs = build(network, spec, np.linspace(0, 600, 25), ranges).simulate(runs)
    assert not np.signbit(fields).any()
    present, left, entered = fields @ network.cell_lengths, outputs[..., 2], outputs[..., 3]
    assert_allclose(present[:, :1] + entered, present + left, rtol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_time_is_conserved(seed):
    """Delay is clamped at 0. Along a chain of roads, the fields alone give it, with no clamp."""
    rng = np.random.default_rng(seed)
    speeds, demand, is_free = rng.uniform(10, 20, 4), rng.uniform(0.02, 0.7), seed % 3 == 0
    chain = {f"r{k}": ("abcde"[k : k + 2], {"length": 200.0, "cells": 4, "free_speed": speeds[k]}) for k in range(4)}
    chain["r0"][1]["demand"], chain["r3"][1]["exit_share"] = demand / (1 + is_free), 1.0
    network = streets(**chain)
    events = {
        "diagram": DIAGRAMS[seed // 3 % 3][0],
        "initial": random_start(network, seed),
        "closures": {"roads": "r2", "start": 20, "end": 70},
        "signals": {"roads": "r3", "cycle": 30, "green_share": [0, rng.random()]},
    }
    times = np.arange(201.0)
    fields, outputs = run(network, {"time_step": 1} | ({} if is_free else events), times)

    vehicles = fields * network.cell_lengths
    present, queue = vehicles.sum(axis=1), times * network.roads["demand"].sum() - outputs["entered"]
    passed = outputs["entered"][:, None] + (vehicles[0] - vehicles).cumsum(axis=1)  # each cell's end
    at_free_speed = passed @ (network.cell_lengths / speeds.repeat(4))
    queueing = np.append(0, np.cumsum(queue[1:] + queue[:-1]) / 2)
    assert_allclose(outputs["queue"], queue, atol=1e-10)
    assert_allclose(outputs["delay"] * 3600, present.cumsum() - present + queueing - at_free_speed, atol=1e-7)
    spent = np.append(0, np.cumsum(present[1:] + present[:-1]) / 2) + queueing
    assert_allclose(outputs["vehicle_hours"] * 3600, spent, atol=1e-7)


@pytest.mark.parametrize("seed", range(200, 210))
def test_a_run_is_the_same_to_the_bit_in_any_batch(seed):
    network = random_network(seed)
    spec, ranges, runs = eventful(network, seed)
    model = build(network, spec, [0, 45, 200], ranges)
    together, backwards = model.simulate(runs), model.simulate(runs[::-1])
    with ThreadPoolExecutor(2) as pool:
        alone = list(pool.map(pickle.loads(pickle.dumps(model)).simulate, [[each] for each in runs]))
    for part in (0, 1):
        assert_array_equal(together[part], backwards[part][::-1])
        assert_array_equal(together[part], np.concatenate([each[part] for each in alone]))


@pytest.mark.parametrize("seed", range(30))
def test_the_narrowest_strips_follow_the_transcription(seed, monkeypatch):
    monkeypatch.setattr("sensi.traffic.godunov.numbering._CACHED_ROADS", 1)
    monkeypatch.setattr("sensi.traffic.godunov.numbering._SMALLEST_STRIP", 1)
    network = random_network(seed)
    spec = {"initial": random_start(network, seed)}
    # At the longest stable step, the transcription may empty a cell to below 0 by rounding.
    dt, steps = 0.9 * build(network, spec).time_step, [0, 1, 20, 200]
    fields, _ = run(network, spec | {"time_step": dt}, np.multiply(steps, dt))
    assert_allclose(fields, transcribe(network, fields[0], dt, steps), rtol=0, atol=1e-11)


def test_steps_that_cross_a_large_network_as_a_wave(monkeypatch):
    grid, rng = Network.manhattan(14, cells_per_road=2), np.random.default_rng(0)
    entry, exits = rng.random((2, len(grid.roads))) < 0.1
    roads = grid.roads.assign(
        entry=entry, demand=0.2 * entry, exit_share=0.5 * exits, cells=rng.integers(1, 4, entry.size)
    )
    network = replace(grid, roads=roads)
    assert Numbering(network).wiring.road_strips.size > 8
    spec = {"initial": random_start(network, 0), "time_step": 0.125}
    fields, _ = run(network, spec, [0, 0.375, 20])
    assert_allclose(fields, transcribe(network, fields[0], 0.125, [0, 3, 160]), rtol=0, atol=1e-12)

    spec, ranges, runs = eventful(network, 0)
    spec |= {"diagram": None, "signals": [{"roads": "upward", "cycle": 3, "green_share": [0, "$part"]}]}
    model = build(network, spec, [1, 50], ranges)
    in_waves = model.simulate(runs)
    assert_array_equal(model.simulate(runs[5:])[1], in_waves[1][5:])
    assert_array_equal(model.simulate(runs[2:3])[1], in_waves[1][2:3])
    monkeypatch.setattr("sensi.traffic.godunov.numbering._CACHED_ROADS", 10_000)
    for waved, whole in zip(in_waves, build(network, spec, [1, 50], ranges).simulate(runs), strict=True):
        assert_allclose(waved, whole, rtol=1e-10, atol=1e-12)


def riemann_error(diagram, left, right, cells, exact):
    road = {"length": 4.0, "cells": cells, "free_speed": 1.0, "capacity": 0.25, "jam_density": 1.0}
    initial = [{"density": left}, {"span": [0.5, 1], "density": right}]
    [field], _ = run(streets(r=("ab", road)), {"diagram": diagram, "initial": initial, "time_step": 2 / cells}, [0.75])
    x = (np.arange(cells * 64) + 0.5) / (cells * 16) - 2
    error = abs(field - exact(x / 0.75).reshape(cells, 64).mean(axis=1))
    return error[cells // 4 : -cells // 4].mean()  # the ends of the road send waves too


def jumps(speeds, densities):
    return lambda speed: np.take(densities, np.searchsorted(speeds, speed))


# A shock converges at order 1, a jump along a straight side at order 1/2, and a fan like dx log dx.
@pytest.mark.parametrize(
    ("kind", "left", "right", "exact", "order"),
    [
        (0, 0.1, 0.85, jumps([-1 / 15], [0.1, 0.85]), 1),
        (0, 0.9, 0.1, jumps([-1 / 3, 1], [0.9, 0.25, 0.1]), 0.5),
        (1, 0.2, 0.6, jumps([0.2], [0.2, 0.6]), 1),
        (1, 0.8, 0.2, lambda speed: np.clip((1 - speed) / 2, 0.2, 0.8), 0.8),
        (2, 0.2, 0.8, jumps([-0.125], [0.2, 0.8]), 1),
        (2, 0.9, 0.1, jumps([-0.625, 0, 1], [0.9, 0.6, 0.25, 0.1]), 0.5),
    ],
)
def test_riemann_problems_converge_at_their_order(kind, left, right, exact, order):
    coarse, fine = (riemann_error(DIAGRAMS[kind][0], left, right, cells, exact) for cells in (640, 2560))
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(order, abs=0.1)


def test_jumps_spread_as_the_upwind_scheme_predicts():
    # A jump at speed c spreads with variance |c| dx (1 - |c| dt / dx) t, and the error is averaged over a length of 2.
    spread = [jump * np.sqrt(2 / np.pi * c / 640 * (1 - c / 2) * 0.75) for jump, c in ((0.65, 1 / 3), (0.15, 1))]
    error = riemann_error(DIAGRAMS[0][0], 0.9, 0.1, 2560, jumps([-1 / 3, 1], [0.9, 0.25, 0.1]))
    assert error == pytest.approx(sum(spread) / 2, rel=0.01)


def test_an_off_ramp_is_no_bottleneck():
    motorway = {"capacity": 2.0, "jam_density": 0.6, "free_speed": 30.0}
    network = streets(
        before=("ab", motorway | {"demand": 5000 / 3600}),
        after=("bc", motorway | {"exit_share": 1.0}),
        ramp=("bd", {"exit_share": 1.0}),
    )
    _, outputs = run(network, {"turning": [{"roads": "before", "shares": {"ramp": 0.3}}]}, [3600, 7200])
    assert np.diff(outputs["throughput"]) == pytest.approx(5000, rel=1e-9)


def test_anaheim_settles_to_its_published_volumes():
    from sensi.network.read import read_network

    folder = shared("networks/tntp/Anaheim")
    network = read_network(folder / "Anaheim_net.tntp", length_unit="ft", time_unit="min")
    rows = [line.replace(":", " ").split() for line in (folder / "Anaheim_flow.tntp").read_text().splitlines()]
    published = {(row[0], row[1]): float(row[2]) for row in rows if row and row[0].isdigit()}
    roads = network.roads
    volumes = 0.45 * np.array(
        [published[str(tail), str(head)] for tail, head in zip(roads["tail"], roads["head"], strict=True)]
    )
    [field], _ = run(network, {"demand": {"scale": 0.45}}, [3 * 3600])
    flows = field[network.cell_starts[:-1]] * roads["free_speed"].to_numpy() * 3600
    assert abs(flows - volumes).sum() / volumes.sum() < 1e-3


@pytest.mark.parametrize("cut", [1, 7, 19])
@pytest.mark.parametrize("diagram", [each for each, _ in DIAGRAMS])
def test_splitting_a_road_changes_nothing(diagram, cut):
    rest = {"narrow": ("bc", {"capacity": 0.2, "jam_density": 0.06, "exit_share": 1.0}), "side": ("bd", {})}
    whole = streets(main=("ab", {"demand": 0.45}), **rest)
    near, far = ({"length": 50.0 * cells, "cells": cells} for cells in (cut, 20 - cut))
    split = streets(main=("am", near | {"demand": 0.45}), more=("mb", far), **rest)
    spec = {"diagram": diagram, "initial": [{"density": 0.4}]}
    (a, a_outputs), (b, b_outputs) = (run(network, spec, [50, 400, 2000]) for network in (whole, split))
    assert_allclose(a, b, rtol=0, atol=1e-12)
    assert_allclose(list(a_outputs.values()), list(b_outputs.values()), rtol=1e-10)


def test_a_dead_end_fills_and_holds():
    fields, outputs = run(streets(only=("ab", {"demand": 0.4})), {}, [5000])
    assert_allclose(fields, 0.15)
    assert outputs["queue"] == pytest.approx(0.4 * 5000 - 150)


def test_a_partial_exit_takes_its_share():
    network = streets(up=("ab", {"demand": 0.4, "exit_share": 0.25}), down=("bc", {"exit_share": 1.0}))
    [field], _ = run(network, {}, [1000])
    assert_allclose(on(network, field, "down"), 0.3 / 20)


def test_an_emptied_road_holds_no_subnormal_numbers():
    network = streets(only=("ab", {"exit_share": 1.0}))
    fields, _ = run(network, {"initial": {"density": 0.1}, "time_step": 1.25}, np.arange(1, 60) * 50)
    assert fields[fields > 0].min() > 1e-200
    assert not fields[-1].any()


def test_no_trace_survives_on_its_way_through_a_junction():
    network = streets(out=("ab", {"cells": 1, "exit_share": 0.5}), back=("ba", {"cells": 1}))
    fields, _ = run(network, {"initial": {"density": 0.1}, "time_step": 1.25}, np.arange(1, 300) * 128 * 1.25)
    assert (fields[fields > 0] * network.cell_lengths[0]).min() >= 1e-100
    assert not fields[-1].any()


def test_the_order_of_the_roads_does_not_matter():
    network = Network.manhattan(4)
    backwards = replace(network, roads=network.roads[::-1], turns=network.turns[::-1])
    spec = {"initial": [{"roads": [1, 20], "density": 0.9}], "closures": [{"roads": [2], "start": 1}]}
    a, b = (run(each, spec, [5])[0].reshape(-1, 10) for each in (network, backwards))
    assert_allclose(a, b[::-1], atol=1e-14)


@pytest.mark.slow
def test_checking_a_model_does_not_load_the_kernel():
    script = (
        "import sys; from tests.traffic.cases import *; build(corridor(0.1), {});"
        "assert 'sensi.traffic.godunov.kernel' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
