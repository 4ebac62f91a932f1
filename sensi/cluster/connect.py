"""A cluster for the length of a study, wherever its workers are."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path
from types import ModuleType

from distributed import Client

from sensi.cluster import allocation, dashboard, jobqueue, kubernetes
from sensi.cluster.cluster import Cluster
from sensi.cluster.files import Allocation, ClusterFile, JobQueue, Kubernetes, read_cluster_file
from sensi.cluster.link import Link
from sensi.cluster.local import local_cluster
from sensi.cluster.placement import Placement, cores
from sensi.cluster.remote import connect_to
from sensi.cluster.silence import silence_seconds
from sensi.cluster.workers import GivenWorkers, Workers

_STARTERS: dict[type[ClusterFile], ModuleType] = {JobQueue: jobqueue, Allocation: allocation, Kubernetes: kubernetes}


@contextmanager
def connect(placement: Placement, say: Callable[[str], None]) -> Iterator[Cluster]:
    """On leaving, all that this started is gone. A client of the caller's stays open."""
    client, workers, scheduler, tls, cluster = placement
    silence = silence_seconds()
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(connect_to(scheduler, Path(tls) if tls else None))
        client, supply = (client, GivenWorkers()) if client else stack.enter_context(_own_cluster(workers, cluster))
        link = stack.enter_context(closing(Link(client, is_borrowed=placement.client is not None)))
        (connected := Cluster(link, supply, silence, say)).install()
        if page := supply.dashboard or client.dashboard_link:
            say(f"Dashboard: {page.removesuffix('/status')}/{dashboard.TOPIC}")
        yield connected


def _own_cluster(workers: int | None, file: str | Path | None) -> AbstractContextManager[tuple[Client, Workers]]:
    if file is None:
        return local_cluster(workers or cores())
    spec = read_cluster_file(file)
    return _STARTERS[type(spec)].start(spec)


def dry_run(file: str | Path) -> str:
    """The job script or the manifest."""
    spec = read_cluster_file(file)
    return str(_STARTERS[type(spec)].dry_run(spec))
