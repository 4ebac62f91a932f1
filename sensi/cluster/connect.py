"""A cluster for the length of a study, wherever its workers are."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from dask.system import CPU_COUNT
from distributed import Client

from sensi.cluster import allocation, dashboard, jobqueue, kubernetes
from sensi.cluster.files import Allocation, ClusterFile, JobQueue, Kubernetes, read_cluster_file
from sensi.cluster.local import local_cluster
from sensi.cluster.preflight import Preflight, examine
from sensi.cluster.remote import connect_to
from sensi.cluster.workers import Workers, scheduler_of
from sensi.errors import InputError, StudyError
from sensi.inputs.urls import redact

_STARTERS: dict[type[ClusterFile], ModuleType] = {JobQueue: jobqueue, Allocation: allocation, Kubernetes: kubernetes}
_CHECK_SECONDS = 1.0
_ANSWER_SECONDS = 120.0


class Placement(NamedTuple):
    """Where a study runs."""

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    tls: str | Path | None = None
    cluster: str | Path | None = None


class Cluster:
    def __init__(self, client: Client, workers: Workers, say: Callable[[str], None]) -> None:
        self.client, self._workers, self._say = client, workers, say
        self._present: dict[str, dict[str, Any]] = {}
        self.preflight: Preflight | None = None
        self._passed: set[str] = set()
        self._last_seen = time.monotonic()
        self._next_check = self._next_publication = 0.0

    def threads(self) -> int:
        """Of the workers that are there, or of those expected if they are more."""
        return max(self._workers.threads, sum(worker["nthreads"] for worker in self._present.values()))

    @contextmanager
    def admitted(self, store: str, tick: Callable[[], None]) -> Iterator[None]:
        """Wait for a first worker, calling `tick` meanwhile. Every worker is examined as it arrives."""
        self.preflight, self._passed = Preflight.issue(store), set()
        self._last_seen = began = time.monotonic()
        try:
            while not self._passed:
                self._next_check = min(self._next_check, time.monotonic() + 0.05)
                self.check()
                tick()
                if not self._present and began and time.monotonic() - began > 15:
                    self._say(f"Waiting up to {self._workers.patience / 60:g} min for a worker.")
                    began = 0.0
                time.sleep(0.02)
            yield
        finally:
            with suppress(Exception):
                self.preflight.withdraw()
            self.preflight = None

    def check(self) -> None:
        """Examine new workers and replace dead ones. Raises if there has been none for too long."""
        self.require_scheduler()
        if time.monotonic() < self._next_check:
            return
        self._present = self._ask(lambda: scheduler_of(self.client).identity(n_workers=-1))["workers"]
        for news in self._workers.maintain([str(worker["name"]) for worker in self._present.values()]) or ():
            self._say(news)
        if self._present:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self._workers.patience:
            raise StudyError(
                redact(f"there has been no worker for {self._workers.patience:g} s. {self._workers.why_absent()}")
            )
        if self.preflight and (new := sorted(self._present.keys() - self._passed)):
            self._examine(self.preflight, new)
        self._next_check = time.monotonic() + _CHECK_SECONDS * max(1, len(self._present) / 100)

    def fetch(self, key: Any) -> Any:
        """A finished task's result. If its worker has died since, this raises; a future would compute it again."""
        answer = self._ask(lambda: scheduler_of(self.client).gather(keys=[key]))
        if answer["status"] != "OK":
            raise CancelledError
        return answer["data"][key]

    def require_scheduler(self) -> None:
        if self.client.status != "running":
            raise StudyError("the connection to the Dask scheduler was lost.")

    def _examine(self, preflight: Preflight, addresses: list[str]) -> None:
        answers = self._ask(lambda: self.client.run(examine, preflight, workers=addresses, on_error="return"))
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # it has just died
                continue
            if isinstance(answer, BaseException):
                raise StudyError(
                    f"the worker {address} can't run Sensi: {answer!r}. Install the client's version there."
                )
            has_passed, text = answer
            if not has_passed:
                raise StudyError(text)
            preflight.require(text, f"what the worker {address} writes to {preflight.store} doesn't reach the client")
            self._passed.add(address)

    def _ask(self, question: Callable[[], Any]) -> Any:
        async def ask() -> Any:
            return await question()

        try:
            return self.client.sync(ask, callback_timeout=_ANSWER_SECONDS)
        except (OSError, RuntimeError) as error:
            raise StudyError(f"the connection to the Dask scheduler was lost ({type(error).__name__}).") from None

    def publish(self, status: dict[str, Any]) -> None:
        if status["state"] != "running" or time.monotonic() > self._next_publication:
            self._next_publication = time.monotonic() + _CHECK_SECONDS
            with suppress(StudyError):
                if self.client.status == "running":
                    self._ask(lambda: self.client.log_event(dashboard.TOPIC, status))


@contextmanager
def connect(placement: Placement, say: Callable[[str], None]) -> Iterator[Cluster]:
    """On leaving, all that this started is gone. A client of the caller's stays open."""
    client, workers, scheduler, tls, cluster = placement
    if len(named := [name for name, value in placement._asdict().items() if value is not None and name != "tls"]) > 1:
        raise InputError(f"{' and '.join(named)} each say where to run. Give one of them.")
    if tls and not scheduler:
        raise InputError("tls holds the keys of a scheduler. Give its address too; cluster files make their own keys.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number of 1 or more, got {workers!r}.")
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(connect_to(scheduler, Path(tls) if tls else None))
        client, supply = (client, Workers()) if client else stack.enter_context(_own_cluster(workers, cluster))
        try:
            client.run_on_scheduler(dashboard.install)
        except Exception as error:
            raise StudyError(f"the scheduler can't run Sensi: {error!r}. Install the client's version there.") from None
        if link := supply.dashboard or client.dashboard_link:
            say(f"Dashboard: {link.removesuffix('/status')}/{dashboard.TOPIC}")
        yield Cluster(client, supply, say)


def _own_cluster(workers: int | None, file: str | Path | None) -> AbstractContextManager[tuple[Client, Workers]]:
    if file is None:
        return local_cluster(workers or CPU_COUNT)
    spec = read_cluster_file(file)
    return _STARTERS[type(spec)].start(spec)


def dry_run(file: str | Path) -> str:
    """The job script or the manifest."""
    spec = read_cluster_file(file)
    return str(_STARTERS[type(spec)].dry_run(spec))
