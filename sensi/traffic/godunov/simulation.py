"""Several runs from start to end: NumPy sets the kernel's arrays, and again whenever an event changes them."""

import itertools
from collections.abc import Iterator

import numpy as np

from sensi.arrays import Floats
from sensi.traffic.godunov import kernel, packed
from sensi.traffic.godunov.clock import steps_at
from sensi.traffic.godunov.numbering import Numbering
from sensi.traffic.godunov.packed import COUNTS, VECTOR_WIDTH, blank, of_vector, pack, unpack
from sensi.traffic.godunov.prefixes import Changing, Prefixes
from sensi.traffic.godunov.turns import marks_of, turns_of
from sensi.traffic.groups import Groups
from sensi.traffic.measures.curves import CurvePlan, first_turn_leg
from sensi.traffic.quantities import CURVES
from sensi.traffic.scenario.events import cell_capacities, diverted, open_shares
from sensi.traffic.scenario.junctions import Greens
from sensi.traffic.scenario.roads import Diagrams
from sensi.traffic.scenario.rules import Step, applying
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.values import Runs
from sensi.traffic.symptoms import LATE, NEAR_JAM, Census, Examination

_ABOVE = 1 + 1e-9  # flow at capacity is no queue, though rounding puts it beyond critical density


class Simulation:
    """Several runs of a scenario, side by side. Their number is a multiple of VECTOR_WIDTH."""

    def __init__(self, scenario: Scenario, numbering: Numbering, runs: Runs, diagrams: Diagrams) -> None:
        self._scenario, self._numbering, self._runs, self._diagrams = scenario, numbering, runs, diagrams
        self._network = scenario.network
        roads, self._entry_roads = numbering.roads.size, numbering.roads[numbering.wiring.entries]
        self._closures = list(applying(scenario.closures, runs))
        self._incidents = list(applying(scenario.incidents, runs))
        self._turning = scenario.turning.of(runs)
        self._open_share = np.ones((len(runs), roads))
        self._late = Census(np.zeros((len(runs), roads)), np.zeros((len(runs), roads)), np.zeros(len(runs)))

        gates, lights = scenario.junctions.green_windows(runs)
        lit = scenario.junctions.road_of(gates)
        events = [event.roads for event, _ in (*self._closures, *self._incidents)]
        special = np.arange(roads) if diagrams.parabolic.any() else np.concatenate([lit, *events])
        order = np.argsort(numbering.place_of_road[lit], kind="stable")
        self._lit = numbering.place_of_road[lit[order]]
        self._marks = marks_of(scenario, numbering, special, gates[order])
        self._lights = packed.Lights(*map(pack, lights[..., order]))
        greens = scenario.junctions.greens(runs) if gates.size or self._marks.is_by_turn.any() else None
        self._turns = turns_of(scenario, numbering, runs, diagrams.capacity, greens)
        self._cell_diagrams = self._in_cells(greens)
        self._state = self._initial_state()
        self._controls = packed.Controls(
            share=pack(numbering.shares(self._turning)),
            widening=blank(len(runs), numbering.turns.size),
            open_share=pack(self._open_share),
            cell_capacity=blank(len(runs), numbering.cells.size * bool(self._marks.special.any())),
            demand=blank(len(runs), numbering.wiring.entries.size),
        )

    def detect(self, plan: CurvePlan) -> Floats:
        """Have `run` keep the curves of a plan. Gives what it will fill, (vector, leg at a step and curve, run)."""
        numbering, roads, legs = self._numbering, self._numbering.roads.size, plan.legs
        starts, row_starts, turns = self._network.cell_starts, plan.row_starts, legs - first_turn_leg(self._network)
        is_turn, is_cell = turns >= 0, (legs >= 2 * roads) & (turns < 0)
        own = np.where(is_cell, np.searchsorted(starts, legs - 2 * roads, "right") - 1, legs % roads)
        own[is_turn], turns[is_turn] = self._network.turn_from[turns[is_turn]], numbering.place_of_turn[turns[is_turn]]
        places = numbering.place_of_road[own]
        places = np.where(
            is_cell | is_turn | (legs < roads), places, roads + np.searchsorted(numbering.wiring.entries, places)
        )
        cells = np.where(is_cell, legs - 2 * roads - starts[own], -1)
        self._detectors = packed.Detectors(places.astype(np.uint32), cells, turns.clip(min=-1), row_starts)
        self._state = self._state._replace(curves=blank(len(self._runs), CURVES * int(row_starts[-1])))
        return self._state.curves

    def run(self, steps: packed.Steps, *arrays: Floats, prefixes: Prefixes | None = None) -> Floats:
        """After `detect`, fill the fields, outputs and traffic (run, time, ...). Gives (run, symptom, item)."""
        runs, wiring, last = self._runs, self._numbering.wiring, steps.starts.size - 1
        closing, cutting = self._event_steps(steps)
        arriving = closing | steps_at(self._scenario.demand.changes(runs), steps)
        tallies = kernel.Tallies(*(blank(len(runs), kernel.STEPS_PER_PASS) for _ in kernel.Tallies._fields))
        per_run = self._cell_diagrams, self._controls, self._turns, self._lights, self._state, tallies
        vectors = [[of_vector(each, index) for each in per_run] for index in range(len(runs) // VECTOR_WIDTH)]
        examination = Examination(self._network, self._diagrams, steps.starts[last])
        blocked, arrived = examination.blocked(self._open_share), np.zeros_like(self._state.queue)
        changing = Changing([arrived], [blocked, examination.so_far])
        for first, stop in self._stretches(steps, cutting | arriving, last, arrays, changing, prefixes):
            if first < stop:
                self._set_controls(first, steps, closing, cutting, arriving)
                if first in closing and self._closures:
                    blocked[:] = examination.blocked(self._open_share)
            for index, vector in enumerate(vectors):
                own = (array[index * VECTOR_WIDTH : (index + 1) * VECTOR_WIDTH] for array in arrays)
                kernel.advance(first, stop, steps, wiring, self._marks, self._detectors, *vector, *own)
            duration = steps.starts[stop] - steps.starts[first]
            arrived += self._controls.demand * duration
            if blocked.any():
                examination.waited(blocked, self._by_cells(self._state.vehicles), duration)
        queues, by_road = self._by_road(self._state.queue), self._by_road(arrived)
        return examination.symptoms(self._late, self._census(), queues, by_road.sum(axis=1), by_road)

    def _stretches(
        self,
        steps: packed.Steps,
        pauses: set[int],
        end: int,
        arrays: tuple[Floats, ...],
        own: Changing,
        prefixes: Prefixes | None,
    ) -> Iterator[tuple[int, int]]:
        """The first step and the stop of each, from the runs' checkpoint if there is one. `own` is the caller's."""
        late = int(np.searchsorted(steps.starts, LATE * steps.starts[-1], "right")) - 1
        prefix = prefixes.of(self._runs) if prefixes else None
        checkpoint = prefixes.checkpoint(prefix) if prefixes and prefix else None
        pauses = pauses | {late, prefix.step if prefix else 0}
        if prefix and checkpoint:
            self._changing(prefix.step, steps, arrays, own).restore(checkpoint)
            self._cut((steps.starts[prefix.step], steps.starts[prefix.step + 1]))
            pauses = {step for step in pauses if step >= prefix.step}
        for first, stop in itertools.pairwise([*sorted(pauses), end]):
            if prefixes and prefix and first == prefix.step and not checkpoint:
                prefixes.keep(prefix, self._in_use(self._changing(first, steps, arrays, own)).save())
            if first == late:
                for kept, now in zip(self._late, self._census(), strict=True):
                    kept[:] = now
            yield first, stop

    def _changing(self, step: int, steps: packed.Steps, arrays: tuple[Floats, ...], own: Changing) -> Changing:
        """All that has changed by a step, but for what `_cut` sets, whose size depends on the later events."""
        controls, curves = self._controls, self._state.curves[:, : CURVES * self._detectors.row_starts[step + 1]]
        state = [*self._state._replace(curves=curves), controls.share, controls.open_share, controls.demand]
        written = [array[:, : steps.output[: step + 1].max() + 1] for array in arrays]
        late = [self._late.vehicles, self._late.jammed, self._late.entered[:, None]]
        return Changing([*state, *(self._turns or ()), *own.packed], [self._open_share, *late, *written, *own.by_run])

    def _in_use(self, changing: Changing) -> Changing:
        """Without the items that are only reserved."""
        return changing

    def _event_steps(self, steps: packed.Steps) -> tuple[set[int], set[int]]:
        """Those at which a closure changes the network, and those at which an incident does."""
        closing, cutting = (
            steps_at((time for event, _ in events for time in event.window(self._runs)), steps)
            for events in (self._closures, self._incidents)
        )
        return closing, cutting

    def _set_controls(
        self, first: int, steps: packed.Steps, closing: set[int], cutting: set[int], arriving: set[int]
    ) -> None:
        """For the stretch of steps from `first` on."""
        step = steps.starts[first], steps.starts[first + 1]
        if first in closing and self._closures:
            self._close(step)
        if first in cutting:
            self._cut(step)
        if first in arriving:
            self._set_demand(step)

    def _census(self) -> Census:
        numbering, state = self._numbering, self._state
        starts, near_jam = numbering.wiring.cell_starts.astype(np.int64), NEAR_JAM * self._cell_diagrams.jam
        standing = state.vehicles * (state.vehicles >= np.repeat(near_jam, np.diff(starts), axis=1))
        vehicles, jammed = (np.add.reduceat(cells, starts[:-1], axis=1) for cells in (state.vehicles, standing))
        is_lit = np.zeros(vehicles.shape, bool)
        np.logical_or.at(is_lit.swapaxes(0, 1), self._lit, self._lights.absent.swapaxes(0, 1) == 0)
        # A queue at a red light is no jam until it fills its road.
        jammed *= ~is_lit | (vehicles >= near_jam * np.diff(starts)[:, None])
        order = numbering.place_of_road[: numbering.roads.size]
        return Census(unpack(vehicles)[:, order], unpack(jammed)[:, order], state.totals[:, packed.ENTERED].flatten())

    def _by_cells(self, amounts: Floats) -> Floats:
        """(run, road): the sum over its cells."""
        numbering = self._numbering
        sums = np.add.reduceat(amounts, numbering.wiring.cell_starts[:-1].astype(np.int64), axis=1)
        return unpack(sums)[:, numbering.place_of_road[: numbering.roads.size]]

    def _by_road(self, by_entry: Floats) -> Floats:
        amounts = np.zeros_like(self._open_share)
        amounts[:, self._entry_roads] = unpack(by_entry)
        return amounts

    def _in_cells(self, greens: Greens | None) -> packed.CellDiagrams:
        wiring, parabolic = self._numbering.wiring, self._diagrams.parabolic
        free_speed, capacity, jam_density, wave_speed = (each[:, self._numbering.roads] for each in self._diagrams[:4])
        free_speed, jam = free_speed / wiring.cell_length, jam_density * wiring.cell_length
        green, red = (
            blank(len(self._runs), len(wiring.cell_length)) + 1.0,
            blank(len(self._runs), len(wiring.cell_length)),
        )
        if greens is not None:
            shares, cycles = greens[:2]
            green, red = (pack(each[:, self._numbering.roads]) for each in (shares, (1 - shares) * cycles))
        return packed.CellDiagrams(
            green=green,
            red=red,
            free_speed=pack(free_speed),
            wave_speed=pack(wave_speed / wiring.cell_length),
            capacity=pack(capacity),
            jam=pack(jam),
            critical=pack(_ABOVE * np.where(parabolic, jam / 2, capacity / free_speed)),
            jam_density=pack(jam_density),
            bend=pack(parabolic / jam),
            peak=pack(np.where(parabolic, jam / 2, np.inf)),
            crossing_time=pack(np.diff(wiring.cell_starts) / free_speed),
        )

    def _initial_state(self) -> packed.State:
        numbering, runs, roads = self._numbering, len(self._runs), self._numbering.roads.size
        fractions = self._scenario.initial.of(self._runs, self._diagrams.jam_density)[:, numbering.cells]
        vehicles = pack(np.broadcast_to(fractions, (runs, numbering.cells.size)))
        vehicles *= np.repeat(self._cell_diagrams.jam, np.diff(numbering.wiring.cell_starts), axis=1)
        state = packed.State(
            vehicles=vehicles,
            waiting=blank(runs, numbering.turns.size),
            undecided=blank(runs, roads),
            queue=blank(runs, numbering.wiring.entries.size),
            totals=blank(runs, packed.ON_THE_ROADS + 1),
            supply=blank(runs, numbering.place_of_road.size),
            inflow=blank(runs, numbering.place_of_road.size),
            green=blank(runs, roads + numbering.turns.size * bool(self._marks.is_by_turn.any())),
            counts=blank(runs, COUNTS * (roads + numbering.wiring.entries.size)),
            queued=blank(runs, roads),
            earlier=blank(runs, CURVES * roads),
            read_at=blank(runs, 1),
            curves=blank(runs, 0),
        )
        state.undecided[:] = vehicles[:, numbering.wiring.cell_starts[1:] - 1]
        state.supply[:, roads:] = np.inf  # the outside takes everybody
        state.supply[:, roads + 1] = 0.0  # and the wall nobody
        state.green[:] = 1.0
        return state

    def _close(self, step: Step) -> None:
        network, numbering, state, controls = self._network, self._numbering, self._state, self._controls
        self._open_share[:] = open_shares(self._closures, self._runs, numbering.roads.size, step)
        pack(self._open_share[:, numbering.roads], controls.open_share)
        # Those already in a last cell chose their turn by the shares that held until now.
        state.waiting[:] += controls.share * state.undecided[:, numbering.turn_from]
        state.undecided[:] = 0.0

        turn_open_share, turning = self._open_share[:, network.turn_to], self._turning
        turns = Groups.of(network.turn_from, network.turn_from[(turn_open_share < 1).any(axis=0)])
        if turns.items.size:
            waiting = unpack(state.waiting[:, numbering.place_of_turn])
            state.waiting[:, numbering.place_of_turn] = pack(diverted(waiting, turning, turn_open_share, turns))
            turning = diverted(turning, turning, turn_open_share, turns)
        pack(numbering.shares(turning), controls.share)

    def _cut(self, step: Step) -> None:
        network, numbering = self._network, self._numbering
        at_tail = at_head = self._diagrams.capacity
        if self._marks.special.any():
            cells = cell_capacities(self._incidents, self._runs, at_tail, network.cell_starts, step)
            pack(cells[:, numbering.cells], self._controls.cell_capacity)
            at_tail, at_head = cells[:, network.cell_starts[:-1]], cells[:, network.cell_starts[1:] - 1]
        before, after = at_head[:, network.turn_from], at_tail[:, network.turn_to]
        ratios = np.maximum(before / np.maximum(after, 1e-100), 1.0)
        pack(numbering.widening(ratios), self._controls.widening)

    def _set_demand(self, step: Step) -> None:
        entries = self._entry_roads
        flows = self._scenario.demand.of(self._runs, step)[:, self._numbering.entries]
        open_share, junctions = self._open_share[:, entries], self._network.tails[entries]
        if (closed := (open_share < 1).any(axis=0)).any():
            groups = Groups.of(junctions, junctions[closed])
            pack(diverted(unpack(self._state.queue), flows, open_share, groups), self._state.queue)
            flows = diverted(flows, flows, open_share, groups)
        pack(flows, self._controls.demand)
