"""What detectors read in a run, against closed forms and the transcription."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensi.traffic.measures.readings import READ, Sites, given_readings
from tests.traffic.cases import build, corridor, random_network, streets
from tests.traffic.test_counts import ARRIVING, IN_THE_QUEUE, MEASURES, NECK, RUSH
from tests.traffic.test_routes import trip
from tests.traffic.transcription import transcribe


def sites_of(*rows):
    """From (road, position or None, start, end, quantity)."""
    road, position, start, end, quantity = zip(*rows, strict=True)
    numbers = (np.array(one, float) for one in (position, start, end))
    return Sites(np.array(road), *numbers, np.array([READ.index(name) for name in quantity]))


def read(network, spec, times, *rows, measures=None):
    readings = np.empty((1, len(rows)))
    fields, outputs = build(network, spec, times, measures=measures, sites=sites_of(*rows)).simulate(
        [{}], readings=readings
    )
    return readings[0], fields, outputs


def bottleneck(with_routes):
    up = {"length": 6000, "cells": 120, "capacity": 1.0, "demand": ARRIVING}
    network = streets(up=("ab", up), neck=("bc", {"capacity": NECK, "exit_share": 1.0}))
    return network, {"trips": [trip("a", "c", ARRIVING), {"profile": RUSH}]} if with_routes else {
        "demand": {"profile": RUSH}
    }


@pytest.mark.parametrize("with_routes", [False, True])
def test_a_detector_reads_free_flow_before_a_queue_and_the_queue_within_it(with_routes):
    rows = [(0, position, 1201.3, 1444.4, quantity) for position in (0.1, 0.95) for quantity in READ]
    found = read(*bottleneck(with_routes), [4000], *rows, (1, None, 0, 4000, "flow"), (1, 0.5, 3900, 4000, "speed"))[0]
    assert_allclose(found[:3], [ARRIVING, 20, ARRIVING / 20], rtol=1e-9)
    assert_allclose(found[3:6], [NECK, NECK / IN_THE_QUEUE, IN_THE_QUEUE], rtol=1e-6)
    assert_allclose(found[6:], [900 / 4000, 20], rtol=1e-9)  # all the vehicles; and an empty road


@pytest.mark.parametrize("with_routes", [False, True])
def test_detectors_change_no_field_and_no_measure(with_routes):
    network, spec = bottleneck(with_routes)
    rows = [(0, 0.5, 7.7, 333.3, "speed"), (1, None, 100.1, 1999.9, "density")]
    _, fields, outputs = read(network, spec, [600, 2000], *rows, measures=MEASURES)
    for found, expected in zip(
        (fields, outputs), build(network, spec, [600, 2000], measures=MEASURES).simulate([{}]), strict=True
    ):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("seed", range(12))
def test_readings_are_those_of_the_transcription_at_every_step(seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    step, roads = build(network, {}).time_step, len(network.roads)
    left, entered = [np.zeros(roads)], [np.zeros(roads)]

    def count(out, into):
        left.append(left[-1] + step * out)
        entered.append(entered[-1] + step * into)

    fields = transcribe(network, np.zeros(len(network.cell_lengths)), step, range(61), count=count)
    clock, (start, end) = step * np.arange(61), step * rng.uniform([3, 25], [20, 33])
    road = rng.integers(roads)
    cell = rng.integers(cells := network.roads["cells"].iloc[road])
    own = np.array(fields)[:, network.cell_starts[road] : network.cell_starts[road + 1]]
    length = network.roads["length"].iloc[road] / cells

    def mean_rate(curve):
        return np.diff(np.interp([start, end], clock, curve[:61]))[0] / (end - start)

    def mean_density(values):
        return mean_rate(np.append(0, step * np.cumsum(values)))

    past_the_head, middle = np.array(left)[:61, road], (cell + 0.5) / cells
    past_the_cell = past_the_head + length * own[:, cell + 1 :].sum(axis=1)
    expected = {
        (None, "flow"): mean_rate(past_the_head),
        (0.0, "flow"): mean_rate(np.array(entered)[:, road]),
        (middle, "flow"): mean_rate(past_the_cell + length * own[:, cell] / 2),
        (None, "density"): mean_density(own.mean(axis=1)),
        (middle, "density"): mean_density(own[:, cell]),
    }
    if expected[middle, "density"] > 1e-6:
        expected[middle, "speed"] = mean_rate(past_the_cell) / expected[middle, "density"]
    found = read(network, {"time_step": step}, [60 * step], *((road, at, start, end, name) for at, name in expected))[0]
    assert_allclose(found, list(expected.values()), rtol=1e-7, atol=1e-10)


def test_sampling_a_cell_meets_every_phase_of_a_signal():
    spec = {"signals": [{"roads": "up", "cycle": 60, "green": [0, 30]}]}
    rows = [(0, 0.99, 600, 4200, "density"), (0, 0.99, 600, 4200, "speed")]
    every_step = np.arange(600.0, 4200, 2.5)
    field = build(corridor(0.15), spec, every_step).simulate([{}])[0][0, :, 19].mean()
    assert_allclose(read(corridor(0.15), spec, [4200], *rows)[0], [field, 0.15 / field], rtol=0.02)


def test_a_users_model_is_read_between_its_output_times():
    network, times = streets(only=("ab", {"cells": 2})), np.array([100.0, 200.0])
    density, traffic = np.array([[0.01, 0.03], [0.05, 0.07]]), np.array([[[0.4], [20.0], [0]], [[0.3], [5.0], [0]]])
    rows = [
        (0, None, 50, 200, "flow"),
        (0, None, 0, 200, "speed"),
        (0, None, 100, 150, "density"),
        (0, 0.9, 0, 200, "density"),
    ]
    expected = [(0.4 + 2 * 0.3) / 3, (0.4 + 0.3) / (0.4 / 20 + 0.3 / 5), 0.03, (0.03 + 0.05) / 2]
    assert_allclose(given_readings(sites_of(*rows), network, times, density, traffic), expected)
