"""The LWR model on a network, as a study runs it."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, StudyError
from sensi.inputs.clock import Period, Start
from sensi.network.network import Network
from sensi.traffic.godunov.clock import ROUNDING, Clock, choose_step
from sensi.traffic.godunov.packed import DELAY, TIME_SPENT, VECTOR_WIDTH, Steps
from sensi.traffic.godunov.prefixes import Prefixes
from sensi.traffic.measures.counted import CountedMeasures
from sensi.traffic.measures.curves import CurvePlan
from sensi.traffic.measures.read import Measure
from sensi.traffic.measures.readings import CountedReadings, Sites
from sensi.traffic.measures.totals import since_warm_up
from sensi.traffic.quantities import QUANTITIES
from sensi.traffic.routes.plan import TripPlan
from sensi.traffic.routes.timing import mix_periods, news_steps
from sensi.traffic.scenario.roads import Diagrams
from sensi.traffic.scenario.rules import Source
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.values import Ranges, Runs

SCHEME = 1  # raise it whenever a spec comes to give other numbers, so that no store mixes old runs with new

TRIP_OUTPUTS = ("completed", "cut_off", "trip_time")
_TOTALS = ("vehicle_hours", "delay", "throughput", "entered", "completed")  # which leave the warm-up out

_CELLS_AT_ONCE = 60_000  # over all the runs that are set up together
_MOST_RUNS_AT_ONCE = 32
_CURVE_BYTES_AT_ONCE = 1 << 27
_PAUSE_SECONDS = 5e-4  # of a batch, to set the kernel's arrays for an event
_ROADS_PER_PAIR = 25  # that an origin adds to the ways to a destination
_MOST_SHARED = 0.9  # of a run's cost: its set-up never is
_DELAY_ROUNDING = 1e-11  # of the time spent: delay is the difference of two such sums


class LwrModel:
    """The spec under `model`, checked over the factors' whole ranges, with one sequence of steps for all runs.

    In `spec`, "$NAME" stands for any value. `ranges` holds each factor's nominal value, then the values that bound
    it. Tables are read now, from `folder`, and their clock times count from `start`. The `measures` follow the
    model's own `outputs`, and detectors read at the `sites`.
    """

    outputs: tuple[str, ...] = ("vehicle_hours", "delay", "throughput", "entered", "queue")

    def __init__(
        self,
        spec: Mapping[str, Any],
        network: Network,
        times: Floats,
        ranges: Ranges,
        folder: Path,
        start: Start | None = None,
        measures: Sequence[Measure] = (),
        warm_up: float = 0.0,
        sites: Sites | None = None,
    ) -> None:
        self._times = np.asarray(times, float)
        if not self._times.size or not self._times[0] >= 0 or not (np.diff(self._times) > 0).all():
            raise InputError("the output times must rise, and start at 0 or later.")
        source = Source(network, ranges, Path(folder), Period(float(self._times[-1]), start, network.physical))
        self._scenario = scenario = Scenario(spec, source, warm_up)
        self.fingerprint = hashlib.sha256(" ".join(source.digests).encode()).hexdigest()
        self._selectors = source.selectors
        self.notes, self.doubts, self.corrections = (
            tuple(dict.fromkeys(texts)) for texts in (source.notes, source.doubts, source.corrections)
        )

        self.plan, self._nominal = None, Runs([{name: values[0] for name, values in ranges.items()}])
        if scenario.trips:
            self.plan = TripPlan(scenario, self._nominal, self._times[-1])
            self.outputs, self.notes = (*self.outputs, *TRIP_OUTPUTS), (*self.notes, *self.plan.notes)

        self._cell_length = network.cell_lengths[network.cell_starts[:-1]]
        entry = (self.plan.network if self.plan else network).roads["entry"].to_numpy(bool)
        self._feeders = np.maximum(np.bincount(network.turn_to, minlength=entry.size) + entry, 1)
        stable = self._stable_steps(scenario.roads.fastest_forward, scenario.roads.fastest_backward)
        self.time_step = choose_step(spec.get("time_step"), stable, network, ranges, self._times[-1])
        self._moments = np.union1d(self._times, [warm_up] * bool(warm_up))  # at which the kernel gives its outputs
        cycle = scenario.junctions.shortest_cycle
        self._clock = Clock(self._moments, scenario.fixed_times, self.time_step, cycle)
        steps, with_entries = self._steps, self.plan.network if self.plan else network
        moments, is_by_turn = np.flatnonzero(steps.output >= 0), scenario.junctions.is_by_turn
        self._counted = CountedMeasures(measures, with_entries, is_by_turn, steps.starts, moments)
        self._readings = sites and CountedReadings(sites, network, steps.starts, cycle)
        self._curves = CurvePlan(
            self._counted.wanted + (self._readings.wanted if self._readings else []), steps.starts.size
        )
        self._totals = [place for place, name in enumerate(self.outputs) if name in _TOTALS]
        self._totals += [len(self.outputs) + place for place, one in enumerate(measures) if one.type == "delay"]
        self.outputs, self._measures = (*self.outputs, *(one.name for one in measures)), measures
        self.notes += tuple(self._counted.notes)
        self._numbering: Any = None  # made where it is needed

        # Runs that are set up together all pause at each other's events.
        vectors = (
            1
            if scenario.times_vary
            else _CELLS_AT_ONCE // (VECTOR_WIDTH * (network.cell_lengths.size + self._mix_size()))
        )
        vectors = min(vectors, _CURVE_BYTES_AT_ONCE // (VECTOR_WIDTH * self._curves.bytes_per_run + 1))
        self.batch = min(max(vectors, 1) * VECTOR_WIDTH, _MOST_RUNS_AT_ONCE)
        onset = min((scenario.onsets.get(name, 0.0) for name in ranges), default=0.0)
        self.seconds_per_run = self._estimate_seconds(min(onset / (self._times[-1] or 1.0), _MOST_SHARED))

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_steps", "_prefixes")
        return {name: value for name, value in vars(self).items() if name not in cached} | {"_numbering": None}

    @cached_property
    def _steps(self) -> Steps:
        return self._clock.steps()

    @cached_property
    def _prefixes(self) -> Prefixes:
        return Prefixes(self._scenario.onsets, self._steps.starts)

    def simulate(
        self,
        runs: Sequence[Mapping[str, Any]],
        symptoms: Floats | None = None,
        traffic: Floats | None = None,
        readings: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Densities (run, time, cell) and outputs (run, time, output). No run's numbers depend on the others.

        `symptoms` (run, symptom, item), `traffic` (run, time, quantity, road) and `readings` (run, reading) are filled
        if given.
        """
        network, steps, shape = self._scenario.network, self._steps, (len(runs), self._moments.size)
        fields, outputs = np.empty((*shape, network.cell_lengths.size)), np.empty((*shape, len(self.outputs)))
        is_all_shown = self._moments.size == self._times.size
        counted = (
            np.empty((*shape, len(QUANTITIES), len(network.roads))) if traffic is None or not is_all_shown else traffic
        )
        wholes = fields, outputs, counted
        for some in self._batches(runs, steps):
            padded = [*some, *some[-1:] * (-len(some) % VECTOR_WIDTH)]
            batch = Runs([runs[place] for place in padded])
            self._scenario.check_choices(batch)
            diagrams = self._scenario.roads.of(batch)
            self._check_stability(diagrams)
            is_in_place = padded == list(range(some[0], some[0] + len(padded)))
            own = [
                whole[some[0] : some[-1] + 1] if is_in_place else np.empty((len(padded), *whole.shape[1:]))
                for whole in wholes
            ]
            simulation = self.simulation(batch, diagrams)
            curves = simulation.detect(self._curves)
            found = simulation.run(steps, *own, prefixes=self._prefixes)
            if self._measures:
                values = self._counted.values(self._curves, self._scenario, batch, diagrams.free_speed, curves, own[2])
                own[1][..., -len(self._measures) :] = values
            for whole, part in () if is_in_place else zip(wholes, own, strict=True):
                whole[some] = part[: len(some)]
            if symptoms is not None:
                symptoms[some] = found[: len(some)]
            if readings is not None and self._readings:
                readings[some] = self._readings.values(self._curves, curves, diagrams.free_speed)[: len(some)]

        delay = outputs[..., DELAY]
        delay[delay <= _DELAY_ROUNDING * outputs[..., TIME_SPENT]] = 0.0
        if network.physical:
            outputs[..., [TIME_SPENT, DELAY]] /= 3600
        outputs[..., self._totals] = since_warm_up(outputs[..., self._totals], self._moments, self._scenario.warm_up)
        if is_all_shown:
            return fields, outputs
        shown = np.searchsorted(self._moments, self._times)
        if traffic is not None:
            traffic[:] = counted[:, shown]
        return fields.take(shown, axis=1), outputs.take(shown, axis=1)

    def compile_ahead(self) -> None:
        self._counted.compile_ahead(self._curves)

    def nominal_capacity(self) -> Floats:
        """Of each road at the factors' nominal values, times the share of the time for which its signal is green."""
        capacity = self._scenario.roads.of(self._nominal).capacity[0]
        return capacity * self._scenario.junctions.greens(self._nominal).of_roads[0]

    def _batches(self, runs: Sequence[Mapping[str, Any]], steps: Steps) -> Iterator[list[int]]:
        """The places of the runs that go side by side."""
        groups: dict[Any, list[int]] = {}
        for place, run in enumerate(runs):
            is_apart = self.plan and self._scenario.times_vary
            groups.setdefault(news_steps(self._scenario, run, steps) if is_apart else None, []).append(place)
        for group in groups.values():
            yield from (group[first : first + self.batch] for first in range(0, len(group), self.batch))

    def simulation(self, runs: Runs, diagrams: Diagrams) -> Any:
        """Of a multiple of VECTOR_WIDTH runs. The kernels are imported here, so that checking a spec is quick."""
        if self.plan is None:
            from sensi.traffic.godunov.numbering import Numbering
            from sensi.traffic.godunov.simulation import Simulation

            self._numbering = self._numbering or Numbering(self._scenario.network)
            return Simulation(self._scenario, self._numbering, runs, diagrams)
        from sensi.traffic.routes.roadmap import Roadmap
        from sensi.traffic.routes.simulation import RouteSimulation

        self._numbering = self._numbering or Roadmap(self._scenario, self.plan)
        return RouteSimulation(self._scenario, self._numbering, runs, diagrams)

    def selections(self, network: Network) -> list[Any]:
        """What the rules' selectors and the ids of merged roads come to on this network."""
        digest = hashlib.sha256()
        for select, selector in self._selectors:
            try:
                digest.update(select(network, selector).astype(np.int64).tobytes() + b";")
            except InputError:
                digest.update(b"none;")
        return [digest.hexdigest(), {road: str(holder) for road, holder in network.merged.items()}]

    def invented_demand(self, run: Mapping[str, Any]) -> tuple[Ints, float]:
        """The entry roads whose demand in this run is a share of their capacity, and their mean flow in all."""
        demand = self._scenario.demand
        places = demand.by_load(run)
        flows = demand.of(Runs([run]), (0.0, self._times[-1] or 1.0))[0, places]
        return demand.entries[places[flows > 0]], float(flows.sum())

    def trip_flows(self, run: Mapping[str, Any]) -> Floats:
        """The mean flow of each of the plan's pairs in this run."""
        trips = self._scenario.trips
        return trips.of(Runs([run]), (0.0, self._times[-1] or 1.0))[0] if trips else np.zeros(0)

    def invented_trips(self, run: Mapping[str, Any]) -> tuple[list[str], float]:
        """The origins whose trips in this run are a share of their capacity, and the number of those trips."""
        if not (trips := self._scenario.trips):
            return [], 0.0
        flows = self.trip_flows(run) * is_load if (is_load := trips.by_load(run)).any() else np.zeros(is_load.size)
        origins = np.unique(trips.pairs[flows > 0, 0])
        return [trips.origin_names[origin] for origin in origins], float(flows.sum() * self._times[-1])

    def closes_roads_with_no_trips(self) -> bool:
        return self.plan is None and any(one.roads.size and one.scope.active.high for one in self._scenario.closures)

    def ignored_signals(self) -> list[Any]:
        """The junctions that have signals in the network, and neither a program nor an active rule under `signals`."""
        network = self._scenario.network
        modelled = set(network.roads["head"].iloc[self._scenario.junctions.signalled_roads()])
        return [junction for junction in network.signals if junction not in modelled]

    def _stable_steps(self, forward: Floats, backward: Floats) -> Floats:
        """Per road, the longest step in which no cell can empty below 0 or fill beyond jam density."""
        return self._cell_length / np.maximum(forward, self._feeders * backward)

    def _check_stability(self, diagrams: Diagrams) -> None:
        """A factor that is used twice may have its worst case inside its range, where no corner shows it."""
        stable = self._stable_steps(diagrams.free_speed, diagrams.wave_speed).min()
        if self.time_step > stable * (1 + 2 * ROUNDING):
            raise StudyError(f"this run needs steps of {stable:.4g} at most. Set model.time_step below that.")

    def _mix_size(self) -> int:
        """Turns times classes of driver."""
        plan = self.plan
        return len(plan.network.turns) * len(plan.destinations) * len(plan.kinds_of_driver) if plan else 0

    def _estimate_seconds(self, shared: float) -> float:
        """`shared` is the part of the period that all runs have in common."""
        network = self._scenario.network
        cells = network.cell_lengths.size
        per_step = 0.25e-9 * cells + 0.5e-9 * len(network.turns) + 2e-9 * len(network.roads)
        per_step *= 1 + min(len(network.roads) / 10_000, 2.0)  # large networks wait for memory
        routes = self._estimate_routes(self.plan, per_step) if self.plan else 0.0
        junctions = self._scenario.junctions
        signalled = junctions.signalled_roads()
        per_step += 4e-9 * np.union1d(signalled, np.flatnonzero(junctions.is_by_turn)).size
        is_timed = any(None in closure.times() for closure in self._scenario.closures)  # then few runs share a vector
        routes += (routes + self._clock.count * per_step) * bool(self.plan and is_timed)
        per_step += len(self._scenario.fixed_times) * _PAUSE_SECONDS / self.batch / max(self._clock.count, 1)
        stepping = (routes + self._clock.count * per_step) * (1 - shared)
        measuring = self._counted.seconds_per_run(bool(signalled.size)) + 2e-10 * self._curves.bytes_per_run
        return stepping + measuring + 2e-9 * cells * (self._times.size + 10) + 3e-5

    def _estimate_routes(self, plan: TripPlan, plain_step: float) -> float:
        """What trips add to a run."""
        renewed = float((1 / mix_periods(plan.network)).sum())
        # Only the turns that a class takes are followed, and from few origins it reaches few of the roads.
        reached = min(len(plan.pairs) / len(plan.destinations) / len(plan.network.roads) * _ROADS_PER_PAIR, 1.0)
        shares = renewed * len(plan.destinations) * len(plan.kinds_of_driver) * reached
        per_share = 0.45e-9 + 2.2e-9 * min(shares / 150_000, 1.0)  # many wait for memory
        per_step = 0.3 * plain_step + 270e-9 + 5e-9 * renewed + per_share * shares
        choosing = 5e-9 * self._mix_size() * self._times[-1] / self._scenario.routing.interval
        return float(self._clock.count * per_step + choosing + 1e-6 * len(plan.pairs))
