"""The trips between places: the network's own or none, then the `trips` rules in order."""

import hashlib
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import InputError, under
from sensi.network.network import Network
from sensi.network.places import ENDS
from sensi.network.select import Verbatim, select_places
from sensi.network.trips import MAX_TRIP_PAIRS, Trips, possible
from sensi.traffic.scenario.demand import Profile, changes_of, level, profile_of, times_of
from sensi.traffic.scenario.gravity import trips_at_capacity
from sensi.traffic.scenario.keys import TRIPS
from sensi.traffic.scenario.rules import READING_KEYS, Reader, Rule, Source, Step, applying, overwrite, read_rules
from sensi.traffic.scenario.schedule import Schedule
from sensi.traffic.scenario.trip_schedule import read_trip_schedule, scenario_schedule
from sensi.traffic.scenario.values import Runs, Value, token

_KEYS = ("origins", "destinations")
_NO_TRIPS = (
    "this network has no trips, nor any demand that implies them. Start with a rule such as {table: od.csv} or "
    "{origins: [1], destinations: [2], flow: 600 veh/h}, or give the network the option trips. To invent some, "
    "write {load: 0.1}."
)

_Ends = tuple[Ints | None, Ints | None]  # origins and destinations; None for all


@dataclass(frozen=True, eq=False)
class _TripRule(Rule):
    ends: _Ends
    flow: Value | Schedule | None  # a Schedule's entries are pairs, as origin * places + destination
    scale: Value
    profile: Profile
    is_repeated: bool  # for a factor per origin or destination, so that some repeats may well select nothing
    is_load: bool  # whether its flow is a share of each origin's capacity


class _Placed(NamedTuple):
    """A rule, among the pairs, origins and destinations of all the rules."""

    rule: _TripRule
    pairs: Ints
    schedule: Schedule | None  # its entries are positions in `pairs`
    given: tuple[Bools, Bools]  # the origins and the destinations to which it gives trips
    weights: Floats | float = 1.0  # what multiplies its flow, for each of `pairs`


def _read_rule(reader: Reader, tables: dict[Hashable, Schedule]) -> list[_TripRule]:
    reader.allow(*TRIPS)
    kind = reader.one_of("flow", "load", "table", required=False)
    ends = _read_end(reader, 0, kind in ("flow", "load")), _read_end(reader, 1, kind in ("flow", "load"))
    repeats = [isinstance(one := reader.data.get(key), list) and Verbatim in map(type, one) for key in _KEYS]
    flow: Value | Schedule | None = None
    if kind == "table":
        # A rule with a factor per origin comes hundreds of times.
        if (how := token([reader.data.get(key) for key in ("table", *READING_KEYS)])) not in tables:
            tables[how] = read_trip_schedule(reader)
        flow = tables[how]
    elif "unit" in reader:
        raise reader.error("this is the unit of a table's flows, and the rule has no 'table'. Remove it.", "unit")
    elif kind == "load":
        if repeats[1]:  # each repeat would get the origins' whole load
            fix = "Give the factor a rule of its own after this one, with 'scale'."
            raise reader.error(f"a load is shared out over its destinations, so it can't differ by destination. {fix}")
        flow = reader.number("load").within(0)
    elif kind:
        flow = reader.number("flow", "flow").within(0)
    scale, profile = reader.number("scale", default=1.0).within(0), profile_of(reader)
    return [_TripRule(reader.scope(), ends, flow, scale, profile, any(repeats), kind == "load")]


def _read_end(reader: Reader, end: int, has_flow: bool) -> Ints | None:
    selector, places = reader.data.get(key := _KEYS[end], "all"), reader.network._places
    if selector in ("all", ["all"]):
        return None
    numbers = reader.selected(select_places, key)
    if not has_flow and "table" not in reader and reader.network._zone_roads and reader.network._stated_trips:
        numbers = _with_their_roads(numbers, end, reader.network)
    if has_flow and numbers.size and not (has_roads := places.has_roads(end)[numbers]).all():
        is_listed = not isinstance(selector, Mapping) or isinstance(selector.get("junctions"), list)
        if is_listed or not has_roads.any():
            cause = f"no road {('leaves', 'leads to')[end]} {places.name(numbers[~has_roads][0])}"
            raise reader.error(f"{cause}, so it is no {ENDS[end]}. Choose another.", key)
        return numbers[has_roads]
    return numbers


