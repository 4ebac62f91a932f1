"""The client's connection to the scheduler: questions that never block for good, and a new connection after a loss."""

import asyncio
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from distributed import Client

from sensi.cluster.remote import close_quietly, new_client
from sensi.cluster.silence import Stopwatch
from sensi.errors import ConnectionLostError, StudyError

Question = Callable[[Client], Awaitable[Any]]
_ANSWER_SECONDS = 120.0
_LOST = "the connection to the Dask scheduler was lost"


class Link:
    """`is_borrowed` marks a client of the caller's, who may close it to end the study."""

    def __init__(self, client: Client, is_borrowed: bool) -> None:
        if client.scheduler is None:
            raise StudyError("the Dask client is closed. Make a new one.")
        self._first, self._is_borrowed = client, is_borrowed
        self._address, self._security = str(client.scheduler.address), client.security
        self._use(client)

    def _use(self, client: Client) -> None:
        self.client, self._stream = client, client.scheduler_comm

    @property
    def is_own(self) -> bool:
        """Whether the present client serves this study alone."""
        return not (self._is_borrowed and self.client is self._first)

    def require(self) -> None:
        """Dask connects again by itself, but the scheduler may then take the client for the one that it lost."""
        client = self.client
        if not self.is_own and client.status in ("closing", "closed"):
            raise StudyError(f"{_LOST}: the client was closed.")
        stream: Any = self._stream
        if client.status != "running" or stream.comm.closed() or client.scheduler_comm is not stream:
            raise ConnectionLostError(f"{_LOST}.")

    def start(self, question: Question) -> Future[Any]:
        """Ask on the client's event loop, without waiting."""

        async def ask(client: Client) -> Any:
            return await question(client)

        self.require()
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(ask(self.client), loop.asyncio_loop)

    def ask(self, question: Question, meanwhile: Callable[[], None], seconds: float = _ANSWER_SECONDS) -> Any:
        answer, waited = self.start(question), Stopwatch()
        try:
            while not wait([answer], 0.1).done:
                self.require()
                meanwhile()
                if waited.seconds() > seconds:
                    raise ConnectionLostError(f"{_LOST}: there was no answer for {seconds:g} s.")
        finally:
            answer.cancel()
        if answer.cancelled() or isinstance(answer.exception(), OSError):
            raise ConnectionLostError(f"{_LOST}.")
        if answer.exception():
            self.require()
        return answer.result()

    def restore(self, seconds: float, meanwhile: Callable[[], None]) -> bool:
        """Whether a new client reached the scheduler in so long. A tunnel may accept connections before it works."""
        if self.is_own:  # or Dask would go on connecting it again
            self._close()
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            with suppress(OSError):
                self._use(new_client(self._address, self._security, left, meanwhile))
                return True
            meanwhile()
            time.sleep(0.5)
        return False

    def close(self) -> None:
        if self.client is not self._first:
            self._close()

    def _close(self) -> None:
        """Without waiting long for a scheduler that may be gone."""
        closing = threading.Thread(target=close_quietly, args=(self.client,), daemon=True)
        closing.start()
        closing.join(1)
