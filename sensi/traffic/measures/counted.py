"""The measures of the built-in model, from the curves that its kernel keeps."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.network.free_times import crossing_times
from sensi.network.network import Network
from sensi.traffic.measures.read import Measure
from sensi.traffic.measures.totals import Totals, value_of
from sensi.traffic.measures.ways import Ways, ways_of
from sensi.traffic.quantities import CURVES, FREE, SPENT
from sensi.traffic.scenario.rules import applying
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.signals import green_windows
from sensi.traffic.scenario.values import Runs

_ROUTE_SECONDS, _MOST_READINGS = 4.0, 8192  # between two readings of a route's curves, and in a run
# A whole network is read as often while its roads' readings are few, then every 8 steps, and then as seldom as needed.
_FEW_ROAD_READINGS, _NETWORK_STEPS, _MOST_ROAD_READINGS = 200_000, 8, 2_000_000
_COARSE_SECONDS = 60.0
_DEPARTURES_PER_CYCLE = 32
_STANDSTILL = 0.01


class _Readings(NamedTuple):
    """Of some legs, at some steps."""

    legs: Ints
    steps: Ints
    first: int  # its first leg's place among all


class CountedMeasures:
    """Which legs the kernel must read and when, as `legs` and `row_starts`, and the measures that follow.

    `starts` are the times of the steps, and `moments` the steps of the output times. In `network`, every road at
    which vehicles may queue outside is an entry. No measure's values depend on the others.
    """

    def __init__(self, measures: Sequence[Measure], network: Network, starts: Floats, moments: Ints) -> None:
        self._measures, self._network, self._starts, self._moments = measures, network, starts, moments
        self._is_entry = is_entry = network.roads["entry"].to_numpy(bool)
        self._ways = {one.name: ways_of(one, network, is_entry) for one in measures if one.type == "travel_time"}
        last, step = starts.size - 1, np.diff(starts).max(initial=1e-9)
        fine = _power_of_two(max(min(_ROUTE_SECONDS / step, 8) / 2 * network.physical, last / _MOST_READINGS))
        size = last * len(network.roads)
        coarse = _power_of_two(max(fine, min(size / _FEW_ROAD_READINGS, _NETWORK_STEPS), size / _MOST_ROAD_READINGS))
        by_places = [one.name for one in measures if one.first_roads]
        summed = [np.array(one.roads) for one in measures if one.type in ("speed", "delay")]
        wanted = (
            [ways.legs for name, ways in self._ways.items() if name not in by_places],
            [self._ways[name].legs for name in by_places],
            [np.append(roads, len(is_entry) + roads[is_entry[roads]]) for roads in summed],
        )
        ends = np.union1d(moments, [0, min(1, last)])
        steps = (np.union1d(np.arange(0, last, fine), ends), np.union1d(np.arange(0, last, coarse), ends), ends)
        self._readings, counts = list[_Readings](), np.zeros(starts.size, np.int64)
        self.legs = np.zeros(0, np.int64)
        for parts, own in zip(wanted, steps, strict=True):  # each has only steps of the one before
            self._readings.append(_Readings(np.unique(np.concatenate([self.legs[:0], *parts])), own, self.legs.size))
            self.legs = np.append(self.legs, self._readings[-1].legs)
            counts[own] = self.legs.size
        self.row_starts = np.append(0, np.cumsum(counts))
        self.notes = [
            f"On so large a network, journeys between places follow counts that are {coarse * step:,.0f} s apart, so "
            "they smooth over shorter queues. A journey along given roads is more exact."
        ] * bool(by_places and network.physical and coarse * step > _COARSE_SECONDS)

    @property
    def bytes_per_run(self) -> int:
        return 8 * CURVES * int(self.row_starts[-1])

    def values(self, scenario: Scenario, runs: Runs, free_speed: Floats, curves: Floats, traffic: Floats) -> Floats:
        """(run, time, measure), from the kernel's `curves` and `traffic`, and `free_speed` (run, road)."""
        values = np.empty((len(runs), self._moments.size, len(self._measures)))
        conditions = list(_closed_and_green(scenario, runs)) if self._ways else []
        for place, measure in enumerate(self._measures):
            if measure.type != "travel_time":
                totals = self._totals(measure, free_speed, curves) if measure.type in ("speed", "delay") else None
                values[..., place] = value_of(measure, self._network, traffic, totals)
                continue
            for run, own in enumerate(conditions):
                values[run, :, place] = self._journeys(measure, free_speed[run], curves, run, *own)
        return values

    def _totals(self, measure: Measure, free_speed: Floats, curves: Floats) -> Totals:
        readings, roads = self._readings[2], np.array(measure.roads)
        # An output at time 0 has the means over the first step.
        ends = np.maximum(self._moments, min(1, self._starts.size - 1))
        begins = np.append(0, self._moments[:-1])

        def gain(legs: Ints, curve: int) -> Floats:
            columns = readings.first + np.searchsorted(readings.legs, legs)
            late, early = (curves[:, (self.row_starts[at, None] + columns) * CURVES + curve] for at in (ends, begins))
            return np.moveaxis(late - early, -1, 1).reshape(len(free_speed), ends.size, legs.size)

        queues = len(self._is_entry) + roads[self._is_entry[roads]]
        is_long = self._moments > 0
        return Totals(gain(roads, SPENT), gain(roads, FREE), gain(queues, SPENT), free_speed[:, roads], is_long)

    def _journeys(
        self, measure: Measure, free_speed: Floats, curves: Floats, run: int, closed: Floats, green: Floats
    ) -> Floats:
        from sensi.traffic.measures.journeys import Conditions, journey_times

        ways, readings = self._ways[measure.name], self._readings[bool(measure.first_roads)]
        if readings.steps.size < 2:
            return np.full(self._moments.size, np.nan)
        crossing, width = self._network.roads["length"].to_numpy() / free_speed, curves.shape[-1]
        conditions = Conditions(
            times=self._starts[readings.steps],
            rows=self.row_starts[readings.steps],
            columns=readings.first + np.searchsorted(readings.legs, ways.legs),
            curves=curves[run // width],
            run=run % width,
            crossing_time=crossing,
            speed_up=float((crossing_times(self._network) / crossing).max()),
            standstill=_STANDSTILL,
            closed=closed,
            green=green,
        )
        departures = _departures(self._starts[self._moments], ways, green)
        return journey_times(departures.ravel(), ways, conditions).reshape(departures.shape).mean(axis=1)


def _power_of_two(least: float) -> int:
    return 1 << max(0, math.ceil(math.log2(max(least, 1))))


def _departures(times: Floats, ways: Ways, green: Floats) -> Floats:
    """(time, departure). Past signals they spread over a cycle, or each time might meet the same phase."""
    if not (cycle := green[np.isin(green[:, 0], ways.roads), 3].max(initial=0)):
        return times[:, None]
    shares = (np.arange(_DEPARTURES_PER_CYCLE) + 0.5) / _DEPARTURES_PER_CYCLE
    return np.maximum(times - cycle / 2, 0)[:, None] + cycle * shares


def _closed_and_green(scenario: Scenario, runs: Runs) -> Iterator[tuple[Floats, Floats]]:
    """For each run, the windows in which its roads are closed, and those in which its signals are green."""
    for values in runs.values:
        run, closed = Runs([values]), [np.zeros((0, 3))]
        for closure, _ in applying(scenario.closures, run):
            closed.append(np.column_stack(np.broadcast_arrays(closure.roads, *map(np.ravel, closure.window(run)))))
        lit, (start, duration, cycle, _) = green_windows(scenario.signals, run, len(scenario.network.roads))
        green = np.column_stack([lit, start[0], duration[0], cycle[0]])
        yield tuple(rows[np.lexsort(rows.T[1::-1])] for rows in (np.concatenate(closed), green))  # type: ignore[misc]
