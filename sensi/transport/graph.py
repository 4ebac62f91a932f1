"""The graph that the simplex pivots on, and its first spanning tree.

Node 0 is the reservoir, together with every junction that reaches it for free. Links are numbered: the
streets, each a road or two twins, then the ways from junctions to the reservoir, then the bundles that each stand for
two earlier links with the same ends. A link runs from its lower node to its higher. The arcs are the links in no
bundle.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from sensi.arrays import Bools, Floats, Indices, Ints
from sensi.transport.paths import distances_from, least_in_each, parts_of, undirected
from sensi.transport.problem import Problem
from sensi.transport.strips import LANES, Strips, aligned, every_second

# Lengths and masses are whole numbers that sum to this, so pivots are exact and nothing overflows.
WHOLE = 2**60


class Links(NamedTuple):
    nodes: Indices  # per junction
    senses: Floats  # by lane: 1 if its road runs as its link does, else -1
    lanes: Indices  # per street, that of its road, or of the second twin
    halves: Ints  # per street, half a cell's length; then per way to the reservoir, its price
    pairs: Indices  # (bundle, 2): the links in it
    places: Indices  # per link, where its cost curve starts in the table; then the table's size
    unit: float  # the length that 1 stands for


class Arcs(NamedTuple):
    links: Indices
    tails: Indices
    heads: Indices
    first_tree: Indices  # per node, the arc to its parent


def reduce(problem: Problem, strips: Strips) -> tuple[Links, Arcs]:
    is_inner = problem.tolls > 0
    nodes = np.cumsum(is_inner) * is_inner
    gates = np.flatnonzero(is_inner & np.isfinite(problem.tolls))
    cells = np.diff(problem.starts).astype(np.int64)
    unit = ((cells * problem.steps).sum() + problem.tolls[gates].max(initial=0)) / WHOLE
    roads = np.argsort(strips.lanes)
    strip = strips.lanes[roads] // LANES
    streets = roads[(strip >= strips.twinned) | (strip % 2 == 1)]
    halves = np.maximum(1, np.rint(np.concatenate([problem.steps[streets] / 2, problem.tolls[gates]]) / unit))

    starts, ends, senses = nodes[problem.tails], nodes[problem.heads], aligned(len(strips.cells), np.float64)
    senses[strips.lanes] = np.where(starts <= ends, 1, -1)
    tails = np.concatenate([np.minimum(starts, ends)[streets], 0 * gates])
    heads = np.concatenate([np.maximum(starts, ends)[streets], nodes[gates]])
    is_twin = strips.lanes[streets] < strips.twinned * LANES
    breakpoints = np.concatenate([np.where(is_twin, 2 * cells[streets], cells[streets] + 1), np.ones_like(gates)])
    kept, tails, heads, pairs, breakpoints = _bundle(tails, heads, breakpoints)
    places = np.concatenate([[0], np.cumsum(2 * breakpoints + 4)])
    links = Links(
        nodes.astype(np.uint32),
        senses,
        strips.lanes[streets],
        halves.astype(np.int64),
        pairs.astype(np.uint32),
        places.astype(np.uint32),
        float(unit),
    )
    is_way = (kept >= len(streets)) & (kept < len(halves))
    tree = _first_tree(tails, heads, is_way, int(is_inner.sum()) + 1)
    return links, Arcs(*(array.astype(np.uint32) for array in (kept, tails, heads, tree)))


def _bundle(tails: Ints, heads: Ints, breakpoints: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Pair off links with the same ends until none are left. The arcs come out sorted by their ends."""
    kept = np.lexsort((heads, tails))
    tails, heads, pairs = tails[kept], heads[kept], np.zeros((0, 2), np.int64)
    while True:
        repeats = (np.diff(tails, prepend=-1) == 0) & (np.diff(heads, prepend=-1) == 0) & (tails != heads)
        if not len(seconds := every_second(repeats)):
            return kept, tails, heads, pairs, breakpoints
        new = np.column_stack([kept[seconds - 1], kept[seconds]])
        kept[seconds - 1] = len(breakpoints) + np.arange(len(new))
        pairs = np.concatenate([pairs, new])
        breakpoints = np.concatenate([breakpoints, breakpoints[new].sum(axis=1)])
        kept, tails, heads = (np.delete(array, seconds) for array in (kept, tails, heads))


def _first_tree(tails: Ints, heads: Ints, is_way: Bools, nodes: int) -> Ints:
    """A breadth-first tree that enters each closed part by one way, near its middle."""
    roads = undirected(tails[~is_way], heads[~is_way], np.ones((~is_way).sum()), nodes)
    parts, remoteness = parts_of(roads), np.zeros(nodes)
    spread = np.zeros(nodes)
    for _ in range(5):
        distances = distances_from(roads, least_in_each(parts, -spread))
        spread, remoteness = spread + distances, np.maximum(remoteness, distances)
    middles = least_in_each(parts, np.where(np.isin(np.arange(nodes), heads[is_way]), remoteness, np.inf))
    usable = ~is_way | np.isin(heads, middles)
    graph = undirected(tails[usable], heads[usable], np.ones(usable.sum()), nodes)
    parents = np.maximum(0, csgraph.breadth_first_order(graph, 0)[1]).astype(np.int64)
    children = np.arange(nodes)
    wanted = np.minimum(parents, children) * nodes + np.maximum(parents, children)
    return np.searchsorted(tails * nodes + heads, wanted)
