"""How long a study's parts take on this machine, for `sensi check` and for the time that is left."""

from typing import NamedTuple

from sensi.sensitivity.analysis import estimate_seconds
from sensi.study.pace import slowness
from sensi.study.prepare import Prepared
from sensi.study.sizes import pair_seconds, run_seconds

BESIDE_OTHERS = 1.3  # times as long as a kernel alone: workers share memory, and cores with the client
_TASK_SECONDS = 4e-5  # for each run, to plan, hand out and sum it
_LOOK_UP_SECONDS = 3e-7, 2e-8  # of a method, for each pair and for each of its times


class Durations(NamedTuple):
    """Seconds of one worker, or for a round of the client."""

    run: float
    pair: float
    methods: list[float]
    round: float  # of a calibration, beside its runs


def durations(study: Prepared) -> Durations:
    slow, times, model = slowness(), len(study.times), study.model
    stated = model.seconds_per_run if model.is_timed_by_user else 0.0
    run = stated + slow * (BESIDE_OTHERS * (run_seconds(study) - stated) + _TASK_SECONDS)
    reading = len(study.pairs) * (_LOOK_UP_SECONDS[0] + _LOOK_UP_SECONDS[1] * times)
    methods = [slow * (reading + estimate_seconds(one, study.sample, times, study.analysis)) for one in study.methods]
    members, readings = study.runs_per_round, len(model.sites.road) if model.sites else 0
    fitting = 0.25 + members * readings * (6e-8 + 4e-10 * min(members, readings))
    return Durations(run, slow * BESIDE_OTHERS * pair_seconds(study), methods, slow * fitting)


def side_by_side(seconds: list[float], workers: int) -> float:
    """For tasks that can't be divided."""
    return max([sum(seconds) / workers, *seconds])
