"""The measures of the built-in model, from the curves that its kernel keeps."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.network.free_times import crossing_times
from sensi.network.network import Network
from sensi.traffic.measures.curves import CurvePlan, Looks
from sensi.traffic.measures.read import Measure
from sensi.traffic.measures.totals import Totals, value_of
from sensi.traffic.measures.ways import Ways, ways_of
from sensi.traffic.quantities import CURVES, FREE, SPENT
from sensi.traffic.scenario.rules import applying
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.values import Runs

_ROUTE_SECONDS, _MOST_LOOKS = 4.0, 8192  # between two looks at a route's curves, and in a run
# A whole network is read as often while that is cheap, then every 8 steps, and then as seldom as needed.
_FEW_ROAD_LOOKS, _NETWORK_STEPS, _MOST_ROAD_LOOKS = 200_000, 8, 2_000_000
_COARSE_SECONDS = 60.0
_DEPARTURES_PER_CYCLE = 32
_STANDSTILL = 0.01


class CountedMeasures:
    """Which legs the kernel must read and when, as `wanted`, and the measures that follow.

    `starts` are the times of the steps, and `moments` the steps of the output times. In `network`, every road at
    which vehicles may queue outside is an entry. No measure's values depend on the others.
    """

    def __init__(
        self, measures: Sequence[Measure], network: Network, is_by_turn: Bools, starts: Floats, moments: Ints
    ) -> None:
        self._measures, self._network, self._starts, self._moments = measures, network, starts, moments
        self._is_entry = is_entry = network.roads["entry"].to_numpy(bool)
        self._crossing = crossing_times(network)
        self._ways = {
            one.name: ways_of(one, network, is_entry, is_by_turn) for one in measures if one.type == "travel_time"
        }
        last, step = starts.size - 1, np.diff(starts).max(initial=1e-9)
        fine = _power_of_two(max(min(_ROUTE_SECONDS / step, 8) / 2 * network.physical, last / _MOST_LOOKS))
        size = last * len(network.roads)
        coarse = _power_of_two(max(fine, min(size / _FEW_ROAD_LOOKS, _NETWORK_STEPS), size / _MOST_ROAD_LOOKS))
        by_places = [one.name for one in measures if one.first_roads]
        summed = [np.array(one.roads) for one in measures if one.type in ("speed", "delay")]
        wanted = (
            [ways.legs for name, ways in self._ways.items() if name not in by_places],
            [self._ways[name].legs for name in by_places],
            [np.append(roads, len(is_entry) + roads[is_entry[roads]]) for roads in summed],
        )
        ends = np.union1d(moments, [0, min(1, last)])
        steps = (np.union1d(np.arange(0, last, fine), ends), np.union1d(np.arange(0, last, coarse), ends), ends)
        legs = (np.unique(np.concatenate([ends[:0], *parts])) for parts in wanted)
        self.wanted = list(map(Looks, legs, steps))
        self.notes = [
            f"On so large a network, journeys between places follow counts that are {coarse * step:,.0f} s apart, so "
            "they smooth over shorter queues. A journey along given roads is more exact."
        ] * bool(by_places and network.physical and coarse * step > _COARSE_SECONDS)

    def seconds_per_run(self, has_signals: bool) -> float:
        """What the journeys add to a run, roughly."""
        departures = self._moments.size * (_DEPARTURES_PER_CYCLE if has_signals else 1)
        return sum(5e-4 + 5e-8 * departures * ways.legs.size for ways in self._ways.values())

    def values(
        self, plan: CurvePlan, scenario: Scenario, runs: Runs, free_speed: Floats, curves: Floats, traffic: Floats
    ) -> Floats:
        """(run, time, measure), from the kernel's `curves` and `traffic`, and `free_speed` (run, road)."""
        values = np.empty((len(runs), self._moments.size, len(self._measures)))
        conditions = list(_closed_and_green(scenario, runs)) if self._ways else []
        for place, measure in enumerate(self._measures):
            if measure.type != "travel_time":
                totals = self._totals(measure, plan, free_speed, curves) if measure.type in ("speed", "delay") else None
                values[..., place] = value_of(measure, self._network, traffic, totals)
                continue
            for run, own in enumerate(conditions):
                values[run, :, place] = self._journeys(measure, plan, free_speed[run], curves, run, *own)
        return values

    def compile_ahead(self, plan: CurvePlan) -> None:
        """Follow one journey over empty roads, for which the search is compiled."""
        curves = np.zeros((1, CURVES * int(plan.row_starts[-1]), 1))
        free_speed = self._network.roads["free_speed"].to_numpy()
        for measure in [one for one in self._measures if one.type == "travel_time"][:1]:
            self._journeys(measure, plan, free_speed, curves, 0, np.zeros((0, 3)), np.zeros((0, 4)))

    def _totals(self, measure: Measure, plan: CurvePlan, free_speed: Floats, curves: Floats) -> Totals:
        roads = np.array(measure.roads)
        # An output at time 0 has the means over the first step.
        ends = np.maximum(self._moments, min(1, self._starts.size - 1))
        begins = np.append(0, self._moments[:-1])

        def gain(legs: Ints, curve: int) -> Floats:
            return plan.read(curves, curve, ends[:, None], legs) - plan.read(curves, curve, begins[:, None], legs)

        queues = len(self._is_entry) + roads[self._is_entry[roads]]
        is_long = self._moments > 0
        return Totals(gain(roads, SPENT), gain(roads, FREE), gain(queues, SPENT), free_speed[:, roads], is_long)

    def _journeys(
        self,
        measure: Measure,
        plan: CurvePlan,
        free_speed: Floats,
        curves: Floats,
        run: int,
        closed: Floats,
        green: Floats,
    ) -> Floats:
        from sensi.traffic.measures.journeys import Conditions, journey_times

        ways, steps = self._ways[measure.name], self.wanted[bool(measure.first_roads)].steps
        if steps.size < 2:
            return np.full(self._moments.size, np.nan)
        crossing, width = self._network.roads["length"].to_numpy() / free_speed, curves.shape[-1]
        conditions = Conditions(
            times=self._starts[steps],
            rows=plan.row_starts[steps],
            columns=plan.columns(ways.legs),
            curves=curves[run // width],
            run=run % width,
            crossing_time=crossing,
            speed_up=float((self._crossing / crossing).max()),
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
    if not (cycle := green[np.isin(green[:, 0], ways.gates), 3].max(initial=0)):
        return times[:, None]
    shares = (np.arange(_DEPARTURES_PER_CYCLE) + 0.5) / _DEPARTURES_PER_CYCLE
    return np.maximum(times - cycle / 2, 0)[:, None] + cycle * shares


def _closed_and_green(scenario: Scenario, runs: Runs) -> Iterator[tuple[Floats, Floats]]:
    """For each run, the windows in which its roads are closed, and those in which its signals are green."""
    for values in runs.values:
        run, closed = Runs([values]), [np.zeros((0, 3))]
        for closure, _ in applying(scenario.closures, run):
            closed.append(np.column_stack(np.broadcast_arrays(closure.roads, *map(np.ravel, closure.window(run)))))
        lit, (start, duration, cycle, _) = scenario.junctions.green_windows(run)
        green = np.column_stack([lit, start[0], duration[0], cycle[0]])
        yield tuple(rows[np.lexsort(rows.T[1::-1])] for rows in (np.concatenate(closed), green))  # type: ignore[misc]
