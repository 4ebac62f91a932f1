"""Each link's cost as a convex piecewise-linear function of its flow, in whole numbers.

A curve is a stretch of one table: -ENDLESS, slope, breakpoint, slope, ..., breakpoint, slope, ENDLESS.
Breakpoints stand at even places and slopes at odd ones. Both rise strictly.
"""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.jit import lean_inline
from sensi.transport.graph import Links
from sensi.transport.lanes import every, read, where, whole, write
from sensi.transport.problem import Problem
from sensi.transport.strips import LANES, Strips, aligned

ENDLESS = 2**62
_BEYOND = ENDLESS // 2  # above any breakpoint, and yet two of them can be added


class Curves(NamedTuple):
    table: Ints
    points: Ints  # two rows for each of a strip's: rising breakpoints, and for a second twin those of both
    inner: Ints  # scratch: the rows of one strip
    shares: Ints  # by lane: its road's net mass at first, and its flow in the end
    flows: Ints  # per link
    drops: Ints  # per link: the potential at its tail less that at its head


def new_curves(links: Links, strips: Strips) -> Curves:
    """Room for all curves. Those of the ways to the reservoir never change, and are filled in."""
    table, streets = np.empty(links.places[-1], np.int64), len(links.lanes)
    prices = links.halves[streets:]
    for offset, value in enumerate((-ENDLESS, -prices, 0, prices, ENDLESS)):
        table[links.places[streets : len(links.halves)] + offset] = value
    rows = 2 * strips.rows[-1], int(strips.cells.max()), len(strips.rows)
    points, inner, shares = (aligned(count * LANES, np.int64) for count in rows)
    return Curves(table, points, inner, shares, *np.zeros((2, len(links.places) - 1), np.int64))


