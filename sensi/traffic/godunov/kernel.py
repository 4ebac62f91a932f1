"""The scheme over the whole network and over time. `packed` describes the arrays.

A large network doesn't fit the processor's cache, so several steps cross it together, in one pass through its
strips of roads. Traffic passes only between neighbouring strips, so each step can follow one strip behind the last.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats
from sensi.jit import lean_inline, lean_kernel
from sensi.traffic import quantities
from sensi.traffic.godunov.counts import count_queues, is_read, read_counts
from sensi.traffic.godunov.packed import (
    DELAY,
    ENTERED,
    LEFT,
    ON_THE_ROADS,
    QUEUED,
    TIME_SPENT,
    VECTOR_WIDTH,
    CellDiagrams,
    Controls,
    Detectors,
    Lights,
    Marks,
    State,
    Steps,
    Turns,
    Wiring,
)
from sensi.traffic.godunov.scheme import add, admit, diagram_of, drive, give_way, receive, switch
from sensi.traffic.godunov.vector import Vector, broadcast, load, pick, store, zero_below

STEPS_PER_PASS = 8
# Subnormal floats are very slow on some processors, so traces of traffic are dropped long before that.
_TRACE = 1e-100
_STEPS_BETWEEN_DROPS = 128  # a multiple of STEPS_PER_PASS


class Tallies(NamedTuple):
    """Sums over the strips, with a row for each step of a pass."""

    entered: Floats
    left: Floats
    queued: Floats


@lean_inline
def take(array: Floats, row: int) -> Vector:
    """Read a row, and set it to 0."""
    value = load(array, row)
    store(array, row, 0.0)
    return value


@lean_inline
def receive_strip(
    strip: int, dt: float, wiring: Wiring, marks: Marks, diagrams: CellDiagrams, controls: Controls, state: State
) -> None:
    for road in range(np.int64(wiring.receiving_strips[strip]), np.int64(wiring.receiving_strips[strip + 1])):
        if marks.special[road]:  # as a constant, so that plain roads get code of their own
            receive(road, wiring, controls, state, diagram_of(diagrams, road, dt, True), dt)
        else:
            receive(road, wiring, controls, state, diagram_of(diagrams, road, dt, False), dt)


@lean_inline
def drive_strip(
    strip: int,
    dt: float,
    wiring: Wiring,
    marks: Marks,
    diagrams: CellDiagrams,
    controls: Controls,
    turns: Turns | None,
    state: State,
) -> Vector:
    """Move the vehicles on a strip of roads by one step. Returns those that left the network."""
    for road in range(np.int64(wiring.road_strips[strip]), np.int64(wiring.road_strips[strip + 1])):
        if marks.special[road]:
            drive(road, wiring, marks, controls, turns, state, diagram_of(diagrams, road, dt, True), dt)
        else:
            drive(road, wiring, marks, controls, turns, state, diagram_of(diagrams, road, dt, False), dt)
    return take(state.inflow, wiring.cell_length.size)


@lean_inline
def account(totals: Floats, tallies: Tallies, row: int, dt: float) -> None:
    """Add one step's tallies to the totals, and clear them.

    time spent += dt * (vehicles on the roads + vehicles queued), each the mean of before and after
    delay      += dt * mean queued; `counts` adds that on the roads
    """
    entered, left, queued = take(tallies.entered, row), take(tallies.left, row), take(tallies.queued, row)
    before, queueing = load(totals, ON_THE_ROADS), (load(totals, QUEUED) + queued) * 0.5
    after = max(before + entered - left, 0.0)
    add(totals, TIME_SPENT, ((before + after) * 0.5 + queueing) * dt)
    add(totals, DELAY, queueing * dt)
    add(totals, ENTERED, entered)
    add(totals, LEFT, left)
    store(totals, QUEUED, queued)
    store(totals, ON_THE_ROADS, after)


@lean_inline
def _write_field(wiring: Wiring, jam_density: Floats, vehicles: Floats, fields: Floats, output: int) -> None:
    """Write the densities, in vehicles per unit length and the network's order, to `fields[:, output]`."""
    for road in range(wiring.cell_length.size):
        place, jam, length = np.int64(wiring.field_starts[road]), load(jam_density, road), wiring.cell_length[road]
        for cell in range(wiring.cell_starts[road], wiring.cell_starts[road + 1]):
            density = min(load(vehicles, cell) / length, jam)
            for run in range(VECTOR_WIDTH):
                fields[run, np.uint64(output), np.uint64(place)] = pick(density, run)
            place += 1


