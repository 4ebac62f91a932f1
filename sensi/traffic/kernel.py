"""The multi-path Godunov scheme. Every value here holds several runs; `packed` describes the arrays.

Flows are vehicles per step. No cell gives more than it holds, even by rounding, so none turns negative.
"""

from typing import Any, NamedTuple

import numpy as np

from sensi import jit
from sensi.traffic.lanes import everywhere, load, pick, store, zero_below
from sensi.traffic.packed import (
    DELAY,
    ENTERED,
    LANES,
    LEFT,
    PRESENT,
    QUEUED,
    TIME_SPENT,
    Controls,
    Floats,
    Indices,
    Laws,
    Lights,
    Marks,
    State,
    Steps,
    Wiring,
)

Lanes = Any

# Subnormal floats are very slow on some processors, so traces of traffic are dropped long before that.
_TRACE = 1e-100
_STEPS_BETWEEN_DROPS = 128
_NEARLY_ZERO = 1e-200

# Nothing here allocates, so numba needn't count references; and only `advance` is called from Python.
_inline = jit.inline(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class _Law(NamedTuple):
    """One road's diagram for one step."""

    forward: Lanes
    backward: Lanes
    capacity: Lanes
    jam: Lanes
    bend: Lanes
    peak: Lanes
    special: bool


@_inline
def _law(laws: Laws, road: int, dt: float, special: bool) -> _Law:
    return _Law(
        min(load(laws.free_speed, road) * dt, 1.0),
        load(laws.wave_speed, road) * dt,
        load(laws.capacity, road) * dt,
        load(laws.jam, road),
        load(laws.bend, road),
        load(laws.peak, road),
        special,
    )


@_inline
def _side(amount: Lanes, slope: Lanes, law: _Law) -> Lanes:
    """One side of the diagram, before its cap: demand from a cell's vehicles, or supply from its room."""
    if law.special:
        amount = min(amount, law.peak)
        return slope * amount * (1.0 - law.bend * amount)
    return slope * amount


@_inline
def _cap(cell_capacity: Floats, cell: int, law: _Law, dt: float) -> Lanes:
    return load(cell_capacity, cell) * dt if law.special else law.capacity


@_inline
def _receive(road: int, wiring: Wiring, controls: Controls, state: State, law: _Law, dt: float) -> Lanes:
    """Put what the road was sent in its first cell, and state that cell's supply. Gives what it was sent."""
    first = np.int64(wiring.cell_starts[road])
    inflow = load(state.inflow, road)
    store(state.inflow, road, 0.0)
    if wiring.cell_starts[road + 1] == first + 1:
        store(state.undecided, road, load(state.undecided, road) + inflow)
    vehicles = min(load(state.vehicles, first) + inflow, law.jam)
    store(state.vehicles, first, vehicles)
    supply = min(_side(law.jam - vehicles, law.backward, law), _cap(controls.cell_capacity, first, law, dt))
    store(state.supply, road, supply * load(controls.opening, road) if law.special else supply)
    return inflow


@_inline
def _drive(road: int, wiring: Wiring, controls: Controls, state: State, law: _Law, dt: float) -> None:
    """Move a road's vehicles from cell to cell, and from its last cell through each of its turns."""
    first, last = np.int64(wiring.cell_starts[road]), np.int64(wiring.cell_starts[road + 1]) - 1
    here, cap = load(state.vehicles, first), _cap(controls.cell_capacity, first, law, dt)
    arrived = everywhere(0.0)
    for cell in range(first, last):
        ahead, cap_ahead = load(state.vehicles, cell + 1), _cap(controls.cell_capacity, cell + 1, law, dt)
        demand = min(_side(here, law.forward, law), min(cap, cap_ahead) if law.special else cap)
        flow = min(demand, _side(law.jam - ahead, law.backward, law))
        store(state.vehicles, cell, (here - flow) + arrived)
        here, cap, arrived = ahead, cap_ahead, flow

    per_vehicle = 1.0 / max(here, _NEARLY_ZERO)
    ready = min(min(_side(here, law.forward, law), cap) * per_vehicle, 1.0)
    undecided, staying = load(state.undecided, road), arrived
    for turn in range(np.int64(wiring.turn_starts[road]), np.int64(wiring.turn_starts[road + 1])):
        target = wiring.turn_to[np.uint64(turn)]
        waiting = load(state.waiting, turn) + load(controls.share, turn) * undecided
        supply = load(state.supply, target)
        flow = min(waiting * min(ready, supply * load(controls.widening, turn) * per_vehicle), supply)
        if law.special:
            flow = flow * load(state.green, road)
        store(state.inflow, target, load(state.inflow, target) + flow)
        store(state.waiting, turn, waiting - flow)
        staying += waiting - flow
    store(state.undecided, road, arrived)
    store(state.vehicles, last, min(staying, law.jam))


@_inline
def _admit(entries: Indices, demand: Floats, state: State, dt: float) -> tuple[Lanes, Lanes]:
    """Let each queue into its road. Gives the vehicles that entered, and those still queued."""
    entered = queued = everywhere(0.0)
    for entry in range(entries.size):
        road = entries[entry]
        queue = load(state.queue, entry) + load(demand, entry) * dt
        flow = min(queue, load(state.supply, road))
        store(state.inflow, road, load(state.inflow, road) + flow)
        store(state.queue, entry, queue - flow)
        entered += flow
        queued += queue - flow
    return entered, queued


@_inline
def _switch(lit: Indices, lights: Lights, green: Floats, time: float, dt: float) -> None:
    """Find the part of this step for which each approach is green."""
    for row in range(lit.size):
        store(green, lit[row], load(lights.absent, row))
    for row in range(lit.size):
        cycle, duration = load(lights.cycle, row), load(lights.duration, row)
        begin = time - load(lights.start, row)
        begin = begin - begin // cycle * cycle
        cycles = (begin + dt) // cycle
        covered = cycles * duration + min(begin + dt - cycles * cycle, duration) - min(begin, duration)
        store(green, lit[row], min(load(green, lit[row]) + max(covered / dt, 0.0), 1.0))


@_inline
def _account(totals: Floats, entered: Lanes, left: Lanes, queued: Lanes, dt: float) -> None:
    before, queueing = load(totals, PRESENT), (load(totals, QUEUED) + queued) * 0.5
    after = max(before + entered - left, 0.0)
    store(totals, TIME_SPENT, load(totals, TIME_SPENT) + ((before + after) * 0.5 + queueing) * dt)
    # Flows follow the start of a step, so delay must too, or free flow would show some.
    store(totals, DELAY, load(totals, DELAY) + (before + queueing) * dt)
    store(totals, ENTERED, load(totals, ENTERED) + entered)
    store(totals, LEFT, load(totals, LEFT) + left)
    store(totals, QUEUED, queued)
    store(totals, PRESENT, after)


@_inline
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


@_inline
def _write_field(wiring: Wiring, jam_density: Floats, vehicles: Floats, fields: Floats, output: int) -> None:
    for road in range(wiring.cell_length.size):
        place, jam = np.int64(wiring.field_starts[road]), load(jam_density, road)
        for cell in range(wiring.cell_starts[road], wiring.cell_starts[road + 1]):
            density = min(load(vehicles, cell) / wiring.cell_length[road], jam)
            for lane in range(LANES):
                fields[lane, np.uint64(output), np.uint64(place)] = pick(density, lane)
            place += 1


@_inline
def _drop_traces(vehicles: Floats) -> None:
    for row in range(vehicles.shape[0]):
        store(vehicles, row, zero_below(load(vehicles, row), _TRACE))


@jit.kernel(_nrt=False, no_cfunc_wrapper=True)
def advance(
    first: int,
    stop: int,
    steps: Steps,
    wiring: Wiring,
    marks: Marks,
    laws: Laws,
    controls: Controls,
    lights: Lights,
    state: State,
    fields: Floats,
    outputs: Floats,
) -> None:
    """Take the steps from `first` up to `stop`, and fill `fields` and `outputs` (lane, time, ...) when due.

    Cutting the steps into more calls changes no bit of the result.
    """
    roads, totals = wiring.cell_length.size, state.totals
    for step in range(first, stop + 1):
        dt, output = steps.lengths[step], steps.output[step]
        # Delay is the time spent, less what the same journeys would take at free speed.
        free_time = everywhere(0.0)
        for road in range(roads):
            inflow = _receive(road, wiring, controls, state, _law(laws, road, dt, marks.special[road]), dt)
            free_time += inflow * load(laws.crossing_time, road)
        store(totals, DELAY, load(totals, DELAY) - free_time)

        if step == 0 or output >= 0:
            present, time_to_go = _census(wiring.cell_starts, laws.free_speed, state.vehicles)
            store(totals, PRESENT, present)
            if step == 0:
                store(totals, DELAY, 0.0 - time_to_go)
            if output >= 0:
                _write_field(wiring, laws.jam_density, state.vehicles, fields, output)
                for lane in range(LANES):
                    for row in range(PRESENT):
                        outputs[lane, output, row] = totals[row, lane]
                    outputs[lane, output, DELAY] += pick(time_to_go, lane)
        if step == stop:
            break

        _switch(marks.lit, lights, state.green, steps.starts[step], dt)
        entered, queued = _admit(wiring.entries, controls.demand, state, dt)
        for road in range(roads):
            _drive(road, wiring, controls, state, _law(laws, road, dt, marks.special[road]), dt)
        _account(totals, entered, load(state.inflow, roads), queued, dt)
        store(state.inflow, roads, 0.0)
        if step % _STEPS_BETWEEN_DROPS == 0:
            for vehicles in (state.vehicles, state.waiting, state.undecided):
                _drop_traces(vehicles)
