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
    points: Ints  # scratch: one road's breakpoints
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
    """Fill in the curves for the densities `a` and `b` (cell,), and hand each road's net mass to its head's node.

    A road's ends and its cells' centres cut it into stretches. Each has a breakpoint: the link's flow at which
    nothing moves along that stretch. `scale` turns vehicles into whole numbers.
    """
    for node in range(len(supplies)):
        supplies[node] = 0
    points = curves.points
    for road in range(len(problem.steps)):
        first, cells = problem.starts[road], problem.starts[road + 1] - problem.starts[road]
        length, factor, gained = problem.steps[road], -links.senses[road] * scale, 0.0
        points[0] = 0
        for cell in range(cells):
            gained += (a[first + cell] - b[first + cell]) * length
            points[cell + 1] = np.int64(np.rint(gained * factor))
        supplies[links.nodes[problem.heads[road]]] += np.int64(np.rint(gained * scale))
        at_head = points[cells]
        if at_head < 0:  # most roads mainly gain or mainly lose, so reversing leaves little to sort
            for cell in range((cells + 1) // 2):
                points[cell], points[cells - cell] = points[cells - cell], points[cell]
        _sort(points, np.int64(cells + 1))
        _draw_road(curves.table, links.places[road], points, at_head, cells, links.halves[road])
    for bundle in range(len(links.pairs)):
        one, other = links.places[links.pairs[bundle, 0]], links.places[links.pairs[bundle, 1]]
        _draw_bundle(curves.table, links.places[len(links.halves) + bundle], one, other)


@lean_inline
def _sort(points: Ints, count: int) -> None:
    """Shell's sort, which on a road of few cells is plain insertion."""
    gap = 1
    while gap < count // 8:
        gap = 3 * gap + 1
    while gap > 0:
        for start in range(gap, count):
            point, place = points[start], start
            while place >= gap and points[place - gap] > point:
                points[place] = points[place - gap]
                place -= gap
            points[place] = point
        gap //= 3


@lean_inline
def _draw_road(table: Ints, start: int, points: Ints, at_head: int, cells: int, half: int) -> None:
    """Write the curve sum of length[k] * |flow - points[k]|, from rising breakpoints of which equal ones become one.

    Its slope is the length of the stretches whose breakpoints the flow has passed, less that of the others. Each is
    two `half` cells long, but for the one at the tail, whose breakpoint is 0, and the one at the head.
    """
    place, previous = np.int64(start), -ENDLESS
    table[place], table[place + 1] = previous, -2 * cells * half
    for index in range(cells + 1):
        point = points[index]
        if point != previous:
            place += 2
        ends_passed = (point >= 0) + (point >= at_head)
        halves_passed = 2 * (index + 1) - ends_passed
        table[place], table[place + 1] = point, 2 * (halves_passed - cells) * half
        previous = point
    table[place + 2] = ENDLESS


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
def share_out(links: Links, curves: Curves) -> None:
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
