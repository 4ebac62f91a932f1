"""Waiting out a server that is briefly away, as in a restart. An address that never answered fails at once."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

PATIENCE_SECONDS = 120.0
_PAUSE_SECONDS = 1.0
# By name, since botocore, aiohttp and fsspec each have their own, and any of them may be absent.
_AWAY = {"ConnectionError", "TimeoutError", "HTTPClientError", "ClientConnectionError", "ClientPayloadError"}
_BUSY = (errno.EBUSY, getattr(errno, "EREMOTEIO", errno.EIO))  # s3fs's for the statuses 503 and 500

_T = TypeVar("_T")
_expected: dict[str, Callable[[str], None]] = {}  # store -> whom to tell
_told: set[str] = set()


def expect(store: str, say: Callable[[str], None] | None = None) -> None:
    """From now on, wait for this store if it is out of reach."""
    _expected[store] = say or _expected.get(store, lambda text: None)


def give_up(store: str) -> None:
    """Wait no longer, so that tidying up after a failure is quick."""
    _expected.pop(store, None)
    _told.discard(store)


def patiently(url: str, action: Callable[[], _T]) -> _T:
    """Do something to a file or folder that is safe to repeat. Raises ConnectionError if its server stays away."""
    deadline, store = None, ""
    while True:
        try:
            result = action()
        except Exception as error:
            if not _is_outage(error):
                raise
            store = next((one for one in list(_expected) if f"{url}/".startswith(f"{one}/")), "")
            deadline = deadline or time.monotonic() + PATIENCE_SECONDS
            if (say := _expected.get(store)) is None or time.monotonic() > deadline:
                give_up(store)
                raise ConnectionError(str(error) or "there was no answer") from error
            if store not in _told:
                _told.add(store)
                say(f"{store} is out of reach. Trying again for {PATIENCE_SECONDS / 60:g} min.")
            time.sleep(_PAUSE_SECONDS)
        else:
            _told.discard(store)
            return result


def _is_outage(error: Exception) -> bool:
    return any(kind.__name__ in _AWAY for kind in type(error).__mro__) or getattr(error, "errno", None) in _BUSY
