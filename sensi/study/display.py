"""Progress on standard error: bars on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sensi.wording import duration

if TYPE_CHECKING:
    from rich.progress import Progress

_LINE_SECONDS = 5.0


class Display:
    """Shows nothing; the others add to it."""

    def say(self, text: str) -> None:
        pass

    def update(self, status: dict[str, Any]) -> None:
        pass


class _Lines(Display):
    def __init__(self) -> None:
        self._next, self._was_compiling = 0.0, False

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def update(self, status: dict[str, Any]) -> None:
        is_news = status["state"] != "running" or (status["compiling"] and not self._was_compiling)
        if status["stages"] and (time.monotonic() > self._next or is_news):
            self._was_compiling |= status["compiling"]
            self._next = time.monotonic() + max(_LINE_SECONDS, status["elapsed"] / 20)
            counts = [f"{one['name']} {one['done']:,}/{one['total']:,} {one['unit']}" for one in status["stages"]]
            self.say(f"{', '.join(counts)}; {_outlook(status)}")


class _Bars(Display):
    def __init__(self, bars: "Progress") -> None:
        self._bars = bars
        self._rows: dict[str, Any] = {}

    def say(self, text: str) -> None:
        self._bars.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def update(self, status: dict[str, Any]) -> None:
        for place, stage in enumerate(status["stages"]):
            if stage["name"] not in self._rows:
                self._rows[stage["name"]] = self._bars.add_task(stage["name"], note="")
            note = stage["unit"] + ("" if place else f"   {_outlook(status)}")
            self._bars.update(self._rows[stage["name"]], total=stage["total"], completed=stage["done"], note=note)


def _outlook(status: dict[str, Any]) -> str:
    failed = f"{status['failed']:,} failed; " if status["failed"] else ""
    if status["compiling"]:
        return f"{failed}compiling the kernels, which is done once after an install"
    if status["stalled"]:
        return f"{failed}no task has ended for {duration(status['stalled'])}"
    if status["remaining"] is None:
        return f"{failed}{status['state']} after {duration(status['elapsed'])}"
    return f"{failed}about {duration(max(1, status['remaining']))} left"


@contextmanager
def display(visible: bool) -> Iterator[Display]:
    if not visible:
        yield Display()
    elif not sys.stderr.isatty():
        yield _Lines()
    else:
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

        columns = (
            TextColumn("{task.description}"),
            BarColumn(24),
            MofNCompleteColumn(),
            TextColumn("{task.fields[note]}"),
        )
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4) as bars:
            yield _Bars(bars)
