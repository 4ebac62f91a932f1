"""Bounds on a distance from any flows and any potentials, computed from the lengths and the running sums alone.

Both are made feasible here, so the true distance lies between the bounds whatever the solver did.
"""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats
from sensi.jit import lean_inline
from sensi.transport.lanes import Lanes, every, largest, read, total, where
from sensi.transport.problem import Problem
from sensi.transport.strips import Strips, aligned

_Tally = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


class Answer(NamedTuple):
    """A solution in the network's own terms."""

    flows: Floats  # by lane: vehicles, at the road's tail
    potentials: Floats  # per junction: a length
    drops: Floats  # scratch, by lane
    surplus: Floats  # scratch, per junction


def new_answer(problem: Problem, strips: Strips) -> Answer:
    flows, drops = aligned(2 * len(strips.cells), np.float64).reshape(2, -1)
    potentials, surplus = np.zeros((2, len(problem.tolls)))
    return Answer(flows, potentials, drops, surplus)


@lean_inline
def bounds(problem: Problem, strips: Strips, sums: Floats, answer: Answer, noise: float) -> tuple[float, float]:
    """A lower and an upper bound on W1 between the fields a and b, whose running sums these are.

        sum of potential * (a - b) * cell length / steepest slope  <=  W1  <=  sum of |flow| * length + leftovers

    The leftovers are the cost of taking each junction's surplus to the reservoir. A flow within `noise` of 0 counts
    as having no direction; this affects only how tight the bounds are.
    """
    lower, upper, surplus, potentials = 0.0, 0.0, answer.surplus, answer.potentials
    for junction in range(np.uint64(len(surplus))):
        toll = problem.tolls[junction]
        surplus[junction], potentials[junction] = 0.0, min(max(potentials[junction], -toll), toll)
    for road in range(np.uint64(len(problem.steps))):
        tail, head, lane = problem.tails[road], problem.heads[road], strips.lanes[road]
        flow, gained = answer.flows[lane], sums[strips.ends[road]]
        answer.drops[lane] = potentials[tail] - potentials[head]
        lower += potentials[head] * gained
        surplus[tail] -= flow
        surplus[head] += flow + gained
    # What the flows leave at a junction goes to the reservoir by the cheapest way.
    for junction in range(np.uint64(len(surplus))):
        upper += abs(surplus[junction]) * problem.reach[junction]
    costs = worths = tilts = every(0.0)
    for strip in range(len(strips.rows) - 1):
        cost, worth, tilt = _along_roads(strips, strip, sums, answer, noise)
        costs, worths, tilts = costs + cost, worths + worth, max(tilts, abs(tilt))
    # Dividing by the steepest slope makes the potential 1-Lipschitz.
    return (lower + total(worths)) / (1 + largest(tilts)), upper + total(costs)


@lean_inline
def _along_roads(strips: Strips, strip: int, sums: Floats, answer: Answer, least: float) -> tuple[Lanes, Lanes, Lanes]:
    """The flow's cost; a potential's worth above its value at the head, and by how much its slope may exceed 1.

    The potential falls at slope 1 along the flow. Stretches with no flow take up what is left of the road's drop,
    and whatever they can't is spread over the whole road.
    """
    cells, half, zero = read(strips.cells, strip), read(strips.steps, strip) * 0.5, every(0.0)
    flow, drop = where(cells > 0.0, read(answer.flows, strip), 0.0), read(answer.drops, strip)
    last = strips.rows[strip + 1] - 1
    noise, left, tally = abs(flow) * 1e-15 + least, cells, (zero, zero, zero, zero, zero)
    for row in range(strips.rows[strip], last):
        left = left - 1.0
        tally = _with_stretch(tally, where(left > 0.0, flow + read(sums, row), 0.0), noise)
    # In half cells: two for each stretch between centres, and one for each end of the road.
    tally = tally[0] * 2.0, tally[1] * 2.0, tally[2] * 2.0, tally[3] * 2.0, tally[4] * 2.0
    cost, net, along, fall, moving = _with_stretch(_with_stretch(tally, flow, noise), flow + read(sums, last), noise)
    still, missing = cells * 2.0 - moving, drop / half - fall
    slope_if_still = where(still > 0.0, min(max(missing / still, -1.0), 1.0), 0.0)
    tilt = where(cells > 0.0, (missing - slope_if_still * still) / (cells * 2.0), 0.0)
    # Where there is no flow, the potential's slope is taken to be the worst that it could be.
    return cost * half, (along - abs(slope_if_still) * (cost - along) + tilt * net) * half - flow * drop, tilt


@lean_inline
def _with_stretch(tally: _Tally, flow: Lanes, noise: Lanes) -> _Tally:
    """Add a stretch to the sums of |flow| and of flow, and if that is above noise, of |flow|, of its sign and of 1."""
    cost, net, along, fall, moving = tally
    size = abs(flow)
    moves = where(size > noise, every(1.0), 0.0)
    sign = moves * where(flow > 0.0, every(1.0), -1.0)
    return cost + size, net + flow, along + size * moves, fall + sign, moving + moves
