"""How long roads take to drive when they are empty, and the quickest ways."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csgraph, csr_array

from sensi.arrays import Floats
from sensi.network.network import Network

RESERVED_TIME = 1e4  # seconds that a turn for buses counts for, so that a driver takes any other way first

_TREES_KEPT = 128  # of the quickest ways to one place


def crossing_times(network: Network) -> Floats:
    """Of each road, at free speed."""
    return (network.roads["length"] / network.roads["free_speed"]).to_numpy()


def turn_graph(network: Network, crossing: Floats | None = None) -> csr_array:
    """From each road's head to that of each road that it may turn into, in its time; by default at free speed."""
    crossing, roads = crossing_times(network) if crossing is None else crossing, len(network.roads)
    times = crossing[network.turn_to] + RESERVED_TIME * network._is_reserved
    return csr_array((times, (network.turn_from, network.turn_to)), (roads, roads))


class QuickestWays:
    """If each road takes the time in `crossing`; by default that at free speed."""

    def __init__(self, network: Network, crossing: Floats | None = None) -> None:
        self._crossing = crossing_times(network) if crossing is None else crossing
        backward = turn_graph(network, self._crossing).T.tocsr()
        self._tree = lru_cache(_TREES_KEPT)(
            lambda ends: csgraph.dijkstra(backward, indices=ends, min_only=True, return_predecessors=True)
        )

    def between(self, first_roads: Sequence[int], last_roads: Sequence[int]) -> list[int]:
        """The positions of its roads; empty if there is no way."""
        if not first_roads or not last_roads:
            return []
        to_go, onward, _ = self._tree(tuple(last_roads))
        way = [first_roads[int(np.argmin([to_go[road] + self._crossing[road] for road in first_roads]))]]
        while onward[way[-1]] >= 0:
            way.append(int(onward[way[-1]]))
        return way if np.isfinite(to_go[way[0]]) else []
