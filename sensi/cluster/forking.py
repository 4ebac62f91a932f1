"""The forker's own work. Its input gives the number of workers and the scheduler.

Run as `python -m sensi.cluster.forking CLIENT MODULE ...`, with the client's process id and the modules to import
before forking.
"""

import gc
import os
import signal
import sys
import time
import traceback
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

_PAUSE_SECONDS = 0.5  # before a dead worker's replacement, which may die too


def _fork(address: str) -> int:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of idle threads in C libraries
        if child := os.fork():
            return child
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        from sensi.cluster.local_worker import work

        work(address)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _keep(count: int, address: str, client: int) -> NoReturn:
    workers = set[int]()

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
        for name in sys.argv[2:]:
            import_module(name)
    gc.freeze()  # so that the workers share these pages
    gc.enable()
    if order := sys.stdin.readline().split():
        _keep(int(order[0]), order[1], int(sys.argv[1]))
    os._exit(0)