def _with_their_roads(numbers: Ints, end: int, network: Network) -> Ints:
    """A scenario may give a zone's trips by their roads, as od2trips does. A scale on the zone is for those too."""
    places, used, found = network._places, network._numbered_trips[end], list[int]()
    for number in numbers.tolist():
        is_by_roads = places.kind_and_id(number)[0] == "zone" and places.kind_and_id(number)[1] in network._zone_roads
        roads = len(network.junctions) + places.roads_of(number, end) if is_by_roads else used[:0]
        found += np.intersect1d([number, *roads], used).tolist() if np.isin(roads, used).any() else [number]
    return np.unique(np.array(found, np.int64))


def _may_start_with_no_flow(rules: list[_TripRule], source: Source, chosen: Mapping[str, Hashable]) -> bool:
    """Whether the first rule has no flow, or there is none, under some choices beyond those that are `chosen`."""
    rules = [one for one in rules if all(chosen.get(name, own) == own for name, own in one.scope.chosen.items())]
    if not rules or not (undecided := sorted(rules[0].scope.chosen.keys() - chosen.keys())):
        return not rules or rules[0].flow is None
    values = set(map(token, source.ranges[undecided[0]]))
    return any(_may_start_with_no_flow(rules, source, {**chosen, undecided[0]: value}) for value in values)


