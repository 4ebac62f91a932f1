"""Invented trips: each origin's capacity, shared out over the destinations that it can reach."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from sensi.arrays import Floats, Ints
from sensi.network.free_times import crossing_times
from sensi.network.network import Network


def trips_at_capacity(network: Network, origins: Ints, destinations: Ints) -> Floats:
    """Flows (origin, destination) between places. Each row adds up to the capacity of its origin's roads, or is 0.

    A destination weighs the capacity of its roads times exp(-t / T). t is the trip's time at free speed, and T is
    the mean of t over this origin's destinations, so that no origin's trips depend on which others are selected.
    """
    places, capacity = network._places, network.roads["capacity"].to_numpy(float)
    starts, ends = ([places.roads_of(one, end) for one in some] for end, some in enumerate((origins, destinations)))
    times = _free_times(network, starts, ends)
    is_trip = np.isfinite(times)
    is_trip &= ~places.are_one(origins[:, None], destinations[None, :])
    times[~is_trip] = 0.0
    mean = times.sum(axis=1, keepdims=True) / is_trip.sum(axis=1, keepdims=True).clip(min=1)
    sent, drawn = (np.array([capacity[roads].sum() for roads in some]) for some in (starts, ends))
    weights = is_trip * drawn * np.exp(-times / np.where(mean > 0, mean, 1))
    total = weights.sum(axis=1, keepdims=True)
    return np.asarray(sent[:, None] * weights / np.where(total > 0, total, 1))


def _free_times(network: Network, starts: list[Ints], ends: list[Ints]) -> Floats:
    """(origin, destination): from the tail of any of its `starts` to the head of any of its `ends`."""
    roads = len(network.roads)
    crossing = crossing_times(network)
    # A vertex for each road's head, then one for each origin.
    first, origin = np.concatenate(starts), np.repeat(np.arange(len(starts)), list(map(len, starts)))
    tails, heads = np.concatenate([network.turn_from, roads + origin]), np.concatenate([network.turn_to, first])
    graph = csr_array((crossing[heads], (tails, heads)), (roads + len(starts),) * 2)
    last, destination = np.concatenate(ends), np.repeat(np.arange(len(ends)), list(map(len, ends)))
    times = np.full((len(starts), len(ends)), np.inf)
    for vertex, own in enumerate(times, roads):
        np.minimum.at(own, destination, csgraph.dijkstra(graph, indices=vertex)[last])
    return times
