"""How fast this machine is, beside the one on which Sensi's costs were measured."""

import math
import time
from collections.abc import Callable
from functools import cache

import numpy as np

_TRIES = 8
_NUMBERS = np.sin(np.arange(8192.0) ** 2)


def _interpret() -> None:
    counts: dict[int, int] = {}
    for number in range(10_000):
        counts[number & 63] = counts.get(number & 63, 0) + number


def _calculate() -> None:
    values, other = _NUMBERS.copy(), np.empty_like(_NUMBERS)
    for _ in range(150):
        np.minimum(np.multiply(values, 0.99, out=other), _NUMBERS, out=values)


def _branch() -> None:
    np.argsort(_NUMBERS, kind="stable")


# They stand for the set-up, the simulation and the distances.
_USUAL_SECONDS: dict[Callable[[], None], float] = {_interpret: 7.5e-4, _calculate: 6.5e-4, _branch: 4.6e-4}


@cache
def slowness() -> float:
    """How many times as long work takes here. Finding that out takes about a fiftieth of a second."""
    ratios = [min(_timed(work) for _ in range(_TRIES)) / usual for work, usual in _USUAL_SECONDS.items()]
    return float(math.prod(ratios) ** (1 / len(ratios)))


def _timed(work: Callable[[], None]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
