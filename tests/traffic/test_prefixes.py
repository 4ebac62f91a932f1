"""Runs that differ only in later events share their first steps, and give what they would from the start."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensi.traffic.godunov import kernel, prefixes
from sensi.traffic.godunov.prefixes import Prefix, Prefixes
from sensi.traffic.measures.readings import READ
from sensi.traffic.routes import kernel as route_kernel
from sensi.traffic.symptoms import SHAPE
from tests.traffic.cases import build, corridor, fork
from tests.traffic.test_readings import sites_of
from tests.traffic.test_routes import SEEDS, random_trips, trip

END = 400


@pytest.fixture
def first_steps(monkeypatch):
    """Of each call of a kernel."""
    found = []
    for module in (kernel, route_kernel):
        monkeypatch.setattr(
            module, "advance", lambda first, *rest, run=module.advance: (found.append(first), run(first, *rest))
        )
    return found


def everything(model, runs, network, readings=0):
    times = model._times.size
    arrays = {"symptoms": (*SHAPE,), "traffic": (times, 3, len(network.roads)), "readings": (readings,)}
    arrays = {name: np.full((len(runs), *shape), -7.0) for name, shape in arrays.items()}
    fields, outputs = model.simulate(runs, **arrays)
    return arrays | {"fields": fields, "outputs": outputs}


def unshared(model):
    model = copy.copy(model)
    model._prefixes = None
    return model


def assert_same(found, expected):
    for name in found.keys() - {"symptoms"}:
        assert_array_equal(found[name], expected[name], name)
    # The vehicles that arrived are summed stretch by stretch.
    assert_allclose(found["symptoms"], expected["symptoms"], rtol=1e-13)


def random_study(seed, has_trips):
    """Early and late events of every kind, with a factor of the early traffic too, and runs that part at `onset`."""
    network, trips, rng = random_trips(seed)
    ids, onset = network.roads.index, float(rng.choice([3, 100, 137.3, 200, 350, END]))

    def some(count=2):
        return rng.choice(ids, count).tolist()

    ranges = {"road": [None, *ids], "cut": [1.0, 0.0, 1.0], "lasts": [20.0, 0.0, 300.0], "flow": [1.0, 0.5, 1.5]}
    ranges |= {"start": [onset, onset, onset + rng.choice([0, 40])], "later": [False, True]}
    spec = {
        "roads": {"capacity_scale": 0.9},
        "signals": {"roads": some(1), "cycle": 50, "green": [0, 20]},
        "closures": [
            {"roads": some(), "start": rng.uniform(0, 200), "duration": rng.uniform(0, 200)},
            {"roads": "$road", "start": "$start", "duration": "$lasts" if seed % 2 else 500},
            {"roads": some(), "start": onset + 30, "active": "$later"},
        ],
        "incidents": [
            {"roads": some(), "capacity_scale": 0.3, "start": 20, "end": rng.uniform(20, END)},
            {"roads": some(), "capacity_scale": "$cut", "start": onset, "active": "$later"},
        ][rng.integers(2) :],
    }
    if seed % 3 == 0 and len(network.turns):
        turn = network.turns.iloc[rng.integers(len(network.turns))]
        spec["signals"] |= {"roads": [int(turn["from_road"])], "to": [int(turn["to_road"])]}
    if not has_trips or rng.random() < 0.4:
        spec["initial"] = {"density": 0.3}
        spec["roads"]["jam_scale"] = "$flow" if seed % 2 else 1.5
        ranges["flow"] = [1.0, 1.0, 1.5]
    profile = {"scale": "$flow", "profile": [[0, 1], [rng.choice([30, 250]), 0]]}
    if has_trips:
        spec["trips"] = [*(trip(*row) for row in trips.itertuples(index=False)), profile]
        spec["routing"] = {"informed": rng.choice([0, 0.4, 1]), "interval": 23}
    elif network.roads["entry"].any():
        spec["demand"] = profile
    measures = {kind: {"type": kind} for kind in ("speed", "queue", "delay")}
    measures = {f"all_{kind}": one for kind, one in measures.items()} | {
        "way": {"type": "travel_time", "roads": some(1)}
    }
    places = [(int(rng.integers(len(ids))), position) for position in (None, 0.3)]
    sites = sites_of(*((*place, *span, one) for place in places for span in ((0, 90), (80, END)) for one in READ))
    times = [0, 100, 200, 330, END][rng.integers(2) :]
    model = build(network, spec, times, ranges, measures=measures, warm_up=rng.choice([0.0, 50.0]), sites=sites)
    drawn = [
        {"road": rng.choice([None, *ids]), "later": bool(rng.integers(2))}
        | {name: rng.uniform(*ranges[name][1:]) for name in ("cut", "lasts", "start")}
        for _ in range(7)
    ]
    nominal = {name: values[0] for name, values in ranges.items()}
    batches = [[nominal | drawn[0], nominal | drawn[1] | {"start": drawn[0]["start"], "lasts": drawn[0]["lasts"]}]]
    batches += [[nominal, nominal | {"road": ids[0]}], [nominal | one for one in drawn], [nominal | {"later": True}]]
    batches += [[run | {"flow": 1.25} for run in batches[1]], [nominal, nominal | {"flow": 1.25}]]
    return network, model, [batches[place] for place in rng.permutation(len(batches))], sites


@pytest.mark.parametrize("has_trips", [False, True])
@pytest.mark.parametrize("seed", [*SEEDS[:9], *(pytest.param(seed, marks=pytest.mark.long) for seed in SEEDS[9:])])
def test_shared_steps_change_nothing(seed, has_trips, first_steps):
    network, model, batches, sites = random_study(seed, has_trips)
    expected = [everything(unshared(model), runs, network, len(sites.road)) for runs in batches]
    for _ in range(2):
        from_the_start = first_steps.count(0)
        first_steps.clear()
        for runs, own in zip(batches, expected, strict=True):
            assert_same(everything(model, runs, network, len(sites.road)), own)
    assert first_steps.count(0) < from_the_start or not model._prefixes._steps.keys() >= {"road"}


def closing(**more):
    spec = {"closures": [{"roads": "$road", "start": 200}], **more}
    ranges = {"road": [None, "p", "q"], "x": [1.0, 0.5, 1.0]}
    return build(fork(), spec, [END], ranges), [{"road": road, "x": 1.0} for road in ranges["road"]]


def test_a_later_call_starts_at_the_closure(first_steps):
    model, runs = closing()
    model.simulate(runs[:2])
    first_steps.clear()
    model.simulate(runs[1:])
    assert model._steps.starts[min(first_steps)] == 200
    assert not pickle.loads(pickle.dumps(model))._prefixes._kept


@pytest.mark.parametrize(
    ("spec", "ranges", "onsets"),
    [
        ({"incidents": {"roads": "up", "capacity_scale": "$x", "start": 50}}, {}, {"x": 50}),
        ({"incidents": [{"roads": "up", "capacity_scale": "$x", "start": at} for at in (90, 20, 50)]}, {}, {"x": 20}),
        ({"closures": {"roads": "up", "start": "$y"}}, {"y": [80, 60, 90]}, {"y": 60}),
        ({"incidents": {"roads": "up", "capacity_scale": "$x", "start": 50}, "demand": {"scale": "$x"}}, {}, {}),
        ({"closures": "$y"}, {"y": [None, {"roads": "up", "start": 70}, {"roads": "up", "start": 30}]}, {"y": 30}),
        (
            {"incidents": {"roads": "up", "capacity_scale": "$x", "start": 50}, "demand": "$y"},
            {"y": [None, {"scale": "$x"}]},
            {},
        ),
    ],
)
def test_a_factor_acts_from_its_earliest_use(spec, ranges, onsets):
    assert build(corridor(0.2), spec, [END], {"x": [1.0, 0.5, 1.0]} | ranges)._scenario.onsets == onsets


@pytest.mark.slow
def test_threads_may_share_a_model():
    model, runs = closing(demand={"scale": "$x"})
    batches = [[run | {"x": x} for run in runs] for x in np.linspace(0.5, 1, 20)] * 3
    expected = [everything(unshared(model), runs, fork()) for runs in batches[:20]] * 3
    with ThreadPoolExecutor(4) as pool:
        for found, own in zip(pool.map(lambda runs: everything(model, runs, fork()), batches), expected, strict=True):
            assert_same(found, own)


def test_only_the_latest_checkpoints_are_kept(monkeypatch):
    monkeypatch.setattr(prefixes, "_KEPT_BYTES", 2000)
    kept, keys = Prefixes({}, np.arange(9.0)), [Prefix(step, frozenset()) for step in range(6)]
    for key in keys:
        kept.keep(key, [np.zeros(100)])
    assert [key.step for key in keys if kept.checkpoint(key)] == [3, 4, 5]
