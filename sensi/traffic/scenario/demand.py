"""The vehicles that arrive at each entry: the network's own demand, then the `demand` rules in order."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, some_of
from sensi.traffic.scenario.keys import DEMAND
from sensi.traffic.scenario.rules import (
    Reader,
    Rule,
    Source,
    Step,
    applying,
    covered,
    overwrite,
    read_rules,
)
from sensi.traffic.scenario.schedule import Schedule, read_profile, read_schedule
from sensi.traffic.scenario.values import PLAIN, Runs, Value

Profile = list[tuple[Value, Value]]  # from each time on, a scale


@dataclass(frozen=True, eq=False)
class _DemandRule(Rule):
    entries: Ints
    flow: Value | Schedule | None  # a Value is a flow, or a plain share of capacity
    scale: Value
    profile: Profile


def _read_rule(reader: Reader, entries: Ints) -> list[_DemandRule]:
    reader.allow(*DEMAND)
    if not entries.size:
        raise reader.error("this network has no entry roads, so no demand. Use 'initial' to put traffic on it.")
    roads = reader.roads("entries")
    inside = np.setdiff1d(roads, entries)
    if inside.size and (inside.size == roads.size or isinstance(reader.data["roads"], list)):
        ids = reader.network.roads.index
        known = some_of(ids[entries], 8)
        raise reader.error(f"road {ids[inside[0]]} is not an entry. The entries are: {known}.", "roads")
    roads = np.intersect1d(roads, entries)
    flow: Value | Schedule | None = None
    kind = reader.one_of("flow", "load", "table", required=False)
    if kind == "table":
        roads, flow = read_schedule(reader, entries, roads)
    elif "unit" in reader:
        raise reader.error("this is the unit of a table's flows, and the rule has no 'table'. Remove it.", "unit")
    elif kind is not None:
        flow = reader.number(kind, "flow" if kind == "flow" else PLAIN).within(0)
    scale, profile = reader.number("scale", default=1.0).within(0), profile_of(reader)
    return [_DemandRule(reader.scope(), np.searchsorted(entries, roads), flow, scale, profile)]


def profile_of(reader: Reader) -> Profile:
    if "profile" not in reader:
        return []
    raw = reader.data["profile"]
    if not isinstance(raw, list):
        return [(Value.fixed(time), Value.fixed(scale)) for time, scale in read_profile(reader)]
    profile: Profile = []
    for index, row in enumerate(raw or [None]):
        keys: Any = ("time", "scale") if isinstance(row, Mapping) and set(row) == {"time", "scale"} else (0, 1)
        if keys == (0, 1) and not (isinstance(row, list) and len(row) == 2):
            raise reader.error("expected a list of [time, scale], or the path of a CSV file.", "profile", index)
        time = reader.value(row[keys[0]], "time", "profile", index, keys[0])
        if profile:
            time.not_before(profile[-1][0], "the time before")
        elif (time.low, time.high) != (0, 0):
            raise reader.error("a profile starts at time 0.", "profile", 0, keys[0])
        profile.append((time, reader.value(row[keys[1]], PLAIN, "profile", index, keys[1]).within(0)))
    return profile


class DemandRules:
    """The flow that arrives at each entry road, in vehicles per unit time."""

    def __init__(self, spec: Mapping[str, Any], source: Source, has_own: bool = True) -> None:
        roads = source.network.roads
        self.entries = np.flatnonzero(roads["entry"].to_numpy(bool))
        self._own, self._capacity = (roads[name].to_numpy(float)[self.entries] for name in ("demand", "capacity"))
        self._own = self._own * has_own  # trips take the place of the network's own demand
        self._rules = read_rules(spec, "demand", source, lambda reader: _read_rule(reader, self.entries))
        if self._rules and not self._own.any() and all(rule.flow is None for rule in self._rules):
            message = "this network has no demand to scale. Add 'load' (a share of capacity), 'flow' or 'table'."
            beside = "beside trips, demand is more traffic, and needs a 'flow' or 'table'. Scale trips under 'trips'."
            raise InputError(message if has_own else beside, self._rules[0].scope.key)

    def by_load(self, run: Mapping[str, Any]) -> Ints:
        """The places in `entries` whose flow in this run is a share of their capacity."""
        is_load = np.zeros(self.entries.size, bool)
        for rule, _ in applying(self._rules, Runs([run])):
            if rule.flow is not None:
                is_load[rule.entries] = isinstance(rule.flow, Value) and rule.flow.dimension == PLAIN
        return np.flatnonzero(is_load)

    def times(self) -> Iterator[float | None]:
        """When demand changes; None for a time that depends on a factor."""
        for rule in self._rules:
            yield from times_of(rule.flow, rule.profile)

    def changes(self, runs: Runs) -> Iterator[Floats]:
        """When demand changes in these runs."""
        for rule, _ in applying(self._rules, runs):
            yield from changes_of(rule.flow, rule.profile, runs)

    def of(self, runs: Runs, step: Step) -> Floats:
        """Mean flows (run, entry) during a step."""
        flows = np.tile(self._own, (len(runs), 1))
        for rule, mask in applying(self._rules, runs):
            if isinstance(rule.flow, Schedule):
                own = rule.flow.mean(rule.entries.size, step)[None]
            elif rule.flow is None:
                own = flows[:, rule.entries]
            else:
                own = rule.flow.of(runs) * (1.0 if rule.flow.dimension == "flow" else self._capacity[rule.entries])
            overwrite(flows, rule.entries, own * rule.scale.of(runs) * level(rule.profile, runs, step), mask)
        return flows


def times_of(flow: Value | Schedule | None, profile: Profile) -> Iterator[float | None]:
    yield from (None if time.name else time.low for time, _ in profile)
    if isinstance(flow, Schedule):
        yield from flow.changes().tolist()


def changes_of(flow: Value | Schedule | None, profile: Profile, runs: Runs) -> Iterator[Floats]:
    yield from (time.of(runs) for time, _ in profile)
    if isinstance(flow, Schedule):
        yield flow.changes()


def level(profile: Profile, runs: Runs, step: Step) -> Any:
    if not profile:
        return 1.0
    never = Value.fixed(math.inf)
    return sum(
        scale.of(runs) * covered(start.of(runs), end.of(runs), step)
        for (start, scale), (end, _) in itertools.pairwise([*profile, (never, never)])
        if start.low < step[1] and end.high > step[0]
    )
