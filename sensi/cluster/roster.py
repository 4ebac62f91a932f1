"""The workers that are connected: which have passed the preflight, and which are silent or paused."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from sensi.cluster.link import Link
from sensi.cluster.on_scheduler import drop_worker
from sensi.cluster.preflight import Preflight, cannot_run, examine
from sensi.cluster.silence import Silences
from sensi.cluster.workers import Workers
from sensi.errors import StudyError
from sensi.wording import duration, size

UNREACHABLE_FIX = "Check 'interface' and the firewall."


class Roster:
    """Never waits for a worker, which may be busy or silent. One that is silent for `silence` seconds is dropped."""

    def __init__(self, link: Link, workers: Workers, silence: float, say: Callable[[str], None]) -> None:
        self._link, self._workers, self._silence, self._say = link, workers, silence, say
        self.present: dict[str, dict[str, Any]] = {}  # by address, as the scheduler describes them
        self.passed: set[str] = set()
        self.why_unpassed = "Those that are connected don't answer."
        self.has_lost_touch = False  # with a worker that may yet wake, and finish a task
        self._examinations: dict[str, Future[Any]] = {}
        self._silences, self._silent = Silences(), dict[str, float]()
        self._dropped: dict[str, Future[Any]] = {}
        self._paused: dict[str, float] = {}  # since when, until that has been said

    def clear(self) -> None:
        self.present, self.passed, self._examinations, self._dropped = {}, set(), {}, {}

    def update(self, present: dict[str, dict[str, Any]], interval: float) -> None:
        """Called every `interval` seconds."""
        for address in self.present.keys() - present.keys():
            # The connection of one that is cut off may time out first.
            if address not in self._dropped and self._silent[address] > self._silence / 4:
                self._name_silent(address)
            self.passed.discard(address)
            self._examinations.pop(address, None)
        self.present, self._silent = present, self._silences.update(present, interval)
        # One that is still there once the scheduler has answered wasn't dropped, or is a new one at its address.
        self._dropped = {at: drop for at, drop in self._dropped.items() if at in present and not drop.done()}
        for address in present.keys() - self._dropped.keys():
            if self._silent[address] > self._silence:
                self._drop(address)
        self._note_pauses()

    def _note_pauses(self) -> None:
        """Dask pauses a worker near its memory limit until it has moved data to disk, of which it may have none."""
        now, paused = time.monotonic(), [address for address, one in self.present.items() if one["status"] == "paused"]
        self._paused = {address: self._paused.get(address, now) for address in paused}
        for address, since in self._paused.items():
            if now - since > self._silence:
                self._paused[address], limit = math.inf, size(self.present[address]["memory_limit"])
                fix = "Give workers more memory; `sensi check` estimates how much."
                self._say(f"Dask has paused the worker {self._who(address)}, near its memory limit of {limit}. {fix}")

    def _drop(self, address: str) -> None:
        self._name_silent(address)
        self._dropped[address] = self._link.start(lambda client: client.run_on_scheduler(drop_worker, address=address))
        self._workers.dismiss(str(self.present[address]["name"]))

    def _name_silent(self, address: str) -> None:
        self.has_lost_touch, silence = True, duration(self._silent[address])
        self._say(f"The worker {self._who(address)} has been silent for {silence}. Others will do its work.")

    def _who(self, address: str) -> str:
        return address if (name := self.present[address]["name"]) == address else f"{name} at {address}"

    def examine(self, preflight: Preflight) -> None:
        """Raises if a worker has failed."""
        for address in self.present.keys() - self.passed:
            if address not in self._examinations:
                self._examinations[address] = self._start_examination(preflight, address)
            elif self._examinations[address].done():
                self._judge(preflight, address, self._examinations.pop(address))

    def _start_examination(self, preflight: Preflight, address: str) -> Future[Any]:
        return self._link.start(lambda client: client.run(examine, preflight, workers=[address], on_error="return"))

    def _judge(self, preflight: Preflight, address: str, examination: Future[Any]) -> None:
        if examination.cancelled() or examination.exception():  # the connection is lost, which the next check finds
            return
        if isinstance(answer := examination.result()[address], OSError):  # it may just have died
            self.why_unpassed = f"The scheduler can't reach {address}: {answer}. {UNREACHABLE_FIX}"
            return
        if isinstance(answer, BaseException):
            raise cannot_run(f"the worker {address}", answer)
        has_passed, text = answer
        if not has_passed:
            raise StudyError(text)
        preflight.require(text, f"what the worker {address} writes to {preflight.store} doesn't reach the client")
        self.passed.add(address)
