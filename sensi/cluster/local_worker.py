"""A local worker. Its standard input closes when the client is gone."""

import asyncio
import logging
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import dask
import numpy as np
from distributed import Worker
from distributed.utils import silence_logging_cmgr

from sensi.cluster.workers import LOOPBACK, local_name


def work(address: str) -> None:
    """For the scheduler at this address, until it or the client ends."""
    np.random.seed()  # noqa: NPY002  # or a model's unseeded draws would be the same on every worker
    dask.config.set({"distributed.worker.profile.enabled": False})
    threading.Thread(target=_end_with_the_client, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with silence_logging_cmgr(logging.CRITICAL):
        asyncio.run(_serve(address))


def _end_with_the_client(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(0)


async def _serve(address: str) -> None:
    scratch = Path(tempfile.gettempdir()) / f"sensi-workers-{os.getuid()}"
    own: dict[str, Any] = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "local_directory": str(scratch)}
    # Its memory is a few blocks of fields, which Dask could not spill; pausing would only hang the study.
    async with Worker(address, name=local_name(os.getpid()), nthreads=1, memory_limit=0, **own) as worker:
        await worker.finished()
