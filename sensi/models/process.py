"""Child processes that never outlive their worker."""

import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

# Waits for its input to close, which happens however the worker ends, and then ends the child's group.
_GUARD = 'read -r _; kill -KILL -"$1"'


@contextmanager
def guarded(arguments: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Start a program, without a shell. On leaving, it and all that it started are gone."""
    child = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, start_new_session=True, **options)
    watching = ["/bin/sh", "-c", _GUARD, "guard", str(child.pid)]
    guard = subprocess.Popen(watching, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True)
    try:
        yield child
    finally:
        guard.kill()
        guard.communicate()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()


def how_it_ended(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"
