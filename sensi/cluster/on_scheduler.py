"""What a study runs on the scheduler. Dask passes it as `dask_scheduler`."""

import time
from contextlib import suppress
from typing import Any

from sensi.cluster import dashboard
from sensi.cluster.witness import VOUCH

PLUGIN_PREFIX = "sensi/"  # then the client's id, a slash, and a name


def install(dask_scheduler: Any, lost_client: str | None) -> list[str]:
    """Drop the tasks of a client that lost its connection. Gives the worker plugins that any lost client left."""

    def vouch(address: str) -> None:
        if worker := dask_scheduler.workers.get(address):
            worker.last_seen = time.time()

    dashboard.install(dask_scheduler)
    dask_scheduler.handlers[VOUCH] = vouch
    if lost_client:
        dask_scheduler.remove_client(lost_client)
    ours = [name for name in dask_scheduler.worker_plugins if name.startswith(PLUGIN_PREFIX)]
    return [name for name in ours if name.removeprefix(PLUGIN_PREFIX).rpartition("/")[0] not in dask_scheduler.clients]


async def drop_worker(dask_scheduler: Any, address: str) -> None:
    """Move its tasks at once. Then its nanny, if that can be reached, kills it and starts another."""
    if worker := dask_scheduler.workers.get(address):
        # A worker that is told to close takes its nanny with it.
        await dask_scheduler.remove_worker(address, stimulus_id=f"silent-{time.time()}", close=not worker.nanny)
        if worker.nanny:
            with suppress(OSError):
                await dask_scheduler.rpc(worker.nanny).restart(reason="silent")
