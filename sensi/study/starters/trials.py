"""Trial runs that find how many trips a starter can have: enough for delay, and few enough for every run to clear."""

import math
from typing import Literal, NamedTuple

import numpy as np

from sensi.traffic.model import LwrModel
from sensi.traffic.symptoms import AMOUNT, SHAPE, SYMPTOMS, WHOLE

SPREAD = 0.1  # of the starter's load, capacity and free_speed, either way
LEAST_INFORMED = 0.5

_MARGIN = 1.05  # on the highest load: the worst run need not lie in a corner
_CLEARED, _CLEARING = 0.999, 0.98  # of the trips
_SOME_JAM = 0.01  # of the vehicles that are left
_ENOUGH_DELAY, _LITTLE_DELAY = 0.12, 0.01  # of the time spent in a usual run with no incident
_BEYOND_THE_GUESS = 1.5  # drivers spread out, and some queues are wanted
_STRIDE, _NEAR = 2.0, 1.06  # ratios between levels
_MOST_TRIALS = 10
_TRIALS_SECONDS = 22


class Level(NamedTuple):
    value: float  # the nominal one of the factor `load`
    moment: int | None  # the first output time by which every trial run had cleared; None if untried
    why: Literal["as given", "too many", "too few", "congested", "untried"]


class _Trial(NamedTuple):
    delay: float  # with no incident, as a share of the time spent
    moment: int | None  # None if some run never cleared


def find_level(model: LwrModel, guess: float, incident: float, is_own: bool) -> Level | None:
    """None if not even a level below `guess` clears.

    `model` has the starter's factors, and `incident` is the longest duration. At the level `guess`, the fullest road
    of a free-flow assignment is at capacity. The network's own trips stay at 1 if they can.
    """
    count = min(_MOST_TRIALS, int(_TRIALS_SECONDS / (4 * model.seconds_per_run)))
    level = _rounded(guess * _BEYOND_THE_GUESS)
    if count < 2:
        return Level(min(level, 1.0) if is_own else level, None, "untried")
    level = 1.0 if is_own else level
    low, high, seeks_delay = 0.0, math.inf, not is_own
    cleared: dict[float, _Trial] = {}
    for _ in range(count):
        delay, moment = trial = _try(model, level, incident)
        if moment is not None:
            cleared[level] = trial
            if is_own and level == 1:
                if delay >= _LITTLE_DELAY:
                    break
                seeks_delay = True
        is_too_high = moment is None or (seeks_delay and delay > _ENOUGH_DELAY)
        low, high = (low, level) if is_too_high else (level, high)
        if high <= _NEAR * low or (level := _next_level(low, high, guess)) in (low, high):
            break
    if not cleared:
        return Level(_rounded(guess), None, "untried") if guess < high else None
    # Delay can leap from none to much, so the level just above the aim may be the better one.
    misses = {level: abs(math.log((trial.delay + 1e-9) / _ENOUGH_DELAY)) for level, trial in cleared.items()}
    level = min(misses, key=lambda one: (misses[one], -one)) if seeks_delay else max(cleared)
    if not is_own:
        return Level(level, cleared[level].moment, "congested")
    return Level(level, cleared[level].moment, "as given" if level == 1 else "too many" if level < 1 else "too few")


def _next_level(low: float, high: float, guess: float) -> float:
    """`low` is the highest level that was found to do, or 0, and `high` the lowest that didn't, or infinite."""
    if high == math.inf:
        return _rounded(max(low * _STRIDE, guess))
    return _rounded(math.sqrt(low * high) if low else min(high / _STRIDE, math.sqrt(guess * high * _STRIDE)))


def _try(model: LwrModel, level: float, incident: float) -> _Trial:
    nominal = {"load": level, "capacity": 1.0, "free_speed": 1.0, "informed": (1 + LEAST_INFORMED) / 2}
    worst = {"load": level * (1 + SPREAD) * _MARGIN, "capacity": 1 - SPREAD, "incident_duration": incident}
    corners = ((1 - SPREAD, LEAST_INFORMED), (1 + SPREAD, LEAST_INFORMED), (1 - SPREAD, 1.0))
    runs = [nominal | {"incident_duration": 0.0}]  # or on a small network the incident would make all the delay
    runs += [worst | {"free_speed": speed, "informed": informed} for speed, informed in corners]
    found = np.empty((len(runs), *SHAPE))
    outputs = dict(zip(model.outputs, model.simulate(runs, found)[1].T, strict=True))  # each (time, run)
    delay = float(outputs["delay"][-1, 0] / outputs["vehicle_hours"][-1, 0])
    done = (outputs["throughput"] / (outputs["entered"] + outputs["queue"])[-1]).min(axis=1)
    jammed = found[:, SYMPTOMS.index("jammed")]
    if done[-1] < _CLEARING or (jammed[:, AMOUNT] > _SOME_JAM * jammed[:, WHOLE]).any():
        return _Trial(delay, None)
    # A few stragglers that still move are no reason to thin out a whole city's traffic.
    return _Trial(delay, int(np.argmax(done >= min(_CLEARED, done[-1]))))


def _rounded(level: float) -> float:
    """So that the level that is written is the one that was tried."""
    return float(f"{level:.2g}")
