"""Shortest paths on undirected graphs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from sensi.arrays import Bools, Floats, Ints

# The search for the diameter stops after visiting this many nodes, but takes at least this many sweeps.
_MAX_VISITS = 2_000_000
_MIN_SWEEPS = 64


def undirected(tails: NDArray[Any], heads: NDArray[Any], lengths: Floats, nodes: int) -> csr_array:
    """The symmetric matrix of the shortest edge between each two nodes."""
    rows, columns = (np.concatenate(ends).astype(np.int32) for ends in ([tails, heads], [heads, tails]))
    lengths = np.tile(lengths, 2)
    by_length = np.argsort(lengths, kind="stable")
    _, first = np.unique((rows.astype(np.int64) * nodes + columns)[by_length], return_index=True)
    shortest = by_length[first]
    return csr_array((lengths[shortest], (rows[shortest], columns[shortest])), shape=(nodes, nodes))


def parts_of(graph: csr_array) -> Ints:
    """For each node, the number of its connected part."""
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def distances_from(graph: csr_array, sources: Ints) -> Floats:
    """For each node, its distance to the nearest source."""
    return csgraph.dijkstra(graph, indices=sources, min_only=True)


def least_in_each(parts: Ints, scores: Floats) -> Ints:
    """For each part, its first node of least score."""
    least = np.full(parts.max() + 1, np.inf)
    np.minimum.at(least, parts, scores)
    tied = np.flatnonzero(scores == least[parts])
    return tied[np.unique(parts[tied], return_index=True)[1]]


def diameter(graph: csr_array, among: Bools) -> float:
    """The longest shortest path between two connected nodes of `among`, which has a node in every part.

    Each sweep bounds every node's eccentricity by the triangle inequality (Takes and Kosters), and few are
    needed on roads. On a very large ring or torus the sweeps run out, and the result is an upper bound.
    """
    parts = parts_of(graph)
    low, high = np.zeros(len(parts)), np.full(len(parts), np.inf)
    is_unswept, longest = among.copy(), 0.0
    for sweep in range(max(_MIN_SWEEPS, _MAX_VISITS // len(parts))):
        # Outlying nodes raise the lower bound, and central ones lower the upper bounds.
        sources = least_in_each(parts, np.where(is_unswept, low if sweep % 2 else -high, np.inf))
        is_unswept[sources] = False
        distances = distances_from(graph, sources)
        farthest = np.zeros(len(sources))
        np.maximum.at(farthest, parts[among], distances[among])
        longest = max(longest, farthest[among[sources]].max(initial=0.0))
        low = np.maximum(low, np.maximum(distances, farthest[parts] - distances))
        high = np.minimum(high, farthest[parts] + distances)
        if high[among].max() <= longest * (1 + 1e-12):
            return float(longest)
    return float(high[among].max())
