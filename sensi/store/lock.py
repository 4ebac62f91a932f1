"""One launch at a time on a store, without a dead launch's lock standing in the way."""

import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from sensi.errors import InputError, StudyError
from sensi.inputs.urls import is_local
from sensi.store.files import Store, to_json

_LEASE = "record/lease.json"
HEARTBEAT_SECONDS = 2.0
STALE_SECONDS = 15.0


@contextmanager
def locked(store: Store, say: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Hold the store. Gives a function that raises if another launch has taken it since.

    A file lock settles it on one machine. Across machines and on object stores a lease does: its holder
    rewrites it every few seconds, so one that stays unchanged is dead, whatever the clocks say.
    """
    with ExitStack() as stack:
        has_file_lock = is_local(store.url) and _take_file_lock(store, stack)
        _wait_for_lease(store, has_file_lock, say)
        lease = _Lease(store)
        lease.renew()
        if not has_file_lock:
            time.sleep(0.3)  # of two launches that write at once, the earlier finds the other's lease
            if (other := _read_lease(store)) and other["token"] != lease.token:
                raise _in_use(store, other)
        keeper = threading.Thread(target=lease.keep, name="sensi-lease", daemon=True)
        keeper.start()
        try:
            yield lease.check
        finally:
            lease.released.set()
            keeper.join()
            if not lease.lost:
                with suppress(OSError):
                    store.delete_file(_LEASE)


def holder(store: Store) -> str | None:
    """Who seems to be running this store now."""
    lease = _read_lease(store)
    if lease is None or _is_dead_here(lease) or time.time() - lease["time"] > STALE_SECONDS:
        return None
    return f"process {lease['pid']} on {lease['host']}"


class _Lease:
    def __init__(self, store: Store) -> None:
        self.store, self.token = store, uuid.uuid4().hex
        self.released, self.lost = threading.Event(), False

    def renew(self) -> None:
        process = {"host": socket.gethostname(), "pid": os.getpid(), "born": psutil.Process().create_time()}
        self.store.write_file(_LEASE, to_json({**process, "token": self.token, "time": time.time()}))

    def keep(self) -> None:
        while not self.lost and not self.released.wait(HEARTBEAT_SECONDS):
            with suppress(Exception):  # a store that is out of reach or full stops the tasks, which say why
                current = _read_lease(self.store)
                self.lost = current is not None and current["token"] != self.token
                if not self.lost:
                    self.renew()

    def check(self) -> None:
        if self.lost:
            raise StudyError(f"another launch took over {self.store.url}. Let it finish.")


def _take_file_lock(store: Store, stack: ExitStack) -> bool:
    path = Path(store.url) / "record" / "lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    file = stack.enter_context(path.open("a"))
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _in_use(store, _read_lease(store)) from None
    except OSError:  # some cluster file systems have no locks
        return False
    return True


def _wait_for_lease(store: Store, has_file_lock: bool, say: Callable[[str], None]) -> None:
    lease = _read_lease(store)
    if lease is None or _is_dead_here(lease) or (has_file_lock and lease["host"] == socket.gethostname()):
        return
    say(f"Waiting up to {STALE_SECONDS:.0f} s to see whether the launch on {lease['host']} is still alive.")
    deadline = time.monotonic() + STALE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.25)
        if (now := _read_lease(store)) is None:
            return
        if now != lease:
            raise _in_use(store, now)


def _read_lease(store: Store) -> dict[str, Any] | None:
    with suppress(ValueError):
        return dict(json.loads(store.read_file(_LEASE) or b""))
    return None


def _is_dead_here(lease: dict[str, Any]) -> bool:
    if lease["host"] != socket.gethostname():
        return False
    try:
        process = psutil.Process(lease["pid"])
        return bool(abs(process.create_time() - lease["born"]) > 2 or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


def _in_use(store: Store, lease: dict[str, Any] | None) -> InputError:
    who = f" (process {lease['pid']} on {lease['host']})" if lease else ""
    return InputError(f"{store.url} is in use by another launch{who}. Wait for it, or choose another --out.")
