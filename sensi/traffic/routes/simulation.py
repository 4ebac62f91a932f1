"""Several runs with trips from start to end, and what they give beyond the runs with none."""

import itertools

import numpy as np

from sensi.arrays import Floats
from sensi.traffic.godunov.clock import steps_at
from sensi.traffic.godunov.kernel import Tallies
from sensi.traffic.godunov.packed import ON_THE_ROADS, VECTOR_WIDTH, Steps, blank, of_vector, pack, unpack
from sensi.traffic.godunov.prefixes import Changing, Prefixes
from sensi.traffic.godunov.simulation import Simulation
from sensi.traffic.groups import Groups
from sensi.traffic.routes import kernel
from sensi.traffic.routes.choice import WIDTH
from sensi.traffic.routes.outputs import trip_outputs
from sensi.traffic.routes.packed import BY_ITEM, Curves, Drivers, blank_choices, blank_mix
from sensi.traffic.routes.roadmap import Roadmap
from sensi.traffic.routes.timing import choice_steps
from sensi.traffic.scenario.events import diverted, open_shares
from sensi.traffic.scenario.roads import Diagrams
from sensi.traffic.scenario.rules import Step
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.values import Runs
from sensi.traffic.symptoms import Examination


class RouteSimulation(Simulation):
    """As `Simulation`, where drivers have destinations. Any other traffic goes by the turning shares.

    The runs must have the same `news_steps`.
    """

    def __init__(self, scenario: Scenario, roadmap: Roadmap, runs: Runs, diagrams: Diagrams) -> None:
        super().__init__(scenario, roadmap.numbering, runs, diagrams)
        self._plan, self._graph = roadmap.plan, roadmap.graph
        self._drivers = self._first_drivers()
        graph, numbering = self._graph, self._numbering
        classes, places = graph.destination.size + scenario.has_other_traffic, numbering.place_of_road.size
        self._choices, self.mix = blank_choices(len(runs), graph, places), blank_mix(len(runs), graph, places, classes)
        if scenario.has_other_traffic:
            present = np.add.reduceat(self._state.vehicles, numbering.wiring.cell_starts[:-1].astype(np.int64), axis=1)
            self.mix.pending[:, classes - 1 : numbering.roads.size * classes : classes] = present

    def _first_drivers(self) -> Drivers:
        routing, graph, numbering, count = self._scenario.routing, self._graph, self._numbering, len(self._runs)

        def by_run(values: Floats) -> Floats:
            return pack(np.broadcast_to(values, (count, values.shape[1])))

        return Drivers(
            trips=blank(count, graph.has_trips.size),
            informed=by_run(routing.informed.of(self._runs)),
            reaction=by_run(routing.reaction.of(self._runs)),
            sharpness=by_run(1 / np.minimum(WIDTH * routing.spread.of(self._runs), graph.loop_time / 2)),
            closed=blank(count, numbering.place_of_road.size),
            given=blank(count, len(self._plan.destinations) * graph.option_to.size * bool(self._plan.given_ways)),
            other_share=pack(numbering.shares(self._turning)),
            other_demand=blank(count, numbering.entries.size),
            changed=blank(count, 1),
        )

    def run(self, steps: Steps, *arrays: Floats, prefixes: Prefixes | None = None) -> Floats:
        """After `detect`, fill the fields, outputs and traffic (run, time, ...). Gives (run, symptom, item)."""
        runs, scenario, last = self._runs, self._scenario, steps.starts.size - 1
        assert scenario.trips is not None
        closing, cutting = self._event_steps(steps)
        self._mean_trips = scenario.trips.of(runs, (0.0, steps.starts[last] or 1.0)) if self._plan.given_ways else None
        if not self._closures:  # which set them at the first step, and whenever they change
            self._set_given_shares()
        arriving = steps_at(itertools.chain(scenario.trips.changes(runs), scenario.demand.changes(runs)), steps)
        arriving |= closing if scenario.has_other_traffic else set()
        tallies = Tallies(*(blank(len(runs), 1) for _ in Tallies._fields))
        curves = Curves(*(blank(len(runs), last + 1) for _ in Curves._fields))
        per_run = self._cell_diagrams, self._controls, self._turns, self._lights, self._state, tallies
        per_run += self._drivers, self._choices, self.mix, curves  # type: ignore[assignment]
        vectors = [[of_vector(each, index) for each in per_run] for index in range(len(runs) // VECTOR_WIDTH)]
        is_choice = choice_steps(scenario, runs.values[0], steps)
        shared = steps, is_choice, self._numbering.wiring, self._marks, self._detectors, self._graph
        examination = Examination(self._network, self._diagrams, steps.starts[last])
        changing = Changing([*self._drivers, *self._choices, *self.mix, *curves], [])
        for first, stop in self._stretches(steps, closing | cutting | arriving, last + 1, arrays, changing, prefixes):
            if first < last:
                self._set_controls(first, steps, closing, cutting, arriving)
            for index, vector in enumerate(vectors):
                own = (array[index * VECTOR_WIDTH : (index + 1) * VECTOR_WIDTH] for array in arrays)
                kernel.advance(first, stop, first >= max(arriving), *shared, *vector, *own)
        trips = trip_outputs(Curves(*map(unpack, curves)), steps, scenario.warm_up)
        arrays[1][..., ON_THE_ROADS : ON_THE_ROADS + trips.shape[-1]] = trips
        queues, census = self._by_road(self._state.queue), self._census()
        return examination.symptoms(self._late, census, queues, census.entered + queues.sum(axis=1))

    def _in_use(self, changing: Changing) -> Changing:
        reserved, items = {id(getattr(self.mix, name)) for name in BY_ITEM}, self.mix.found_stops[0, -1]
        return changing._replace(packed=[one[:, :items] if id(one) in reserved else one for one in changing.packed])

    def _close(self, step: Step) -> None:
        network, numbering = self._network, self._numbering
        self._open_share[:] = open_shares(self._closures, self._runs, numbering.roads.size, step)
        pack(self._open_share[:, numbering.roads], self._controls.open_share)
        self._drivers.closed[:, : numbering.roads.size] = self._controls.open_share < 1
        self._set_given_shares()
        turn_open_share, turning = self._open_share[:, network.turn_to], self._turning
        turns = Groups.of(network.turn_from, network.turn_from[(turn_open_share < 1).any(axis=0)])
        if turns.items.size and self._scenario.has_other_traffic:
            turning = diverted(turning, turning, turn_open_share, turns)
        pack(numbering.shares(turning), self._drivers.other_share)

    def _set_given_shares(self) -> None:
        if (ways := self._plan.given_ways) and self._mean_trips is not None:
            rows = ways.destination * self._graph.option_to.size + self._numbering.place_of_turn[ways.turn]
            self._drivers.given[:, rows] = pack(ways.shares(self._mean_trips, self._open_share < 1))

    def _set_demand(self, step: Step) -> None:
        scenario, drivers, count = self._scenario, self._drivers, len(self._runs)
        assert scenario.trips is not None
        flows = scenario.trips.of(self._runs, step) * self._plan.is_made
        rows = self._plan.pairs[:, 0] * len(self._plan.destinations) + self._plan.pairs[:, 1]
        trips = np.array([np.bincount(rows, own, drivers.trips.shape[1]) for own in flows])
        demand, entries = np.zeros_like(self._open_share), scenario.demand.entries
        if scenario.has_other_traffic:
            flows, junctions = scenario.demand.of(self._runs, step), self._network.tails[entries]
            groups = Groups.of(junctions, junctions[(self._open_share[:, entries] < 1).any(axis=0)])
            demand[:, entries] = (
                diverted(flows, flows, self._open_share[:, entries], groups) if groups.items.size else flows
            )
        demand = demand[:, self._entry_roads]
        is_changed = (trips != unpack(drivers.trips)).any(axis=1) | (demand != unpack(drivers.other_demand)).any(axis=1)
        pack(is_changed.reshape(count, 1), drivers.changed)
        pack(trips, drivers.trips)
        pack(demand, drivers.other_demand)