class TripRules:
    """The flow between each pair of an origin and a destination, in vehicles per unit time."""

    origins: list[Ints]  # for each, the roads on which its trips may start
    destinations: list[Ints]  # for each, the roads at whose head its trips end
    origin_names: list[str]
    destination_names: list[str]
    pairs: Ints  # (pair, 2): origin and destination, over all the choices of the factors
    places: tuple[Ints, Ints]  # the numbers of the origins and of the destinations in the network's `places`
    own_pairs: Ints  # the pair of each of the network's own trips, if any run starts with those
    have_given_ways: bool  # whether a scenario says which way most of them take

    def __init__(self, spec: Mapping[str, Any], source: Source) -> None:
        places, tables = source.network._places, dict[Hashable, Schedule]()
        self._count = len(places)
        self._rules = read_rules(spec, "trips", source, lambda reader: _read_rule(reader, tables))
        own = _own_trips(source) if _may_start_with_no_flow(self._rules, source, {}) else None
        self._own = np.zeros(0) if own is None else own.flows
        departures = None if own is None else source.network._departures
        self._timetable = scenario_schedule(source) if departures and departures.flows else None
        self.have_given_ways = bool(departures and departures.routed_share > 0.5)
        if departures and departures.routed_share:
            source.digests.append(hashlib.sha256(departures.turns).hexdigest())
        own_keys = np.zeros(0, np.int64) if own is None else own.origins * self._count + own.destinations
        defaults = _default_ends(source)
        gifts = list(self._gifts(own_keys, defaults, source))
        keys = np.unique(np.concatenate([own_keys, *(gift.keys for gift in gifts)]))
        if not keys.size:
            hint = " ".join(source.doubts) or "Add some."
            raise InputError(f"these rules give no trips between two different places. {hint}", ("trips",))
        (origins, starts), (destinations, ends) = (
            np.unique(numbers, return_inverse=True) for numbers in np.divmod(keys, self._count)
        )
        self.places, self.pairs = (origins, destinations), np.column_stack([starts, ends])
        self.origins, self.destinations = ([places.roads_of(one, end) for one in self.places[end]] for end in (0, 1))
        self.origin_names, self.destination_names = (list(map(places.name, numbers)) for numbers in self.places)
        self.own_pairs = np.searchsorted(keys, own_keys)
        self._own_ends = self._among(np.divmod(own_keys, self._count))
        self._default_ends = self._among(defaults)
        self._placed = {rule: self._place(rule, gift, keys) for rule, gift in zip(self._rules, gifts, strict=True)}
        self._follows_the_run = any(_takes_all(rule) for rule in self._rules)

        if areas := [one for one in np.union1d(origins, destinations) if places.is_an_area(one)]:
            source.notes.append(
                f"Some zones have several junctions ({places.some_names(np.array(areas))}). Their trips may start at "
                "any of them, and end at the first that they reach."
            )
        # The network's own hash has neither its zones nor its junctions' ids.
        named = [[str(zone), *map(str, members)] for zone, members in source.network.zones.items()]
        source.digests.append(hashlib.sha256(repr([named, list(places.numbers["junction"])]).encode()).hexdigest())

    def _gifts(self, own_keys: Ints, defaults: tuple[Ints, Ints], source: Source) -> Iterator["_Gift"]:
        """What each rule may give trips to, under any choices of the factors."""
        had = np.zeros((2, self._count), bool)
        for end, numbers in enumerate(np.divmod(own_keys, self._count)):
            had[end, numbers] = True
        givers: list[_TripRule] = []  # those that give trips in every run with their choices
        has_own = own_keys.size > 0 and not any(rule.scope.chosen for rule in self._rules[:1])  # in every run
        for rule in self._rules:
            with under(*rule.scope.key):
                if rule.is_load:
                    gift = _gift_of_a_load(rule, defaults, source)
                elif isinstance(rule.flow, Value):
                    every = [np.flatnonzero(one) for one in had]
                    if _takes_all(rule) and not has_own and _may_start_with_no_flow(givers, source, rule.scope.chosen):
                        every = list(map(np.union1d, every, defaults))
                    gift = _gift_of_a_flow(rule, every, source)
                elif rule.flow is None:
                    _check_selection(rule, had, source)
                    gift = _NOTHING
                else:
                    gift = _gift_of_a_table(rule, rule.flow, source)
            had[0, gift.ends[0]] = had[1, gift.ends[1]] = True
            givers += [rule] if gift.keys.size and rule.scope.active.low > 0 else []
            yield gift

    def _among(self, numbers: tuple[Ints, Ints]) -> tuple[Bools, Bools]:
        return np.isin(self.places[0], numbers[0]), np.isin(self.places[1], numbers[1])

    def _place(self, rule: _TripRule, gift: "_Gift", keys: Ints) -> _Placed:
        if rule.flow is None:
            is_selected = np.ones(len(keys), bool)
            for end, numbers in enumerate(rule.ends):
                if numbers is not None:
                    is_selected &= np.isin(self.places[end], numbers)[self.pairs[:, end]]
            if not is_selected.any() and not _may_select_nothing(rule):
                message = "no trips go from these origins to these destinations. Give them a 'flow', or choose others."
                raise InputError(message, rule.scope.key)
            return _Placed(rule, np.flatnonzero(is_selected), None, self._among(gift.ends))
        if (rows := gift.rows) is None:
            return _Placed(rule, np.searchsorted(keys, gift.keys), None, self._among(gift.ends), gift.weights)
        # A table's zeros make no pairs, but do overwrite those of other rules.
        at = np.searchsorted(keys, rows.entry).clip(max=len(keys) - 1)
        pairs, rows = np.unique(at[keys[at] == rows.entry]), rows.where(rows.flow > 0)
        rows = rows._replace(entry=np.searchsorted(keys[pairs], rows.entry))
        return _Placed(rule, pairs, rows, self._among(gift.ends))

    def by_load(self, run: Mapping[str, Any]) -> Bools:
        """Whether each pair's flow in this run is a share of its origin's capacity."""
        is_load = np.zeros(len(self.pairs), bool)
        for rule, _ in applying(self._rules, Runs([run])):
            if rule.flow is not None:
                is_load[self._placed[rule].pairs] = rule.is_load
        return is_load

    def times(self) -> Iterator[float | None]:
        """When the trips change; None for a time that depends on a factor."""
        yield from times_of(self._timetable, [])
        for rule, placed in self._placed.items():
            yield from times_of(placed.schedule, rule.profile)

    def changes(self, runs: Runs) -> Iterator[Floats]:
        """When the trips change in these runs."""
        yield from changes_of(self._timetable, [], runs)
        for rule, _ in applying(self._rules, runs):
            yield from changes_of(self._placed[rule].schedule, rule.profile, runs)

    def of(self, runs: Runs, step: Step) -> Floats:
        """Mean flows (run, pair) during a step."""
        flows, has_own = np.zeros((len(runs), len(self.pairs))), self._start_with_the_network(runs)
        own = self._own if self._timetable is None else self._timetable.mean(self._own.size, step)
        flows[:, self.own_pairs] = has_own * own
        had = [has_own & own for own in self._own_ends]  # (run, place): those with trips so far
        for rule, mask in applying(self._rules, runs):
            _, pairs, schedule, given, weights = self._placed[rule]
            if schedule is not None:
                own = schedule.mean(pairs.size, step)[None]
            else:
                own = rule.flow.of(runs) * weights if isinstance(rule.flow, Value) else flows[:, pairs]
            cells, ends = mask, list(given)
            if _takes_all(rule):
                is_first = ~had[0].any(axis=1, keepdims=True)
                for end in (end for end in (0, 1) if rule.ends[end] is None):
                    ends[end] = np.where(is_first, self._default_ends[end], had[end])
                    cells = cells & ends[end][:, self.pairs[pairs, end]]
            overwrite(flows, pairs, own * rule.scale.of(runs) * level(rule.profile, runs, step), cells)
            if self._follows_the_run and rule.flow is not None and pairs.size:
                had = [old | (mask & new) for old, new in zip(had, ends, strict=True)]
        return flows

    def _start_with_the_network(self, runs: Runs) -> Bools:
        """A column (run, 1). A first rule that isn't active is the first all the same."""
        has_own, is_open = np.ones((2, len(runs), 1), bool)
        for rule in self._rules:
            if (mask := replace(rule.scope, active=Value.fixed(1)).mask(runs)) is not None:
                has_own[is_open & mask] = rule.flow is None
                if not (is_open := is_open & ~mask).any():
                    break
        return has_own


