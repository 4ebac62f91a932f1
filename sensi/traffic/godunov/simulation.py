"""Several runs from start to end: NumPy sets the kernel's arrays, and again whenever an event changes them."""

import itertools
from typing import Any

import numpy as np

from sensi.arrays import Floats
from sensi.traffic.godunov import kernel
from sensi.traffic.godunov.clock import steps_at
from sensi.traffic.godunov.layout import Layout
from sensi.traffic.godunov.packed import (
    ENTERED,
    LANES,
    PRESENT,
    STEPS_PER_WAVE,
    Controls,
    Laws,
    Lights,
    Marks,
    State,
    Steps,
    Tallies,
    blank,
    pack,
    unpack,
)
from sensi.traffic.groups import Groups
from sensi.traffic.scenario.events import cell_capacities, diverted, openings
from sensi.traffic.scenario.roads import Diagrams
from sensi.traffic.scenario.rules import applying
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.signals import green_windows
from sensi.traffic.scenario.values import Runs
from sensi.traffic.symptoms import LATE, NEAR_JAM, Census, Examination


class Simulation:
    """The number of runs is a multiple of LANES."""

    def __init__(self, scenario: Scenario, layout: Layout, runs: Runs, diagrams: Diagrams) -> None:
        self._scenario, self._layout, self._runs, self._diagrams = scenario, layout, runs, diagrams
        self._network = scenario.network
        roads = layout.roads.size
        self._closures = list(applying(scenario.closures, runs))
        self._incidents = list(applying(scenario.incidents, runs))
        self._turning = scenario.turning.of(runs)
        self._opening = np.ones((len(runs), roads))

        lit, lights = green_windows(scenario.signals, runs, roads)
        special = np.full(roads, diagrams.parabolic.any())
        special[np.concatenate([lit, *(event.roads for event, _ in (*self._closures, *self._incidents))])] = True
        order = np.argsort(layout.place_of_road[lit], kind="stable")
        lit = layout.place_of_road[lit[order]]
        lit_blocks = np.searchsorted(lit, layout.wiring.road_blocks)
        self._marks = Marks(special[layout.roads], lit.astype(np.uint32), lit_blocks.astype(np.uint32))
        self._lights = Lights(*map(pack, lights[..., order]))
        self._laws = self._packed_laws()
        self._state = self._initial_state()
        self._controls = Controls(
            share=pack(layout.shares(self._turning)),
            widening=blank(len(runs), layout.turns.size),
            opening=pack(self._opening),
            cell_capacity=blank(len(runs), layout.cells.size * bool(special.any())),
            demand=blank(len(runs), layout.wiring.entries.size),
        )

    def run(self, steps: Steps, fields: Floats, outputs: Floats) -> Floats:
        """Fill `fields` and `outputs`, which are (run, time, ...), and give the symptoms (run, symptom, item)."""
        runs, last = self._runs, steps.starts.size - 1
        closing, cutting = (
            steps_at((time for event, _ in events for time in event.window(runs)), steps)
            for events in (self._closures, self._incidents)
        )
        arriving = closing | steps_at(self._scenario.demand.changes(runs), steps)
        tallies = Tallies(*(blank(len(runs), STEPS_PER_WAVE) for _ in Tallies._fields))
        groups = [
            [_group(arrays, group) for arrays in (self._laws, self._controls, self._lights, self._state, tallies)]
            for group in range(len(runs) // LANES)
        ]
        examination = Examination(self._network, self._diagrams, steps.starts[last])
        blocked, arrived = examination.blocked(self._opening), np.zeros_like(self._state.queue)
        late_step = int(np.searchsorted(steps.starts, LATE * steps.starts[last], "right")) - 1
        for first, stop in itertools.pairwise([*sorted(cutting | arriving | {late_step}), last]):
            if first == late_step:
                late = self._census()
            if first < stop:
                step = steps.starts[first], steps.starts[first + 1]
                if first in closing and self._closures:
                    self._close(step)
                    blocked = examination.blocked(self._opening)
                if first in cutting:
                    self._cut(step)
                if first in arriving:
                    self._set_demand(step)
            for index, arrays in enumerate(groups):
                own = slice(index * LANES, (index + 1) * LANES)
                kernel.advance(first, stop, steps, self._layout.wiring, self._marks, *arrays, fields[own], outputs[own])
            duration = steps.starts[stop] - steps.starts[first]
            arrived += self._controls.demand * duration
            if blocked.any():
                examination.waited(blocked, self._census().vehicles, duration)
        return examination.symptoms(late, self._census(), self._by_road(self._state.queue), self._by_road(arrived))

    def _census(self) -> Census:
        layout, state = self._layout, self._state
        starts, near_jam = layout.wiring.cell_starts.astype(np.int64), NEAR_JAM * self._laws.jam
        standing = state.vehicles * (state.vehicles >= np.repeat(near_jam, np.diff(starts), axis=1))
        vehicles, jammed = (np.add.reduceat(cells, starts[:-1], axis=1) for cells in (state.vehicles, standing))
        lit = self._marks.lit  # a queue at a red light is no jam until it fills its road
        is_full = vehicles[:, lit] >= near_jam[:, lit] * np.diff(starts)[lit, None]
        jammed[:, lit] *= is_full | (self._lights.absent > 0)
        order = layout.place_of_road[:-2]
        return Census(unpack(vehicles)[:, order], unpack(jammed)[:, order], state.totals[:, ENTERED].flatten())

    def _by_road(self, by_entry: Floats) -> Floats:
        amounts = np.zeros_like(self._opening)
        amounts[:, self._scenario.demand.entries[self._layout.entries]] = unpack(by_entry)
        return amounts

    def _packed_laws(self) -> Laws:
        wiring, parabolic = self._layout.wiring, self._diagrams.parabolic
        free_speed, capacity, jam_density, wave_speed = (each[:, self._layout.roads] for each in self._diagrams[:4])
        free_speed, jam = free_speed / wiring.cell_length, jam_density * wiring.cell_length
        return Laws(
            free_speed=pack(free_speed),
            wave_speed=pack(wave_speed / wiring.cell_length),
            capacity=pack(capacity),
            jam=pack(jam),
            jam_density=pack(jam_density),
            bend=pack(parabolic / jam),
            peak=pack(np.where(parabolic, jam / 2, np.inf)),
            crossing_time=pack(np.diff(wiring.cell_starts) / free_speed),
        )

    def _initial_state(self) -> State:
        layout, runs, roads = self._layout, len(self._runs), self._layout.roads.size
        fractions = self._scenario.initial.of(self._runs, self._diagrams.jam_density)[:, layout.cells]
        vehicles = pack(np.broadcast_to(fractions, (runs, layout.cells.size)))
        vehicles *= np.repeat(self._laws.jam, np.diff(layout.wiring.cell_starts), axis=1)
        state = State(
            vehicles=vehicles,
            waiting=blank(runs, layout.turns.size),
            undecided=blank(runs, roads),
            queue=blank(runs, layout.wiring.entries.size),
            totals=blank(runs, PRESENT + 1),
            supply=blank(runs, roads + 2),
            inflow=blank(runs, roads + 2),
            green=blank(runs, roads),
        )
        state.undecided[:] = vehicles[:, layout.wiring.cell_starts[1:] - 1]
        state.supply[:, roads] = np.inf  # the outside takes everybody
        state.green[:] = 1.0
        return state

    def _close(self, step: tuple[float, float]) -> None:
        network, layout, state, controls = self._network, self._layout, self._state, self._controls
        self._opening = openings(self._closures, self._runs, layout.roads.size, step)
        pack(self._opening[:, layout.roads], controls.opening)
        # Those already in a last cell chose their turn by the shares that held until now.
        state.waiting[:] += controls.share * state.undecided[:, layout.turn_from]
        state.undecided[:] = 0.0

        turn_opening, turning = self._opening[:, network.turn_to], self._turning
        turns = Groups.of(network.turn_from, network.turn_from[(turn_opening < 1).any(axis=0)])
        if turns.items.size:
            waiting = unpack(state.waiting[:, layout.place_of_turn])
            state.waiting[:, layout.place_of_turn] = pack(diverted(waiting, turning, turn_opening, turns))
            turning = diverted(turning, turning, turn_opening, turns)
        pack(layout.shares(turning), controls.share)

    def _cut(self, step: tuple[float, float]) -> None:
        network, layout = self._network, self._layout
        at_tail = at_head = self._diagrams.capacity
        if self._marks.special.any():
            cells = cell_capacities(self._incidents, self._runs, at_tail, network.cell_starts, step)
            pack(cells[:, layout.cells], self._controls.cell_capacity)
            at_tail, at_head = cells[:, network.cell_starts[:-1]], cells[:, network.cell_starts[1:] - 1]
        before, after = at_head[:, network.turn_from], at_tail[:, network.turn_to]
        ratios = np.maximum(before / np.maximum(after, 1e-100), 1.0)
        pack(layout.widening(ratios), self._controls.widening)

    def _set_demand(self, step: tuple[float, float]) -> None:
        entries = self._scenario.demand.entries[self._layout.entries]
        flows = self._scenario.demand.of(self._runs, step)[:, self._layout.entries]
        opening, junctions = self._opening[:, entries], self._network.tails[entries]
        if (closed := (opening < 1).any(axis=0)).any():
            groups = Groups.of(junctions, junctions[closed])
            pack(diverted(unpack(self._state.queue), flows, opening, groups), self._state.queue)
            flows = diverted(flows, flows, opening, groups)
        pack(flows, self._controls.demand)


def _group(arrays: Any, group: int) -> Any:
    return arrays._make([array[group] for array in arrays])
