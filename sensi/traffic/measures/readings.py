"""What detectors would read in a run: from the built-in model's curves, or from the arrays of a user's model."""

import hashlib
from typing import NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.network.network import Network
from sensi.traffic.measures.curves import CurvePlan, Looks
from sensi.traffic.quantities import FLOW, FREE, PASSED, PRESENT, SPEED, SPENT

READ = ("flow", "speed", "density")  # in the order of FLOW and SPEED
DENSITY = 2

_LOOKS_PER_INTERVAL, _LOOKS_PER_CYCLE = 16, 10
_EMPTY = 1e-9  # of the time spent on a leg since the start


class Sites(NamedTuple):
    """Where and when each reading is taken, as arrays (reading,). It is a mean over its interval."""

    road: Ints
    position: Floats  # as a share of the road's length; NaN for its whole length, and for a flow its head
    start: Floats
    end: Floats
    quantity: Ints  # a place in READ

    @property
    def array(self) -> str:
        """The name of the runs' readings in a store. Other sites get another, and so never find old values."""
        sites = np.nan_to_num(np.array(self, float), nan=-1)
        return f"readings_{hashlib.sha256(sites.tobytes()).hexdigest()[:16]}"

    @property
    def is_point(self) -> Bools:
        return ~np.isnan(self.position)

    def cells(self, network: Network) -> tuple[Ints, Floats]:
        """The cell of each position, and the share of it that lies further on."""
        counts = np.diff(network.cell_starts)[self.road]
        along = np.nan_to_num(self.position, nan=1.0) * counts
        cells = np.minimum(along.astype(np.int64), counts - 1)
        return network.cell_starts[self.road] + cells, cells + 1 - along


class CountedReadings:
    """Those of the built-in model. They move no step: a curve is straight within one.

    `starts` are the times of the steps, and `cycle` is the shortest of any signal.
    """

    def __init__(self, sites: Sites, network: Network, starts: Floats, cycle: float) -> None:
        self._sites, self._starts, roads = sites, starts, len(network.roads)
        cells, self._ahead = sites.cells(network)
        self._legs = np.where(sites.is_point, 2 * roads + cells, sites.road)
        self._lengths = np.where(
            sites.is_point, network.cell_lengths[cells], network.roads["length"].values[sites.road]
        )
        borders = np.stack([sites.start, sites.end])
        self._before = (np.searchsorted(starts, borders, "right") - 1).clip(0, starts.size - 2)
        self._past = (borders - starts[self._before]) / np.diff(starts)[self._before]
        around = np.union1d(self._before, self._before + 1)
        # The kernel counts the time spent on roads, and not in cells, so a cell's vehicles are sampled.
        self._is_sampled = sites.is_point & (sites.quantity != FLOW)
        gap = min((sites.end - sites.start).min() / _LOOKS_PER_INTERVAL, cycle / _LOOKS_PER_CYCLE)
        samples = np.arange(around[0], around[-1], max(1, int(gap / np.diff(starts).max())))
        self._sampled = Looks(np.unique(self._legs[self._is_sampled]), np.union1d(samples, around))
        self.wanted = [Looks(np.unique(self._legs), around), self._sampled]

    def values(self, plan: CurvePlan, curves: Floats, free_speed: Floats) -> Floats:
        """(run, reading), from the kernel's `curves` and `free_speed` (run, road).

        flow    = vehicles past the position / duration
        density = time spent / (length * duration)
        speed   = distance driven / time spent, or free speed where nobody was
        """
        sites, steps = self._sites, np.stack([self._before, self._before + 1])
        passed, present, spent, free = (
            plan.read(curves, one, steps, self._legs) for one in (PASSED, PRESENT, SPENT, FREE)
        )
        if self._is_sampled.any():
            spent[..., self._is_sampled] = self._spent_in_cells(plan, curves, steps[..., self._is_sampled])
        free_speed, duration = free_speed[:, sites.road], sites.end - sites.start
        time_spent = self._gain(spent)
        distance = np.where(sites.is_point, self._gain(passed) * self._lengths, self._gain(free) * free_speed)
        speed = np.divide(
            distance, time_spent, out=free_speed.copy(), where=time_spent > _EMPTY * spent[:, 1, 1] + 1e-100
        )
        flow = self._gain(passed + self._ahead * present) / duration
        return np.choose(sites.quantity, [flow, np.minimum(speed, free_speed), time_spent / self._lengths / duration])

    def _gain(self, curve: Floats) -> Floats:
        """Over each interval, of a curve (run, step before or after, start or end, reading)."""
        at = curve[:, 0] + self._past * (curve[:, 1] - curve[:, 0])
        return np.maximum(at[:, 1] - at[:, 0], 0.0)

    def _spent_in_cells(self, plan: CurvePlan, curves: Floats, steps: Ints) -> Floats:
        """By the trapezoid rule, less the half step by which the scheme's own sum lags."""
        legs, samples = self._sampled
        present = plan.read(curves, PRESENT, samples[:, None], legs)
        spans = np.diff(self._starts[samples])[:, None]
        lags = spans / np.diff(samples)[:, None]
        spent = np.zeros_like(present)
        np.cumsum(present[:, :-1] * ((spans + lags) / 2) + present[:, 1:] * ((spans - lags) / 2), 1, out=spent[:, 1:])
        return spent[:, np.searchsorted(samples, steps), np.searchsorted(legs, self._legs[self._is_sampled])]


def given_readings(sites: Sites, network: Network, times: Floats, density: Floats, traffic: Floats) -> Floats:
    """(reading,), from one run's density (time, cell) and traffic (time, quantity, road); NaN where that lacks.

    A flow or a speed holds since the output time before, on the whole road. Densities change evenly between output
    times. Speeds are averaged by the vehicles that have them, and no speed is free speed.
    """
    on_roads = (np.add.reduceat(density, network.cell_starts[:-1], axis=1) / np.diff(network.cell_starts))[
        :, sites.road
    ]
    at_sites = np.where(sites.is_point, density[:, sites.cells(network)[0]], on_roads)
    begins = np.append(0.0, times[:-1])[:, None]
    first, last = np.maximum(begins, sites.start), np.minimum(times[:, None], sites.end)
    shares = np.maximum(last - first, 0.0) / (sites.end - sites.start)  # (time, reading)

    def mean(values: Floats, weights: Floats) -> Floats:
        return np.asarray(np.sum(values * weights, axis=0, where=weights > 0) / weights.sum(axis=0))

    earlier = np.concatenate([at_sites[:1], at_sites[:-1]])
    middles = ((first + last) / 2 - begins) / np.maximum(times[:, None] - begins, 1e-300)
    densities = earlier + middles.clip(0, 1) * (at_sites - earlier)
    flow, speed = traffic[:, FLOW, sites.road], traffic[:, SPEED, sites.road]
    speed = np.where(np.isnan(speed), network.roads["free_speed"].to_numpy()[sites.road], speed)
    with np.errstate(divide="ignore", invalid="ignore"):
        present = np.where((flow > 0) & (speed > 0), flow / speed, densities) + 1e-100
    return np.choose(sites.quantity, [mean(flow, shares), mean(speed, shares * present), mean(densities, shares)])
