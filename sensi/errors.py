"""The two ways a study can stop: bad input, or a failure while it runs."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

Key = tuple[str | int, ...]


class InputError(ValueError):
    """Input that can't be used. The message names the cause and the fix.

    Args:
        message: What is wrong, and what to do about it.
        key: The path of the offending value in the spec, which gives the message its file and line.

    >>> print(sensi.InputError("must be above 0.", ("model", "roads", 0, "capacity")))
    model.roads[0].capacity: must be above 0.
    """

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message, key)
        self.message = message
        self.key = key

    def __str__(self) -> str:
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key)
        return f"{path.lstrip('.')}: {self.message}" if path else self.message


class StudyError(RuntimeError):
    """A valid study that could not be finished, or a result that can't be trusted.

    >>> issubclass(sensi.StudyError, RuntimeError), issubclass(sensi.StudyError, sensi.InputError)
    (True, False)
    """


class ConnectionLostError(StudyError):
    """To the scheduler. All tasks of the old connection are void, and the store has those that finished."""


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Place any InputError raised inside below `key`."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, (*key, *error.key)) from None


def how_to_install(extra: str) -> str:
    """With the pinned versions, which a cluster's image has too."""
    return f'In Sensi\'s folder, run: pip install ".[{extra}]" -c constraints.txt'


def some_of(items: Sequence[object], most: int = 3) -> str:
    """The first few, such as "a, b, c, ..."."""
    return ", ".join([*map(str, items[:most]), *["..."] * (len(items) > most)])


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, or else lists the first few."""
    names = [str(name) for name in known]
    by_lower_case = {name.lower(): name for name in names}
    if nearest := difflib.get_close_matches(str(word).lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
