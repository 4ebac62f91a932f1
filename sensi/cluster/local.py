"""The embedded cluster: a scheduler in this process, and a worker process per core."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import psutil
from distributed import Client

from sensi.cluster.forker import Forker, new_forker
from sensi.cluster.workers import LOOPBACK, Workers, local_name, own_scheduler, scheduler_of


class LocalWorkers(Workers):
    patience = 120.0

    def __init__(self, count: int) -> None:
        self.threads, self._address, self._forker = count, "", new_forker()

    def join(self, address: str) -> None:
        self._address = address
        self._forker.keep(self.threads, address)

    def maintain(self, present: Collection[str]) -> None:
        """The forker replaces a worker that dies."""
        if self._forker.process.poll() is not None:
            self._forker.stop()
            self._forker = Forker()
            self.join(self._address)

    def dismiss(self, name: str) -> None:
        with suppress(psutil.NoSuchProcess):
            for process in psutil.Process(self._forker.process.pid).children():
                if name == local_name(process.pid):
                    process.kill()

    def why_absent(self) -> str:
        return "The local workers stop as they start; their errors are above."

    def stop(self) -> None:
        self._forker.stop()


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
