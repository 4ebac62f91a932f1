"""The runs at which quantities of the network are largest and smallest, over the factors' ranges.

Each quantity only rises or only falls with each factor, so these runs are corners of the ranges. Factors that never
act on the same road move together, so that a factor per junction adds two corners, not two per junction.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.traffic.scenario.rules import Scope
from sensi.traffic.scenario.values import Ranges, Runs

_ALWAYS_AFFORDABLE = 64  # corners
_MOST_CORNERS = 4096
_MOST_NUMBERS = 10_000_000
_NUMBERS_AT_ONCE = 500_000

Team = dict[str, Sequence[Any]]  # factors that move together, with the values that each takes


def at_corners(
    reach: Iterable[tuple[Scope, Ints]], roads: int, ranges: Ranges, measure: Callable[[Runs], Floats]
) -> Iterator[Floats]:
    """`measure`, which gives (run, quantity), at the nominal run and then at the corners.

    `reach` holds each rule's scope and the roads that it acts on.
    """
    teams = _teams(reach, roads)
    nominal = {name: ranges[name][0] for team in teams for name in team}
    yield (central := measure(Runs([nominal])))
    at_once = max(1, _NUMBERS_AT_ONCE // max(1, central.size))

    def measured(corners: Iterable[Sequence[int]]) -> Iterator[Floats]:
        runs = (_run(teams, corner) for corner in corners)
        while some := list(itertools.islice(runs, at_once)):
            yield measure(Runs(some))

    sizes = [max(map(len, team.values())) for team in teams]
    count = math.prod(sizes)
    if count <= _ALWAYS_AFFORDABLE or (count <= _MOST_CORNERS and count * central.size <= _MOST_NUMBERS):
        yield from measured(itertools.product(*map(range, sizes)))
    else:
        yield from measured(_promising_corners(sizes, measured))


def _teams(reach: Iterable[tuple[Scope, Ints]], roads: int) -> list[Team]:
    levels: dict[str, Sequence[Any]] = {}
    acts_on: dict[str, list[Ints]] = {}
    for scope, some_roads in reach:
        for name, values in scope.levels.items():
            levels[name] = max(levels.get(name, ()), values, key=len)
            acts_on.setdefault(name, []).append(some_roads)
    teams: list[Team] = []
    taken: list[np.ndarray] = []
    for name, parts in acts_on.items():
        own = np.concatenate(parts)
        free = next((index for index, theirs in enumerate(taken) if not theirs[own].any()), len(teams))
        if free == len(teams):
            teams.append({})
            taken.append(np.zeros(roads, bool))
        teams[free][name] = levels[name]
        taken[free][own] = True
    return teams


def _run(teams: list[Team], corner: Sequence[int]) -> Mapping[str, Any]:
    return {
        name: values[min(level, len(values) - 1)]
        for team, level in zip(teams, corner, strict=True)
        for name, values in team.items()
    }


def _promising_corners(
    sizes: list[int], measured: Callable[[Iterable[Sequence[int]]], Iterator[Floats]]
) -> list[list[int]]:
    """Move one team at a time to see which way it pushes each quantity; then push with all of them."""
    corners = []
    for base in ([0] * len(sizes), [size - 1 for size in sizes]):
        highest, lowest = [], []
        for team, size in enumerate(sizes):
            moves = ([*base[:team], level, *base[team + 1 :]] for level in range(size))
            quantities = np.concatenate(list(measured(moves)))
            highest.append(quantities.argmax(axis=0))
            lowest.append(quantities.argmin(axis=0))
        corners += [np.transpose(highest), np.transpose(lowest)]
    return np.unique(np.concatenate(corners), axis=0).tolist()
