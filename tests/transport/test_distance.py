import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest

from sensi.errors import InputError, StudyError
from sensi.network.network import Network
from sensi.transport.distance import GAP_TOLERANCE, SOLVERS, Transport, wasserstein
from tests.transport.cases import by_pot, line, network_of, random_field, random_network, with_mass_of

both_solvers = pytest.mark.parametrize("solver", SOLVERS)
FIRST = np.array([0])


@pytest.mark.parametrize("seed", range(120))
def test_both_solvers_agree_with_pot(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, is_open=seed % 4 > 1)
    reservoir = "boundary" if seed % 4 == 3 else "priced"
    price = None if seed % 3 else network.roads["length"].mean() * rng.choice([0, 0.1, 1, 30])
    a, b = np.array([[random_field(rng, network) for _ in range(5)] for _ in range(2)])
    b[1] = with_mass_of(network, b[1], a[1])
    b[2] = a[2] + 1e-9 * b[2]
    b[3] = a[3] + b[3] * 10 ** rng.uniform(-15, 0, a.shape[1])
    b[4] = 0
    a, b = np.array([a, b]) * 10.0 ** rng.integers(-9, 10)
    expected = [by_pot(network, one, other, reservoir, price) for one, other in zip(a, b, strict=True)]
    for solver in SOLVERS:
        solved = Transport(network, solver, reservoir, price).between(a[None], b[None], FIRST, FIRST)
        np.testing.assert_allclose(solved.cost[0], expected, rtol=1e-10)
        np.testing.assert_allclose(solved.l1[0], np.abs(a - b) @ network.cell_lengths, rtol=1e-13)
        assert solved.fallbacks == 0
        assert solved.largest_gap <= GAP_TOLERANCE


@pytest.mark.parametrize(("size", "cells"), [(12, 3), (3, 200), (25, 1)])
@pytest.mark.parametrize("occupied", [1, 0.02])
def test_the_solvers_agree_on_larger_grids(size, cells, occupied):
    network, rng = Network.manhattan(size, cells), np.random.default_rng(size)
    shape = (2, 1, 2, network.cell_starts[-1])
    a, b = rng.integers(1, 4, shape) * (rng.random(shape) < occupied) / 4
    b[0, 1] = rng.permutation(a[0, 1])
    transport = Transport(network)
    solved = transport.between(a, b, FIRST, FIRST)
    assert solved.fallbacks == 0
    np.testing.assert_allclose(solved.cost[0], list(map(transport.audit, a[0], b[0])), rtol=1e-10)


@pytest.mark.parametrize("longest", [2, 9, 17, 70])
def test_twins_and_lone_roads_of_every_size_share_strips(longest):
    rng = np.random.default_rng(longest)
    tails, heads = rng.integers(14, size=(2, 30))
    roads = np.array([tails, heads, rng.integers(1, 4, 30), rng.integers(1, longest + 1, 30)])
    network = network_of(*np.hstack([roads, roads[[1, 0, 2, 3], :19], roads[:, :5]]))
    a, b = rng.random((2, 1, 3, network.cell_starts[-1]))
    transport = Transport(network)
    solved = transport.between(a, b, FIRST, FIRST)
    assert solved.fallbacks == 0
    np.testing.assert_allclose(solved.cost[0], list(map(transport.audit, a[0], b[0])), rtol=1e-10)


def test_fields_that_differ_in_any_one_cell_are_not_taken_for_equal():
    network, fields = network_of([0], [1], [19.0], [19], entry=[True]), np.ones(19)
    np.testing.assert_allclose(wasserstein(network, fields + np.eye(19), fields), np.arange(19) + 0.5, rtol=1e-14)
    with pytest.raises(StudyError, match="infinity"), np.errstate(invalid="ignore"):
        Transport(network).between(*np.full((2, 1, 1, 19), np.inf), FIRST, FIRST)


@both_solvers
@pytest.mark.parametrize("seed", range(20))
def test_metric_axioms(solver, seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, is_open=seed % 2 == 1)
    fields = np.array([random_field(rng, network) + rng.random() * 1e-3 for _ in range(4)])
    distances = wasserstein(network, fields[:, None], fields[None], solver)
    assert ((distances == 0) == np.eye(4, dtype=bool)).all()
    assert (distances >= 0).all()
    np.testing.assert_allclose(distances, distances.T, rtol=1e-12)
    assert (distances[:, None] <= (distances[:, :, None] + distances) * (1 + 1e-12)).all()


def split(network, road, cell):
    roads = network.roads[["tail", "head", "length", "cells", "entry", "exit_share"]].to_dict("records")
    whole, middle = roads[road], len(network.junctions) + 100
    length = whole["length"] * cell / whole["cells"]
    roads[road : road + 1] = (
        whole | {"head": middle, "length": length, "cells": cell, "exit_share": 0.0},
        whole | {"tail": middle, "length": whole["length"] - length, "cells": whole["cells"] - cell, "entry": False},
    )
    return Network.from_tables(roads)


@both_solvers
@pytest.mark.parametrize("seed", range(20))
def test_splitting_a_road_changes_no_distance(solver, seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, is_open=seed % 2 == 1, is_connected=True)
    a, b = random_field(rng, network), random_field(rng, network)
    is_ring = (np.bincount(np.append(network.tails, network.heads)) == 2).all()
    others = [with_mass_of(network, b, a)] if is_ring else [with_mass_of(network, b, a), b]
    road = network.roads["cells"].argmax()
    cut = split(network, road, rng.integers(1, network.roads["cells"].max()))
    expected = wasserstein(network, a, others, solver)
    np.testing.assert_allclose(wasserstein(cut, a, others, solver), expected, rtol=1e-11)


