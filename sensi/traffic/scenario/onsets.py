"""From when each factor can act. Until then, runs that differ only in that factor are the same."""

from collections.abc import Iterable, Mapping
from typing import Any

from sensi.inputs.references import references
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
    early = {name for _, name in references([elsewhere, *map(list, ranges.values())])}
    return {name: time for name, time in earliest.items() if name not in early}
