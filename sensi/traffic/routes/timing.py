"""When drivers choose (at regular times, and when a road closes or opens), and how often each road's mix moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Ints
from sensi.network.network import Network
from sensi.traffic.godunov.packed import Steps
from sensi.traffic.routes.packed import LONGEST_PERIOD, NEWS, REGULAR
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.values import Runs


def news_steps(scenario: Scenario, run: Mapping[str, Any], steps: Steps) -> frozenset[int]:
    """The first step in which each closure holds, and the first after it, whether or not it applies to this run.

    Only runs with the same ones can share a vector, as a choice is made for all the runs in it.
    """
    runs = Runs([run])
    windows = [closure.window(runs) for closure in scenario.closures if closure.scope.active.high]
    starts, ends = np.reshape(windows, (-1, 2)).T
    firsts, afters = np.searchsorted(steps.starts, starts, "right") - 1, np.searchsorted(steps.starts, ends)
    return frozenset(step for step in [*firsts.tolist(), *afters.tolist()] if step < steps.starts.size - 1)


def choice_steps(scenario: Scenario, run: Mapping[str, Any], steps: Steps) -> NDArray[np.uint8]:
    """For each step: REGULAR, NEWS or 0."""
    kinds = np.zeros(steps.starts.size, np.uint8)
    kinds[list(news_steps(scenario, run, steps))] = NEWS
    kinds[np.diff(np.floor(steps.starts / scenario.routing.interval + 1e-9), prepend=-1) > 0] = REGULAR
    return kinds


def period_for(cells: Ints) -> Ints:
    """The largest power of 2 in which no vehicle crosses so many cells."""
    return 2 ** np.log2(np.minimum(cells, LONGEST_PERIOD)).astype(np.int64)


def mix_periods(network: Network) -> Ints:
    """For each road, the steps between two moves of its mix: fewer if it or a next road is short."""
    cells = np.diff(network.cell_starts)
    fewest = cells.copy()
    np.minimum.at(fewest, network.turn_from, cells[network.turn_to])
    return period_for(fewest)
