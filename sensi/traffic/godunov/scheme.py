"""One step of the multi-path Godunov scheme, road by road. Every value holds several runs.

Flows are vehicles per step. No cell gives more than it holds, even by rounding, so none turns negative.
"""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Indices
from sensi.jit import part
from sensi.traffic.godunov.lanes import Lanes, everywhere, load, store
from sensi.traffic.godunov.packed import Controls, Laws, Lights, State, Wiring

_NEARLY_ZERO = 1e-200


class _Law(NamedTuple):
    """One road's diagram for one step."""

    forward: Lanes
    backward: Lanes
    capacity: Lanes
    jam: Lanes
    bend: Lanes
    peak: Lanes
    special: bool


@part
def law_of(laws: Laws, road: int, dt: float, special: bool) -> _Law:
    return _Law(
        min(load(laws.free_speed, road) * dt, 1.0),
        load(laws.wave_speed, road) * dt,
        load(laws.capacity, road) * dt,
        load(laws.jam, road),
        load(laws.bend, road),
        load(laws.peak, road),
        special,
    )


@part
def _side(amount: Lanes, slope: Lanes, law: _Law) -> Lanes:
    """One side of the diagram, before its cap: demand from a cell's vehicles, or supply from its room."""
    if law.special:
        amount = min(amount, law.peak)
        return slope * amount * (1.0 - law.bend * amount)
    return slope * amount


@part
def _cap(cell_capacity: Floats, cell: int, law: _Law, dt: float) -> Lanes:
    return load(cell_capacity, cell) * dt if law.special else law.capacity


@part
def receive(road: int, wiring: Wiring, controls: Controls, state: State, law: _Law, dt: float) -> Lanes:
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


@part
def drive(road: int, wiring: Wiring, controls: Controls, state: State, law: _Law, dt: float) -> None:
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


@part
def admit(first: int, stop: int, entries: Indices, demand: Floats, state: State, dt: float) -> tuple[Lanes, Lanes]:
    """Let some queues into their roads. Gives the vehicles that entered, and those still queued."""
    entered = queued = everywhere(0.0)
    for entry in range(first, stop):
        road = entries[entry]
        queue = load(state.queue, entry) + load(demand, entry) * dt
        flow = min(queue, load(state.supply, road))
        store(state.inflow, road, load(state.inflow, road) + flow)
        store(state.queue, entry, queue - flow)
        entered += flow
        queued += queue - flow
    return entered, queued


@part
def switch(first: int, stop: int, lit: Indices, lights: Lights, green: Floats, time: float, dt: float) -> None:
    """Find the part of this step for which each of some approaches is green."""
    for row in range(first, stop):
        store(green, lit[row], load(lights.absent, row))
    for row in range(first, stop):
        cycle, duration = load(lights.cycle, row), load(lights.duration, row)
        begin = time - load(lights.start, row)
        begin = begin - begin // cycle * cycle
        cycles = (begin + dt) // cycle
        covered = cycles * duration + min(begin + dt - cycles * cycle, duration) - min(begin, duration)
        store(green, lit[row], min(load(green, lit[row]) + max(covered / dt, 0.0), 1.0))
