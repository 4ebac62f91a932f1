"""Bounds on a distance from any flows and any potentials, computed from the original data alone.

Both are made feasible here, so the true distance lies between the bounds whatever the solver did.
"""

from sensi.jit import part
from sensi.transport.problem import Floats, Problem


@part
def bounds(
    problem: Problem, a: Floats, b: Floats, flows: Floats, potentials: Floats, noise: float, surplus: Floats
) -> tuple[float, float]:
    """A lower and an upper bound, from each road's flow at its tail and each junction's potential.

    A flow within `noise` of 0 counts as having no direction; this affects only how tight the bounds are.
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


@part
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@part
def _along_road(
    problem: Problem, road: int, a: Floats, b: Floats, flow: float, drop: float, noise: float
) -> tuple[float, float, float, float]:
    """The flow's cost; a potential's worth above its value at the head, and its steepest slope; the net mass.

    The potential falls at slope 1 along the flow. Stretches with no flow take up what is left of `drop`,
    and whatever they can't is spread over the whole road.
    """
    first, last, length = problem.starts[road], problem.starts[road + 1], problem.steps[road]
    noise += 1e-15 * abs(flow)
    # Sums over the stretches, in cell lengths. The two at the ends are half as long.
    gained, sign = 0.0, _sign(flow, noise)
    cost, total, falling, moving, aligned = abs(flow) / 2, flow / 2, sign / 2, abs(sign) / 2, sign * flow / 2
    moving_total, here = abs(sign) * flow / 2, flow
    for cell in range(first, last):
        gained += (a[cell] - b[cell]) * length
        here = flow + gained
        weight = 0.5 if cell == last - 1 else 1.0
        sign = _sign(here, noise) * weight
        cost += abs(here) * weight
        total += here * weight
        falling += sign
        moving += abs(sign)
        aligned += sign * here
        moving_total += abs(sign) * here
    cells = last - first
    still, missing = cells - moving, drop / length - falling
    slope_if_still = _within(missing / still, 1.0) if still > 0 else 0.0
    tilt = (missing - slope_if_still * still) / cells
    worth = (aligned + slope_if_still * (total - moving_total) + tilt * total) * length - flow * drop
    return cost * length, worth, 1 + abs(tilt), gained


@part
def _sign(flow: float, noise: float) -> float:
    return (1.0 if flow > noise else 0.0) - (1.0 if flow < -noise else 0.0)
