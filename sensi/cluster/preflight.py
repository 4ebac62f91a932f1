"""Proof that a worker runs the client's versions, and reads and writes the very store that the client sees."""

import asyncio
import platform
import socket
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version

from sensi.errors import StudyError
from sensi.inputs.outages import expect, patiently
from sensi.inputs.urls import filesystem, redact, write_bytes
from sensi.version import __version__

_LAG_SECONDS = 5.0  # for which a network file system may hide a new file
_PROOFS: dict[str, str] = {}  # token -> the file that this process wrote


def versions() -> dict[str, str]:
    """What must match: Sensi exactly, and the others to their second number."""
    loose = {"Python": platform.python_version(), **{name: version(name) for name in ("numpy", "numba", "zarr")}}
    return {"Sensi": __version__} | {name: ".".join(text.split(".")[:2]) for name, text in loose.items()}


def cannot_run(who: str, error: BaseException) -> StudyError:
    return StudyError(f"{who} can't run Sensi: {error!r}. Install the client's version there.")


@dataclass(frozen=True)
class Preflight:
    """The client leaves a file of a new name in the store. A worker must find it, and leave one of its own."""

    store: str
    token: str
    versions: dict[str, str]

    @staticmethod
    def issue(store: str) -> "Preflight":
        preflight = Preflight(store, uuid.uuid4().hex, versions())
        preflight.withdraw()
        write_bytes(f"{preflight._folder}/{preflight.token}", b"client")
        return preflight

    @property
    def _folder(self) -> str:
        return f"{self.store}/record/preflight"

    def verify(self) -> str:
        """On a worker, before every task. Gives the name of the file that it wrote."""
        expect(self.store)  # the client has reached it
        if self.token not in _PROOFS:
            worker = f"a worker on {socket.gethostname()}"
            if others := {name: own for name, own in versions().items() if own != self.versions[name]}:
                its, ours = (" and ".join(f"{name} {one[name]}" for name in others) for one in (others, self.versions))
                fix = "Install both from one commit, on the same Python, with -c constraints.txt."
                raise StudyError(f"{worker} has {its}, and the client {ours}. {fix}")
            proof = f"{self.token}-{uuid.uuid4().hex}"
            try:
                self.require(self.token, f"{worker} doesn't see the client's {self.store}")
                write_bytes(f"{self._folder}/{proof}", b"worker")
            except StudyError:
                raise
            except Exception as error:  # each file system has errors of its own
                message = f"{worker} can't use {self.store}: {error}. Check its permissions and credentials."
                raise StudyError(redact(message)) from None
            _PROOFS[self.token] = proof
        return _PROOFS[self.token]

    def require(self, name: str, otherwise: str) -> None:
        files, folder = filesystem(self._folder)
        deadline = time.monotonic() + _LAG_SECONDS
        while True:
            with suppress(FileNotFoundError, NotADirectoryError):
                patiently(self.store, lambda: files.cat_file(f"{folder}/{name}"))
                return
            if time.monotonic() > deadline:
                raise StudyError(f"{otherwise}. Put the store on a file system that all machines share, or on S3.")
            time.sleep(0.2)

    def withdraw(self) -> None:
        files, folder = filesystem(self._folder)
        with suppress(Exception):  # each file system has errors of its own, and files that are left do no harm
            for path in files.ls(folder, detail=False):
                files.rm_file(path)


async def examine(preflight: Preflight) -> tuple[bool, str]:
    """On a worker: whether it passed, with the name of its proof or the cause."""
    try:
        return True, await asyncio.to_thread(preflight.verify)  # a slow store must not hold up its heartbeats
    except StudyError as error:
        return False, str(error)
