"""Who is compiling a kernel: in this process, for those who ask without importing numba, and among processes."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

METRIC = "sensi-compiling"  # in a worker's heartbeat
under_way: list[object] = []

_PATIENCE_SECONDS = 120.0  # with a process that may have been stopped while it compiled
_POLL_SECONDS = 0.1


@contextmanager
def turn(cache: Path, name: str) -> Iterator[None]:
    """Wait while another process compiles this kernel into numba's cache, and keep the others waiting meanwhile.

    It only saves work, so where files can't be locked everyone goes ahead.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with ExitStack() as held:
        under_way.append(name)
        with suppress(OSError), ExitStack() as waiting:
            waiting.callback(under_way.pop)
            while not any(cache.glob(f"*.{name}-*.nbc")) and time.monotonic() < deadline:
                if _lock(cache / f"{name}.lock", held):
                    break
                time.sleep(_POLL_SECONDS)
        yield


def _lock(path: Path, held: ExitStack) -> bool:
    with ExitStack() as opened:
        try:
            fcntl.flock(opened.enter_context(path.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        held.push(opened.pop_all())
    return True
