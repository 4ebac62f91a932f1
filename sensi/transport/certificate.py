"""Bounds on a distance from any flows and any potentials, computed from the original data alone.

Both are made feasible here, so the true distance lies between the bounds whatever the solver did.
"""

import numpy as np

from sensi.arrays import Floats
from sensi.jit import lean_inline
from sensi.transport.problem import Problem

_Sums = tuple[float, float, float, int, int]


@lean_inline
def bounds(
    problem: Problem, a: Floats, b: Floats, flows: Floats, potentials: Floats, noise: float, surplus: Floats
) -> tuple[float, float]:
    """A lower and an upper bound on W1, from each road's flow at its tail and each junction's potential.

        sum of potential * (a - b) * cell length / steepest slope  <=  W1  <=  sum of |flow| * length + leftovers

    `a` and `b` are densities (cell,), and the leftovers are the cost of taking each junction's surplus to the
    reservoir. A flow within `noise` of 0 counts as having no direction; this affects only how tight the bounds are.
    `surplus` is scratch space, one number a junction.
    """
    lower, upper, steepest = 0.0, 0.0, 1.0
    for junction in range(len(surplus)):
        surplus[junction] = 0.0
    for road in range(len(problem.steps)):
        tail, head, flow = problem.tails[road], problem.heads[road], flows[road]
        at_head = _within(potentials[head], problem.tolls[head])
        drop = _within(potentials[tail], problem.tolls[tail]) - at_head
        cost, worth, slope, gained = _along_road(problem, road, a, b, flow, drop, noise)
        upper += cost
        lower += worth + at_head * gained
        steepest = max(steepest, slope)
        surplus[tail] -= flow
        surplus[head] += flow + gained
    # What the flows leave at a junction goes to the reservoir by the cheapest way.
    for junction in range(len(surplus)):
        upper += abs(surplus[junction]) * problem.reach[junction]
    # Dividing by the steepest slope makes the potential 1-Lipschitz.
    return lower / steepest, upper


@lean_inline
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@lean_inline
def _along_road(
    problem: Problem, road: int, a: Floats, b: Floats, flow: float, drop: float, noise: float
) -> tuple[float, float, float, float]:
    """The flow's cost; a potential's worth above its value at the head, and its steepest slope; the net mass.

    The potential falls at slope 1 along the flow. Stretches with no flow take up what is left of `drop`,
    and whatever they can't is spread over the whole road.
    """
    first, last, length = problem.starts[road], problem.starts[road + 1], problem.steps[road]
    noise += 1e-15 * abs(flow)
    # Sums over the stretches, in half cells: one for each end of the road, and two for each stretch between.
    gained, sums = (a[first] - b[first]) * length, (0.0, 0.0, 0.0, 0, 0)
    for cell in range(np.uint32(first + 1), last):
        sums = _with_stretch(sums, flow + gained, noise)
        gained += (a[cell] - b[cell]) * length
    sums = 2 * sums[0], 2 * sums[1], 2 * sums[2], 2 * sums[3], 2 * sums[4]
    cost, total, aligned, forward, backward = _with_stretch(_with_stretch(sums, flow, noise), flow + gained, noise)
    halves = 2 * np.int64(last - first)
    still, missing = halves - forward - backward, 2 * drop / length - (forward - backward)
    slope_if_still = _within(missing / still, 1.0) if still > 0 else 0.0
    tilt = (missing - slope_if_still * still) / halves
    # Where there is no flow, the potential's slope is taken to be the worst that it could be.
    worth = (aligned - abs(slope_if_still) * (cost - aligned) + tilt * total) * length / 2 - flow * drop
    return cost * length / 2, worth, 1 + abs(tilt), gained


@lean_inline
def _with_stretch(sums: _Sums, flow: float, noise: float) -> _Sums:
    """Add a stretch to the sums: of |flow|, of flow, of |flow| above noise, and the counts forward and backward."""
    cost, total, aligned, forward, backward = sums
    return (
        cost + abs(flow),
        total + flow,
        aligned + (abs(flow) if abs(flow) > noise else 0.0),
        forward + (flow > noise),
        backward + (flow < -noise),
    )
