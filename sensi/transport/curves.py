"""Each link's cost as a convex piecewise-linear function of its flow, in whole numbers.

A curve is a stretch of one table: -ENDLESS, slope, breakpoint, slope, ..., breakpoint, slope, ENDLESS.
Breakpoints stand at even places and slopes at odd ones. Both rise strictly.
"""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.jit import lean_inline
from sensi.transport.graph import Links
from sensi.transport.problem import Problem

ENDLESS = 2**62


class Curves(NamedTuple):
    table: Ints
    keys: Ints  # scratch: one road's breakpoints, doubled, plus 1 for those of a whole cell's weight
    flows: Ints  # per link
    drops: Ints  # per link: the potential at its tail less that at its head


def new_curves(problem: Problem, links: Links) -> Curves:
    """Room for all curves. Those of the ways to the reservoir never change, and are filled in."""
    table, roads = np.empty(links.places[-1], np.int64), len(problem.steps)
    prices = links.halves[roads:]
    for offset, value in enumerate((-ENDLESS, -prices, 0, prices, ENDLESS)):
        table[links.places[roads : len(links.halves)] + offset] = value
    flows, drops = np.zeros((2, len(links.places) - 1), np.int64)
    return Curves(table, np.empty(np.diff(problem.starts).max() + 1, np.int64), flows, drops)


@lean_inline
def draw_curves(
    problem: Problem, links: Links, curves: Curves, a: Floats, b: Floats, scale: float, supplies: Ints
) -> None:
    """Fill in the curves for this pair of fields, and hand each road's net mass to the node at its head."""
    for node in range(len(supplies)):
        supplies[node] = 0
    keys = curves.keys
    for road in range(len(problem.steps)):
        first, cells = problem.starts[road], problem.starts[road + 1] - problem.starts[road]
        length, factor, gained = problem.steps[road], -links.senses[road] * scale, 0.0
        keys[0] = 0
        for cell in range(cells):
            gained += (a[first + cell] - b[first + cell]) * length
            keys[cell + 1] = 2 * np.int64(np.rint(gained * factor)) + 1
        keys[cells] -= 1
        if keys[cells] < 0:  # most roads mainly gain or mainly lose, which leaves little to sort
            for cell in range((cells + 1) // 2):
                one, other = cell, cells - cell
                keys[one], keys[other] = keys[other], keys[one]
        supplies[links.nodes[problem.heads[road]]] += np.int64(np.rint(gained * scale))
        _sort(keys, np.int64(cells + 1))
        _draw_road(curves.table, links.places[road], keys, cells, links.halves[road])
    for bundle in range(len(links.pairs)):
        one, other = links.places[links.pairs[bundle, 0]], links.places[links.pairs[bundle, 1]]
        _draw_bundle(curves.table, links.places[len(links.halves) + bundle], one, other)


@lean_inline
def _sort(keys: Ints, count: int) -> None:
    """Shell's sort, which on a road of few cells is plain insertion."""
    gap = 1
    while gap < count // 8:
        gap = 3 * gap + 1
    while gap > 0:
        for start in range(gap, count):
            key, place = keys[start], start
            while place >= gap and keys[place - gap] > key:
                keys[place] = keys[place - gap]
                place -= gap
            keys[place] = key
        gap //= 3


@lean_inline
def _draw_road(table: Ints, start: int, keys: Ints, cells: int, half: int) -> None:
    place, previous, slope = np.int64(start), -ENDLESS, -2 * half * cells
    table[place], table[place + 1] = previous, slope
    for index in range(cells + 1):
        key = keys[index]
        point = key >> 1
        place += 2 * (point != previous)
        slope += 2 * half << (key & 1)
        table[place], table[place + 1], previous = point, slope, point
    table[place + 2] = ENDLESS


@lean_inline
def _draw_bundle(table: Ints, start: int, one_start: int, other_start: int) -> None:
    """Links side by side share a slope and add their flows. The shorter one bounds the slope."""
    place, slope = np.int64(start), max(table[one_start + 1], table[other_start + 1])
    one, other, steepest = point_at(table, one_start, slope + 1), point_at(table, other_start, slope + 1), -slope
    table[place], table[place + 1] = -ENDLESS, slope
    while slope < steepest:
        place += 2
        next_one, next_other = table[one + 1], table[other + 1]
        slope = min(next_one, next_other)
        table[place] = table[one] + table[other]
        table[place + 1] = slope
        one += 2 * (next_one == slope)
        other += 2 * (next_other == slope)
    table[place + 2] = ENDLESS


@lean_inline
def point_at(table: Ints, start: int, slope: int) -> int:
    """The place of a curve's first breakpoint that is followed by this slope or more, or else of its last."""
    place = start + 2
    while table[place + 1] < slope and table[place + 2] != ENDLESS:
        place += 2
    return place


@lean_inline
def share_out(links: Links, curves: Curves) -> None:
    """Divide each bundle's flow between its two links, so that both are at their best for its drop."""
    for bundle in range(len(links.pairs) - 1, -1, -1):
        link, one, other = len(links.halves) + bundle, links.pairs[bundle, 0], links.pairs[bundle, 1]
        flow, drop = curves.flows[link], curves.drops[link]
        rest = flow - curves.table[point_at(curves.table, links.places[other], drop)]
        place = point_at(curves.table, links.places[one], drop)
        low = curves.table[place - 2 * (curves.table[place - 1] == drop)]
        high = curves.table[place + 2 * (curves.table[place + 1] == drop)]
        share = min(max(rest, low), high)
        curves.flows[one], curves.flows[other] = share, flow - share
        curves.drops[one] = curves.drops[other] = drop
