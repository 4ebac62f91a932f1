"""Distances between traffic fields, beside pylmcf (LEMON), POT and SciPy's linprog on the cell graph.

    python -m benchmarks.distance

Every solver is set up once per network, outside the timing, and all answers are checked to agree.
"""

import time
from pathlib import Path

import numpy as np
import ot
import pylmcf
from scipy.optimize import linprog
from scipy.sparse import csgraph, csr_array

from sensi.network.network import Network
from sensi.network.read import read_network
from sensi.traffic.model import LwrModel
from sensi.transport.distance import Transport, wasserstein
from tests.needs import SHARED

# pylmcf's cost-scaling, capacity-scaling and link-cut solvers are several times slower than its simplex here.
PIVOT_RULES = ("candidate_list", "block_search", "altering_list")
TIMES = 20
GRIDS = {7: TIMES, 20: 10, 50: 4}  # size: distances timed. At size 50, pylmcf takes seconds for each.
ANAHEIM = SHARED / "networks/tntp/Anaheim/Anaheim_net.tntp"


def simulate(network, spec, times, runs):
    ranges = {name: [run[name] for run in runs] for name in runs[0]}
    ranges = {name: [values[0], min(values), max(values)] for name, values in ranges.items()}
    return LwrModel(spec, network, times, ranges, Path()).simulate(runs)[0]


def grid_fields(network, seed, times=TIMES, spacing=1.0):
    """(2, time, cell): a seeded start, under two diagrams and two sets of turning shares."""
    rng = np.random.default_rng(seed)
    roads = np.array_split(rng.permutation(network.roads.index), 4)
    spec = {
        "diagram": {"type": "triangular", "critical_density": "$sigma", "max_flux": 0.25},
        "initial": [{"roads": some.tolist(), "density": 0.1 + 0.15 * k} for k, some in enumerate(roads)],
        "turning": [{"junctions": "all", "bias": "$bias"}],
    }
    runs = [{"sigma": rng.uniform(0.2, 0.4), "bias": rng.uniform(-0.1, 0.1)} for _ in range(2)]
    return simulate(network, spec, spacing * np.arange(1, times + 1), runs)


def city_fields(network, seed, times=TIMES):
    """(2, time, cell): an hour at two levels of demand."""
    runs = [{"load": load} for load in np.random.default_rng(seed).uniform(0.4, 1.2, 2)]
    return simulate(network, {"demand": {"scale": "$load"}}, np.linspace(0, 3600, times + 1)[1:], runs)


def workloads(network, fields, count):
    """Two sides, each (pair, time, cell): two runs at consecutive times; other runs at other times."""
    runs = [fields(network, seed) for seed in range(3)]
    unrelated = count // 2
    yield "consecutive", runs[0][:1, -count:], runs[0][1:, -count:]
    rng = np.random.default_rng(0)
    yield (
        "unrelated",
        *(run[rng.integers(2, size=unrelated), rng.permutation(TIMES)[:unrelated], None] for run in runs[1:]),
    )


class CellGraph:
    """Cells and junctions, with an arc each way between neighbours. All of the boundary is one node."""

    def __init__(self, network):
        self.cell_lengths = lengths = network.cell_lengths
        first, last = network.cell_starts[:-1], network.cell_starts[1:] - 1
        names = np.where(network.boundary, -1, np.arange(len(network.junctions)))
        junctions = len(lengths) + np.unique(names, return_inverse=True)[1]
        inner = np.delete(np.arange(len(lengths)), last)
        one = np.concatenate([inner, first, last])
        other = np.concatenate([inner + 1, junctions[network.tails], junctions[network.heads]])
        costs = np.concatenate([lengths[inner], lengths[first] / 2, lengths[last] / 2])
        tails, heads = np.append(one, other), np.append(other, one)
        order = np.lexsort((heads, tails))
        self.tails, self.heads, self.costs = tails[order], heads[order], np.tile(costs, 2)[order]
        self.nodes = int(junctions.max()) + 1

    def supplies(self, a, b, total):
        """Whole numbers and their unit. The boundary, or else the first junction, takes the balance."""
        masses = (a - b) * self.cell_lengths
        unit = np.abs(masses).sum() / total
        supplies = np.zeros(self.nodes, np.int64)
        supplies[: len(masses)] = np.rint(masses / unit)
        supplies[len(masses)] = -supplies.sum()
        return supplies, unit


def timed(solve, *arguments, least=0.0):
    """The answer and the CPU time of a call: the quickest of as many as fit in `least` seconds."""
    seconds = []
    while not seconds or sum(seconds) < least:
        started = time.process_time()
        answer = solve(*arguments)
        seconds.append(time.process_time() - started)
    return answer, min(seconds)


def by_sensi(transport, a, b):
    a, b, rows = np.ascontiguousarray(a), np.ascontiguousarray(b), np.arange(len(a))
    transport.between(a, b, rows[:1], rows[:1])
    solved, seconds = timed(transport.between, a, b, rows, rows, least=0.5)
    assert not solved.fallbacks
    return solved.cost.ravel(), seconds


