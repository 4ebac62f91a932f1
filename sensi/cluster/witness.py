"""A small process beside a worker, which tells the scheduler that the worker is only busy.

A model in C that holds Python's lock, or a slow import, keeps a worker from sending its heartbeats. While the worker's
event loop runs, it writes to this process's input. When that ceases, and the worker isn't stopped, this speaks for it.
It runs as a script, and imports little until then, since there is one for every core of a cluster.
"""

import os
import pickle
import select
import sys

VOUCH = "sensi-vouch"  # a handler on the scheduler


def _vouch(worker: int, settings: bytes) -> None:
    import asyncio
    from contextlib import suppress

    import psutil
    from distributed import rpc

    async def say() -> None:
        scheduler, security, address = pickle.loads(settings)
        async with rpc(scheduler, connection_args=security.get_connection_args("worker")) as connection:
            await getattr(connection, VOUCH)(address=address)

    with suppress(OSError, psutil.Error):  # a scheduler that is out of reach will drop the worker
        if psutil.Process(worker).status() not in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP):
            asyncio.run(asyncio.wait_for(say(), 10))


def _watch(worker: int, seconds: float) -> None:
    settings, sys.path[:] = pickle.load(sys.stdin.buffer)
    while os.getppid() == worker:
        if not select.select([0], [], [], seconds)[0]:
            _vouch(worker, settings)
        elif not os.read(0, 4096):
            return


if __name__ == "__main__":
    _watch(int(sys.argv[1]), float(sys.argv[2]))
