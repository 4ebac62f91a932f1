"""Keeps a witness beside every worker for the length of a study."""

import os
import pickle
import socket
import subprocess
import sys
import time
from contextlib import suppress

from distributed import Worker, WorkerPlugin
from tornado.ioloop import PeriodicCallback

from sensi.cluster import witness

_SIGNS_PER_SILENCE = 10


class WitnessPlugin(WorkerPlugin):
    """`silence` is the seconds after which a worker is dropped."""

    def __init__(self, silence: float) -> None:
        self._seconds, self._client = silence / _SIGNS_PER_SILENCE, (socket.gethostname(), os.getpid())
        self._process: subprocess.Popen[bytes] | None = None

    def setup(self, worker: Worker) -> None:
        if self._client == (socket.gethostname(), os.getpid()):  # what blocks such a worker blocks its client too
            return
        command = [sys.executable, "-P", witness.__file__, str(os.getpid()), str(self._seconds)]
        quiet = subprocess.DEVNULL
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, bufsize=0)
        assert self._process.stdin is not None
        self._pipe, self._last = self._process.stdin, time.monotonic()
        settings = pickle.dumps((worker.scheduler.address, worker.security, worker.contact_address))
        pickle.dump((settings, sys.path), self._pipe)
        os.set_blocking(self._pipe.fileno(), False)
        self._ticks = PeriodicCallback(self._tick, 1000 * self._seconds / 4)
        self._ticks.start()

    def _tick(self) -> None:
        """Only if it is on time: a loop that gets a turn now and then may never finish a heartbeat."""
        last, self._last = self._last, time.monotonic()
        if self._last - last < self._seconds / 2:
            with suppress(OSError):
                self._pipe.write(b".")

    def teardown(self, worker: Worker) -> None:
        if self._process is not None:
            self._ticks.stop()
            self._process.kill()
            self._process.communicate()
            self._process = None
