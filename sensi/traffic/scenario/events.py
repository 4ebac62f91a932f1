"""What happens to roads for a time: closures, and incidents that cut capacity."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.traffic.groups import Groups, ranges_of
from sensi.traffic.scenario.initial import in_cells
from sensi.traffic.scenario.keys import CLOSURE, INCIDENT
from sensi.traffic.scenario.rules import Reader, Rule, Step, covered
from sensi.traffic.scenario.values import Runs, Value


@dataclass(frozen=True, eq=False)
class Event(Rule):
    roads: Ints
    start: Value
    end: Value
    end_is_duration: bool

    def window(self, runs: Runs) -> tuple[Floats, Floats]:
        start = self.start.of(runs)
        return start, self.end.of(runs) + start if self.end_is_duration else self.end.of(runs)

    def may_touch(self, step: Step) -> bool:
        return self.start.low < step[1] and self.end.high + self.start.high * self.end_is_duration > step[0]

    def times(self) -> Iterator[float | None]:
        """Its start and its end; None for one that depends on a factor."""
        yield None if self.start.name else self.start.low
        if self.end.name or (self.end_is_duration and self.start.name):
            yield None
        else:
            yield self.end.low + self.start.low * self.end_is_duration


@dataclass(frozen=True, eq=False)
class Incident(Event):
    span: tuple[Value, Value]
    remaining: Value  # a flow, or a plain share of the capacity


def _timing(reader: Reader) -> tuple[Value, Value, bool]:
    start = reader.number("start", "time", default=0.0).within(0)
    if reader.one_of("end", "duration", required=False) == "duration":
        return start, reader.number("duration", "time").within(0), True
    return start, reader.number("end", "time", default=math.inf).not_before(start, "the start"), False


def read_closure(reader: Reader) -> list[Event]:
    reader.allow(*CLOSURE)
    roads, timing = reader.roads(), _timing(reader)
    return [Event(reader.scope(), roads, *timing)]


def read_incident(reader: Reader) -> list[Incident]:
    reader.allow(*INCIDENT)
    roads, timing, span = reader.roads(), _timing(reader), reader.span()
    if reader.one_of("capacity_scale", "capacity") == "capacity":
        remaining = reader.number("capacity", "flow").within(0)
    else:
        remaining = reader.number("capacity_scale").within(0, 1)
    return [Incident(reader.scope(), roads, *timing, span, remaining)]


def open_shares(closures: Sequence[tuple[Event, Bools]], runs: Runs, roads: int, step: Step) -> Floats:
    """(run, road): the share of the step for which each road is open."""
    open_share = np.ones((len(runs), roads))
    for closure, mask in closures:
        open_share[:, closure.roads] *= 1 - mask * covered(*closure.window(runs), step)
    return open_share


def diverted(amounts: Floats, weights: Floats, open_share: Floats, groups: Groups) -> Floats:
    """Spread what is bound for closed items over the open ones of their group, in proportion to `weights`.

    All arrays are (run, item). With nothing open in a group, its amounts stay where they are.
    """
    own, is_open = amounts[:, groups.items], open_share[:, groups.items]
    parts = groups.proportions(weights[:, groups.items] * is_open, is_open)
    moved = own * is_open + groups.total(own * (1 - is_open)) * parts
    result = amounts.copy()
    result[:, groups.items] = np.where(groups.total(is_open) > 0, moved, own)
    return result


def cell_capacities(
    incidents: Sequence[tuple[Incident, Bools]], runs: Runs, capacity: Floats, cell_starts: Ints, step: Step
) -> Floats:
    """(run, cell). A bottleneck holds traffic back however short it is, so it takes every cell that it touches."""
    cells = np.diff(cell_starts)
    result = np.repeat(capacity, cells, axis=1)
    for incident, mask in (one for one in incidents if one[0].may_touch(step)):
        counts = cells[incident.roads]
        own, size = ranges_of(cell_starts[incident.roads], counts), np.repeat(counts, counts)
        place = ranges_of(np.zeros_like(counts), counts)
        start, end = (in_cells(each.of(runs), size) for each in incident.span)
        first = np.minimum(np.floor(start), size - 1)
        touched = (first <= place) & ((place < end) | (place == first))
        share = touched * mask * covered(*incident.window(runs), step)
        full = np.repeat(capacity[:, incident.roads], counts, axis=1)
        remaining = incident.remaining.of(runs) * (1.0 if incident.remaining.dimension == "flow" else full)
        result[:, own] = np.minimum(result[:, own], full * (1 - share) + remaining * share)
    return result
