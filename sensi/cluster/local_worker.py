"""The forker's own work. Its input gives the number of workers and the scheduler, and closes when the client is gone.

Run as `python -m sensi.cluster.local_worker MODULE ...`, with the modules to import before forking.
"""

import gc
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

_PAUSE_SECONDS = 0.5  # before a dead worker's replacement, which may die too


def _end_with_the_client(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(0)


def _work(address: str) -> None:
    import asyncio
    import logging
    import tempfile
    from pathlib import Path

    import dask
    import numpy as np
    from distributed import Worker
    from distributed.utils import silence_logging_cmgr

    from sensi.cluster.workers import LOOPBACK, local_name

    async def work() -> None:
        scratch = Path(tempfile.gettempdir()) / f"sensi-workers-{os.getuid()}"
        own: dict[str, Any] = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "local_directory": str(scratch)}
        # Its memory is a few blocks of fields, which Dask could not spill; pausing would only hang the study.
        async with Worker(address, name=local_name(os.getpid()), nthreads=1, memory_limit=0, **own) as worker:
            await worker.finished()

    np.random.seed()  # noqa: NPY002  # or a model's unseeded draws would be the same on every worker
    dask.config.set({"distributed.worker.profile.enabled": False})
    threading.Thread(target=_end_with_the_client, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with silence_logging_cmgr(logging.CRITICAL):
        asyncio.run(work())


def _fork(address: str) -> int:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of idle threads in C libraries
        if child := os.fork():
            return child
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _work(address)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _keep(count: int, address: str) -> NoReturn:
    client, workers = os.getppid(), set[int]()

    def end(*_: Any) -> NoReturn:
        for worker in workers:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(worker, signal.SIGKILL)
                os.waitpid(worker, 0)
        os._exit(0)

    signal.signal(signal.SIGTERM, end)
    while os.getppid() == client:
        while len(workers) < count:
            workers.add(_fork(address))
        workers.discard(os.wait()[0])
        time.sleep(_PAUSE_SECONDS)
    end()


if __name__ == "__main__":
    gc.disable()
    if sys.platform == "linux":  # elsewhere, system libraries may not survive a fork
        for name in sys.argv[1:]:
            import_module(name)
    gc.freeze()  # so that the workers share these pages
    gc.enable()
    if order := sys.stdin.readline().split():
        _keep(int(order[0]), order[1])
    os._exit(0)