class _Gift(NamedTuple):
    keys: Ints  # of the pairs to which a rule gives trips, as origin * places + destination
    ends: tuple[Ints, Ints]
    rows: Schedule | None = None  # those of its table that it selects
    weights: Floats | float = 1.0  # for a load, each pair's flow at a load of 1


_NOTHING = _Gift(np.zeros(0, np.int64), (np.zeros(0, np.int64), np.zeros(0, np.int64)))


def _takes_all(rule: _TripRule) -> bool:
    """Whether its pairs depend on the rules before it."""
    return isinstance(rule.flow, Value) and not rule.is_load and any(numbers is None for numbers in rule.ends)


def _may_select_nothing(rule: _TripRule) -> bool:
    return rule.is_repeated or bool(rule.scope.chosen)


def _own_trips(source: Source) -> Trips:
    with under("trips"):
        if not (trips := source.network._numbered_trips).flows.size:
            raise InputError(" ".join([_NO_TRIPS, *trips.notes[1:]]))
    source.notes += trips.notes
    if source.network._stated_trips:  # implied ones follow from what the network's hash has
        source.digests.append(hashlib.sha256(b"".join(array.tobytes() for array in trips[:3])).hexdigest())
    return trips


def _default_ends(source: Source) -> tuple[Ints, Ints]:
    """What `all` is before there are trips: the zones, or else the junctions of the entries and of the exits."""
    network, places = source.network, source.network._places
    zones = np.array(sorted(places.numbers["zone"].values()), np.int64)
    if (ends := (zones[places.has_roads(0)[zones]], zones[places.has_roads(1)[zones]]))[0].size:
        return ends
    entries, exits = network.roads["entry"].to_numpy(bool), network.roads["exit_share"].to_numpy() > 0
    return np.unique(network.tails[entries]), np.unique(network.heads[exits])


