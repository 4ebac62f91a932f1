"""How a job reaches a worker, and how a task runs there. The job is sent once, and tasks carry only its name."""

import pickle
import threading
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from dask.utils import key_split
from distributed import Worker, WorkerPlugin, get_worker

from sensi import compiling
from sensi.cluster.preflight import Preflight
from sensi.errors import InputError, StudyError
from sensi.study.tasks.job import Job

_LOCK = threading.Lock()
_PAIR_COLUMNS = ("run_a", "run_b", "pair_rows")


class JobPlugin(WorkerPlugin):
    """Reaches workers that join late too. The job is unpickled only once a worker has passed its preflight."""

    def __init__(self, job: Job, preflight: Preflight | None) -> None:
        # All pairs of a few thousand runs are hundreds of megabytes, and a third of that in the smallest integers.
        pairs = {name: getattr(job.tables, name) for name in _PAIR_COLUMNS}
        small = {name: one.astype(np.min_scalar_type(-2 - one.max(initial=0))) for name, one in pairs.items()}
        self.preflight = preflight
        self.job: Any = cloudpickle.dumps(job._replace(tables=job.tables._replace(**small)))

    def setup(self, worker: Worker) -> None:
        worker.metrics[compiling.METRIC] = lambda _: bool(compiling.under_way)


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
