"""A scheduler that is running already."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from pathlib import Path

import dask
from dask.utils import parse_timedelta
from distributed import Client, Security
from distributed.utils import silence_logging_cmgr
from distributed.versions import VersionMismatchWarning

from sensi.cluster.tls import security_from
from sensi.errors import InputError, StudyError
from sensi.inputs.urls import redact

_ATTEMPT_SECONDS = 30.0  # Dask's pauses between tries grow with the time that it is given


def connect_seconds() -> float:
    """How long to wait for a scheduler: Dask's own setting."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


@contextmanager
def connect_to(address: str, keys: Path | None) -> Iterator[Client]:
    """With no keys, a tls:// address uses those in Dask's own configuration."""
    if keys and address.startswith("tcp://"):
        raise InputError(f"{address} is not encrypted. Write tls:// in its place, or leave out --tls.")
    security = security_from(keys) if keys else None
    address = address if "://" in address else f"{'tls' if keys else 'tcp'}://{address}"
    try:
        client = new_client(address, security, connect_seconds())
    except (ValueError, TypeError) as error:
        message = f"can't use {address}: {error}. Give tcp://HOST:PORT, or tls://HOST:PORT and --tls."
        raise InputError(redact(message)) from None
    except (OSError, RuntimeError) as error:
        message = f"no scheduler answered at {address}: {error}. Check the address and the TLS keys."
        raise StudyError(redact(message)) from None
    with silence_logging_cmgr(logging.CRITICAL):
        try:
            yield client
        finally:
            close_quietly(client)


def close_quietly(client: Client) -> None:
    try:
        client.close(timeout=5)
    except Exception:  # the scheduler may be gone
        client.status = "closed"  # or Dask would try again when it is collected, and print the error


def new_client(
    address: str, security: Security | None, seconds: float, meanwhile: Callable[[], None] = lambda: None
) -> Client:
    """Try for so long, unless the connection is refused in a way that waiting won't mend, as for wrong keys."""
    deadline = time.monotonic() + seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VersionMismatchWarning)  # the preflight refuses those that matter
        while True:
            began = time.monotonic()
            limit = min(_ATTEMPT_SECONDS, max(1.0, deadline - began))
            try:
                return _attempt(address, security, limit, meanwhile)
            except OSError:
                if time.monotonic() > deadline - 1 or time.monotonic() - began < limit / 2:
                    raise


def _attempt(address: str, security: Security | None, seconds: float, meanwhile: Callable[[], None]) -> Client:
    """Dask's own timeout doesn't cover a server that accepts and then says nothing."""
    outcome: Future[Client] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(Client(address, security=security, timeout=seconds, set_as_default=False))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    deadline = time.monotonic() + seconds + 2
    while not wait([outcome], 0.1).done:
        meanwhile()
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing within {seconds:.0f} s")
    return outcome.result()
