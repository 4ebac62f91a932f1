import numpy as np
import pytest

from sensi.errors import InputError
from sensi.network.network import Network
from sensi.transport.distance import wasserstein
from sensi.transport.plan import transport_plan
from tests.transport.cases import (
    dense_cost,
    line,
    network_of,
    point_distances,
    random_field,
    random_network,
    with_mass_of,
)


def by_quantiles(centres, a, b, p):
    """W_p on a line, where the k-th vehicle goes to the k-th place. The masses are whole numbers."""
    return (np.abs(np.repeat(centres, a) - np.repeat(centres, b)) ** p).sum() ** (1 / p)


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, 10, 40])
@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_on_a_line(p, seed):
    a, b = np.random.default_rng(seed).multinomial(300, np.ones(60) / 60, 2)
    expected = by_quantiles(np.arange(60.0), a, b, p)
    assert transport_plan(line(60, 60), a, b, p).distance == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("cells", [5, 10, 40, 160])
def test_the_papers_quartic_is_within_mass_times_cell_length_of_3_2(cells):
    borders, length, mass = np.linspace(-2, 2, cells + 1), 4 / cells, 92 / 15
    a, b = np.diff(borders**5 / 5 - 2 * borders**3 / 3 + borders) / length, np.full(cells, 23 / 15)
    distance = transport_plan(line(4, cells), a, b).distance
    assert abs(distance - 3.2) <= mass * length
    assert distance == pytest.approx(np.abs(np.cumsum(a - b)).sum() * length**2, rel=1e-10)
    assert wasserstein(line(4, cells), a, b) == pytest.approx(distance, rel=1e-10)
    if cells == 160:
        assert distance == pytest.approx(3.2, abs=2e-3)


def test_w2_tends_to_that_of_a_stretch():
    # Unit mass on [0, 1] goes to [0, 2] by x -> 2x, at a squared cost of 1/3.
    a, b = np.repeat([1.0, 0.0], 50), np.full(100, 0.5)
    assert transport_plan(line(2, 100), a, b, 2).distance == pytest.approx(3**-0.5, rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_plans_agree_with_pot(seed):
    rng, p = np.random.default_rng(seed), 1 + seed % 3
    network = random_network(rng, is_connected=True)
    a = random_field(rng, network) * 10.0 ** rng.integers(-9, 10)
    b = with_mass_of(network, random_field(rng, network), a)
    supply, demand = a * network.cell_lengths, b * network.cell_lengths
    costs = point_distances(network)[: len(a), : len(a)] ** p
    found = transport_plan(network, a, b, p)
    plan, expected = found.plan.toarray(), dense_cost(costs, supply, demand)
    np.testing.assert_allclose([found.distance**p, (plan * costs).sum()], expected, rtol=1e-9)
    np.testing.assert_allclose([plan.sum(axis=1), plan.sum(axis=0)], [supply, demand], atol=1e-11 * supply.sum())
    assert plan.min() >= 0


def test_separate_parts_are_planned_apart():
    network = network_of([0, 2], [1, 3], [2.0, 3.0], [2, 3])
    found = transport_plan(network, [1, 0, 2, 0, 0], [0, 1, 0, 0, 2], p=2)
    assert found.distance == pytest.approx(3)
    assert dict(found.plan.todok()) == pytest.approx({(0, 1): 1, (2, 4): 2})
    with pytest.raises(InputError, match="a holds 1 vehicles and b 0 on the roads connected to road 0"):
        transport_plan(network, [1, 0, 0, 0, 0], [0, 0, 1, 0, 0])


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("field", [[0, 0, 0], [0, 2, 0], [1, 2, 3]])
def test_equal_fields_stay_put(field, p):
    found = transport_plan(line(3, 3), field, field, p)
    assert found.distance == 0
    np.testing.assert_allclose(found.plan.toarray(), np.diag(field))


def test_a_large_plan_is_refused_with_its_memory():
    network = Network.manhattan(20)
    field = np.ones(network.cell_starts[-1])
    with pytest.raises(InputError, match=r"231,040,000 variables and would need about [\d.]+ GB"):
        transport_plan(network, field, field)


@pytest.mark.parametrize(
    ("a", "p", "message"),
    [
        ([1, 1, 1], 0.5, "1 or more"),
        ([1, 1, 1], np.inf, "finite"),
        ([1, 1, 2], 1, "equal masses"),
        ([[1, 1, 1]], 1, "single fields"),
        ([1, np.nan, 1], 1, "is nan"),
    ],
)
def test_bad_input_is_refused(a, p, message):
    with pytest.raises(InputError, match=message):
        transport_plan(line(3, 3), a, [1, 1, 1], p)
