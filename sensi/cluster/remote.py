"""A scheduler that is running already."""

import logging
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path

from distributed import Client, Security
from distributed.utils import silence_logging_cmgr
from distributed.versions import VersionMismatchWarning

from sensi.cluster.tls import security_from
from sensi.errors import InputError, StudyError
from sensi.inputs.urls import redact

CONNECT_SECONDS = 30


@contextmanager
def connect_to(address: str, keys: Path | None) -> Iterator[Client]:
    """With no keys, a tls:// address uses those in Dask's own configuration."""
    if keys and address.startswith("tcp://"):
        raise InputError(f"{address} is not encrypted. Write tls:// in its place, or leave out --tls.")
    security = security_from(keys) if keys else None
    address = address if "://" in address else f"{'tls' if keys else 'tcp'}://{address}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the preflight refuses those that matter
            client = _client_within_the_limit(address, security)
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
            with suppress(Exception):  # the scheduler may be gone
                client.close(timeout=5)


def _client_within_the_limit(address: str, security: Security | None) -> Client:
    """Dask's own timeout doesn't cover a server that accepts and then says nothing."""
    outcome: Future[Client] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not wait([outcome], CONNECT_SECONDS + 2).done:
        raise TimeoutError(f"nothing within {CONNECT_SECONDS} s")
    return outcome.result()
