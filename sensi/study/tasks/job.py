"""What every task needs. It is sent to each worker once, and tasks carry only its name."""

import pickle
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle
from distributed import WorkerPlugin, get_worker

from sensi.cluster.preflight import Preflight
from sensi.store.contents import Contents
from sensi.store.files import Store
from sensi.store.record import Record
from sensi.store.tables import Tables
from sensi.study.prepare import Prepared

_LOCK = threading.Lock()


class Job(NamedTuple):
    study: Prepared
    store: Store
    record: Record
    tables: Tables

    def contents(self) -> Contents:
        """As the store is now."""
        return Contents(self.store, self.record, self.tables)


class Report(NamedTuple):
    """All that a storing task tells the client."""

    stage: str
    finished: int  # runs or pairs
    timing: Mapping[str, float]
    rows: Sequence[int] = ()  # of the runs that were simulated
    failures: Mapping[int, str] = {}


class JobPlugin(WorkerPlugin):
    """Reaches workers that join late too. The job is unpickled only once a worker has passed its preflight."""

    def __init__(self, job: Job, preflight: Preflight | None) -> None:
        self.preflight = preflight
        self.job: Any = cloudpickle.dumps(job)


def perform(job_name: str, function: Callable[..., Any], arguments: tuple[Any, ...], inputs: int, *results: Any) -> Any:
    """Run a task. Of the `results` of earlier ones it takes the first `inputs`; for the others it only waited."""
    plugin: Any = get_worker().plugins[job_name]
    plugin.preflight.verify()
    with _LOCK:
        if isinstance(plugin.job, bytes):
            plugin.job = pickle.loads(plugin.job)
    return function(plugin.job, *arguments, *results[:inputs])
