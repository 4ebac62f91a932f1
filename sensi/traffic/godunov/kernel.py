"""The scheme over the whole network and over time. `packed` describes the arrays.

A large network doesn't fit the processor's cache, so several steps cross it together, as a wave through its
blocks of roads. Traffic passes only between neighbouring blocks, so each step can follow two blocks behind the last.
"""

import numpy as np

from sensi.arrays import Floats, Indices
from sensi.jit import lean_kernel, part
from sensi.traffic.godunov.lanes import Lanes, everywhere, load, pick, store, zero_below
from sensi.traffic.godunov.packed import (
    DELAY,
    ENTERED,
    LANES,
    LEFT,
    PRESENT,
    QUEUED,
    STEPS_PER_WAVE,
    TIME_SPENT,
    Controls,
    Laws,
    Lights,
    Marks,
    State,
    Steps,
    Tallies,
    Wiring,
)
from sensi.traffic.godunov.scheme import admit, drive, law_of, receive, switch

# Subnormal floats are very slow on some processors, so traces of traffic are dropped long before that.
_TRACE = 1e-100
_STEPS_BETWEEN_DROPS = 128  # a multiple of STEPS_PER_WAVE


@part
def _add(array: Floats, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@part
def _take(array: Floats, row: int) -> Lanes:
    value = load(array, row)
    store(array, row, 0.0)
    return value


@part
def _receive_block(
    block: int, dt: float, wiring: Wiring, marks: Marks, laws: Laws, controls: Controls, state: State
) -> Lanes:
    """Gives the time that the vehicles received will need for their roads at free speed."""
    free_time = everywhere(0.0)
    for road in range(np.int64(wiring.road_blocks[block]), np.int64(wiring.road_blocks[block + 1])):
        inflow = receive(road, wiring, controls, state, law_of(laws, road, dt, marks.special[road]), dt)
        free_time += inflow * load(laws.crossing_time, road)
    return free_time


@part
def _drive_block(
    block: int, dt: float, wiring: Wiring, marks: Marks, laws: Laws, controls: Controls, state: State
) -> Lanes:
    """Gives the vehicles that left the network."""
    for road in range(np.int64(wiring.road_blocks[block]), np.int64(wiring.road_blocks[block + 1])):
        drive(road, wiring, controls, state, law_of(laws, road, dt, marks.special[road]), dt)
    return _take(state.inflow, wiring.cell_length.size)


@part
def _account(totals: Floats, tallies: Tallies, row: int, dt: float) -> None:
    entered, left, queued = _take(tallies.entered, row), _take(tallies.left, row), _take(tallies.queued, row)
    before, queueing = load(totals, PRESENT), (load(totals, QUEUED) + queued) * 0.5
    after = max(before + entered - left, 0.0)
    _add(totals, TIME_SPENT, ((before + after) * 0.5 + queueing) * dt)
    # Delay is the time spent, less what the same journeys take at free speed. Flows follow the start of a step,
    # so this time must too, or free flow would show a delay.
    _add(totals, DELAY, 0.0 - _take(tallies.free_time, row))
    _add(totals, DELAY, (before + queueing) * dt)
    _add(totals, ENTERED, entered)
    _add(totals, LEFT, left)
    store(totals, QUEUED, queued)
    store(totals, PRESENT, after)


@part
def _census(cell_starts: Indices, free_speed: Floats, vehicles: Floats) -> tuple[Lanes, Lanes]:
    """The vehicles on the roads, and the time that they need to reach the ends of them at free speed."""
    present = time_to_go = everywhere(0.0)
    for road in range(cell_starts.size - 1):
        passing = cells_to_go = everywhere(0.0)
        for cell in range(cell_starts[road], cell_starts[road + 1]):
            passing += load(vehicles, cell)
            cells_to_go += passing
        present += passing
        time_to_go += cells_to_go / load(free_speed, road)
    return present, time_to_go


@part
def _write_field(wiring: Wiring, jam_density: Floats, vehicles: Floats, fields: Floats, output: int) -> None:
    for road in range(wiring.cell_length.size):
        place, jam = np.int64(wiring.field_starts[road]), load(jam_density, road)
        for cell in range(wiring.cell_starts[road], wiring.cell_starts[road + 1]):
            density = min(load(vehicles, cell) / wiring.cell_length[road], jam)
            for lane in range(LANES):
                fields[lane, np.uint64(output), np.uint64(place)] = pick(density, lane)
            place += 1


@part
def _drop_traces(vehicles: Floats) -> None:
    for row in range(vehicles.shape[0]):
        store(vehicles, row, zero_below(load(vehicles, row), _TRACE))


@part
def _observe(step: int, output: int, wiring: Wiring, laws: Laws, state: State, fields: Floats, outputs: Floats) -> None:
    present, time_to_go = _census(wiring.cell_starts, laws.free_speed, state.vehicles)
    store(state.totals, PRESENT, present)
    if step == 0:
        store(state.totals, DELAY, 0.0 - time_to_go)
    if output >= 0:
        _write_field(wiring, laws.jam_density, state.vehicles, fields, output)
        for lane in range(LANES):
            for row in range(PRESENT):
                outputs[lane, output, row] = state.totals[row, lane]
            outputs[lane, output, DELAY] += pick(time_to_go, lane)


@lean_kernel
def advance(
    step: int,
    stop: int,
    steps: Steps,
    wiring: Wiring,
    marks: Marks,
    laws: Laws,
    controls: Controls,
    lights: Lights,
    state: State,
    tallies: Tallies,
    fields: Floats,
    outputs: Floats,
) -> None:
    """Take the steps from `step` up to `stop`, and fill `fields` and `outputs` (lane, time, ...) when due.

    Cutting the steps into more calls changes no bit of the result.
    """
    blocks = wiring.road_blocks.size - 1
    while True:
        is_due = step == 0 or steps.output[step] >= 0
        if is_due or step == stop:
            free_time = everywhere(0.0)
            for block in range(blocks):
                free_time += _receive_block(block, 0.0, wiring, marks, laws, controls, state)
            _add(state.totals, DELAY, 0.0 - free_time)
        if is_due:
            _observe(step, steps.output[step], wiring, laws, state, fields, outputs)
        if step == stop:
            return

        count = 1
        while (step + count) % STEPS_PER_WAVE and step + count < stop and steps.output[step + count] < 0:
            count += 1
        for front in range(blocks + 2 * count - 1):
            for row in range(max(0, (front - blocks + 1) // 2), min(count, front // 2 + 1)):
                block, time, dt = front - 2 * row, steps.starts[step + row], steps.lengths[step + row]
                if block < blocks:
                    _add(tallies.free_time, row, _receive_block(block, dt, wiring, marks, laws, controls, state))
                if block > 0:
                    lit, entries = marks.lit_blocks, wiring.entry_blocks
                    switch(lit[block - 1], lit[block], marks.lit, lights, state.green, time, dt)
                    entered, queued = admit(
                        entries[block - 1], entries[block], wiring.entries, controls.demand, state, dt
                    )
                    _add(tallies.entered, row, entered)
                    _add(tallies.queued, row, queued)
                    _add(tallies.left, row, _drive_block(block - 1, dt, wiring, marks, laws, controls, state))
        for row in range(count):
            _account(state.totals, tallies, row, steps.lengths[step + row])
        step += count
        if step % _STEPS_BETWEEN_DROPS == 0:
            for vehicles in (state.vehicles, state.waiting, state.undecided):
                _drop_traces(vehicles)