def by_pylmcf(graph, a, b, *, rule, is_warm, limit):
    """Only `solve` is timed. Gives up, with infinite time, once it is past `limit`."""
    costs, seconds, solver = [], 0.0, None
    for one, other in zip(a, b, strict=True):
        if solver is None or not is_warm:
            solver = pylmcf.Graph(graph.nodes, graph.tails, graph.heads)
            solver.set_edge_costs(np.rint(graph.costs / graph.costs.max() * 2**20).astype(np.int64))
            solver.set_edge_capacities(np.full(len(graph.costs), np.iinfo(np.int64).max))
            solver.set_pivot_rule(rule)
        supplies, unit = graph.supplies(one, other, 2**40)
        solver.set_node_supply(supplies)
        seconds += timed(solver.solve)[1]
        costs.append((solver.result() * graph.costs).sum() * unit)
        if seconds > limit:
            return None, np.inf
    return np.array(costs), seconds


def best_of_pylmcf(graph, a, b, *, limit=np.inf, only_warm=False):
    best = (None, limit, "")
    for is_warm in (True,) if only_warm else (True, False):
        for rule in PIVOT_RULES:
            costs, seconds = by_pylmcf(graph, a, b, rule=rule, is_warm=is_warm, limit=best[1])
            if seconds < best[1]:
                best = costs, seconds, f"pylmcf, {'warm' if is_warm else 'cold'}, {rule}"
    return best


def by_pot(graph, a, b, *, cancel):
    """The dense problem. With `cancel`, what both fields share in a cell is first taken from both."""
    cells = a.shape[1]
    lengths = csgraph.dijkstra(csr_array((graph.costs, (graph.tails, graph.heads))))[:cells, :cells]
    costs, seconds = [], 0.0
    for one, other in zip(a, b, strict=True):
        given, taken = (np.array([one, other]) - cancel * np.minimum(one, other)) * graph.cell_lengths
        matrix = lengths[np.ix_(given > 0, taken > 0)]
        shares = [masses[masses > 0] / masses.sum() for masses in (given, taken)]
        cost, took = timed(ot.emd2, *shares, matrix, 1, 10**8)
        costs.append(cost * given.sum())
        seconds += took
    return np.array(costs), seconds, "POT emd2" + (", common mass cancelled" if cancel else "")


def by_linprog(graph, a, b):
    """The faster of with and without presolve."""
    arcs = np.arange(len(graph.costs))
    ends = np.append(graph.tails, graph.heads), np.tile(arcs, 2)
    matrix = csr_array((np.repeat([1.0, -1.0], len(arcs)), ends))

    def solve(presolve):
        problems = (graph.supplies(one, other, 2**40) for one, other in zip(a, b, strict=True))
        options = {"method": "highs-ds", "options": {"presolve": presolve}}
        return np.array(
            [
                linprog(graph.costs, A_eq=matrix, b_eq=supplies / 2**20, **options).fun * unit * 2**20
                for supplies, unit in problems
            ]
        )

    return *min((timed(solve, presolve) for presolve in (True, False)), key=lambda run: run[1]), "linprog"


def compare(work, ours, peer):
    (costs, seconds), (peer_costs, peer_seconds, name) = ours, peer
    np.testing.assert_allclose(costs, peer_costs, rtol=1e-6)
    print(
        f"{work:32}{seconds / len(costs) * 1e3:9.3f}{peer_seconds / len(costs) * 1e3:10.1f}"
        f"{peer_seconds / seconds:9,.1f}  {name}",
        flush=True,
    )


def through_the_public_function():
    """With its checks of the fields. The first call on a network also prepares it."""
    network = Network.manhattan(8)
    wasserstein(Network.manhattan(2, 1), np.arange(8), np.ones(8))  # loads the kernel
    for spacing in (1.0, 0.1):
        a, b = grid_fields(network, seed=0, times=40, spacing=spacing)
        peer = best_of_pylmcf(CellGraph(network), a, b)
        compare(f"size 8, public, {spacing:g} apart", timed(wasserstein, network, a, b, least=1.0), peer)
        compare("  on a new network", timed(wasserstein, Network.manhattan(8), a, b), peer)


def main():
    cases = [(f"size {size}", Network.manhattan(size), grid_fields, count) for size, count in GRIDS.items()]
    if ANAHEIM.exists():
        cases.append(("Anaheim", read_network(ANAHEIM, length_unit="ft", time_unit="min"), city_fields, TIMES))
    else:
        print(f"Anaheim is left out: there is no {ANAHEIM}.")
    print(f"{'ms per distance':32}{'Sensi':>9}{'peer':>10}{'ratio':>9}")
    through_the_public_function()
    for name, network, fields, count in cases:
        graph, transport = CellGraph(network), Transport(network)
        for kind, a, b in workloads(network, fields, count):
            work, ours = f"{name}, {kind}", by_sensi(transport, a, b)
            flat = [side.reshape(-1, side.shape[-1]) for side in (a, b)]
            compare(work, ours, best_of_pylmcf(graph, *flat))
            if name == "size 7" and kind == "consecutive":
                compare(work, ours, by_pot(graph, *flat, cancel=False))
                compare(work, ours, by_pot(graph, *flat, cancel=True))
                highs = by_sensi(Transport(network, "highs"), a, b)
                compare(f"{work}, highs", highs, by_linprog(graph, *flat))


if __name__ == "__main__":
    main()
