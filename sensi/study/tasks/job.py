"""What every task needs. It is sent to each worker once, and tasks carry only its name."""

import pickle
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from dask.utils import key_split
from distributed import WorkerPlugin, get_worker

from sensi.cluster.preflight import Preflight
from sensi.errors import InputError, StudyError
from sensi.store.contents import Contents, array_of
from sensi.store.files import Store
from sensi.store.record import Record
from sensi.store.tables import Tables
from sensi.study.prepare import Prepared

_LOCK = threading.Lock()
_PAIR_COLUMNS = ("run_a", "run_b", "pair_rows")


class Job(NamedTuple):
    study: Prepared
    store: Store
    record: Record
    tables: Tables

    @property
    def needed_arrays(self) -> list[str]:
        """Those that every run must have, even one that was stored before the model gave them."""
        sites = self.study.model.sites
        return [array_of(name, self.record) for name in self.study.needed_outputs] + ([sites.array] if sites else [])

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
        # All pairs of a few thousand runs are hundreds of megabytes, and a third of that in the smallest integers.
        pairs = {name: getattr(job.tables, name) for name in _PAIR_COLUMNS}
        small = {name: one.astype(np.min_scalar_type(-2 - one.max(initial=0))) for name, one in pairs.items()}
        self.preflight = preflight
        self.job: Any = cloudpickle.dumps(job._replace(tables=job.tables._replace(**small)))


def perform(job_name: str, function: Callable[..., Any], arguments: tuple[Any, ...], inputs: int, *results: Any) -> Any:
    """Run a task. Of the `results` of earlier ones it takes the first `inputs`; for the others it only waited."""
    plugin: Any = get_worker().plugins[job_name]
    try:
        plugin.preflight.verify()
        with _LOCK:
            if isinstance(plugin.job, bytes):
                job = pickle.loads(plugin.job)
                pairs = {name: getattr(job.tables, name).astype(np.int64) for name in _PAIR_COLUMNS}
                plugin.job = job._replace(tables=job.tables._replace(**pairs))
        return function(plugin.job, *arguments, *results[:inputs])
    except (InputError, StudyError, OSError):
        raise
    except Exception as error:
        name = key_split(get_worker().get_current_task())
        raise StudyError(f"a '{name}' task failed with {type(error).__name__}: {error}") from error
