"""The process that local workers are forked from, so that their libraries are imported once and not once a core.

It is a plain subprocess: one of multiprocessing would run the user's script again.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_IMPORTED = ("sensi.study.tasks.preload",)  # on Linux; any other is imported when it is needed
_STANDARD_ERROR = 2
_PARTING_SECONDS = 3.0
_early: list["Forker"] = []


class Forker:
    """It begins to import at once, and forks when it is told where the scheduler is."""

    def __init__(self) -> None:
        self.surroundings = _surroundings()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sensi.cluster.forking", str(os.getpid()), *_IMPORTED],
            stdin=subprocess.PIPE,
            stdout=_STANDARD_ERROR,  # what a model prints is no result
            bufsize=0,
            env=self.surroundings[0],
            start_new_session=True,  # Ctrl-C is the client's to handle
        )

    def keep(self, count: int, address: str) -> None:
        """Have it keep so many workers going."""
        assert self.process.stdin is not None
        with suppress(BrokenPipeError):
            self.process.stdin.write(f"{count} {address}\n".encode())

    def stop(self) -> None:
        """With its workers. It is asked first, so that it can reap them."""
        if self.process.poll() is None:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_PARTING_SECONDS)
        if self.process.stdin is not None and not self.process.stdin.closed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.communicate()


def _surroundings() -> tuple[dict[str, str], Path]:
    path = os.pathsep.join(entry or "." for entry in sys.path)
    return _ONE_THREAD | dict(os.environ) | {"PYTHONPATH": path}, Path.cwd()


def new_forker() -> Forker:
    """Not an early one if a model has since changed what workers inherit, such as sys.path."""
    return _early.pop() if _early and _early[-1].surroundings == _surroundings() else Forker()


@contextmanager
def head_start() -> Iterator[None]:
    """For a caller that has yet to read its study. The next local cluster's imports then run beside its own."""
    _early.append(Forker())
    try:
        yield
    finally:
        while _early:
            _early.pop().stop()
