import numpy as np
import pytest

from sensi.network.network import Network
from sensi.transport import paths
from sensi.transport.distance import Transport
from tests.transport.cases import network_of, point_distances, random_network


@pytest.mark.parametrize("seed", range(40))
def test_the_diameter_is_that_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    cells, junctions = len(network.cell_lengths), len(network.junctions)
    graph = paths.undirected(network.tails, network.heads, network.roads["length"].to_numpy(), junctions)
    among = rng.random(junctions) < 0.6
    among[np.unique(paths.parts_of(graph), return_index=True)[1]] = True
    between = point_distances(network)[cells:, cells:][np.ix_(among, among)]
    assert paths.diameter(graph, among) == pytest.approx(between[np.isfinite(between)].max())


@pytest.mark.parametrize("size", [30, 31])
def test_a_grid_needs_few_sweeps(monkeypatch, size):
    monkeypatch.setattr(paths, "_MAX_VISITS", 0)
    monkeypatch.setattr(paths, "_MIN_SWEEPS", 12)
    assert Transport(Network.manhattan(size, 1)).price == size - 1


def test_a_price_is_never_too_low_when_the_sweeps_run_out(monkeypatch):
    monkeypatch.setattr(paths, "_MAX_VISITS", 0)
    junctions = np.arange(1000)
    assert 250 <= Transport(network_of(junctions, np.roll(junctions, 1), 1.0, 1)).price <= 500


def test_the_choice_is_explained():
    closed = Transport(Network.manhattan(3))
    assert (closed.reservoir, closed.price) == ("priced", 2)
    assert "a move of 2, which leaves the plain" in closed.explanation
    assert "caps the cost" in Transport(Network.manhattan(3), price=1).explanation
    half_open = Transport(network_of([0, 2], [1, 3], [100.0, 300.0], 2, entry=[True, False]))
    assert half_open.reservoir == "boundary"
    assert "each costs 150 m." in half_open.explanation
    assert Transport(network_of([0], [1], 1.0, 2, entry=True)).explanation.endswith("entries and exits.")
