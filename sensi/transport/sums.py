"""The running sum of the difference in vehicles along each road, which is all that W1 needs of two fields."""

import numpy as np

from sensi.arrays import Floats
from sensi.jit import lean_inline
from sensi.transport.lanes import every, read, total, where, write
from sensi.transport.strips import LANES, Strips


@lean_inline
def are_equal(a: Floats, b: Floats) -> bool:
    """Whether a - b is 0 throughout, which it isn't at a NaN or an infinity."""
    rows = len(a) // LANES
    for row in range(rows):
        if total(abs(read(a, row) - read(b, row))) != 0:
            return False
    rest = 0.0
    for cell in range(rows * LANES, len(a)):
        rest += abs(a[cell] - b[cell])
    return rest == 0


@lean_inline
def accumulate(strips: Strips, a: Floats, b: Floats, sums: Floats) -> float:
    """Fill `sums`, by slot, from the densities `a` and `b` (cell,). Returns the sum of |a - b| * cell length.

    The slots beyond a road's head repeat its net mass.
    """
    for cell in range(np.uint64(len(a))):
        sums[strips.slots[cell]] = a[cell] - b[cell]
    l1 = every(0.0)
    for strip in range(len(strips.rows) - 1):
        left, steps, gained = read(strips.cells, strip), read(strips.steps, strip), every(0.0)
        for row in range(strips.rows[strip], strips.rows[strip + 1]):
            mass = where(left > 0.0, read(sums, row), 0.0) * steps
            gained, l1, left = gained + mass, l1 + abs(mass), left - 1.0
            write(sums, row, gained)
    return total(l1)
