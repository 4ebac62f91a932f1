"""A `kubectl port-forward` that is kept working.

kubectl ends when its pod goes or any one connection is reset. It may also stay alive, accept connections, and forward
nothing. So it counts as working only while the scheduler's health page answers through it.
"""

import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from typing import IO

from sensi.cluster.manifests import COMM_PORT, DASHBOARD_PORT
from sensi.cluster.workers import LOOPBACK, free_port

_PROBE_SECONDS = 5.0
_SILENT_SECONDS = 60.0  # a scheduler that is reading a large graph answers late
_RESTART_SECONDS = 1.0
_REFUSAL = re.compile(r"(?<![\w-])(forbidden|unauthorized|must be logged in)(?![\w-])", re.IGNORECASE)


class PortForward:
    """The scheduler's port and its dashboard's, on two ports of loopback that never change."""

    def __init__(self, command: list[str], tell: Callable[[str], None]) -> None:
        self.port, self.dashboard_port = free_port(), free_port()
        ports = [f"{self.port}:{COMM_PORT}", f"{self.dashboard_port}:{DASHBOARD_PORT}"]
        self._command, self._tell = [*command, f"--address={LOOPBACK}", *ports], tell
        self.is_working = False
        self.complaint = ""  # why the last kubectl ended
        self._has_worked = False
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="sensi-port-forward", daemon=True)
        self._keeper.start()

    def is_refused(self) -> bool:
        """For want of a right or a login, which waiting won't mend."""
        return not self.is_working and bool(_REFUSAL.search(self.complaint))

    def close(self) -> None:
        self._closed.set()
        self._kill()
        self._keeper.join()

    def _keep(self) -> None:
        while not self._closed.is_set():
            was_refused = self.is_refused()
            try:
                self.complaint = self._forward()
            except OSError as error:
                self.complaint = str(error)
            was_working, self.is_working = self.is_working, False
            if self._closed.is_set():
                return
            if was_working:
                self._tell(f"The port-forward to the scheduler ended, and is started again: {self.complaint}")
            elif self._has_worked and self.is_refused() and not was_refused:  # the user may log in again
                self._tell(f"The port-forward is refused, and is tried again until that is mended: {self.complaint}")
            self._closed.wait(_RESTART_SECONDS)

    def _forward(self) -> str:
        """Run one kubectl for as long as it works, and say why it ended."""
        with tempfile.TemporaryFile("a+b") as errors:
            # In a session of its own, it outlasts Ctrl-C, after which the client still cancels its tasks.
            self._process = process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                start_new_session=True,
            )
            try:
                ending = self._watch(process)
            finally:
                self._kill()
                process.wait()
            return _last_words(errors, ending)

    def _watch(self, process: subprocess.Popen[bytes]) -> str:
        """Wait until it ends or falls silent. Gives a sentence for silence, on which kubectl says nothing."""
        answered = time.monotonic()
        while process.poll() is None and not self._closed.is_set():
            if self._answers():
                self.is_working = self._has_worked = True
                answered = time.monotonic()
            elif time.monotonic() - answered >= _SILENT_SECONDS:
                return f"kubectl forwarded nothing for {_SILENT_SECONDS:g} s."
            with suppress(subprocess.TimeoutExpired):
                process.wait(_PROBE_SECONDS if self.is_working else 0.1)
        return ""

    def _answers(self) -> bool:
        connection = HTTPConnection(LOOPBACK, self.dashboard_port, timeout=_SILENT_SECONDS)
        with suppress(OSError, HTTPException), closing(connection):
            connection.request("GET", "/health")
            return connection.getresponse().read() == b"ok"  # all of it, as closing on unread bytes is a reset
        return False

    def _kill(self) -> None:
        if self._process and self._process.poll() is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)  # with its children, if kubectl is a wrapper


def _last_words(errors: IO[bytes], ending: str) -> str:
    errors.seek(0)
    lines = [*errors.read().decode(errors="replace").strip().splitlines()[-3:], ending]
    return "\n".join(lines).strip() or "kubectl gave no reason."
