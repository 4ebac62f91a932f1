"""One step of the multi-path Godunov scheme, road by road. Every value holds several runs.

Flows are vehicles per step. No cell gives more than it holds, even by rounding, so none turns negative.
"""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Indices
from sensi.jit import lean_inline
from sensi.traffic.godunov.packed import COUNTS, PASSING, SPENDING, CellDiagrams, Controls, Lights, State, Wiring
from sensi.traffic.godunov.vector import Vector, broadcast, load, store

_NEARLY_ZERO = 1e-200


class _StepDiagram(NamedTuple):
    """One road's diagram for one step, in vehicles and cells."""

    forward: Vector
    backward: Vector
    capacity: Vector
    jam: Vector
    bend: Vector
    peak: Vector
    special: bool


@lean_inline
def add(array: Floats, row: int, value: Vector) -> None:
    store(array, row, load(array, row) + value)


@lean_inline
def diagram_of(diagrams: CellDiagrams, road: int, dt: float, special: bool) -> _StepDiagram:
    """Scale a road's diagram to a step of length `dt`. No vehicle moves more than one cell in it."""
    return _StepDiagram(
        min(load(diagrams.free_speed, road) * dt, 1.0),
        load(diagrams.wave_speed, road) * dt,
        load(diagrams.capacity, road) * dt,
        load(diagrams.jam, road),
        load(diagrams.bend, road),
        load(diagrams.peak, road),
        special,
    )


@lean_inline
def _side(amount: Vector, slope: Vector, diagram: _StepDiagram) -> Vector:
    """One side of the diagram, before its cap: demand from a cell's vehicles, or supply from its room.

    slope * x * (1 - bend * x),  with x = min(amount, peak)
    """
    if diagram.special:
        amount = min(amount, diagram.peak)
        return slope * amount * (1.0 - diagram.bend * amount)
    return slope * amount


@lean_inline
def cap_of(cell_capacity: Floats, cell: int, diagram: _StepDiagram, dt: float) -> Vector:
    """The most vehicles that a cell can pass in this step."""
    return load(cell_capacity, cell) * dt if diagram.special else diagram.capacity


@lean_inline
def receive(road: int, wiring: Wiring, controls: Controls, state: State, diagram: _StepDiagram, dt: float) -> None:
    """Put the vehicles that a road was sent in its first cell, and work out that cell's supply for this step.

    That supply is its open share * min(side(jam - vehicles), cap).
    """
    first = np.int64(wiring.cell_starts[road])
    inflow = load(state.inflow, road)
    store(state.inflow, road, 0.0)
    add(state.counts, road * COUNTS + PASSING, inflow)
    if wiring.cell_starts[road + 1] == first + 1:
        store(state.undecided, road, load(state.undecided, road) + inflow)
    vehicles = min(load(state.vehicles, first) + inflow, diagram.jam)
    store(state.vehicles, first, vehicles)
    cap = cap_of(controls.cell_capacity, first, diagram, dt)
    supply = min(_side(diagram.jam - vehicles, diagram.backward, diagram), cap)
    store(state.supply, road, supply * load(controls.open_share, road) if diagram.special else supply)


@lean_inline
def drive(road: int, wiring: Wiring, controls: Controls, state: State, diagram: _StepDiagram, dt: float) -> None:
    """Move a road's vehicles by one step: from cell to cell, and from its last cell through each of its turns.

    With a cell's demand D = min(side(vehicles), cap) and its supply S = min(side(jam - vehicles), cap):

        from a cell to the next     min(D, S')
        through a turn              green * min(p * min(D, widening * S'), S')

    S' is the supply of the cell ahead, and p the share of the last cell's vehicles that wait for the turn.
    What passes a turn stays in `state.inflow` until its road receives it.
    """
    first, last = np.int64(wiring.cell_starts[road]), np.int64(wiring.cell_starts[road + 1]) - 1
    here, cap = load(state.vehicles, first), cap_of(controls.cell_capacity, first, diagram, dt)
    arrived, present = broadcast(0.0), here
    for cell in range(first, last):
        ahead, cap_ahead = load(state.vehicles, cell + 1), cap_of(controls.cell_capacity, cell + 1, diagram, dt)
        demand = min(_side(here, diagram.forward, diagram), min(cap, cap_ahead) if diagram.special else cap)
        flow = min(demand, _side(diagram.jam - ahead, diagram.backward, diagram))
        store(state.vehicles, cell, (here - flow) + arrived)
        here, cap, arrived = ahead, cap_ahead, flow
        present += here
    # Flows follow the start of a step, so this time must too, or free flow would show a delay.
    add(state.counts, road * COUNTS + SPENDING, present * dt)

    per_vehicle = 1.0 / max(here, _NEARLY_ZERO)
    ready = min(min(_side(here, diagram.forward, diagram), cap) * per_vehicle, 1.0)
    undecided, staying = load(state.undecided, road), arrived
    for turn in range(np.int64(wiring.turn_starts[road]), np.int64(wiring.turn_starts[road + 1])):
        target = wiring.turn_to[np.uint64(turn)]
        waiting = load(state.waiting, turn) + load(controls.share, turn) * undecided
        supply = load(state.supply, target)
        flow = min(waiting * min(ready, supply * load(controls.widening, turn) * per_vehicle), supply)
        if diagram.special:
            flow = flow * load(state.green, road)
        store(state.inflow, target, load(state.inflow, target) + flow)
        store(state.waiting, turn, waiting - flow)
        staying += waiting - flow
    store(state.undecided, road, arrived)
    store(state.vehicles, last, min(staying, diagram.jam))


@lean_inline
def admit(first: int, stop: int, entries: Indices, demand: Floats, state: State, dt: float) -> tuple[Vector, Vector]:
    """Let the queues of the entries from `first` up to `stop` into their roads, for one step.

        flow = min(queue + demand * dt, supply)

    Returns the vehicles that entered, and those still queued.
    """
    entered = queued = broadcast(0.0)
    for entry in range(first, stop):
        road, row = entries[entry], (state.undecided.shape[0] + entry) * COUNTS
        queue = load(state.queue, entry) + load(demand, entry) * dt
        flow = min(queue, load(state.supply, road))
        store(state.inflow, road, load(state.inflow, road) + flow)
        add(state.counts, row + PASSING, flow)
        add(state.counts, row + SPENDING, (load(state.queue, entry) + (queue - flow)) * (0.5 * dt))
        store(state.queue, entry, queue - flow)
        entered += flow
        queued += queue - flow
    return entered, queued


@lean_inline
def switch(first: int, stop: int, lit: Indices, lights: Lights, green: Floats, time: float, dt: float) -> None:
    """Set `green` to the share of this step for which each approach is green, for some rows of `lights`.

    A window has been green for G(t) = floor(t / cycle) * duration + min(t mod cycle, duration) at a time t after
    its start, so its share is (G(t + dt) - G(t)) / dt. The windows of an approach add up.
    """
    for row in range(first, stop):
        store(green, lit[row], load(lights.absent, row))
    for row in range(first, stop):
        cycle, duration = load(lights.cycle, row), load(lights.duration, row)
        begin = time - load(lights.start, row)
        begin = begin - begin // cycle * cycle
        cycles = (begin + dt) // cycle
        covered = cycles * duration + min(begin + dt - cycles * cycle, duration) - min(begin, duration)
        store(green, lit[row], min(load(green, lit[row]) + max(covered / dt, 0.0), 1.0))