@lean_inline
def drop_traces(state: State, least: float) -> Vector:
    """Drop every amount of vehicles under `least`, on the roads and between them. Returns 0 if none is left."""
    left = broadcast(0.0)
    for vehicles in (state.vehicles, state.waiting, state.undecided, state.inflow):
        for row in range(vehicles.shape[0]):
            store(vehicles, row, zero_below(load(vehicles, row), least))
            left += load(vehicles, row)
    return left


@lean_inline
def observe(output: int, wiring: Wiring, diagrams: CellDiagrams, state: State, fields: Floats, outputs: Floats) -> None:
    """Write the field and the outputs of an output time, once the counts are read and the inflows received."""
    _write_field(wiring, diagrams.jam_density, state.vehicles, fields, output)
    for run in range(VECTOR_WIDTH):
        for row in range(ON_THE_ROADS):
            outputs[run, output, row] = state.totals[row, run]


@partial(lean_kernel, inlining=[quantities])
def advance(
    step: int,
    stop: int,
    steps: Steps,
    wiring: Wiring,
    marks: Marks,
    detectors: Detectors,
    diagrams: CellDiagrams,
    controls: Controls,
    turns: Turns | None,
    lights: Lights,
    state: State,
    tallies: Tallies,
    fields: Floats,
    outputs: Floats,
    traffic: Floats,
) -> None:
    """Move one vector of runs through the steps from `step` up to `stop`, changing `state` in place.

    At each output time it fills `fields` (run, time, cell), in vehicles per unit length, `outputs`
    (run, time, output) and `traffic`. Cutting the steps into more calls changes no bit of the result.
    """
    strips = wiring.road_strips.size - 1
    while True:
        if is_read(step, steps, detectors):
            read_counts(step, steps, wiring, diagrams, controls, turns, detectors, state, traffic)
        if steps.output[step] >= 0 or step == stop:
            for strip in range(strips):
                receive_strip(strip, 0.0, wiring, marks, diagrams, controls, state)
        if steps.output[step] >= 0:
            observe(steps.output[step], wiring, diagrams, state, fields, outputs)
        if step == stop:
            return

        count = 1
        while (step + count) % STEPS_PER_PASS and step + count < stop and not is_read(step + count, steps, detectors):
            count += 1
        for front in range(strips + count - 1):
            for row in range(max(0, front - strips + 1), min(count, front + 1)):
                strip, time, dt = front - row, steps.starts[step + row], steps.lengths[step + row]
                receive_strip(strip, dt, wiring, marks, diagrams, controls, state)
                if turns is not None:
                    give_way(marks.yielding_strips[strip], marks.yielding_strips[strip + 1], marks, turns)
                if steps.queue_weight[step + row] > 0:
                    first, end = np.int64(wiring.road_strips[strip]), np.int64(wiring.road_strips[strip + 1])
                    count_queues(first, end, steps.queue_weight[step + row], wiring, diagrams, state)
                lit, entries = marks.lit_strips, wiring.entry_strips
                switch(lit[strip], lit[strip + 1], marks.lit, lights, state.green, time, dt)
                entered, queued = admit(entries[strip], entries[strip + 1], wiring.entries, controls.demand, state, dt)
                add(tallies.entered, row, entered)
                add(tallies.queued, row, queued)
                add(tallies.left, row, drive_strip(strip, dt, wiring, marks, diagrams, controls, turns, state))
        for row in range(count):
            account(state.totals, tallies, row, steps.lengths[step + row])
        step += count
        if step % _STEPS_BETWEEN_DROPS == 0:
            drop_traces(state, _TRACE)
