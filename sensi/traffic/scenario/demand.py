"""The vehicles that arrive at each entry: the network's own demand, then the `demand` rules in order."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, some_of, under
from sensi.inputs.tables import CsvFile
from sensi.traffic.scenario.rules import (
    MAX_BARE_FLOW,
    Reader,
    Rule,
    Source,
    Step,
    applying,
    covered,
    overwrite,
    read_rules,
)
from sensi.traffic.scenario.values import PLAIN, Runs, Value


class _Schedule(NamedTuple):
    """A table's rows. Each gives the flow of one of the rule's entries from `start` to `end`."""

    entry: Ints
    start: Floats
    end: Floats
    flow: Floats


@dataclass(frozen=True, eq=False)
class _DemandRule(Rule):
    entries: Ints
    flow: Value | _Schedule | None  # a Value is a flow, or a plain share of capacity
    scale: Value
    profile: list[tuple[Value, Value]]  # from each time on, a scale


def _read_rule(reader: Reader, entries: Ints) -> list[_DemandRule]:
    reader.allow("roads", "flow", "load", "table", "scale", "profile")
    if not entries.size:
        raise reader.error("this network has no entry roads, so no demand. Use 'initial' to put traffic on it.")
    roads = reader.roads("entries")
    inside = np.setdiff1d(roads, entries)
    if inside.size and (inside.size == roads.size or isinstance(reader.data["roads"], list)):
        ids = reader.network.roads.index
        known = some_of(ids[entries], 8)
        raise reader.error(f"road {ids[inside[0]]} is not an entry. The entries are: {known}.", "roads")
    roads = np.intersect1d(roads, entries)
    flow: Value | _Schedule | None = None
    kind = reader.one_of("flow", "load", "table", required=False)
    if kind == "table":
        with under(*reader.key, "table"):
            roads, flow = _schedule(reader.table("table", "road", "flow"), reader, entries, roads)
    elif kind is not None:
        flow = reader.number(kind, "flow" if kind == "flow" else PLAIN).within(0)
    scale, profile = reader.number("scale", default=1.0).within(0), _read_profile(reader)
    return [_DemandRule(reader.scope(), np.searchsorted(entries, roads), flow, scale, profile)]


def _schedule(table: CsvFile, reader: Reader, entries: Ints, selected: Ints) -> tuple[Ints, _Schedule]:
    roads, flows = reader.roads_in(table, "road"), table.numbers("flow", "flow")
    times = table.numbers("time", "time") if "time" in table else np.zeros(len(table))
    table.refuse(~np.isin(roads, entries), "this road is not an entry.")
    table.refuse((flows < 0) | (times < 0), "a flow or a time can't be negative.")
    if reader.network.physical:
        is_bare = np.isnan(table.numbers("flow", "flow", bare=np.nan))
        table.refuse(is_bare & (flows > MAX_BARE_FLOW), "a bare flow is in veh/s. Head the column 'flow (veh/h)'.")
    rows = pd.DataFrame({"road": roads, "start": times, "flow": flows})
    table.refuse(rows.duplicated(["road", "start"]), "this road is listed twice for the same time.")
    rows = rows[rows["road"].isin(selected)].sort_values(["road", "start"])
    ends = rows.groupby("road")["start"].shift(-1).fillna(math.inf).to_numpy()
    listed, entry = np.unique(rows["road"].to_numpy(), return_inverse=True)
    return listed, _Schedule(entry, rows["start"].to_numpy(), ends, rows["flow"].to_numpy())


def _read_profile(reader: Reader) -> list[tuple[Value, Value]]:
    if "profile" not in reader:
        return []
    raw = reader.data["profile"]
    if not isinstance(raw, list):
        with under(*reader.key, "profile"):
            table = reader.table("profile", "time", "scale")
            times, scales = table.numbers("time", "time"), table.numbers("scale")
            table.refuse(times[:1] != 0, "a profile starts at time 0.")
            table.refuse(np.diff(times, prepend=-1) <= 0, "the times must rise from row to row.")
            table.refuse(scales < 0, "a scale can't be negative.")
        return [(Value.fixed(time), Value.fixed(scale)) for time, scale in zip(times, scales, strict=True)]
    profile: list[tuple[Value, Value]] = []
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

    def __init__(self, spec: Mapping[str, Any], source: Source) -> None:
        roads = source.network.roads
        self.entries = np.flatnonzero(roads["entry"].to_numpy(bool))
        self._own, self._capacity = (roads[name].to_numpy(float)[self.entries] for name in ("demand", "capacity"))
        self._rules = read_rules(spec, "demand", source, lambda reader: _read_rule(reader, self.entries))
        if self._rules and not self._own.any() and all(rule.flow is None for rule in self._rules):
            message = "this network has no demand to scale. Add 'load' (a share of capacity), 'flow' or 'table'."
            raise InputError(message, self._rules[0].scope.key)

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
            yield from (None if time.name else time.low for time, _ in rule.profile)
            if isinstance(rule.flow, _Schedule):
                yield from np.unique(rule.flow.start).tolist()

    def changes(self, runs: Runs) -> Iterator[Floats]:
        """When demand changes in these runs."""
        for rule, _ in applying(self._rules, runs):
            yield from (time.of(runs) for time, _ in rule.profile)
            if isinstance(rule.flow, _Schedule):
                yield rule.flow.start

    def of(self, runs: Runs, step: Step) -> Floats:
        """Mean flows (run, entry) during a step."""
        flows = np.tile(self._own, (len(runs), 1))
        for rule, mask in applying(self._rules, runs):
            if isinstance(rule.flow, _Schedule):
                parts = rule.flow.flow * covered(rule.flow.start, rule.flow.end, step)
                own = np.bincount(rule.flow.entry, parts, rule.entries.size)[None]
            elif rule.flow is None:
                own = flows[:, rule.entries]
            else:
                own = rule.flow.of(runs) * (1.0 if rule.flow.dimension == "flow" else self._capacity[rule.entries])
            overwrite(flows, rule.entries, own * rule.scale.of(runs) * _level(rule.profile, runs, step), mask)
        return flows


def _level(profile: list[tuple[Value, Value]], runs: Runs, step: Step) -> Any:
    if not profile:
        return 1.0
    never = Value.fixed(math.inf)
    return sum(
        scale.of(runs) * covered(start.of(runs), end.of(runs), step)
        for (start, scale), (end, _) in itertools.pairwise([*profile, (never, never)])
        if start.low < step[1] and end.high > step[0]
    )
