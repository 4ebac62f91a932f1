"""The ways that a scenario gives its drivers, as the share of each turn among those with one destination."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from sensi.arrays import Bools, Floats, Ints
from sensi.network.departures import unpacked
from sensi.network.network import Network

_LEAST_FLOW = 1e-12  # so that a way is known even in a run in which nobody takes it


class GivenWays:
    """`destination` and `turn` list the turns that the ways to each destination take.

    Shares by destination give every road the same flow as the ways themselves do.
    """

    def __init__(self, network: Network, pairs: Ints, destinations: Ints, ends: list[Ints]) -> None:
        """`pairs` has the study's pair for each of the network's, and `destinations` that of each pair, or -1."""
        assert network._departures
        own, before, after, vehicles = unpacked(network._departures.turns)
        ids, own = network._departures.roads, own.astype(np.int64)
        found = zip(before.astype(int).tolist(), after.astype(int).tolist(), strict=True)
        turns = np.array([network._turn_places.get((ids[a], ids[b]), -1) for a, b in found], np.int64)
        pair, start, end, flow = unpacked(network._departures.flows)
        shares = vehicles / np.bincount(pair.astype(np.int64), flow * (end - start))[own]
        is_kept = (turns >= 0) & (destinations[pairs[own]] >= 0)
        kept, count, roads = pairs[own[is_kept]], len(network.turns), len(network.roads)
        keys, rows = np.unique(destinations[kept] * count + turns[is_kept], return_inverse=True)
        self.destination, self.turn = np.divmod(keys, count)
        self._by_pair = csr_array((shares[is_kept], (rows, kept)), (keys.size, destinations.size))
        # A node is a road, for the drivers with one destination.
        self._target = network.turn_to[self.turn]
        places = self.destination * roads + np.array([network.turn_from[self.turn], self._target])
        nodes, both = np.unique(places, return_inverse=True)
        self._from, self._to = both.reshape(2, -1)
        self._is_end = np.isin(nodes, np.concatenate([place * roads + own for place, own in enumerate(ends)]))

    def shares(self, flows: Floats, is_closed: Bools) -> Floats:
        """(run, item), from the pairs' `flows` (run, pair). Ways that can only end at a closed road get none."""
        taken = (self._by_pair @ (flows + _LEAST_FLOW).T).T
        shares = np.array([own / np.bincount(self._from, own)[self._from] for own in taken])
        for run in np.flatnonzero(is_closed[:, self._target].any(axis=1)):
            is_open, size = ~is_closed[run, self._target], self._is_end.size
            back = csr_array((np.ones(is_open.sum()), (self._to[is_open], self._from[is_open])), (size, size))
            steps = csgraph.dijkstra(back, indices=np.flatnonzero(self._is_end), unweighted=True, min_only=True)
            shares[run] *= is_open & np.isfinite(steps[self._to])
        return shares
