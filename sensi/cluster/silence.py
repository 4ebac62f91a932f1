"""Which workers have fallen silent: stopped, frozen, or cut off from the scheduler."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import dask
from dask.utils import parse_timedelta

from sensi.errors import InputError

SETTING = "sensi.worker-silence"
_DEFAULT_SECONDS = 40.0
_FEWEST_SECONDS = 10.0  # in which a witness can start, and speak for a busy worker
_LONGEST_STEP_SECONDS = 3.0


def silence_seconds() -> float:
    """After which a silent worker is dropped."""
    given = dask.config.get(SETTING, _DEFAULT_SECONDS)
    with suppress(ValueError, KeyError, IndexError, TypeError):
        if (seconds := float(parse_timedelta(str(given)))) >= _FEWEST_SECONDS:
            return seconds
    raise InputError(
        f"Dask's setting {SETTING} must be {_FEWEST_SECONDS:g} s or more, such as 2 minutes; got {given!r}."
    )


class Stopwatch:
    """Counts only time in which it is read often, as a client that was suspended or blocked could hear nobody."""

    def __init__(self) -> None:
        self._seconds, self._last = 0.0, time.monotonic()

    def seconds(self, step: float = _LONGEST_STEP_SECONDS) -> float:
        last, self._last = self._last, time.monotonic()
        self._seconds += min(step, self._last - last)
        return self._seconds


class Silences:
    """Goes by whether the scheduler's note of a worker's last sign has changed, so clocks needn't agree."""

    def __init__(self) -> None:
        self._watch = Stopwatch()
        self._heard: dict[str, tuple[float, float]] = {}  # address -> the note, and when it was first read

    def update(self, workers: Mapping[str, Mapping[str, Any]], interval: float) -> dict[str, float]:
        """For how many seconds each worker has been silent. It is called every `interval` seconds."""
        now, before = self._watch.seconds(_LONGEST_STEP_SECONDS * interval), self._heard
        self._heard = {address: (worker["last_seen"], now) for address, worker in workers.items()}
        self._heard |= {one: before[one] for one in before.keys() & workers if before[one][0] == self._heard[one][0]}
        return {address: now - since for address, (_, since) in self._heard.items()}
