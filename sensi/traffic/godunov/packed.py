"""The kernel's arrays. It counts vehicles per cell, and advances VECTOR_WIDTH runs side by side.

Every array of floats here is (item, VECTOR_WIDTH), with one more axis in front while it holds several vectors of runs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Bools, Floats, Indices, Ints

VECTOR_WIDTH = 4  # eight gain little on small networks, and crowd large ones out of the cache
# The rows of `State.totals`. Those before ON_THE_ROADS are the model's outputs.
TIME_SPENT, DELAY, LEFT, ENTERED, QUEUED, ON_THE_ROADS = range(6)
# The rows of each leg in `State.counts`: the vehicles into a road or out of an entry's queue, and their time there.
PASSING, SPENDING = range(COUNTS := 2)


class Wiring(NamedTuple):
    """What is joined to what. Made-up roads follow the real ones: the outside, a wall, and any other ways out."""

    cell_length: Floats  # one number per road
    cell_starts: Indices
    turn_starts: Indices
    turn_to: Indices
    entries: Indices
    field_starts: Indices  # where each road's cells are in a field
    network_roads: Indices  # each road's position in the network
    road_strips: Indices  # where each strip starts
    receiving_strips: Indices  # the same, but each takes over the roads that it feeds in the next
    entry_strips: Indices


class Steps(NamedTuple):
    """The one sequence of steps, with a last row for the end of the last step."""

    starts: Floats
    lengths: Floats
    output: NDArray[np.int32]  # the output time at the start of each step, or -1
    queue_weight: Floats  # the share of its interval for which the queues at a step stand; mostly 0


class CellDiagrams(NamedTuple):
    """Each road's fundamental diagram, with speeds in cells per unit time."""

    free_speed: Floats
    wave_speed: Floats
    capacity: Floats
    jam: Floats  # vehicles in a full cell
    critical: Floats  # vehicles in a cell beyond which it holds a queue
    jam_density: Floats
    bend: Floats  # 1 / jam for a parabola, 0 for straight sides
    peak: Floats  # jam / 2 for a parabola, infinite for straight sides
    crossing_time: Floats  # of the whole road, at free speed
    green: Floats  # the share of the time for which its signal is green; 1 with no signal
    red: Floats  # the time in each cycle for which it is red


class Controls(NamedTuple):
    """What closures, incidents and demand make of the network for a stretch of steps."""

    share: Floats  # per turn
    widening: Floats  # per turn: max(1, capacity before it / capacity after it)
    open_share: Floats  # per road: the share of the step for which it is open
    cell_capacity: Floats  # per cell; empty if no road is special
    demand: Floats  # per entry


class Lights(NamedTuple):
    """One row for each green window of each gate."""

    start: Floats
    duration: Floats
    cycle: Floats
    absent: Floats  # 1 in the runs that have no signal at this gate


class Marks(NamedTuple):
    """Where any run needs more than the plain scheme."""

    special: Bools  # per road: it may be closed, go by turn, or have a signal, an incident or a parabola
    is_by_turn: Bools  # per road: its turns have lights, lanes or a right of way of their own
    lit: Indices  # the gate of each row of `Lights`: a road, or after the roads, a turn
    lit_strips: Indices
    pair_starts: Indices  # per road: where the pairs of its turns are in `Turns.sharing`
    yielding: Indices  # the turns that give way
    yielding_strips: Indices
    foe_starts: Indices  # for each of those: where the turns with priority over it are in `foes`
    foes: Indices  # rows of `Turns.recent`


class Turns(NamedTuple):
    """For the roads that go by turn. Most are per turn. Given None for these, numba leaves their code out."""

    width: Floats  # the share of its road's lanes that lead to it
    pace: Floats  # the flow of such a lane through it, over a lane's capacity
    sharing: Floats  # per pair of a road's turns: the share of the second's lanes that lead to the first too
    blocking: Floats  # per foe: the time for which each of its vehicles blocks the turn
    green: Floats  # the share of the time for which it is green
    extra_wait: Floats  # its mean wait at red, less that of its road
    # The rest changes with the traffic.
    unblocked: Floats  # the share of its capacity that its foes leave it
    recent: Floats  # its flow over the last few seconds; and after all turns, what that would be with room ahead
    passing: Floats  # its vehicles in this step
    passed: Floats  # and since the start


class Detectors(NamedTuple):
    """The legs whose curves are kept: roads, and after them entries. At each step, the first so many are read."""

    legs: Indices
    cells: Ints  # per leg: the one cell of that road which is meant, from its tail; or -1 for all of it
    turns: Ints  # per leg: the one turn of that road whose traffic is meant; or -1 for all
    row_starts: Ints  # per step: where its values are in `State.curves`


class State(NamedTuple):
    """The traffic between two steps, in vehicles, and what has been counted of it."""

    vehicles: Floats  # per cell
    waiting: Floats  # per turn: the vehicles in its road's last cell that will take it
    undecided: Floats  # per road: the vehicles in its last cell that have no turn yet
    queue: Floats  # per entry
    totals: Floats
    supply: Floats  # per road: what its first cell can take in this step
    inflow: Floats  # per road: what it has been sent in this step
    green: Floats  # per gate: the share of this step for which it is green
    counts: Floats  # per leg, COUNTS rows
    queued: Floats  # per road: its mean cells of queue, so far in this interval
    earlier: Floats  # per road: its curves at the last output time
    read_at: Floats  # one row: that time
    curves: Floats  # per reading of a detector, CURVES rows


def blank(runs: int, items: int) -> Floats:
    """Zeros (vector, item, VECTOR_WIDTH), aligned so that no vector straddles two cache lines."""
    size = runs * items
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(runs // VECTOR_WIDTH, items, VECTOR_WIDTH)


def pack(values: Floats, into: Floats | None = None) -> Floats:
    """From (run, item) to (vector, item, VECTOR_WIDTH)."""
    runs, items = values.shape
    packed = blank(runs, items) if into is None else into
    for run in range(VECTOR_WIDTH):
        packed[:, :, run] = values[run::VECTOR_WIDTH]
    return packed


def unpack(packed: Floats) -> Floats:
    """From (vector, item, VECTOR_WIDTH) to (run, item)."""
    vectors, items, _ = packed.shape
    return packed.transpose(0, 2, 1).reshape(vectors * VECTOR_WIDTH, items)


def of_vector(arrays: Any, vector: int) -> Any:
    """One vector's part of each array of a named tuple, or None."""
    return arrays and arrays._make([array[vector] for array in arrays])
