"""Gaussian kernel densities on an even grid, compiled, for the delta index."""

import math

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Floats, Ints
from sensi.jit import kernel

_NEGLIGIBLE = 1e-18


@kernel
def density_gaps(y: Floats, orders: NDArray[np.int32], edges: Ints, points: int) -> Floats:
    """Borgonovo's delta of the outputs `y` (row,), for each order of the rows in `orders` (factor, row).

        delta = sum over classes of  share of the rows / 2 * integral of |density of all - density of the class|

    `edges` cut an order into classes, and the integral is the trapezoidal rule on `points` points.
    """
    gaps = np.zeros(len(orders))
    start, step = y.min(), (y.max() - y.min()) / (points - 1)
    if step == 0:
        return gaps
    whole = _density(y, start, step, points)
    for factor in range(len(orders)):
        for place in range(len(edges) - 1):
            own = y[orders[factor, edges[place] : edges[place + 1]]]
            if own.max() > own.min():  # SALib skips a class of equal values
                gap = np.abs(whole - _density(own, start, step, points))
                gaps[factor] += len(own) / (2 * len(y)) * step * (gap.sum() - (gap[0] + gap[-1]) / 2)
    return gaps


@kernel
def _density(values: Floats, start: float, step: float, points: int) -> Floats:
    """The Gaussian kernel density of `values` at start + k * step, with Silverman's bandwidth h.

        density(x) = mean of exp(-((x - value) / h) ** 2 / 2) / (h * sqrt(2 pi))

    A bell's neighbouring heights differ by a ratio that shrinks steadily, which spares most exponentials.
    """
    count = len(values)
    width = values.std() * math.sqrt(count / (count - 1)) * (0.75 * count) ** -0.2
    pace, heights = step / width, np.zeros(points)
    shrink = math.exp(-pace * pace)
    for value in values:
        nearest = round((value - start) / step)
        offset = (start + nearest * step - value) / width
        peak = math.exp(-offset * offset / 2)
        heights[nearest] += peak
        for way in (-1, 1):
            height, change, point = peak, math.exp(-pace * (way * offset + pace / 2)), nearest + way
            while 0 <= point < points and height > _NEGLIGIBLE:
                height *= change
                heights[point] += height
                change *= shrink
                point += way
    return heights / (count * width * math.sqrt(2 * math.pi))
