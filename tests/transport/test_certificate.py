import numba
import numpy as np
import pytest

from sensi.network.network import Network
from sensi.transport import certificate, simplex, sums
from sensi.transport.distance import Transport
from sensi.transport.problem import pose
from sensi.transport.strips import LANES, lay_out
from tests.transport.cases import by_pot, line, random_field, random_network

FIRST = np.array([0])


@numba.njit
def bounds_of_fields(problem, strips, a, b, answer, noise):
    running = np.zeros(strips.rows[-1] * LANES)
    sums.accumulate(strips, a, b, running)
    return certificate.bounds(problem, strips, running, answer, noise)


def bounds(problem, a, b, flows, potentials, noise, strips=None):
    strips = strips or lay_out(problem)
    answer = certificate.new_answer(problem, strips)
    answer.flows[:] = 1e9  # which stays in the lanes that have no road
    answer.flows[strips.lanes], answer.potentials[:] = flows, potentials
    return bounds_of_fields(problem, strips, a, b, answer, noise)


@pytest.mark.parametrize("seed", range(30))
def test_any_flows_and_potentials_bound_the_distance(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, is_open=seed % 2 == 1)
    problem, reservoir = pose(network, "auto", None)
    a, b = random_field(rng, network), random_field(rng, network)
    b[0] = 2.0
    exact = by_pot(network, a, b, reservoir.kind)
    strips = lay_out(problem)
    for _ in range(200):
        flow, potential, noise = network.cell_lengths.mean() * 10 ** rng.uniform(-3, 2, 3)
        flows = flow * rng.normal(size=len(network.roads))
        potentials = potential * rng.normal(size=len(network.junctions))
        lower, upper = bounds(problem, a, b, flows, potentials, noise, strips)
        assert lower <= exact * (1 + 1e-12)
        assert upper >= exact * (1 - 1e-12)


def test_only_the_optimum_closes_the_gap():
    problem, _ = pose(line(3, 3), "auto", None)
    a, b = np.eye(3)[[0, 2]]

    def gap(flow, drop):
        lower, upper = bounds(problem, a, b, np.array([flow]), np.array([drop, -drop]) / 2, 0.0)
        return upper - lower

    assert gap(0.0, 2.0) == pytest.approx(0, abs=1e-15)
    assert gap(1e-6, 2.0) > 1e-6
    assert gap(-1e-6, 2.0) > 1e-6
    assert gap(0.0, 1 - 1e-6) > 1e-7


def stop_early(transport, monkeypatch):
    monkeypatch.setattr(simplex, "MAX_SWEEPS", 1)


def misstate_a_length(transport, monkeypatch):
    transport._graph[1].halves[::2] *= 2


def reverse_a_road(transport, monkeypatch):
    transport._graph[1].senses[5] *= -1


@pytest.mark.parametrize("fault", [stop_early, misstate_a_length, reverse_a_road])
def test_a_faulty_solve_goes_to_highs(fault, monkeypatch):
    network = Network.manhattan(4, 3)
    a, b = np.random.default_rng(0).random((2, 1, 3, network.cell_starts[-1]))
    b[0, 1] = a[0, 1]
    transport = Transport(network)
    fault(transport, monkeypatch)
    solved = transport.between(a, b, FIRST, FIRST)
    assert solved.fallbacks == 2
    expected = [by_pot(network, one, other) for one, other in zip(a[0], b[0], strict=True)]
    np.testing.assert_allclose(solved.cost[0], expected, rtol=1e-10)
