"""Roads side by side, so that a pass over the cells takes LANES of them at a time.

A strip has a road in each lane, and a row for each cell of its longest. Twins are two roads that join the same
junctions and have the same cells, as a street's two directions mostly do. They lie in the same lane of strips 2k
and 2k + 1. Arrays are flat: one by lane is (strip, lane), and one by slot is (row, lane).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Floats, Indices, Ints
from sensi.transport.problem import Problem

LANES = 8


class Strips(NamedTuple):
    rows: Ints  # strip s has those from rows[s] up to rows[s + 1]
    twinned: int  # the first so many strips hold twins
    cells: Floats  # by lane; 0 where it has no road
    steps: Floats  # by lane, the length of a cell
    lanes: Indices  # per road
    ends: Indices  # per road, its slot in the last row of its strip
    slots: Indices  # per cell


def lay_out(problem: Problem) -> Strips:
    """Roads with about as many cells share a strip, which leaves few slots empty."""
    cells = np.diff(problem.starts).astype(np.int64)
    junctions = np.sort([problem.tails, problem.heads], axis=0)
    keys = np.array([*junctions[::-1], problem.steps, cells])
    order = np.lexsort(keys)
    seconds = every_second(np.append(False, (np.diff(keys[:, order]) == 0).all(axis=0)))
    singles = np.delete(order, np.append(seconds - 1, seconds))

    lanes, count = np.empty(len(cells), np.int64), np.arange(len(seconds))
    twinned = 2 * -(-len(seconds) // LANES)
    lanes[order[seconds - 1]] = count + count // LANES * LANES
    lanes[order[seconds]] = lanes[order[seconds - 1]] + LANES
    lanes[singles] = twinned * LANES + np.arange(len(singles))
    by_lane = aligned(2 * (lanes.max() // LANES + 1) * LANES, np.float64).reshape(2, -1)
    by_lane[1] = 1.0
    by_lane[:, lanes] = cells, problem.steps

    rows = np.append(0, np.cumsum(by_lane[0].reshape(-1, LANES).max(axis=1))).astype(np.int64)
    strip, lane = np.divmod(lanes, LANES)
    slots = np.repeat((rows[strip] - problem.starts[:-1]) * LANES + lane, cells) + LANES * np.arange(cells.sum())
    ends = (rows[strip + 1] - 1) * LANES + lane
    return Strips(rows, twinned, by_lane[0], by_lane[1], *(x.astype(np.uint32) for x in (lanes, ends, slots)))


def every_second(repeats: NDArray[np.bool_]) -> Ints:
    """The places of the second, the fourth and so on in each run of like items. `repeats` marks all but its first."""
    count = np.arange(len(repeats))
    return np.flatnonzero((count - np.maximum.accumulate(np.where(repeats, 0, count))) % 2)


def aligned(size: int, dtype: type) -> NDArray[Any]:
    """Zeros of eight bytes each, whose rows don't straddle cache lines."""
    memory: NDArray[Any] = np.zeros(size + LANES, dtype)
    return memory[-memory.ctypes.data // 8 % LANES :][:size]
