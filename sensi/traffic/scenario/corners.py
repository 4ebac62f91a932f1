"""The runs at which quantities of the network are largest and smallest, over the factors' ranges.

Each quantity only rises or only falls with each factor, so these runs are corners of the ranges. Factors that never
act on the same road move together, so that a factor per junction adds two corners, not two per junction.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.traffic.scenario.rules import Scope
from sensi.traffic.scenario.values import Ranges, Runs

_ALWAYS_AFFORDABLE = 64  # corners
_MOST_CORNERS = 4096
_MOST_NUMBERS = 10_000_000
_NUMBERS_AT_ONCE = 500_000

JointFactor = dict[str, Sequence[Any]]  # factors that move together, with the values that each takes
_Corners = Iterable[Sequence[int]]  # each has a level per joint factor


def at_corners(
    reach: Iterable[tuple[Scope, Ints]], roads: int, ranges: Ranges, measure: Callable[[Runs], Floats]
) -> Iterator[Floats]:
    """`measure`, which gives (run, quantity), at the nominal run and then at the corners.

    `reach` holds each rule's scope and the roads that it acts on.
    """
    joints = _joint_factors(reach, roads)
    nominal = {name: ranges[name][0] for joint in joints for name in joint}
    yield (central := measure(Runs([nominal])))
    at_once = max(1, _NUMBERS_AT_ONCE // max(1, central.size))

    def measured(corners: _Corners) -> Iterator[Floats]:
        runs = (_run(joints, corner) for corner in corners)
        while some := list(itertools.islice(runs, at_once)):
            yield measure(Runs(some))

    sizes = [max(map(len, joint.values())) for joint in joints]
    count = math.prod(sizes)
    if count <= _ALWAYS_AFFORDABLE or (count <= _MOST_CORNERS and count * central.size <= _MOST_NUMBERS):
        yield from measured(itertools.product(*map(range, sizes)))
    else:
        yield from measured(_promising_corners(sizes, measured))


def _joint_factors(reach: Iterable[tuple[Scope, Ints]], roads: int) -> list[JointFactor]:
    levels: dict[str, Sequence[Any]] = {}
    acts_on: dict[str, list[Ints]] = {}
    for scope, some_roads in reach:
        for name, values in scope.levels.items():
            levels[name] = max(levels.get(name, ()), values, key=len)
            acts_on.setdefault(name, []).append(some_roads)
    joints: list[JointFactor] = []
    taken: list[Bools] = []
    for name, parts in acts_on.items():
        own = np.concatenate(parts)
        free = next((index for index, theirs in enumerate(taken) if not theirs[own].any()), len(joints))
        if free == len(joints):
            joints.append({})
            taken.append(np.zeros(roads, bool))
        joints[free][name] = levels[name]
        taken[free][own] = True
    return joints


def _run(joints: list[JointFactor], corner: Sequence[int]) -> Mapping[str, Any]:
    return {
        name: values[min(level, len(values) - 1)]
        for joint, level in zip(joints, corner, strict=True)
        for name, values in joint.items()
    }


def _promising_corners(sizes: list[int], measured: Callable[[_Corners], Iterator[Floats]]) -> list[list[int]]:
    """Move one joint factor at a time to see which way it pushes each quantity; then push with all of them."""
    corners = []
    for base in ([0] * len(sizes), [size - 1 for size in sizes]):
        highest, lowest = [], []
        for joint, size in enumerate(sizes):
            moves = ([*base[:joint], level, *base[joint + 1 :]] for level in range(size))
            quantities = np.concatenate(list(measured(moves)))
            highest.append(quantities.argmax(axis=0))
            lowest.append(quantities.argmin(axis=0))
        corners += [np.transpose(highest), np.transpose(lowest)]
    return np.unique(np.concatenate(corners), axis=0).tolist()
