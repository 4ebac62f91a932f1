"""The texts in a spec, and those among them that stand for factors."""

from collections.abc import Iterator, Mapping
from typing import Any

from sensi.errors import Key


def texts(value: Any, key: Key = ()) -> Iterator[tuple[Key, str]]:
    """Every text value inside `value`, with its key."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, Mapping | list | tuple):
        for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from texts(item, (*key, part))


def references(value: Any) -> Iterator[tuple[Key, str]]:
    """Every `$name` inside `value`, with its key."""
    return ((key, text[1:]) for key, text in texts(value) if text.startswith("$"))
