"""What the curves of trips begun and ended give: the trips completed, those cut off, and their mean time."""

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.traffic.godunov.packed import Steps
from sensi.traffic.routes.packed import Curves

_FEW = 1e-9  # of the trips begun


def trip_outputs(curves: Curves, steps: Steps, warm_up: float) -> Floats:
    """(run, time, output), from curves (run, step). `warm_up` is 0 or an output time."""
    moments = np.flatnonzero(steps.output >= 0)
    ended = curves.completed + curves.given_up
    times = [_mean_time(*pair, steps, moments, warm_up) for pair in zip(curves.begun, ended, strict=True)]
    return np.stack([curves.completed[:, moments], (curves.given_up + curves.refused)[:, moments], times], axis=-1)


def _mean_time(begun: Floats, ended: Floats, steps: Steps, moments: Ints, warm_up: float) -> Floats:
    """Of the N trips that have ended by each moment, which are taken for the first N that began.

    That is exact once all have ended, and in a steady state. While none has, it is the time since the first began.
    After the warm-up, those that ended in it are left out.
    """
    if not begun.any():
        return np.zeros(moments.size)
    starts, lengths = steps.starts[:-1], steps.lengths[:-1]
    # The sums of the times at which trips began and ended, up to each step.
    begins, ends = (np.append(0, np.cumsum(np.diff(curve) * (starts + lengths / 2))) for curve in (begun, ended))
    count = np.minimum(ended[moments], begun[moments])
    step = (np.searchsorted(begun, count) - 1).clip(0, starts.size - 1)
    rest = count - begun[step]
    part = np.divide(rest, begun[step + 1] - begun[step], out=np.zeros_like(rest), where=rest > 0)
    total = ends[moments] - begins[step] - rest * (starts[step] + part * lengths[step] / 2)
    waited = steps.starts[moments] - starts[np.flatnonzero(begun)[0] - 1]
    means = np.divide(total, count, out=waited, where=count > _FEW * begun[moments])
    for warm in np.flatnonzero(steps.starts[moments] == warm_up):
        np.divide(total - total[warm], count - count[warm], out=means, where=count - count[warm] > _FEW * count)
    return means.clip(min=0)
