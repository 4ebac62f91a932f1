"""The embedded cluster: a scheduler in this process, and a worker process per core.

Workers are plain subprocesses. Those of multiprocessing would run the user's script again.
"""

import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from distributed import Client

from sensi.cluster.workers import LOOPBACK, Workers, local_name, own_scheduler, scheduler_of

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_STANDARD_ERROR = 2


class LocalWorkers(Workers):
    patience = 120.0

    def __init__(self, count: int) -> None:
        self.threads, self._address = count, ""
        self._processes = [self._spawn() for _ in range(count)]

    def _spawn(self) -> subprocess.Popen[bytes]:
        path = os.pathsep.join(entry or "." for entry in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "sensi.cluster.local_worker"],
            stdin=subprocess.PIPE,
            stdout=_STANDARD_ERROR,  # what a model prints is no result
            bufsize=0,
            env=_ONE_THREAD | dict(os.environ) | {"PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is the client's to handle
        )

    def join(self, address: str) -> None:
        self._address = address
        for process in self._processes:
            self._send_address(process)

    def _send_address(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            process.stdin.write(f"{self._address}\n".encode())

    def maintain(self, present: Collection[str]) -> None:
        for place, process in enumerate(self._processes):
            if process.poll() is not None:
                process.communicate()
                self._processes[place] = self._spawn()
                self._send_address(self._processes[place])

    def dismiss(self, name: str) -> None:
        for process in self._processes:
            if name == local_name(process.pid):
                process.kill()

    def why_absent(self) -> str:
        return "The local workers stop as they start; their errors are above."

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
        while self._processes:
            self._processes.pop().communicate()


@contextmanager
def local_cluster(count: int) -> Iterator[tuple[Client, Workers]]:
    workers = LocalWorkers(count)  # first, so that they import while the scheduler starts
    try:
        with own_scheduler(host=LOOPBACK) as client:
            workers.join(scheduler_of(client).address)
            try:
                yield client, workers
            finally:
                workers.stop()
    finally:
        workers.stop()
