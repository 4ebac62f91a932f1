"""The dense transport LP of Briani, Cristiani and Iacomini, which gives the plan and any W_p."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csc_array, csgraph, csr_array

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, StudyError
from sensi.inputs.units import is_number
from sensi.network.network import Network
from sensi.transport.paths import parts_of, undirected
from sensi.transport.problem import densities

MAX_VARIABLES = 4_000_000
_BYTES_PER_VARIABLE = 500
_MASS_TOLERANCE = 1e-9
_ROUNDING = 1e-13  # of the largest mass: a smaller move is left out, or a high power would make it count
_MAX_RESCALINGS = 200


@dataclass(frozen=True, eq=False)
class TransportPlan:
    """`plan[j, k]` vehicles go from cell j to cell k. `distance` is W_p, not divided by the mass."""

    distance: float
    plan: coo_array


def transport_plan(network: Network, a: ArrayLike, b: ArrayLike, p: float = 1) -> TransportPlan:
    """The cheapest way to turn density field `a` into `b`, when a move costs its length to the power `p`.

    Minimises the sum of `length[j, k] ** p * plan[j, k]` over the plans whose rows sum to the masses of `a`
    and whose columns sum to those of `b` (arXiv:1608.00126, section 3.2). The result has `plan`, a sparse
    (cell, cell) array of vehicles, and `distance`, the p-th root of that sum. There is a variable for each pair of
    occupied cells, and more than 4 million are refused.

    Args:
        network: The roads that the fields lie on.
        a: Vehicles per metre, or per road length on the grid, as (cell,).
        b: The same, with as many vehicles as `a` in each connected part of the network.
        p: The power; 1 or more.

    >>> import numpy as np
    >>> a, b = np.zeros((2, 240))
    >>> a[0] = b[5] = 1.0  # 0.1 vehicles, five cells of length 0.1 apart
    >>> found = sensi.transport_plan(sensi.Network.manhattan(3), a, b)
    >>> print(round(found.distance, 9), found.plan.toarray()[0, 5].round(9))
    0.05 0.1
    """
    if not is_number(p) or not 1 <= float(p) < math.inf:
        raise InputError(f"The power p must be a finite number of 1 or more, not {p!r}.")
    supply, demand = _masses(network, a, "a"), _masses(network, b, "b")
    sources, sinks = np.flatnonzero(supply), np.flatnonzero(demand)
    _check_size(len(sources), len(sinks))
    graph = _cell_graph(network)
    parts = parts_of(graph)[: len(supply)]
    _check_balance(network, parts, supply, demand)

    norms, moves = [0.0], [(np.zeros(0), sources[:0], sinks[:0])]
    for part in np.unique(parts[sources]):
        given, taken = supply * (parts == part), demand * (parts == part)
        taken *= given.sum() / taken.sum()
        if p == 1:
            # By the triangle inequality, what both fields have in a cell may stay there.
            kept = np.minimum(given, taken)
            moves.append((kept[kept > 0], *np.nonzero(kept), *np.nonzero(kept)))
            given, taken = given - kept, taken - kept
        rows, columns = np.flatnonzero(given), np.flatnonzero(taken)
        if len(rows) and len(columns):
            lengths = _lengths(graph, rows, columns)
            masses = _solve(lengths, p, given[rows], taken[columns])
            j, k = np.nonzero(masses)
            norms.append(_norm(lengths[j, k], masses[j, k], p))
            moves.append((masses[j, k], rows[j], columns[k]))
    masses, rows, columns = (np.concatenate(column) for column in zip(*moves, strict=True))
    plan = coo_array((masses, (rows, columns)), shape=(len(supply), len(demand)))
    return TransportPlan(_norm(np.array(norms), np.ones(len(norms)), p), plan)


def _masses(network: Network, values: ArrayLike, name: str) -> Floats:
    field = densities(network, values, name)
    if field.ndim != 1:
        raise InputError(f"Field {name} has shape {field.shape}. A plan is between two single fields.")
    return np.maximum(field, 0) * network.cell_lengths


def _check_size(sources: int, sinks: int) -> None:
    if (variables := sources * sinks) > MAX_VARIABLES:
        raise InputError(
            f"A plan from {sources:,} occupied cells to {sinks:,} has {variables:,} variables and would need "
            f"about {variables * _BYTES_PER_VARIABLE / 1e9:,.1f} GB; the limit is {MAX_VARIABLES:,}. "
            "Use fewer cells, or sensi.wasserstein, which gives W1 at any size."
        )


def _check_balance(network: Network, parts: Ints, supply: Floats, demand: Floats) -> None:
    given, taken = np.bincount(parts, supply), np.bincount(parts, demand)
    for part in np.flatnonzero(np.abs(given - taken) > _MASS_TOLERANCE * np.maximum(given, taken)):
        road = network.roads.index[np.argmax(parts[network.cell_starts[:-1]] == part)]
        where = f" on the roads connected to road {road}" if np.ptp(parts) else ""
        held = f"a holds {given[part]:.12g} vehicles and b {taken[part]:.12g}{where}"
        fix = "Scale one to the other, or use sensi.wasserstein, which takes unequal masses."
        raise InputError(f"A plan needs equal masses, but {held}. {fix}")


def _cell_graph(network: Network) -> csr_array:
    """The cells' centres, then the junctions."""
    lengths, first, last = network.cell_lengths, network.cell_starts[:-1], network.cell_starts[1:] - 1
    cells = len(lengths)
    inner = np.delete(np.arange(cells), last)
    tails = np.concatenate([inner, first, last])
    heads = np.concatenate([inner + 1, cells + network.tails, cells + network.heads])
    spans = np.concatenate([lengths[inner], lengths[first] / 2, lengths[last] / 2])
    return undirected(tails, heads, spans, cells + len(network.junctions))


