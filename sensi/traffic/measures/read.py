"""A measure, read and checked against the network."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from sensi.errors import InputError, under
from sensi.inputs.schema import refuse_unknown_keys, type_of
from sensi.inputs.units import dimension_of, quantity
from sensi.network.free_times import QuickestWays
from sensi.network.network import Network
from sensi.network.places import ENDS
from sensi.network.select import select_places, select_roads
from sensi.traffic.scenario.rules import MAX_BARE_FLOW

DIMENSIONS = {"flow": "flow", "speed": "speed", "queue": "length", "delay": "time", "travel_time": "time"}

_VEHICLE_HOURS = re.compile(r"\s*veh(?:icle)?[- ]?h(?:ours?|rs?)?\s*$")


class Measure(NamedTuple):
    """Roads are positions in the network. For a travel time they are its route, in order.

    A journey between places may take any way from one of `first_roads` to one of `last_roads`. It has no `roads`.
    """

    name: str
    type: str
    roads: list[int]
    first_roads: list[int]
    last_roads: list[int]
    threshold: float | None

    @property
    def definition(self) -> list[Any]:
        """All that its values depend on."""
        return [self.type, self.roads, self.first_roads, self.last_roads]


def keys_of_a_measure(kind: str) -> dict[str, str]:
    """Besides `type`, and what each says."""
    keys = {
        "roads": "The roads to measure; for a travel time, those that are driven, in order.",
        "threshold": "A value with its unit. The results give the probability of exceeding it.",
    }
    ends = {end: f"The {end} of a journey by the quickest way: a zone, a junction or a road." for end in ENDS}
    return keys | ends if kind == "travel_time" else keys


def read_measures(specs: Mapping[str, Any], network: Network) -> tuple[Measure, ...]:
    measures = []
    for name, spec in specs.items():
        with under(name):
            if not name.strip():
                raise InputError("a measure needs a name.")
            measures.append(_read(name, spec, network))
    return tuple(measures)


def threshold_notes(specs: Mapping[str, Any], measures: Collection[Measure], network: Network) -> Iterator[str]:
    """On those that may not be what was meant."""
    units = {"speed": "m/s", "travel_time": "seconds"} if network.physical else {}
    for name, kind, roads, _, _, threshold in (measure for measure in measures if measure.threshold is not None):
        if kind in units and not dimension_of(specs[name]["threshold"]):
            yield f"The threshold of “{name}” has no unit, so it is read as {threshold:g} {units[kind]}."
        if kind == "queue" and threshold >= (length := network.roads["length"].iloc[roads].sum()):
            yield (
                f"No queue can exceed the threshold of “{name}”, as its roads are {length:,.6g}"
                f"{' m' * network.physical} long. Lower it, or add the roads further back."
            )


def refuse_taken_names(measures: Collection[Measure], taken: Collection[str]) -> None:
    for name in (measure.name for measure in measures if measure.name in taken):
        raise InputError(f"'{name}' already names an output or a metric. Choose another, such as my_{name}.", (name,))


def _read(name: str, spec: Any, network: Network) -> Measure:
    kind = type_of(spec, DIMENSIONS)
    is_journey = kind == "travel_time"
    for key in spec.keys() & {"from", "to"} if is_journey else ():
        raise InputError("unknown key. A journey between places has an 'origin' and a 'destination'.", (key,))
    refuse_unknown_keys(spec, ("type", *keys_of_a_measure(kind)))
    with under("threshold"):
        threshold = None if spec.get("threshold") is None else _threshold(spec["threshold"], kind, network)
    if is_journey and spec.keys() & set(ENDS):
        return Measure(name, kind, *_between_places(spec, network), threshold)
    if spec.get("roads") is None and kind in ("flow", "travel_time"):
        other = ", in the order in which they are driven, or an 'origin' and a 'destination'" * is_journey
        raise InputError(f"this needs its 'roads'{other}.")
    with under("roads"):
        selector = "all" if spec.get("roads") is None else spec["roads"]
        roads = read_route(network, selector) if is_journey else select_roads(network, selector).tolist()
    return Measure(name, kind, roads, [], [], threshold)


def _threshold(given: Any, kind: str, network: Network) -> float:
    """In the unit of the measure's values, which for a delay on a real network is vehicle-hours."""
    given = _VEHICLE_HOURS.sub(" h", given) if kind == "delay" and isinstance(given, str) else given
    value, has_unit = quantity(given, DIMENSIONS[kind]), dimension_of(given) is not None
    if has_unit and not network.physical:
        raise InputError("this network has no units. Write a bare number.")
    if value < 0:
        raise InputError(f"must be at least 0, but it is {given}.")
    if kind == "flow" and network.physical and not has_unit and value > MAX_BARE_FLOW:
        raise InputError(f"a bare flow is in veh/s. If this is hourly, write '{value:g} veh/h'.")
    return value / 3600 if kind == "delay" and has_unit else value


def read_route(network: Network, ids: Any) -> list[int]:
    """The positions of roads that follow each other. Ids of roads that were merged into one count once."""
    listed = []
    for place, one in enumerate(ids if isinstance(ids, list | tuple) else [ids]):
        with under(place):
            if len(selected := select_roads(network, one)) > 1:
                fix = "List a route's roads by id, in order, or give an 'origin' and a 'destination'."
                raise InputError(f"{one!r:.60} selects {len(selected):,} roads. {fix}")
        listed.append((int(selected[0]), place))
    if not listed:
        raise InputError("a route needs one road or more.")
    route = [next(same) for _, same in groupby(listed, lambda pair: pair[0])]
    roads, turns = network.roads, set(zip(network.turn_from.tolist(), network.turn_to.tolist(), strict=True))
    for (before, _), (after, place) in pairwise(route):
        if (before, after) not in turns:
            end, start = roads["head"].iloc[before], roads["tail"].iloc[after]
            cause = (
                f"the turn from {roads.index[before]} into {roads.index[after]} is not allowed. Take another way"
                if end == start
                else f"{roads.index[before]} ends at junction {end}, and {roads.index[after]} starts at {start}. "
                "List every road in between, in order, and check their directions"
            )
            raise InputError(f"this route isn't connected: {cause}.", (place,))
    return [road for road, _ in route]


def _between_places(spec: Mapping[str, Any], network: Network) -> tuple[list[int], list[int], list[int]]:
    if "roads" in spec:
        raise InputError("a journey has either 'roads', or an 'origin' and a 'destination'. Keep one.", ("roads",))
    places, numbers, ends = network._places, [], []
    for end, key in enumerate(ENDS):
        if spec.get(key) is None:
            raise InputError(f"the key '{key}' is missing. Add it.")
        with under(key):
            if len(selected := select_places(network, spec[key])) > 1:
                raise InputError(f"this selects {len(selected):,} places. Name one zone, junction or road.")
            numbers.append(selected)
            ends.append(places.roads_of(int(selected[0]), end).tolist())
    origin, destination = (places.name(int(number[0])) for number in numbers)
    if places.are_one(*numbers)[0]:
        raise InputError(f"a journey from {origin} to {destination} ends where it starts. Name another.", (ENDS[1],))
    if not QuickestWays(network).between(*ends):
        raise InputError(f"there is no way from {origin} to {destination}. Check the one-way roads and the turns.")
    return [], *ends
