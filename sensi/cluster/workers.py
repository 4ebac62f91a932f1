"""Who keeps a cluster supplied with workers."""

import logging
import socket
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from sensi.cluster.dashboard import DasksPagesOnDemand
from sensi.cluster.remote import connect_seconds
from sensi.errors import StudyError

LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787
_LOG_LINES = 20
SCHEDULER_SETTINGS = {
    "allowed-failures": 0,  # Dask would try a task that kills its worker on three more. A study isolates it instead.
    "worker-saturation": 1.0,  # so a worker stores one block before it begins to simulate the next
}


class Workers:
    """Subclasses start them, and replace any that die."""

    threads = 1  # expected, once all are there
    patience = 600.0  # seconds without any worker, after which a study gives up
    dashboard = ""  # its address, where that is not on the scheduler's host

    def maintain(self, present: Collection[str]) -> Iterable[str] | None:
        """Called every second, with the names of the workers that are connected. Gives any news for the user."""

    def dismiss(self, name: str) -> None:
        """Called with a silent worker, which the scheduler has been told to drop."""

    def why_absent(self) -> str:
        raise NotImplementedError

    def scheduler_patience(self) -> float:
        """Seconds to wait for a scheduler after the connection is lost."""
        return self.patience

    def why_unreachable(self) -> str:
        return self.why_absent()


class GivenWorkers(Workers):
    """Those of a cluster that someone else runs."""

    def __init__(self) -> None:
        self.patience = max(self.patience, connect_seconds())  # where a scheduler is slow to start, so are workers

    def why_absent(self) -> str:
        return "See why they don't start, or start some with `dask worker ADDRESS --nthreads 1 --memory-limit 0`."

    def scheduler_patience(self) -> float:
        return connect_seconds()

    def why_unreachable(self) -> str:
        return "Run the same command again once the scheduler is back."


def local_name(process: int) -> str:
    """Of the local worker with this process id."""
    return f"process-{process}"


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, preferred))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextmanager
def own_scheduler(**listening: Any) -> Iterator[Client]:
    """A scheduler in this process. Its dashboard has no password, so it is on loopback wherever the scheduler is."""
    dashboard = f"{LOOPBACK}:{free_port(_DASHBOARD_PORT)}"
    options = {"n_workers": 0, "scheduler_port": 0, "dashboard_address": dashboard, "silence_logs": logging.CRITICAL}
    # The cluster's own silence ends before its event loop does, which may still be writing to a killed worker.
    with silence_logging_cmgr(logging.CRITICAL):
        try:
            settings = {f"distributed.scheduler.{name}": value for name, value in SCHEDULER_SETTINGS.items()}
            with dask.config.set(settings), warnings.catch_warnings():
                # Another study may take the free port first, and Dask then finds another.
                warnings.filterwarnings("ignore", r"Port \d+ is already in use")
                cluster = LocalCluster(**options, **listening, scheduler_kwargs={"dashboard": False})
        except (RuntimeError, ValueError, OSError) as error:
            raise StudyError(f"the scheduler didn't start: {error}. Check 'host' or 'interface'.") from None
        scheduler: Any = cluster.scheduler
        scheduler.http_application.add_application(DasksPagesOnDemand(scheduler))
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client


def scheduler_of(client: Client) -> Any:
    """Its connection to the scheduler. Raises ConnectionError once that is lost."""
    if client.scheduler is None:
        raise ConnectionError
    return client.scheduler


def own_dashboard(client: Client) -> str:
    return f"http://{LOOPBACK}:{client.scheduler_info()['services']['dashboard']}"


def last_lines(log: Path) -> str:
    lines = log.read_text(errors="replace").strip().splitlines() if log.is_file() else []
    return "\n".join([f"{log}:", *(f"  {line}" for line in lines[-_LOG_LINES:] or ["(no output)"])])