def _gift_of_a_flow(rule: _TripRule, every: list[Ints], source: Source) -> _Gift:
    places = source.network._places
    ends = [every[end] if numbers is None else numbers for end, numbers in enumerate(rule.ends)]
    for end in (end for end in (0, 1) if rule.ends[end] is None and not ends[end].size):
        message = f"the network has no zones and no {('entries', 'exits')[end]}, so 'all' is no place. Name the places."
        raise InputError(message, (_KEYS[end],))
    count = _count_pairs(ends)
    origins, destinations = np.repeat(ends[0], ends[1].size), np.tile(ends[1], ends[0].size)
    is_kept, notes = possible(Trips(origins, destinations, np.ones(count)), places)
    source.notes += ["Trips from a place to itself are left out."] if notes and rule.is_repeated else notes
    if not is_kept.any() and not _may_select_nothing(rule):
        raise InputError("this gives only trips from a place to itself. Choose another origin or destination.")
    return _Gift((origins * len(places) + destinations)[is_kept], (ends[0], ends[1]))


def _count_pairs(ends: list[Ints]) -> int:
    if (count := ends[0].size * ends[1].size) > MAX_TRIP_PAIRS:
        raise InputError(f"this makes {count:,} pairs, over the limit of {MAX_TRIP_PAIRS:,}. Select fewer places.")
    return count


def _gift_of_a_load(rule: _TripRule, defaults: tuple[Ints, Ints], source: Source) -> _Gift:
    """Its `all` never depends on the rules before it, as each pair's share would then depend on the run."""
    network, places = source.network, source.network._places
    every = [
        own if own.size else np.unique(junctions)
        for own, junctions in zip(defaults, (network.tails, network.heads), strict=True)
    ]
    origins, destinations = ends = [every[end] if own is None else own for end, own in enumerate(rule.ends)]
    if not _count_pairs(ends):
        return _NOTHING
    rows, columns = np.nonzero(flows := trips_at_capacity(network, origins, destinations))
    if not rows.size and not _may_select_nothing(rule):
        raise InputError("no origin has a way to a destination but itself. Choose others, or check the one-way roads.")
    if (idle := origins[~flows.any(axis=1)]).size:
        source.notes.append(
            f"A load gives no trips from {places.some_names(idle)}: none of its destinations is in reach."
        )
    origins, destinations = origins[rows], destinations[columns]
    return _Gift(origins * len(places) + destinations, (origins, destinations), weights=flows[rows, columns])


def _gift_of_a_table(rule: _TripRule, rows: Schedule, source: Source) -> _Gift:
    count = len(source.network._places)
    for end, numbers in enumerate(rule.ends):
        if numbers is not None:
            rows = rows.where(np.isin(rows.entry % count if end else rows.entry // count, numbers))
            if not rows.entry.size and not _may_select_nothing(rule):
                raise InputError("this selects none of the table's trips. Change it, or remove it.", (_KEYS[end],))
    keys = np.unique(rows.entry[rows.flow > 0])
    return _Gift(keys, (keys // count, keys % count), rows)


def _check_selection(rule: _TripRule, had: Bools, source: Source) -> None:
    """A scale on places that have no trips would do nothing, and say nothing."""
    places = source.network._places
    for end, numbers in enumerate(rule.ends):
        if numbers is None or rule.is_repeated or had[end, numbers].all():
            continue
        idle = f"no trips so far {('start', 'end')[end]} at {places.some_names(numbers[~had[end, numbers]])}"
        if not had[end, numbers].any() and not rule.scope.chosen:
            known = places.some_names(np.flatnonzero(had[end]), 8)
            raise InputError(f"{idle}, so there are none to scale. The {_KEYS[end]} are: {known}.", (_KEYS[end],))
        source.notes.append(f"A rule under trips scales nothing at some of its places: {idle}.")
