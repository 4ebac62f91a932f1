"""One check of a result."""

from typing import Literal, NamedTuple

Verdict = Literal["leads", "can be fixed"]

FIXING: tuple[Verdict, ...] = ("can be fixed",)
EVERY_VERDICT: tuple[Verdict, ...] = ("leads", "can be fixed")


class Check(NamedTuple):
    name: str
    passed: bool | None  # None: for information
    text: str
    withholds: tuple[Verdict, ...] = ()  # if it failed

    @property
    def failed(self) -> bool:
        return self.passed is False
