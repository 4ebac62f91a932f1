"""A cluster while a study runs on it. No wait here is blind: each goes on watching the workers and the connection."""

import asyncio
import math
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, WorkerPlugin

from sensi import compiling
from sensi.cluster import dashboard, on_scheduler
from sensi.cluster.link import Link
from sensi.cluster.preflight import Preflight, cannot_run
from sensi.cluster.roster import UNREACHABLE_FIX, Roster
from sensi.cluster.silence import Stopwatch
from sensi.cluster.witness_plugin import WitnessPlugin
from sensi.cluster.workers import Workers, scheduler_of
from sensi.errors import ConnectionLostError, StudyError
from sensi.inputs.urls import redact
from sensi.wording import duration

_CHECK_SECONDS = 1.0
_PARTING_SECONDS = 3.0  # for a last message, which the study doesn't depend on
_MOST_LOSSES = 8  # of the connection, with no result in between


class Cluster:
    def __init__(self, link: Link, workers: Workers, silence: float, say: Callable[[str], None]) -> None:
        """`silence` is the seconds after which a silent worker is dropped."""
        self._link, self._workers, self._silence, self._say = link, workers, silence, say
        self._tick: Callable[[], None] = lambda: None
        self.preflight: Preflight | None = None
        self._roster, self._is_admitting = Roster(link, workers, silence, say), True
        self._without_workers = Stopwatch()
        self._next_check = self._next_publication = 0.0
        self._publication: Future[Any] | None = None
        self._plugins: set[str] = set()
        self._losses = 0

    @property
    def client(self) -> Client:
        return self._link.client

    @property
    def has_lost_touch(self) -> bool:
        """With workers or tasks that may still write to the store."""
        return self._roster.has_lost_touch

    @property
    def is_compiling(self) -> bool:
        return any(worker["metrics"].get(compiling.METRIC) for worker in self._roster.present.values())

    def threads(self) -> int:
        """Of the workers that are there, or of those expected if they are more."""
        return max(self._workers.threads, sum(worker["nthreads"] for worker in self._roster.present.values()))

    def install(self, lost_client: str | None = None) -> None:
        """Ready the scheduler, and remove what lost clients left on it."""
        try:
            left = self._ask(lambda client: client.run_on_scheduler(on_scheduler.install, lost_client=lost_client))
        except (StudyError, CancelledError):
            raise
        except Exception as error:
            raise cannot_run("the scheduler", error) from None
        for name in {*left, *self._plugins}:
            self.unregister(name, seconds=0)

    @contextmanager
    def admitted(self, store: str, tick: Callable[[], None]) -> Iterator[None]:
        """Wait for a first worker. Each is examined as it arrives. From here on, every wait calls `tick`."""
        self.preflight, self._tick = Preflight.issue(store), tick
        try:
            try:
                self._await_a_worker()
            except ConnectionLostError as error:
                self.reconnect(error)
            yield
        finally:
            for name in list(self._plugins):
                self.unregister(name)
            self.preflight.withdraw()
            self.preflight, self._tick = None, lambda: None

    def reconnect(self, loss: ConnectionLostError) -> None:
        """Wait for the scheduler, which may be a new one, and for a worker. Raises if they don't come."""
        seconds, self._roster.has_lost_touch = self._workers.scheduler_patience(), True
        while self._losses < _MOST_LOSSES:
            self._losses, self._publication = self._losses + 1, None
            lost = self.client.id if self._link.is_own else None  # a caller's may have other tasks
            self._say(f"The connection to the scheduler was lost. Trying again for {duration(seconds)}.")
            if not self._link.restore(seconds, self._tick):
                raise StudyError(redact(f"{loss} {self._workers.why_unreachable()}"))
            self._say("Connected again.")
            with suppress(ConnectionLostError):
                self.install(lost)
                return self._await_a_worker()
        raise StudyError(f"{loss} That makes {_MOST_LOSSES + 1} times with no result. Check its log and its memory.")

    def _await_a_worker(self) -> None:
        self._roster.clear()
        self._is_admitting, self._without_workers, self._next_check = True, Stopwatch(), 0.0
        self.register(WitnessPlugin(self._silence))
        began, waker = time.monotonic(), None
        while not self._roster.passed:
            self._next_check = min(self._next_check, time.monotonic() + 0.05)
            self.check()
            self._tick()
            if not self._roster.present and (waker is None or waker.done()):  # an adaptive cluster waits for a task
                self.require_scheduler()
                waker = self.client.submit(int, key=f"wake-{uuid.uuid4().hex}")
            if not self._roster.present and began and time.monotonic() - began > 15:
                self._say(f"Waiting up to {self._workers.patience / 60:g} min for a worker.")
                began = 0.0
            time.sleep(0.02)
        self._is_admitting = False

    def check(self) -> None:
        """Examine new workers, drop silent ones and replace dead ones. Raises if there has been none for too long."""
        self.require_scheduler()
        if time.monotonic() < self._next_check:
            return
        present = self._ask(lambda client: scheduler_of(client).identity(n_workers=-1))["workers"]
        interval = _CHECK_SECONDS * max(1, len(present) / 100)
        self._roster.update(present, interval)
        for news in self._workers.maintain([str(worker["name"]) for worker in present.values()]) or ():
            self._say(news)
        if self.preflight:
            self._roster.examine(self.preflight)
        if self._roster.passed or (present and not self._is_admitting):  # a late one may be too busy to answer
            self._without_workers = Stopwatch()
        elif self._without_workers.seconds() > self._workers.patience:
            cause = self._roster.why_unpassed if present else self._workers.why_absent()
            raise StudyError(redact(f"there has been no worker for {self._workers.patience:g} s. {cause}"))
        self._next_check = time.monotonic() + interval

    def register(self, plugin: WorkerPlugin) -> str:
        """Give a plugin to all workers, present and future, and return its name. A worker may die meanwhile."""
        name = f"{on_scheduler.PLUGIN_PREFIX}{self.client.id}/{uuid.uuid4().hex}"
        deadline = time.monotonic() + self._workers.patience

        async def send(client: Client) -> None:
            while True:
                try:
                    await client.register_plugin(plugin, name=name)
                    return
                except OSError as error:
                    if time.monotonic() > deadline:
                        raise StudyError(f"the scheduler can't reach a worker: {error}. {UNREACHABLE_FIX}") from None
                except Exception as error:
                    raise cannot_run("a worker", error) from None
                await asyncio.sleep(0.5)

        def meanwhile() -> None:
            self.check()
            self._tick()

        self._plugins.add(name)
        self._link.ask(send, meanwhile, math.inf)
        return name

    def unregister(self, name: str, seconds: float = _PARTING_SECONDS) -> None:
        """Never raises: the scheduler may be gone, and its error must not hide a cause."""
        with suppress(Exception):
            removal = self._link.start(lambda client: scheduler_of(client).unregister_worker_plugin(name=name))
            self._plugins.discard(name)
            wait([removal], seconds)

    def fetch(self, key: Any) -> Future[Any]:
        """A finished task's result, once its worker is free to give it. It fails if that has died."""

        async def gather(client: Client) -> Any:
            scheduler, deadline = scheduler_of(client), time.monotonic() + self._workers.patience
            while (answer := await scheduler.gather(keys=[key]))["status"] != "OK":
                if not (await scheduler.who_has(keys=[key]))[key] or time.monotonic() > deadline:
                    raise LookupError(key)  # a future of Dask's would compute it again
                await asyncio.sleep(0.5)
            self._losses = 0
            return answer["data"][key]

        return self._link.start(gather)

    def require_scheduler(self) -> None:
        self._link.require()

    def _ask(self, question: Callable[[Client], Any]) -> Any:
        return self._link.ask(question, self._tick)

    def publish(self, status: dict[str, Any]) -> None:
        """For the dashboard."""
        is_last = status["state"] != "running"
        if is_last or (
            time.monotonic() > self._next_publication and (not self._publication or self._publication.done())
        ):
            self._next_publication = time.monotonic() + _CHECK_SECONDS
            with suppress(StudyError):
                self._publication = self._link.start(lambda client: client.log_event(dashboard.TOPIC, status))
                wait([self._publication], _PARTING_SECONDS * is_last)