@lean_inline
def draw_curves(
    problem: Problem, strips: Strips, links: Links, curves: Curves, sums: Floats, scale: float, supplies: Ints
) -> None:
    """Fill in the curves for these running sums, and hand each road's net mass to its head's node.

    A road is cut into half cells. Each has a breakpoint: the link's flow at which nothing moves along it. Twins
    share a slope and add their flows, so their k-th breakpoints add. `scale` turns vehicles into whole numbers.
    """
    points = curves.points
    for strip in range(len(strips.rows) - 1):
        _find_points(strips, strip, links, curves, sums, scale)
        if strip < strips.twinned and strip % 2:
            first, last = 2 * strips.rows[strip], 2 * strips.rows[strip + 1]
            for row in range(first, last):
                write(points, row, read(points, row) + read(points, row - (last - first)))
    for node in range(len(supplies)):
        supplies[node] = 0
    for road in range(np.uint64(len(problem.steps))):
        supplies[links.nodes[problem.heads[road]]] += curves.shares[strips.lanes[road]]
    for street in range(np.uint64(len(links.lanes))):
        lane = links.lanes[street]
        slot, cells = 2 * LANES * strips.rows[lane // LANES] + lane % LANES, np.int64(strips.cells[lane])
        _draw_street(curves.table, links.places[street], points, slot, cells, links.halves[street])
    for bundle in range(len(links.pairs)):
        one, other = links.places[links.pairs[bundle, 0]], links.places[links.pairs[bundle, 1]]
        _draw_bundle(curves.table, links.places[len(links.halves) + bundle], one, other)


@lean_inline
def _find_points(strips: Strips, strip: int, links: Links, curves: Curves, sums: Floats, scale: float) -> None:
    """The half cells between two centres have the same breakpoint, so only one of them is sorted."""
    first, count, inner = strips.rows[strip], strips.rows[strip + 1] - strips.rows[strip], curves.inner
    left, factor = read(strips.cells, strip), read(links.senses, strip) * -scale
    for row in range(count):
        left = left - 1.0
        write(inner, row, where(left > 0.0, whole(read(sums, first + row) * factor), _BEYOND))
    _sort(inner, count - 1)
    gained = read(sums, first + count - 1)
    write(curves.shares, strip, whole(gained * scale))
    # The breakpoints of the road's ends are 0 and this. Clamping merges them in.
    at_head = whole(gained * factor)
    low, high, below = min(at_head, 0), max(at_head, 0), every(-_BEYOND)
    for row in range(count):
        above = read(inner, row)
        write(curves.points, 2 * (first + row), max(below, min(low, above)))
        write(curves.points, 2 * (first + row) + 1, max(below, min(high, above)))
        below = above


@lean_inline
def _sort(rows: Ints, count: int) -> None:
    """Each lane, by Batcher's merge exchange, whose comparisons are the same whatever the numbers."""
    top = 1
    while 2 * top < count:
        top *= 2
    bit = top
    while bit:
        span, wanted, gap = top, 0, bit
        while gap:
            row = wanted
            while row + gap < count:
                one, other = read(rows, row), read(rows, row + gap)
                write(rows, row, min(one, other))
                write(rows, row + gap, max(one, other))
                row = ((row | bit) + 1) & ~bit | wanted  # the next whose `bit` is as wanted
            span, wanted, gap = span >> 1, bit, span - bit
        bit >>= 1


@lean_inline
def _draw_street(table: Ints, start: int, points: Ints, slot: int, cells: int, half: int) -> None:
    """Write the curve sum of half * |flow - points[k]|, from rising breakpoints of which equal ones become one."""
    place, previous, slope = np.int64(start), -ENDLESS, -2 * cells * half
    table[np.uint64(place)], table[np.uint64(place + 1)] = previous, slope
    for index in range(2 * cells):
        point = points[np.uint64(slot + index * LANES)]
        place, slope, previous = place + 2 * (point != previous), slope + 2 * half, point
        table[np.uint64(place)], table[np.uint64(place + 1)] = point, slope
    table[np.uint64(place + 2)] = ENDLESS


@lean_inline
def _draw_bundle(table: Ints, start: int, one_start: int, other_start: int) -> None:
    """Write the curve of two links side by side, which share a slope and add their flows.

    It merges their slopes in rising order, within those of the shorter link, which takes any flow beyond.
    """
    steepest = -max(table[one_start + 1], table[other_start + 1])
    place, slope = np.int64(start), -steepest
    one, other = point_at(table, one_start, slope + 1), point_at(table, other_start, slope + 1)
    table[place], table[place + 1] = -ENDLESS, slope
    while slope < steepest:
        slope_of_one, slope_of_other = table[one + 1], table[other + 1]
        place, slope = place + 2, min(slope_of_one, slope_of_other)
        table[place], table[place + 1] = table[one] + table[other], slope
        if slope_of_one == slope:
            one += 2
        if slope_of_other == slope:
            other += 2
    table[place + 2] = ENDLESS


@lean_inline
def point_at(table: Ints, start: int, slope: int) -> int:
    """The place of a curve's first breakpoint that is followed by this slope or more, or else of its last."""
    place = start + 2
    while table[place + 1] < slope and table[place + 2] != ENDLESS:
        place += 2
    return place


@lean_inline
def share_out(strips: Strips, links: Links, curves: Curves) -> None:
    """From the arcs' flows to the roads', in `curves.shares`."""
    _share_bundles(links, curves)
    for street in range(np.uint64(len(links.lanes))):
        curves.shares[links.lanes[street]] = curves.flows[street]
    for strip in range(0, strips.twinned, 2):
        first, second = 2 * strips.rows[strip], 2 * strips.rows[strip + 1]
        flow, share = read(curves.shares, strip + 1), every(-ENDLESS)
        # The least share that leaves both twins on the same piece.
        for row in range(second - first):
            share = max(share, read(curves.points, first + row) + min(flow - read(curves.points, second + row), 0))
        write(curves.shares, strip, share)
        write(curves.shares, strip + 1, flow - share)


@lean_inline
def _share_bundles(links: Links, curves: Curves) -> None:
    """Divide each bundle's flow between its two links, so that both are at their best for its drop."""
    table = curves.table
    for bundle in range(len(links.pairs) - 1, -1, -1):
        link, one, other = len(links.halves) + bundle, links.pairs[bundle, 0], links.pairs[bundle, 1]
        flow, drop = curves.flows[link], curves.drops[link]
        rest = flow - table[point_at(table, links.places[other], drop)]
        # A link is at its best at one breakpoint, or anywhere on a piece whose slope is the drop.
        place = point_at(table, links.places[one], drop)
        low = table[place - 2] if table[place - 1] == drop else table[place]
        high = table[place + 2] if table[place + 1] == drop else table[place]
        share = min(max(rest, low), high)
        curves.flows[one], curves.flows[other] = share, flow - share
        curves.drops[one] = curves.drops[other] = drop
