"""Tasks go to Dask a few per thread at a time, so no graph grows with the study."""

import heapq
import itertools
import queue
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distributed import Future, KilledWorker

from sensi.cluster.connect import Cluster
from sensi.cluster.preflight import Ticket
from sensi.cluster.workers import scheduler_of
from sensi.errors import StudyError
from sensi.study.run.job import Job, JobPlugin
from sensi.study.run.tasks import Call, perform

TASKS_PER_THREAD = 3
MOST_KILLS = 8
_POLL_SECONDS = 0.1


@dataclass
class Task:
    name: str
    function: Callable[..., Any]  # called on a worker as function(job, *arguments)
    arguments: tuple[Any, ...]
    on_done: Callable[[Any, float], None]  # given the result and its seconds
    priority: int = 0
    after: Future | None = None
    arguments_after_kill: tuple[Any, ...] | None = None
    future: Future | None = None
    kills: int = 0


class Waves:
    def __init__(self, cluster: Cluster, job_name: str, tick: Callable[[], None]) -> None:
        self._cluster, self._job_name, self._tick = cluster, job_name, tick
        self._waiting: list[tuple[int, int, Task]] = []
        self._running: dict[Any, Task] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._order = itertools.count()

    def add(self, task: Task) -> None:
        """Tasks start by priority, and in the order that they were added."""
        heapq.heappush(self._waiting, (-task.priority, next(self._order), task))

    def drain(self) -> None:
        """Run every task, including those that finished ones add."""
        while self._waiting or self._running:
            window = TASKS_PER_THREAD * self._cluster.threads()
            while self._waiting and len(self._running) < window:
                self._submit(heapq.heappop(self._waiting)[2])
            with suppress(queue.Empty):
                self._collect(self._ended.get(timeout=_POLL_SECONDS))
            self._check_scheduler()
            self._cluster.check()
            self._tick()

    def abandon(self) -> None:
        """Dask drops a task whose future is released."""
        for task in self._running.values():
            if task.future is not None:
                task.future.release()

    def _submit(self, task: Task) -> None:
        self._check_scheduler()
        key = (f"{task.name}-{self._job_name[-32:]}", next(self._order))
        arguments = (self._job_name, Call(task.function, task.arguments), task.after)
        task.future = self._cluster.client.submit(perform, *arguments, key=key, priority=task.priority)
        self._running[key] = task
        task.future.add_done_callback(lambda future: self._ended.put(key))

    def _collect(self, key: Any) -> None:
        task = self._running.pop(key)
        assert task.future is not None
        try:
            result, seconds = task.future.result(timeout=10)
        except (KilledWorker, CancelledError, TimeoutError):
            self._check_scheduler()
            self._retry(task)
        except (StudyError, OSError):
            raise
        except Exception as error:
            raise StudyError(f"a '{task.name}' task failed with {type(error).__name__}: {error}") from error
        else:
            task.on_done(result, seconds)
        task.future = task.after = None

    def _retry(self, task: Task) -> None:
        task.kills += 1
        if task.kills > MOST_KILLS:
            raise StudyError(
                f"a '{task.name}' task lost its worker {task.kills} times. It may need more memory or wall time; "
                "`sensi check` estimates both."
            )
        task.arguments = task.arguments_after_kill or task.arguments
        self.add(task)

    def _check_scheduler(self) -> None:
        if self._cluster.client.status != "running":
            raise StudyError("the connection to the Dask scheduler was lost.")


@contextmanager
def waves_of(cluster: Cluster, job: Job, ticket: Ticket, tick: Callable[[], None]) -> Iterator[Waves]:
    name = f"sensi-{uuid.uuid4().hex}"
    waves = Waves(cluster, name, tick)
    cluster.client.register_plugin(JobPlugin(job, ticket), name=name)
    try:
        yield waves
    finally:
        with suppress(Exception):  # the scheduler may be gone, and its error must not hide the cause
            waves.abandon()
            if cluster.client.status == "running":
                cluster.client.sync(
                    scheduler_of(cluster.client).unregister_worker_plugin, name=name, callback_timeout=3
                )
