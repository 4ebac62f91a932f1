"""Seeded networks and fields, and POT's dense solution for them."""

import numpy as np
import ot
import pandas as pd
from scipy.sparse.csgraph import floyd_warshall

from sensi.network.network import Network


def network_of(tails, heads, lengths, cells, **columns):
    return Network.from_tables(
        pd.DataFrame({"tail": tails, "head": heads, "length": lengths, "cells": cells, **columns})
    )


def line(length, cells):
    return network_of([0], [1], [length], [cells])


def random_network(rng, *, is_open=False, is_connected=False):
    """Unequal lengths, loops, parallel and opposite roads, dead ends, one-cell roads and separate parts."""
    junctions = rng.integers(1, 12)
    tails, heads = rng.integers(junctions, size=(2, rng.integers(1, 16)))
    if is_connected:
        later = np.arange(1, junctions)
        tails, heads = np.append(tails, later), np.append(heads, rng.integers(later))
    is_two_way = rng.random(len(tails)) < 0.4
    lengths = 10 ** rng.uniform(-1, 1, len(tails)) if rng.random() < 0.7 else np.ones(len(tails))
    tails, heads = np.append(tails, heads[is_two_way]), np.append(heads, tails[is_two_way])
    lengths = np.append(lengths, lengths[is_two_way]) * 10.0 ** rng.integers(-3, 5)
    entry, exits = (rng.random((2, len(tails))) < 0.1) & is_open
    entry[0] = is_open
    return network_of(tails, heads, lengths, rng.integers(1, 7, len(tails)), entry=entry, exit_share=0.5 * exits)


def random_field(rng, network):
    """Some roads are empty, and some fields have few distinct values, which makes ties."""
    cells = network.roads["cells"].to_numpy()
    field = rng.random(cells.sum()) if rng.random() < 0.6 else rng.integers(3, size=cells.sum()) / 2
    field *= np.repeat(rng.random(len(cells)) < 0.7, cells)
    field[rng.integers(len(field))] = 1.0
    return field


def with_mass_of(network, field, other):
    return field * (other @ network.cell_lengths) / (field @ network.cell_lengths)


def point_distances(network):
    """Between all cell centres, followed by all junctions."""
    cells = len(network.cell_lengths)
    edges = np.full((cells + len(network.junctions),) * 2, np.inf)
    for road, (tail, head) in enumerate(zip(network.tails, network.heads, strict=True)):
        first, end = network.cell_starts[road : road + 2]
        length = network.cell_lengths[first]
        edges[cells + tail, first] = edges[end - 1, cells + head] = length / 2
        for cell in range(first, end - 1):
            edges[cell, cell + 1] = length
    return floyd_warshall(edges, directed=False)


def dense_cost(costs, supply, demand):
    mass, longest = supply.sum(), costs.max() or 1.0
    return ot.emd2(supply / mass, demand / demand.sum(), costs / longest, numItermax=10**7) * mass * longest


def by_pot(network, a, b, reservoir="priced", price=None):
    """The dense problem with one more point, the reservoir, as docs/distance.md defines it."""
    cells, distances = len(a), point_distances(network)
    between = distances[cells:, cells:]
    is_linked = np.isfinite(between)
    is_gate = np.bincount(np.append(network.tails, network.heads), minlength=len(between)) != 2
    is_gate |= ~is_linked[:, is_gate].any(axis=1)
    if price is None:
        price = np.where(is_linked, between, 0)[np.ix_(is_gate, is_gate)].max() / 2
    is_free = network.boundary & (reservoir == "boundary")
    tolls = np.where(is_free, 0, np.where(is_gate & ~is_linked[:, is_free].any(axis=1), price, np.inf))
    away = (distances[:cells, cells:] + tolls).min(axis=1)
    costs = np.zeros((cells + 1, cells + 1))
    costs[:cells, :cells] = np.minimum(distances[:cells, :cells], away[:, None] + away)
    costs[:cells, cells] = costs[cells, :cells] = away
    # Only the difference matters to W1, and POT would lose a small one in the rounding of the whole.
    supply, demand = (np.maximum(0, sign * (a - b) * network.cell_lengths) for sign in (1, -1))
    if not (supply.any() or demand.any()):
        return 0.0
    return dense_cost(costs, np.append(supply, demand.sum()), np.append(demand, supply.sum()))
