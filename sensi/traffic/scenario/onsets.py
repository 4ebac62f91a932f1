"""From when each factor can act. Until then, runs that differ only in that factor are the same."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sensi.traffic.scenario.events import Event
from sensi.traffic.scenario.values import Ranges

_EVENTS = ("closures", "incidents")


def onsets(spec: Mapping[str, Any], ranges: Ranges, events: Iterable[Event]) -> dict[str, float]:
    """For each factor that only closures and incidents use, the earliest start of any of them in any run.

    Other rules may look ahead, as given ways do at the mean of all trips, so their factors act from the start.
    """
    earliest: dict[str, float] = {}
    for event in events:
        for name in event.scope.levels:
            earliest[name] = min(event.start.low, earliest.get(name, event.start.low))
    elsewhere = [rules for key, rules in spec.items() if key not in _EVENTS]
    early = set(_factors_in([elsewhere, *map(list, ranges.values())]))
    return {name: time for name, time in earliest.items() if name not in early}


def _factors_in(data: Any) -> Iterator[str]:
    if isinstance(data, Mapping | list | tuple):
        for item in data.values() if isinstance(data, Mapping) else data:
            yield from _factors_in(item)
    elif isinstance(data, str) and data.startswith("$"):
        yield data[1:]
