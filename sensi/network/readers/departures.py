"""From the vehicles and flows of a scenario to a network's trips, their flows over time, and their turns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sensi.arrays import Floats, Ints
from sensi.errors import some_of
from sensi.inputs.clock import Start
from sensi.network.departures import Departure, Departures, Place, packed
from sensi.network.draft import Draft
from sensi.network.free_times import QuickestWays
from sensi.network.network import Network, Note
from sensi.network.trips import StatedTrips, Trips, possible
from sensi.wording import counted, percent

_INTERVALS = (60.0, 300.0, 900.0, 3600.0)  # single vehicles are spread over the first that gives few enough
_MOST_INTERVALS = 300
_FEW = 0.01  # of the trips, which may be left out with only a note
_LATE = 3600.0  # trips that start no earlier are by the clock, so the empty hours before them are skipped


def with_departures(network: Network, draft: Draft) -> Network:
    """`draft.departures` are not None."""
    table = pd.DataFrame(draft.departures or [], columns=list(Departure._fields))
    table = table[table["vehicles"] > 0].astype({"begin": float, "end": float, "vehicles": float})
    first = float(table["begin"].min()) if len(table) else 0.0
    begin = draft.begin if draft.begin is not None else first // 300 * 300 * (first >= _LATE)
    notes = list[Note]()
    wanted = _within(table, begin, draft.end, notes)
    table = _placed(wanted, network, notes)
    if (lost := wanted["vehicles"].sum() - table["vehicles"].sum()) > _FEW * wanted["vehicles"].sum():
        text = f"{percent(lost / wanted['vehicles'].sum())} of the trips, for which the network's notes give the cause"
        network = replace(network, _control=network._control._replace(left_out=(*network._control.left_out, text)))
    if not len(table):
        notes.append(Note("read", "The scenario has no trips that can be made."))
        return replace(network, _departures=Departures(begin, begin, draft.end), notes=(*network.notes, *notes))

    keys, table["pair"] = np.unique(table["key"], return_inverse=True)
    flows = _flows(table, begin, notes)
    first, last = float(flows[:, 1].min()), float(flows[:, 2].max())
    vehicles = np.bincount(table["pair"], table["vehicles"])
    trips = Trips(*np.divmod(keys, len(network._places)), vehicles / (last - first))
    turns, routed = _turns(table, network, notes)
    clock, total = Start(0.0), vehicles.sum()
    text = (
        f"{total:,.0f} trips between {counted(len(keys), 'pair')} of places start from {clock.clock(first)} "
        f"to {clock.clock(last)}, and {routed:,.0f} of them have a given way. The scenario begins at "
        f"{clock.clock(begin)}."
    )
    roads = tuple(map(str, network.roads.index)) if len(turns) else ()
    return replace(
        network,
        _stated_trips=StatedTrips.of(trips, network._places),
        _departures=Departures(begin, last, draft.end, packed(flows), packed(turns), roads, float(routed / total)),
        notes=(*network.notes, Note("read", text), *notes),
    )


def _left_out(vehicles: float, why: str, notes: list[Note]) -> None:
    if vehicles > 0:
        notes.append(Note("repaired", f"Left out, {why}: {vehicles:,.6g} of the trips."))


def _within(table: pd.DataFrame, begin: float, end: float | None, notes: list[Note]) -> pd.DataFrame:
    end = np.inf if end is None else end
    first, last, span = table["begin"].clip(begin, end), table["end"].clip(begin, end), table["end"] - table["begin"]
    part = ((last - first) / span).where(span > 0, table["begin"].between(begin, end, "left").astype(float))
    _left_out(
        (table["vehicles"] * (1 - part)).sum(), "as they start before the scenario begins or after it ends", notes
    )
    return table.assign(begin=first, end=last, vehicles=table["vehicles"] * part)[part > 0]


def _placed(table: pd.DataFrame, network: Network, notes: list[Note]) -> pd.DataFrame:
    """With a `key` for each pair: origin * places + destination."""
    places = network._places

    def numbers(ends: Sequence[Place]) -> Ints:
        return np.array([places.numbers[kind].get(own, -1) for kind, own in ends], np.int64)

    origins, destinations = numbers(table["origin"].tolist()), numbers(table["destination"].tolist())
    is_known = (origins >= 0) & (destinations >= 0)
    lost = {*table["origin"][origins < 0], *table["destination"][destinations < 0]}
    named = some_of(sorted(" ".join(place) for place in lost))
    _left_out(table["vehicles"][~is_known].sum(), f"as the network doesn't have their place ({named})", notes)
    table, origins, destinations = table[is_known], origins[is_known], destinations[is_known]
    # A trip along one road ends at that road's head.
    road = origins - len(network.junctions)
    is_one_road = (origins == destinations) & (road >= 0) & (road < len(network.roads))
    destinations[is_one_road] = network.heads[road[is_one_road]]
    has_roads = places.has_roads(0)[origins] & places.has_roads(1)[destinations]
    _left_out(table["vehicles"][~has_roads].sum(), "as no road serves their origin or their destination", notes)
    is_kept = possible(Trips(origins, destinations, np.zeros(len(table))), places)[0]
    _left_out(table["vehicles"][has_roads & ~is_kept].sum(), "as they end where they start", notes)
    return table.assign(key=origins * len(places) + destinations)[is_kept]


def _flows(table: pd.DataFrame, begin: float, notes: list[Note]) -> Floats:
    """(row, 4): pair, start, end, flow. Each change of a flow pauses the simulation, so their number is limited."""
    first, last, is_single = table["begin"], table["end"], table["begin"] == table["end"]
    size = next(
        (one for one in _INTERVALS if np.union1d(first // one, last // one).size <= _MOST_INTERVALS), _INTERVALS[-1]
    )
    is_rounded = is_single | (len(np.union1d(first[~is_single], last[~is_single])) > _MOST_INTERVALS)
    if is_rounded.any():
        text = f"The trips that start in each interval of {size / 60:g} min are spread evenly over it."
        notes.append(Note("assumed", text))
    first = first.mask(is_rounded, begin + (first - begin) // size * size)
    last = last.mask(is_rounded, np.maximum(begin + np.ceil((last - begin) / size) * size, first + size))
    flows = (table["vehicles"] / (last - first)).groupby([table["pair"], first, last]).sum()
    return np.column_stack([*map(flows.index.get_level_values, range(3)), flows]).astype(float)


def _turns(table: pd.DataFrame, network: Network, notes: list[Note]) -> tuple[Floats, float]:
    """(row, 4): pair, road, next road, vehicles; and the vehicles that have a given way.

    The ways to a destination are pooled. So its other trips get their quickest, or cars would follow a bus.
    """
    table = table.assign(place=table["key"] % len(network._places))
    table = table[table["place"].isin(table["place"][table["way"].map(len) > 0])]
    ways = table.sort_values("place", kind="stable").groupby(["key", "pair", "way"], sort=False)["vehicles"].sum()
    finder, turns, routed = _WayFinder(network), Counter[tuple[int, int, int]](), 0.0
    broken, looping = list[str](), list[str]()
    for (key, pair, way), vehicles in ways.items():
        if roads := finder.whole(way):
            routed += vehicles
            looping += [f"{way[0]} to {way[-1]}"] * (roads[-1] in roads[:-1])
        else:
            broken += [f"{way[0]} to {way[-1]}"] if way else []
            starts, ends = map(network._places.roads_of, divmod(key, len(network._places)), (0, 1))
            roads = finder.quickest(starts.tolist(), ends.tolist())
        for road, onward in pairwise(roads):
            turns[pair, road, onward] += vehicles
    if routed:
        text = "The given ways to each destination are pooled over all times, so a way that is taken only for a while"
        notes.append(Note("assumed", f"{text} gets its share of the trips throughout."))
    if looping:
        text = f"pass their last road before they end, and their trips end there the first time: {some_of(looping)}."
        notes.append(Note("assumed", f"Some given ways {text}"))
    if broken:
        text = f"can't be driven on this network, so the quickest is taken instead: {some_of(broken)}."
        notes.append(Note("repaired", f"{counted(len(broken), 'given way')} {text}"))
    return np.array([[*key, vehicles] for key, vehicles in turns.items()], float).reshape(-1, 4), routed


class _WayFinder:
    """Ways are the positions of their roads, and empty where there is none."""

    def __init__(self, network: Network) -> None:
        self._places = network.road_places
        self._turns = set(zip(network.turn_from.tolist(), network.turn_to.tolist(), strict=True))
        self.quickest = QuickestWays(network).between

    def whole(self, way: Sequence[str]) -> list[int]:
        """From ids, with the gaps filled."""
        if not way or not all(road in self._places for road in way):
            return []
        roads = [self._places[way[0]]]
        for road in map(self._places.__getitem__, way[1:]):
            if (roads[-1], road) in self._turns:
                roads.append(road)
            elif road != roads[-1]:  # or the two are merged into one
                if not (more := self.quickest(roads[-1:], [road])):
                    return []
                roads += more[1:]
        return roads
