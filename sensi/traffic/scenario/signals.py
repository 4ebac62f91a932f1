"""Fixed-time signals that a spec gives. Traffic passes a gate for the share of each step in which it is green.

A gate is a road's head, or one turn, which is numbered after the roads.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.traffic.scenario.keys import SIGNAL
from sensi.traffic.scenario.rules import Reader, Rule
from sensi.traffic.scenario.values import PLAIN, Runs, Value

MOST_OWN_LANES = 4


class Windows(NamedTuple):
    """The times in each cycle for which some gates are green. A gate may have several."""

    gates: Ints  # (window,)
    start: Floats  # (run, window), as are the others
    duration: Floats
    cycle: Floats


@dataclass(frozen=True, eq=False)
class Signal(Rule):
    roads: Ints
    turns: Ints | None  # None for all of its roads' traffic
    lanes: int  # that its turns have to themselves; 0 if they share the road's
    cycle: Value
    offset: Value
    windows: list[tuple[Value, Value]]
    in_cycles: bool  # the windows are fractions of the cycle

    def green(self, gates: Ints, runs: Runs) -> Windows:
        cycle, offset = self.cycle.of(runs), self.offset.of(runs)
        columns = []
        for window in self.windows:
            start, end = (each.of(runs) * (cycle if self.in_cycles else 1.0) for each in window)
            columns.append(
                [np.broadcast_to(one, (len(runs), gates.size)) for one in (start + offset, end - start, cycle)]
            )
        return Windows(np.tile(gates, len(self.windows)), *np.concatenate(columns, axis=2))


def read_signal(reader: Reader) -> Signal:
    reader.allow(*SIGNAL)
    if "roads" not in reader.data:
        reader.one_of("roads", "junctions")
    cycle, offset = reader.number("cycle", "time").within(0, ends=False), reader.number("offset", "time", 0.0)
    name = str(reader.one_of("green", "green_share"))
    raw, dimension = reader.data[name], "time" if name == "green" else PLAIN
    if isinstance(raw, list) and raw and isinstance(raw[0], list):
        windows = [reader.pair(each, dimension, name, index) for index, each in enumerate(raw)]
    else:
        windows = [reader.pair(raw, dimension, name)]
    for (_, end), (start, _) in itertools.pairwise(windows):
        start.not_before(end, "the end of the window before")
    if name == "green_share":
        windows[-1][1].within(0, 1)
    elif cycle.name is None or cycle.name != windows[-1][1].name:
        windows[-1][1].within(0, cycle.low, hint="Green must end within the cycle: use 'offset' or 'green_share'.")
    roads = reader.arriving_roads()
    if not roads.size and "junctions" in reader:
        raise reader.error("no selected road ends at these junctions.", "junctions")
    turns = reader.turns() if "to" in reader.data else None
    roads = roads if turns is None else np.unique(reader.network.turn_from[turns])
    return Signal(reader.scope(), roads, turns, _own_lanes(reader), cycle, offset, windows, name == "green_share")


def _own_lanes(reader: Reader) -> int:
    if "lanes" not in reader:
        return 0
    if "to" not in reader.data:
        raise reader.error("these are the lanes that some turns have to themselves. Name the turns with 'to'.", "lanes")
    lanes = reader.number("lanes").within(1, MOST_OWN_LANES)
    if lanes.name or lanes.low % 1:
        raise reader.error("expected a whole number. To vary it, write two rules with 'active'.", "lanes")
    return int(lanes.low)
