"""Symptoms of implausible traffic, measured in each run while its state is at hand.

A run's symptoms are an array (symptom, item). Each symptom is an amount per road, of which these items are kept:
its sum, the whole that it is a part of, the number of roads that have some, and the positions of the worst few.
"""

from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats
from sensi.network.network import Network
from sensi.traffic.groups import Groups
from sensi.traffic.scenario.roads import Diagrams

# The order of both is part of the store's format.
SYMPTOMS = ("queued", "jammed", "trapped", "filling", "overloaded")
AMOUNT, WHOLE, ROADS, WORST = 0, 1, 2, slice(3, 6)
SHAPE = (len(SYMPTOMS), WORST.stop)

LATE = 0.75  # of the period: growth is measured from here to the end
NEAR_JAM = 0.85  # of jam density
_LONG_WAIT = 0.1  # of the period; a shorter wait at a closure is what drivers would do
_TRACE = 1e-9  # of the whole


class Census(NamedTuple):
    """The traffic at one moment."""

    vehicles: Floats  # (run, road)
    jammed: Floats  # (run, road) those of them that stand near jam density
    entered: Floats  # (run,) since time 0


class Examination:
    """Follows several runs through their period. Arrays are (run, road), in the network's order."""

    def __init__(self, network: Network, diagrams: Diagrams, period: float) -> None:
        self._network, self._diagrams, self._period = network, diagrams, period
        self.so_far = np.zeros((len(diagrams.capacity), 3, len(network.roads)))  # all that it has seen of each run
        self._waiting, self._trapped, self._blocked_time = self.so_far.swapaxes(0, 1)
        self._leaves = network.roads["exit_share"].to_numpy() == 1
        self._dead_ends = (np.bincount(network.turn_from, minlength=self._leaves.size) == 0) & ~self._leaves

    def blocked(self, open_share: Floats) -> Floats:
        """1 for each road with no open turn from now on. Where a wait ends, those who waited are counted."""
        network, blocked = self._network, np.tile(self._dead_ends, (len(open_share), 1))
        turns = Groups.of(network.turn_from, network.turn_from[(open_share == 0).any(axis=0)[network.turn_to]])
        if turns.items.size:
            blocked[:, network.turn_from[turns.items]] = turns.total(open_share[:, network.turn_to[turns.items]]) == 0
        blocked &= ~self._leaves
        np.maximum(self._trapped, self._waiting * ~blocked, out=self._trapped)
        return np.asarray(blocked, float)

    def waited(self, blocked: Floats, vehicles: Floats, duration: float) -> None:
        """Enter a stretch of time for which these roads were blocked, with the vehicles at its end."""
        self._blocked_time += blocked * duration
        np.copyto(self._waiting, vehicles, where=blocked > 0)

    def symptoms(
        self, late: Census, last: Census, queues: Floats, arrived: Floats, by_road: Floats | None = None
    ) -> Floats:
        """(run, symptom, item). `queues` wait at each road's entry at the end, and `arrived` (run,) came in all.

        `by_road` is where those came, if they go by the network's shares and so should give its volumes.
        """
        present = last.vehicles.sum(axis=1)
        jammed = last.jammed * (last.jammed.sum(axis=1) >= 0.999 * late.jammed.sum(axis=1))[:, None]
        # That time is a sum over stretches, so its rounding depends on the events of the other runs.
        is_long = self._blocked_time >= (1 - _TRACE) * _LONG_WAIT * self._period
        trapped = np.maximum(self._trapped, self._waiting) * is_long
        gained, inflow = last.vehicles - late.vehicles, last.entered - late.entered
        found = [
            _summed(queues, arrived),
            _summed(jammed, present),
            _summed(trapped, np.maximum(present, trapped.sum(axis=1))),
            _summed(gained * (inflow > 0)[:, None], inflow),
            _summed(0 * queues if by_road is None else self._over_capacity(by_road), arrived),
        ]
        return np.stack(found, axis=1)

    def _over_capacity(self, arrived: Floats) -> Floats:
        """The vehicles by which the file's volumes exceed capacity over the period.

        Volumes are scaled as the entry whose demand the run scales least, so this is a lower bound.
        """
        roads = self._network.roads
        own = roads["demand"].to_numpy()
        if "volume" not in roads or not own.any():
            return np.zeros_like(arrived)
        scale = (arrived[:, own > 0] / own[own > 0]).min(axis=1, keepdims=True)
        volumes = scale * np.nan_to_num(roads["volume"].to_numpy(float))
        return np.maximum(volumes - self._diagrams.capacity * self._period, 0)


def _summed(amounts: Floats, whole: Floats) -> Floats:
    items = np.full((len(amounts), SHAPE[1]), -1.0)
    counts = amounts > _TRACE * whole[:, None]
    items[:, AMOUNT], items[:, WHOLE], items[:, ROADS] = amounts.sum(axis=1), whole, counts.sum(axis=1)
    if counts.any():
        left, runs = amounts * counts, np.arange(len(amounts))
        for column in range(WORST.start, WORST.stop):
            worst = left.argmax(axis=1)
            items[:, column] = np.where(left[runs, worst] > 0, worst, -1)
            left[runs, worst] = 0
    return items