def _lengths(graph: csr_array, rows: Ints, columns: Ints) -> Floats:
    if len(rows) > len(columns):
        return _lengths(graph, columns, rows).T
    return np.array([csgraph.dijkstra(graph, indices=row)[columns] for row in rows])


def _norm(lengths: Floats, masses: Floats, p: float) -> float:
    """The p-th root of the sum of mass * length ** p, without overflow."""
    longest = lengths.max()
    return float(longest * (masses * (lengths / longest) ** p).sum() ** (1 / p)) if longest else 0.0


def _solve(lengths: Floats, p: float, supply: Floats, demand: Floats) -> Floats:
    from sensi.transport.highs import SCALE, linear_program, minimise

    j, k = np.indices(lengths.shape).reshape(2, -1)
    rows = np.column_stack([j, len(supply) + k]).ravel()
    matrix = csc_array((np.ones(len(rows)), rows, np.arange(0, len(rows) + 1, 2)))
    unit = supply.max() / SCALE
    right_side = np.concatenate([supply, demand * (supply.sum() / demand.sum())]) / unit
    highs, upper = linear_program(matrix), np.full(lengths.size, np.inf)
    # A high power of a short move is below the solver's tolerance, so the costs are scaled to the longest
    # move that the plan makes, and those far above it are capped.
    yardstick = lengths.max() or 1.0
    for _ in range(_MAX_RESCALINGS):
        with np.errstate(over="ignore"):
            costs = np.minimum((lengths.ravel() / yardstick) ** p, 1e9)
        masses = minimise(highs, costs * SCALE, upper, right_side)
        is_move = masses > _ROUNDING * SCALE
        longest = lengths.ravel()[is_move].max()
        if longest == 0 or 1e-3 <= costs[is_move].max() < 1e9:
            return (masses * is_move).reshape(lengths.shape) * unit
        yardstick = longest
    raise StudyError(f"The plan for p = {p:g} is beyond the solver's precision. Use a lower power.")
