"""A study that runs in the background."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from importlib import import_module
from typing import Any

from sensi.study.progress import Monitor
from sensi.study.result import Result


class Submission:
    """Python waits for a submitted study before it exits; cancel it to leave sooner."""

    def __init__(self, run: Callable[[Monitor], Result], monitor: Monitor) -> None:
        self._monitor = monitor
        self._outcome: Future[Result] = Future()
        # Python closes its thread pools before it waits for threads. The hook below waits before that, and while
        # it does, these could not be imported.
        for module in ("concurrent.futures.thread", "concurrent.futures.process", "sensi.cluster.connect"):
            import_module(module)
        (thread := threading.Thread(target=self._run, args=(run,), name="sensi-study")).start()
        threading._register_atexit(thread.join)  # type: ignore[attr-defined]

    def _run(self, run: Callable[[Monitor], Result]) -> None:
        try:
            self._outcome.set_result(run(self._monitor))
        except BaseException as error:
            self._outcome.set_exception(error)

    def status(self) -> dict[str, Any]:
        """state, elapsed and remaining seconds, stages, failed, failures, and the indices so far.

        The state is starting, running, complete, failed or cancelled. If tasks are long overdue, `remaining` is None
        and `stalled` has the seconds since one last ended. It is None too while a worker is `compiling`.
        """
        status = self._monitor.status
        if not self.done():
            return status if status["state"] == "starting" else status | {"state": "running"}
        error = self._outcome.exception()
        state = "complete" if error is None else "cancelled" if isinstance(error, CancelledError) else "failed"
        return status | {"state": state}

    def done(self) -> bool:
        return self._outcome.done()

    def wait(self, timeout: float | None = None) -> Result:
        """The result. Raises what the study raised, CancelledError, or TimeoutError while it goes on."""
        return self._outcome.result(timeout)

    def cancel(self) -> None:
        """Stop, and return once the store is free. Finished work stays there for the next launch."""
        self._monitor.cancelled.set()
        wait([self._outcome])

    def __repr__(self) -> str:
        status = self.status()
        stages = "".join(f", {one['done']:,}/{one['total']:,} {one['unit']}" for one in status["stages"])
        return f"<Submission: {status['state']}{stages}>"
