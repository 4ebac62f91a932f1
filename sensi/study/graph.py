"""A plan as Dask graphs. A large one goes in as overlapping waves, so that no graph grows with the study."""

import queue
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from concurrent.futures import Future as Answer
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

import dask
from dask.task_spec import Task, TaskRef
from dask.utils import key_split
from distributed import Future, KilledWorker

from sensi.cluster.cluster import Cluster
from sensi.errors import InputError
from sensi.study.calls import Call, TaskKey, next_wave
from sensi.study.tasks.job import Job
from sensi.study.tasks.on_worker import JobPlugin, perform

_POLL_SECONDS = 0.1
_GIVING_FIELDS = ("simulate", "load", "select")
_REPORTING = ("store", "estimate", "preview", "verify")  # only these results reach the client
_URGENT = ("store", "compile", "preview")
_FAILED = ("error", "cancelled")
_COLOURS = {"simulate": "#a6cee3", "distance": "#fdbf6f", "store": "#e0e0e0", "map": "#cab2d6", "estimate": "#b2df8a"}


class Graph(dict[Any, Task]):
    """A Dask graph, as a mapping from keys to tasks. It is for looking at: only a launch can compute it."""

    def __dask_graph__(self) -> "Graph":
        return self

    def __dask_keys__(self) -> list[Any]:
        return list(self)

    def __dask_postcompute__(self) -> tuple[Any, ...]:
        return list, ()

    def visualize(self, filename: str | Path | None = "graph.svg", **options: Any) -> Any:
        """Draw it, as .svg, .png or .pdf. It needs Graphviz; `options` are those of `dask.dot.dot_graph`."""
        from dask.dot import dot_graph

        boxes = {"shape": "box", "style": "rounded,filled"}
        looks = {key: boxes | {"fillcolor": _COLOURS.get(key_split(key), "white")} for key in self}
        options = {"rankdir": "LR", "collapse_outputs": True, "function_attributes": looks} | options
        try:
            return dot_graph(self, filename=filename and str(filename), **options)
        except RuntimeError as error:
            fix = "Install the program Graphviz, and Sensi's extra 'graph'."
            raise InputError(f"the graph can't be drawn: {str(error).splitlines()[0]} {fix}") from None


def graph_of(calls: Sequence[Call], job_name: str, token: str, earlier: Mapping[TaskKey, Future]) -> Graph:
    """Inputs that aren't among `calls` are in `earlier`. A task that is only waited for, and in neither, has ended."""
    graph, keys = Graph(), {key: future.key for key, future in earlier.items()}
    for call in calls:
        key = keys[call.key] = (f"{call.key.name}-{token}{call.key.group}", call.key.number)
        results = [TaskRef(keys[one]) for one in (*call.inputs, *(one for one in call.after if one in keys))]
        task = (job_name, call.function, call.arguments, len(call.inputs), *results)
        # Dask holds back the tasks that it knows to bring data, until a thread is free.
        graph[key] = Task(key, perform, *task, _data_producer=call.key.name in ("simulate", "load"))
    return graph


class _Running(NamedTuple):
    future: Future
    share: float  # of a wave
    inputs: list[Future]  # from earlier waves, which must outlive the message that names them


