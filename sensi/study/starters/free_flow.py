"""Where trips go when the roads are empty: the first guess at a starter's period, its level and its busiest road."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from sensi.arrays import Floats
from sensi.network.free_times import crossing_times, turn_graph
from sensi.network.network import Network
from sensi.traffic.routes.plan import TripPlan

_LONG = 0.95  # of the trips are no longer than a long one
_ROADS_TRIED = 30


class FreeFlow(NamedTuple):
    volumes: Floats  # on each road, with every trip on its quickest way
    long_trip: float  # seconds


def assign(plan: TripPlan, flows: Floats) -> FreeFlow:
    """`flows` are those of the plan's pairs."""
    crossing, backward = crossing_times(plan.network), turn_graph(plan.network).T.tocsr()
    volumes = np.zeros(crossing.size)
    matrix = np.zeros((len(plan.destinations), len(plan.origins)))
    np.add.at(matrix, (plan.pairs[:, 1], plan.pairs[:, 0]), flows)
    starts, sizes = np.concatenate(plan.origins), np.array(list(map(len, plan.origins)))
    origin, times = np.repeat(np.arange(sizes.size), sizes), np.zeros_like(matrix)
    for ends, sent, time in zip(plan.destinations, matrix, times, strict=True):
        to_go, onward, _ = csgraph.dijkstra(backward, indices=ends, min_only=True, return_predecessors=True)
        to_go += crossing
        at = starts[np.lexsort((to_go[starts], origin))[np.cumsum(sizes) - sizes]]  # each origin's best first road
        time[:] = to_go[at]
        sent[np.isinf(time)] = 0.0
        while at.size:
            np.add.at(volumes, at, sent)
            at, sent = onward[at][onward[at] >= 0], sent[onward[at] >= 0]
    order = np.argsort(times, axis=None)
    made = np.cumsum(matrix.ravel()[order])
    return FreeFlow(volumes, float(times.ravel()[order[np.searchsorted(made, _LONG * made[-1])]]))


def busiest_road(network: Network, volumes: Floats) -> int:
    """The busiest with a way round it, so that informed drivers have a choice; if none is found, the busiest."""
    busiest = np.argsort(-volumes, kind="stable")[:_ROADS_TRIED]
    graph, is_used = turn_graph(network), volumes > 0
    for road in busiest[is_used[busiest]]:
        before, after = network.turn_from[network.turn_to == road], network.turn_to[network.turn_from == road]
        before, after = before[is_used[before]], after[is_used[after]]
        if before.size and after.size:
            without = graph.copy()
            without.data[without.indices == road] = np.inf
            if np.isfinite(csgraph.dijkstra(without, indices=before)[:, after]).all():
                return int(road)
    return int(busiest[0])