@both_solvers
def test_a_tiny_difference_is_exact_to_its_own_rounding(solver):
    rng = np.random.default_rng(0)
    a = 0.5 + rng.random(64) / 4
    moves = rng.integers(-(2**22), 2**22, 64) * 2.0**-52
    b = a.round(3) + moves - moves[::-1]
    a = a.round(3)
    sums = accumulate(Fraction(x) - Fraction(y) for x, y in zip(a, b, strict=True))
    expected = float(sum(map(abs, sums))) * 0.1**2
    assert 0 < expected < 1e-8
    assert wasserstein(line(6.4, 64), a, b, solver) == pytest.approx(expected, rel=1e-12, abs=0)


@both_solvers
@pytest.mark.parametrize("density", [1e-310, 1e-290, 1e-200, 1e200, 1e300])
def test_extreme_densities(solver, density):
    assert wasserstein(line(3, 3), [density, 0, 0], [0, 0, density], solver) == pytest.approx(2 * density, abs=0)


def test_pairs_are_picked_by_row_and_ignore_their_neighbours():
    network = Network.manhattan(4, 3)
    fields = np.random.default_rng(0).random((4, 3, network.cell_starts[-1]))
    fields.flags.writeable = False
    rows_a, rows_b = np.array([0, 3, 2, 1]), np.array([1, 0, 2, 3])
    for solver in SOLVERS:
        transport = pickle.loads(pickle.dumps(Transport(network, solver)))
        together = transport.between(fields, fields, rows_a, rows_b).cost
        with ThreadPoolExecutor(4) as pool:
            copies = [fields] * 4
            alone = list(pool.map(transport.between, copies, copies, rows_a[:, None], rows_b[:, None]))
        assert (together == [solved.cost[0] for solved in alone]).all()
        assert (together[2] == 0).all()
        assert together[1, 2] == pytest.approx(by_pot(network, fields[3, 2], fields[0, 2]), rel=1e-10)


@pytest.mark.parametrize(
    ("left", "right"), [((), ()), ((3,), ()), ((2, 3), (3,)), ((2, 1), (3,)), ((2, 1, 3), (4, 3)), ((0,), ())]
)
def test_fields_broadcast(left, right):
    rng = np.random.default_rng(0)
    a, b = (rng.dirichlet(np.ones(5), shape) for shape in (left, right))
    distances = wasserstein(line(5, 5), a, b)
    np.testing.assert_allclose(distances, np.abs(np.cumsum(a - b, axis=-1)).sum(axis=-1), rtol=1e-12, strict=True)
    assert isinstance(distances, float) == (left == right == ())


@pytest.mark.parametrize(
    ("a", "message"),
    [
        ([0, np.nan, 0], r"a is nan at \[1\], on road 0"),
        ([[0, 0, 0], [0, 0, np.inf]], r"a is inf at \[1, 2\]"),
        ([1, -0.5, 0], "a is -0.5 at"),
        ([-1e-20, 0, 0], "not negative"),
        ([1, 2], r"shape \(2,\), but the network has 3 cells"),
        (1.0, "3 cells"),
        (np.zeros((3, 3)), "don't broadcast"),
        (["1", "2", "3"], "real numbers"),
        ([[1, 2, 3], [1]], "real numbers"),
        ([1j, 0, 0], "real numbers"),
        ([None, 0, 0], "a is nan"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), "masked"),
    ],
)
def test_bad_fields_are_refused(a, message):
    with pytest.raises(InputError, match=message):
        wasserstein(line(3, 3), a, np.ones((2, 3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "high"}, "solver: .*Did you mean 'highs'"),
        ({"reservoir": "prized"}, "reservoir: .*Did you mean 'priced'"),
        ({"reservoir": "boundary"}, "reservoir: .*no entries or exits"),
        ({"price": -1}, "price: .*0 or more"),
        ({"price": np.nan}, "price: .*0 or more"),
        ({"price": "3"}, "price: .*0 or more"),
        ({"price": 1e30}, "price: .*rounding"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        wasserstein(line(3, 3), np.ones(3), np.ones(3), **options)


@both_solvers
def test_unchecked_fields_never_give_a_number(solver):
    transport, fields = Transport(line(3, 3), solver), np.array([[[0, np.nan, 0]], [[1, 0, 0]]])
    with pytest.raises(StudyError, match="NaN"):
        transport.between(fields, fields, FIRST, FIRST + 1)
    with pytest.raises(IndexError):
        transport.between(fields, fields, FIRST, FIRST + 2)
    with pytest.raises(ValueError, match="don't fit"):
        transport.between(fields[..., :2], fields[..., :2], FIRST, FIRST)


def test_an_open_road_sends_vehicles_to_the_nearer_end():
    network = network_of([0], [1], [10.0], [10], entry=[True], exit_share=[1.0])
    first, last = np.eye(10)[[1, 9]]
    assert wasserstein(network, first, last) == pytest.approx(1.5 + 0.5)
    assert wasserstein(network, first, last, reservoir="priced") == pytest.approx(8)
    assert wasserstein(network, first, 0 * last, reservoir="priced") == pytest.approx(1.5 + 5)
    assert wasserstein(network, first, last, reservoir="priced", price=1) == pytest.approx(2.5 + 1.5)


@pytest.mark.slow
def test_preparing_imports_no_solver_and_highs_is_silent_beside_the_users_own():
    script = """
import sys
from sensi.network.network import Network
from sensi.transport.distance import Transport, wasserstein
network = Network.manhattan(2, 1)
Transport(network)
assert not {"numba", "highspy"} & set(sys.modules)
import highspy
own = highspy.Highs()
own.silent()
own.setOptionValue("threads", 2)
own.minimize(own.addVariable())
print(round(wasserstein(network, [1] + [0] * 7, [0, 1] + [0] * 6, "highs"), 9))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("2.0\n", "")