class Computation:
    """Tasks on a cluster. `on_result` is given each one's key and, if it reports, its result."""

    def __init__(self, cluster: Cluster, job_name: str, on_result: Callable[[TaskKey, Any], None]) -> None:
        self._cluster, self._job_name, self._on_result = cluster, job_name, on_result
        self._token = uuid.uuid4().hex[:12].join("00")  # digits end the name that Dask shows
        self._places = count()
        self._running: dict[TaskKey, _Running] = {}
        self._carried: dict[TaskKey, Future] = {}  # results that later waves take
        self._ended: queue.SimpleQueue[tuple[TaskKey, Answer[Any] | None]] = queue.SimpleQueue()
        self.lost: set[tuple[str, int]] = set()  # the names and numbers of tasks whose workers died

    def run(self, calls: Sequence[Call], tick: Callable[[], None]) -> None:
        """Submit a wave whenever one wave's work or less is left. After a loss, this does what still can be done."""
        last_use, start = {key: place for place, call in enumerate(calls) for key in call.inputs}, 0
        while start < len(calls) or self._running:
            while start < len(calls) and sum(one.share for one in self._running.values()) <= 1:
                if any(future.status in _FAILED for future in self._carried.values()):
                    start = len(calls)
                    break
                wave = next_wave(calls, start, self._cluster.threads())
                start += len(wave)
                later = {
                    key for key in (*self._carried, *(call.key for call, _ in wave)) if last_use.get(key, 0) >= start
                }
                self.submit(wave, later)
                self._carried = {key: self._carried.get(key) or self._running[key].future for key in later}
            with suppress(queue.Empty):
                self._collect(*self._ended.get(timeout=_POLL_SECONDS))
            self._cluster.check()
            tick()

    def submit(self, wave: Sequence[tuple[Call, float]], carried: Collection[TaskKey] = ()) -> None:
        """The client holds on to no fields but those `carried` to a later wave, so Dask frees the others once read."""
        earlier = {key: one.future for key, one in self._running.items()} | self._carried
        graph = graph_of([call for call, _ in wave], self._job_name, self._token, earlier)
        tasks = zip(graph, wave, strict=True)
        asked = {key: one for key, one in tasks if one[0].key.name not in _GIVING_FIELDS or one[0].key in carried}
        self._cluster.require_scheduler()
        # What is finished is made safe first. The rest keeps the plan's order, which frees fields sooner than Dask's.
        priorities = {key: 1 if key_split(key) in _URGENT else -next(self._places) for key in graph}
        with dask.annotate(priority=priorities.get):
            futures = self._cluster.client.get(dict(graph), list(asked), sync=False, fifo_timeout=0)
        for future, (call, share) in zip(futures, asked.values(), strict=True):
            inputs = [earlier[key] for key in (*call.inputs, *call.after) if key in earlier]
            self._running[call.key] = _Running(future, share, inputs)
            future.add_done_callback(lambda _, key=call.key: self._ended.put((key, None)))

    def _collect(self, key: TaskKey, fetched: Answer[Any] | None) -> None:
        """A task that reports comes here twice: when it has ended, and when its result has been `fetched`."""
        future = self._running[key].future
        self._cluster.require_scheduler()
        if fetched is None and future.status not in _FAILED and key.name in _REPORTING:
            self._cluster.fetch(future.key).add_done_callback(lambda answer: self._ended.put((key, answer)))
            return
        del self._running[key]
        try:
            if future.status in _FAILED:
                future.result(timeout=10)
        except KilledWorker as error:
            killed: Any = error.task  # this task, or one that it depends on
            self.lost.add((key_split(killed), killed[1]))
            return
        except (CancelledError, TimeoutError):
            self._cluster.require_scheduler()
            self.lost.add((key.name, key.number))
            return
        if fetched and (fetched.cancelled() or isinstance(fetched.exception(), LookupError | OSError)):
            self.lost.add((key.name, key.number))
        else:
            self._on_result(key, fetched and fetched.result())

    def abandon(self) -> None:
        """Dask drops a task whose future is released."""
        for future in chain(self._carried.values(), *([one.future, *one.inputs] for one in self._running.values())):
            future.release()


@contextmanager
def computation(cluster: Cluster, job: Job, on_result: Callable[[TaskKey, Any], None]) -> Iterator[Computation]:
    name = cluster.register(JobPlugin(job, cluster.preflight))
    started = Computation(cluster, name, on_result)
    try:
        yield started
    finally:
        with suppress(Exception):  # the scheduler may be gone, and its error must not hide the cause
            started.abandon()
        cluster.unregister(name)
