"""Exact optimal transport between many equal sources and a few equal sinks, by successive shortest paths.

Paths run over the sinks alone: the step from sink j to sink k reroutes whichever of j's sources is cheapest
to reroute. So a search costs sinks squared, however many sources there are.
"""

import math
from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import StudyError
from sensi.jit import inline, kernel

# W1 costs tie often. A toll per step, just above rounding, picks the path of fewest steps among equals.
_TOLL = 1e-13


class _Plan(NamedTuple):
    cost: Floats  # (source, sink)
    flow: Ints  # (sink, source)
    served: Ints  # (sink, place): the sources that flow to each sink
    counts: Ints  # (sink,) how many those are
    detour: Floats  # (sink j, sink k): the least extra cost of rerouting one of j's sources to k
    via: Ints  # (sink j, sink k): that source
    room: Ints  # (sink,)
    price: Floats  # (sink,) dual variables
    toll: float


def coupling_cost(cost: Floats) -> float:
    """The least mean cost of moving equal masses on the rows of `cost` to equal masses on its columns."""
    primal, dual = _solve(cost)
    if not abs(primal - dual) <= 1e-9 * cost.max():
        raise StudyError("an optimal-transport index could not be certified. Please report this spec.")
    return primal


@kernel
def _solve(cost: Floats) -> tuple[float, float]:
    """Minimise the sum of plan * cost (source, sink) over plans with even margins. Returns that, and a dual bound.

    dual = mean over sources of min over sinks of (cost - price) + mean price
    """
    sources, sinks = cost.shape
    supply, demand = sinks // math.gcd(sources, sinks), sources // math.gcd(sources, sinks)
    plan = _Plan(
        cost,
        np.zeros((sinks, sources), np.int64),
        np.empty((sinks, sources), np.int64),
        np.zeros(sinks, np.int64),
        np.full((sinks, sinks), np.inf),
        np.zeros((sinks, sinks), np.int64),
        np.full(sinks, demand - demand % supply),
        np.zeros(sinks),
        _TOLL * cost.max(),
    )
    reach, settled, before = np.empty(sinks), np.empty(sinks), np.empty(sinks, np.int64)
    for source in range(sources):
        # Split sources slow every later path, so room for fractions opens only when the rest is full.
        if source == sources - sources % sinks:
            plan.room[:] = demand % supply
        left = supply
        while left:
            end = _search(plan, source, reach, settled, before)
            left -= _augment(plan, source, left, end, before)
    primal = dual = 0.0
    for source in range(sources):
        least = np.inf
        for sink in range(sinks):
            primal += plan.flow[sink, source] * cost[source, sink]
            least = min(least, cost[source, sink] - plan.price[sink])
        dual += least
    return primal / (sources * supply), dual / sources + plan.price.mean()


@inline
def _search(plan: _Plan, source: int, reach: Floats, settled: Floats, before: Ints) -> int:
    """Dijkstra's search for the nearest sink with room. Lowers the prices of the sinks that it passes."""
    price, sinks = plan.price, len(reach)
    for k in range(sinks):
        reach[k], settled[k], before[k] = plan.cost[source, k] - price[k], np.inf, -1
    while True:
        sink, nearest = 0, np.inf
        for k in range(sinks):
            if reach[k] < nearest:
                sink, nearest = k, reach[k]
        if plan.room[sink]:
            break
        settled[sink], reach[sink] = nearest, np.inf
        base = nearest + price[sink] + plan.toll
        for k in range(sinks):
            length = base + plan.detour[sink, k] - price[k]
            shorter = (length < reach[k]) & (settled[k] == np.inf)
            reach[k], before[k] = (length if shorter else reach[k]), (sink if shorter else before[k])
    for k in range(sinks):
        price[k] += min(settled[k] - nearest, 0.0)
    return sink


@inline
def _augment(plan: _Plan, source: int, left: int, end: int, before: Ints) -> int:
    """Send as much as fits of what a source has `left` along the path to `end`. Returns how much that is."""
    amount, sink = min(left, plan.room[end]), end
    while before[sink] >= 0:
        earlier = before[sink]
        amount = min(amount, plan.flow[earlier, plan.via[earlier, sink]])
        sink = earlier
    plan.room[end] -= amount
    sink = end
    while before[sink] >= 0:
        earlier = before[sink]
        rerouted = plan.via[earlier, sink]
        _add(plan, sink, rerouted, amount)
        _remove(plan, earlier, rerouted, amount)
        sink = earlier
    _add(plan, sink, source, amount)
    return amount


@inline
def _add(plan: _Plan, sink: int, source: int, amount: int) -> None:
    if not plan.flow[sink, source]:
        plan.served[sink, plan.counts[sink]] = source
        plan.counts[sink] += 1
        _offer(plan, sink, source)
    plan.flow[sink, source] += amount


@inline
def _remove(plan: _Plan, sink: int, source: int, amount: int) -> None:
    plan.flow[sink, source] -= amount
    if plan.flow[sink, source]:
        return
    plan.detour[sink] = np.inf
    count = 0
    for place in range(plan.counts[sink]):
        other = plan.served[sink, place]
        if other != source:
            plan.served[sink, count] = other
            count += 1
            _offer(plan, sink, other)
    plan.counts[sink] = count


@inline
def _offer(plan: _Plan, sink: int, source: int) -> None:
    """Note the detours that a sink gains by serving this source: cost[source, k] - cost[source, sink] to each k."""
    cost, detour, via = plan.cost[source], plan.detour[sink], plan.via[sink]
    own = cost[sink]
    for k in range(len(cost)):
        extra = cost[k] - own
        cheaper = extra < detour[k]
        detour[k], via[k] = (extra if cheaper else detour[k]), (source if cheaper else via[k])
