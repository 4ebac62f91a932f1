"""The graph in which a measure's journey finds its way: a chain for a route, or all turns between two places."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from sensi.arrays import Bools, Floats, Ints
from sensi.network.free_times import crossing_times
from sensi.network.network import Network
from sensi.traffic.measures.curves import first_turn_leg
from sensi.traffic.measures.read import Measure


class Ways(NamedTuple):
    """Each node is one passage of a leg."""

    legs: Ints  # per node, as `curves` numbers them: a road, the queue at its entry, or its traffic for one turn
    roads: Ints  # per node: its road, or -1 for such a queue
    gates: Ints  # per node: where a signal may stop it
    next_starts: Ints
    next_nodes: Ints
    firsts: Ints
    is_last: Bools
    least_time: Floats  # per node: from its start to the journey's end, at the network's free speeds


def ways_of(measure: Measure, network: Network, is_entry: Bools, is_by_turn: Bools | None = None) -> Ways:
    """A journey that starts on an entry waits its turn in the queue outside."""
    if measure.first_roads:
        roads, turns = np.arange(len(network.roads)), np.flatnonzero(~network._is_reserved)
        source, target = network.turn_from[turns], network.turn_to[turns]
        firsts, lasts = np.array(measure.first_roads), measure.last_roads
    else:
        roads, source = np.array(measure.roads), np.arange(len(measure.roads) - 1)
        target, firsts, lasts = source + 1, np.array([0]), [len(roads) - 1]
        keys = network.turn_from * len(network.roads) + network.turn_to
        turns = np.searchsorted(keys, roads[source] * len(network.roads) + roads[target])
    # A road that goes by turn has a node for each turn, and keeps its own for a journey that ends there.
    is_split = np.zeros(source.size, bool) if is_by_turn is None else is_by_turn[roads[source]]
    origin = np.append(np.arange(len(roads)), source[is_split])
    copies = csr_array((np.ones(origin.size), (origin, np.arange(origin.size))))
    legs = np.append(roads, first_turn_leg(network) + turns[is_split])
    gates = np.append(roads, len(network.roads) + turns[is_split])
    source = np.where(is_split, len(roads) + np.cumsum(is_split) - 1, source)
    edges, target = copies[target].nonzero()
    roads, source, firsts = roads[origin], source[edges], np.sort(copies[firsts].nonzero()[1])
    entered = firsts[is_entry[roads[firsts]]]
    queues, size = len(roads) + np.arange(len(entered)), len(roads) + len(entered)
    source, target = np.append(source, queues), np.append(target, entered)
    crossing = np.append(crossing_times(network)[roads], np.zeros(len(entered)))
    graph = csr_array((crossing[target], (source, target)), (size, size))
    return Ways(
        legs=np.append(legs, len(network.roads) + roads[entered]),
        roads=np.append(roads, np.full(len(entered), -1)),
        gates=np.append(gates, np.full(len(entered), -1)),
        next_starts=graph.indptr.astype(np.int64),
        next_nodes=graph.indices.astype(np.int64),
        firsts=np.append(np.setdiff1d(firsts, entered), queues),
        is_last=np.isin(np.arange(size), lasts),
        least_time=(crossing + csgraph.dijkstra(graph.T.tocsr(), indices=lasts, min_only=True)) * (1 - 1e-9),
    )
