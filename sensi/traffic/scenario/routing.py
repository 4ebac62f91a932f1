"""How drivers with destinations choose their way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sensi.network.free_times import crossing_times
from sensi.traffic.scenario.keys import ROUTING
from sensi.traffic.scenario.rules import Reader, Source
from sensi.traffic.scenario.values import Value

_MINUTE = 60.0  # On a network with no units, half the mean time in which a road is crossed stands for it.
_SPREAD, _REACTION, _INTERVAL = 1 / 3, 15.0, 2.0  # minutes


class Routing(NamedTuple):
    informed: Value  # the share of drivers who go by present travel times
    spread: Value  # a way that takes this much longer gets about a third of the best one's traffic
    reaction: Value  # the time in which the informed follow a change
    interval: float  # between two choices
    destinations: int | None  # the most that are kept apart


def read_routing(spec: Mapping[str, Any], source: Source, have_given_ways: bool) -> Routing:
    reader = Reader(spec.get("routing") or {}, ("routing",), source, {})
    reader.allow(*ROUTING)
    if "active" in reader:
        raise reader.error("routing can't be switched off. For drivers who never react, set informed: 0.", "active")
    minute = _MINUTE if source.network.physical else float(crossing_times(source.network).mean()) / 2
    interval = reader.number("interval", "time", _INTERVAL * minute).within(0, ends=False)
    most = reader.number("destinations", default=0.0)
    for value in (interval, most):
        if value.name:
            raise reader.error("all runs share this, so it can't be a factor. Use 'repeat'.", value.key[-1])
    if "destinations" in reader and (most.low < 1 or most.low % 1):
        raise reader.error(f"expected a whole number of 1 or more, got {most.low:g}.", "destinations")
    return Routing(
        informed=reader.number("informed", default=float(not have_given_ways)).within(0, 1),
        spread=reader.number("spread", "time", _SPREAD * minute).within(0, ends=False),
        reaction=reader.number("reaction", "time", _REACTION * minute).within(0),
        interval=interval.low,
        destinations=int(most.low) or None,
    )
