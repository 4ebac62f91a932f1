"""The measures that sum over some roads, whichever model gave their traffic."""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats
from sensi.network.network import Network
from sensi.traffic.measures.read import Measure
from sensi.traffic.quantities import QUANTITIES

_ROUNDING = 1e-10  # of the time spent since the start


class Totals(NamedTuple):
    """Of a measure's roads, in the interval before each output time. Arrays are (run, time, road)."""

    spent: Floats  # the time that vehicles spend on them
    free: Floats  # the time that the same distance takes at free speed
    waited: Floats  # the time in the queues outside their entries
    free_speed: Floats  # (run, road)
    is_long: Bools  # (time,) false for an output at time 0, which has no interval


def value_of(measure: Measure, network: Network, traffic: Floats, totals: Totals | None) -> Floats:
    """(run, time), from `traffic` (run, time, quantity, road). A speed and a delay need the `totals`."""
    if totals is None:
        return traffic[:, :, QUANTITIES.index(measure.type), measure.roads].sum(axis=-1)
    spent = totals.spent.sum(axis=-1)
    noise = _ROUNDING * np.cumsum(spent, axis=1)
    if measure.type == "delay":
        delay = np.cumsum((spent - totals.free.sum(axis=-1) + totals.waited.sum(axis=-1)) * totals.is_long, axis=1)
        return np.where(delay > noise, delay, 0.0) / (3600 if network.physical else 1)
    lengths = network.roads["length"].to_numpy()[measure.roads]
    when_empty = lengths.sum() / (lengths / totals.free_speed).sum(axis=1, keepdims=True)
    distance = (totals.free.clip(min=0) * totals.free_speed[:, None]).sum(axis=-1)
    return np.divide(distance, spent, out=np.repeat(when_empty, spent.shape[1], axis=1), where=spent > noise)


def since_warm_up(totals: Floats, times: Floats, warm_up: float) -> Floats:
    """Totals (run, time, ...) less what they were when the warm-up ended, at one of `times`; 0 until then."""
    if not warm_up:
        return totals
    place = int(np.searchsorted(times, warm_up))
    counted = (totals - totals[:, place : place + 1]).clip(min=0)
    counted[:, :place] = 0.0
    return counted
