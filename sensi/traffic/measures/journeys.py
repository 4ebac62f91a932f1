"""A driver's time through a run's traffic, leg by leg. The driver adds nothing to that traffic.

The driver leaves a road when all who were ahead have left it, or if it goes by turn, all who take the same turn;
and no sooner than free speed and a green light allow.
The scheme smears the end of a platoon, so that its last trace leaves late even in free flow. Hence a second rule:
the driver loses time only while the traffic on that road does.
"""

import heapq
from functools import partial
from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.jit import kernel, lean_inline
from sensi.traffic import quantities
from sensi.traffic.measures.ways import Ways
from sensi.traffic.quantities import CURVES, FREE, PASSED, PRESENT, SPENT

_TRACE = 1e-3  # of those ahead, who needn't have left
_ROUNDING = 1e-10  # of the time spent on a leg since the start


class Conditions(NamedTuple):
    """One run, as a driver meets it."""

    times: Floats  # of the readings
    rows: Ints  # where each reading starts in `curves`
    columns: Ints  # per node of the ways: its leg's place in a reading
    curves: Floats  # (reading, leg and curve; run)
    run: int
    crossing_time: Floats  # per road, at free speed
    speed_up: float  # no road is crossed more than so many times as fast as at the network's free speed
    standstill: float  # the driver may stand while a road's traffic loses this share of its time
    closed: Floats  # (window, 3): road, start, end; by road and start
    green: Floats  # (window, 4): gate, start, duration, cycle; by gate


@lean_inline
def _curve(run: Conditions, reading: int, leg: int, curve: int) -> float:
    return run.curves[(run.rows[reading] + leg) * CURVES + curve, run.run]


@lean_inline
def _next_open(road: int, time: float, closed: Floats) -> float:
    for window in range(np.searchsorted(closed[:, 0], road), np.searchsorted(closed[:, 0], road, "right")):
        if closed[window, 1] <= time < closed[window, 2]:
            time = closed[window, 2]
    return time


@lean_inline
def _red_wait(gate: int, time: float, green: Floats) -> float:
    first, stop = np.searchsorted(green[:, 0], gate), np.searchsorted(green[:, 0], gate, "right")
    wait = np.inf if stop > first else 0.0
    for window in range(first, stop):
        _, start, duration, cycle = green[window]
        if duration > 0:
            phase = (time - start) % cycle
            wait = min(wait, cycle - phase if phase > duration else 0.0)
    return wait


@lean_inline
def _cleared(leg: int, time: float, crossing: float, run: Conditions) -> float:
    """When those ahead have left, or the driver can have been held up no longer; infinite if not in the run."""
    times = run.times
    at = min(int(np.searchsorted(times, time, "right")), times.size - 1)
    part = (time - times[at - 1]) / (times[at] - times[at - 1])
    passed = (1 - part) * _curve(run, at - 1, leg, PASSED) + part * _curve(run, at, leg, PASSED)
    ahead = (1 - part) * _curve(run, at - 1, leg, PRESENT) + part * _curve(run, at, leg, PRESENT)
    goal, to_drive = passed + ahead * (1 - _TRACE), crossing if crossing > 0 else np.inf
    if goal <= passed:
        return time
    for reading in range(at, times.size):
        span, later = times[reading] - time, _curve(run, reading, leg, PASSED)
        spent = _curve(run, reading, leg, SPENT) - _curve(run, reading - 1, leg, SPENT)
        lost = spent - (_curve(run, reading, leg, FREE) - _curve(run, reading - 1, leg, FREE))
        is_slow = spent > 0 and lost > _ROUNDING * _curve(run, reading, leg, SPENT)
        pace = max(1 - lost / (spent * run.standstill), 0.0) if is_slow else 1.0
        by_count = span * (goal - passed) / (later - passed) if later >= goal else np.inf
        by_pace = to_drive / pace if pace * span >= to_drive * (1 - _ROUNDING) else np.inf
        if min(by_count, by_pace) < np.inf:
            return time + min(by_count, by_pace)
        time, passed, to_drive = times[reading], later, to_drive - pace * span
    return np.inf


@lean_inline
def _leaving(node: int, time: float, ways: Ways, run: Conditions) -> float:
    road = ways.roads[node]
    if road < 0:
        return _cleared(run.columns[node], time, 0.0, run)
    time, crossing = _next_open(road, time, run.closed), run.crossing_time[road]
    if time > run.times[-1]:
        return np.inf
    soonest = time + crossing + _red_wait(ways.gates[node], time + crossing, run.green)
    return max(soonest, _cleared(run.columns[node], time, crossing, run))


@partial(kernel, inlining=[quantities])
def journey_times(departures: Floats, ways: Ways, run: Conditions) -> Floats:
    """The time of the quickest way for each departure, by A*; NaN where none ends within the run."""
    durations, end = np.full(departures.size, np.nan), run.times[-1] * (1 + _ROUNDING)
    for place, departure in enumerate(departures):
        reached, arrival = np.full(ways.legs.size, np.inf), np.inf
        reached[ways.firsts] = departure
        waiting = [(departure + ways.least_time[node] / run.speed_up, departure, node) for node in ways.firsts]
        heapq.heapify(waiting)
        while waiting and waiting[0][0] <= min(arrival, end):
            _, time, node = heapq.heappop(waiting)
            if time > reached[node]:
                continue
            time = _leaving(node, time, ways, run)
            if ways.is_last[node]:
                arrival = min(arrival, time)
            for onward in ways.next_nodes[ways.next_starts[node] : ways.next_starts[node + 1]]:
                if time < reached[onward]:
                    reached[onward] = time
                    heapq.heappush(waiting, (time + ways.least_time[onward] / run.speed_up, time, onward))
        if arrival <= end:
            durations[place] = arrival - departure
    return durations
