"""Each symptom of implausible traffic against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sensi.traffic.symptoms import AMOUNT, ROADS, SHAPE, SYMPTOMS, WHOLE, WORST
from tests.traffic.cases import build, corridor, fork, random_network, streets
from tests.traffic.test_scheme import eventful


def examined(model, runs):
    found = np.empty((len(runs), *SHAPE))
    return *model.simulate(runs, found), found


def symptom(name, network, spec, time):
    """Its amount, the whole, and the worst roads."""
    items = examined(build(network, spec, [time]), [{}])[2][0, SYMPTOMS.index(name)]
    roads = [network.roads.index[int(place)] for place in items[WORST] if place >= 0]
    assert len(roads) == min(items[ROADS], 3)
    return pytest.approx(items[AMOUNT], abs=1e-6), pytest.approx(items[WHOLE], abs=1e-6), roads


def test_queues_are_placed_at_their_entries():
    ways = {"p": ("ab", 0.6), "q": ("cd", 0.1), "r": ("ef", 0.9)}
    network = streets(**{road: (ends, {"demand": flow, "exit_share": 1.0}) for road, (ends, flow) in ways.items()})
    assert symptom("queued", network, {}, 1000) == (100 + 400, 1600, ["r", "p"])


def test_a_wait_of_just_a_tenth_of_the_period_traps_whatever_its_rounding():
    for start in np.arange(1, 12) * 37.3:
        closure = {"roads": "down", "start": start, "duration": 100}
        assert symptom("trapped", corridor(0.1), {"closures": closure}, 1000)[2] == ["up"]


def test_a_jam_counts_unless_it_is_clearing():
    blocked = {"incidents": {"roads": "down", "span": [0, 0.01], "capacity_scale": 0}}
    assert symptom("jammed", corridor(0.4), blocked, 2000) == (150, 150, ["up"])
    # After 50 s of driving, the queue grows by 0.4 / (0.15 - 0.02) m/s, and so holds 0.15 / 0.13 times the arrivals.
    # Its tail is spread over two cells of 7.5 vehicles, which are not yet near jam density.
    assert 0 < 0.4 * 150 * 0.15 / 0.13 - symptom("jammed", corridor(0.4), blocked, 200)[0].expected < 15
    red = {"signals": {"roads": "up", "cycle": 200, "green": [0, 100]}}
    assert symptom("jammed", corridor(0.2), red, 599)[::2] == (0, [])
    full = {"initial": {"roads": "up", "density": 1}, "demand": {"scale": 0}}
    assert symptom("jammed", corridor(0.4), full, 20)[::2] == (0, [])
    assert symptom("jammed", corridor(0.4), {}, 2000)[::2] == (0, [])


@pytest.mark.parametrize(
    ("network", "closure", "trapped"),
    [
        (corridor(0.1), {"roads": "down"}, (100, ["up"])),
        (corridor(0.1), {"roads": "down", "end": 500}, (50, ["up"])),
        (corridor(0.1), {"roads": "down", "end": 50}, (0, [])),
        (fork(0.1), {"roads": ["p", "q"]}, (0, [])),
        (fork(0.1), {"roads": ["p", "q", "r"]}, (100, ["main"])),
        (streets(only=("ab", {"demand": 0.1})), None, (100, ["only"])),
    ],
)
def test_trapped_vehicles(network, closure, trapped):
    assert symptom("trapped", network, {"closures": closure}, 1000)[::2] == trapped


def test_a_network_fills_until_the_first_vehicles_leave():
    assert symptom("filling", corridor(0.2), {}, 80) == (4, 4, ["down"])
    assert symptom("filling", corridor(0.2), {}, 400)[:2] == (0, 20)


@pytest.mark.parametrize(
    ("scale", "excess", "roads"), [(1, 100, ["down"]), (2, 300 + 500, ["down", "up"]), (0.7, 0, [])]
)
def test_volumes_are_scaled_with_the_demand(scale, excess, roads):
    network = corridor(0.4)
    network = replace(network, roads=network.roads.assign(volume=0.4, capacity=[0.5, 0.3]))
    assert symptom("overloaded", network, {"demand": {"scale": scale}}, 1000)[::2] == (excess, roads)


@pytest.mark.parametrize("seed", range(300, 310))
def test_symptoms_agree_with_the_outputs_and_do_not_depend_on_the_batch(seed):
    network = random_network(seed)
    spec, ranges, runs = eventful(network, seed)
    model = build(network, spec, [80, 400], ranges)
    fields, outputs, together = examined(model, runs)
    queued, jammed = together[:, SYMPTOMS.index("queued")], together[:, SYMPTOMS.index("jammed")]
    assert_allclose(queued[:, AMOUNT], outputs[:, -1, 4], atol=1e-9)
    assert_allclose(queued[:, WHOLE], outputs[:, -1, 3] + outputs[:, -1, 4], atol=1e-9)
    assert_allclose(jammed[:, WHOLE], fields[:, -1] @ network.cell_lengths)
    alone = np.concatenate([examined(model, [run])[2] for run in runs])
    assert_allclose(together[..., : ROADS + 1], alone[..., : ROADS + 1], atol=1e-9)
