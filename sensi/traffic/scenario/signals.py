"""Fixed-time signals. An approach discharges for the share of each step in which it is green."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.traffic.scenario.rules import Reader, Rule, applying, overwrite
from sensi.traffic.scenario.values import PLAIN, Runs, Value


@dataclass(frozen=True, eq=False)
class Signal(Rule):
    roads: Ints
    cycle: Value
    offset: Value
    windows: list[tuple[Value, Value]]
    in_cycles: bool  # the windows are fractions of the cycle


def read_signal(reader: Reader) -> list[Signal]:
    reader.allow("roads", "junctions", "cycle", "offset", "green", "green_share")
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
    return [Signal(reader.scope(), roads, cycle, offset, windows, name == "green_share")]


def green_windows(signals: Sequence[Signal], runs: Runs, roads: int) -> tuple[Ints, Floats]:
    """The road of each window, and its start, duration, cycle and absence as (4, run, window).

    A road obeys its last rule. A window is absent, 1, in the runs where its road obeys none.
    """
    live = list(applying(signals, runs))
    obeyed = np.full((len(runs), roads), -1.0)
    for index, (signal, mask) in enumerate(live):
        overwrite(obeyed, signal.roads, np.array([[index]], float), mask)
    lit, fields = [np.zeros(0, np.int64)], [np.zeros((4, len(runs), 0))]
    for index, (signal, _) in enumerate(live):
        cycle, own = signal.cycle.of(runs), obeyed[:, signal.roads]
        for window in signal.windows:
            start, end = (each.of(runs) * (cycle if signal.in_cycles else 1.0) for each in window)
            columns = (start + signal.offset.of(runs), (end - start) * (own == index), cycle, own < 0)
            lit.append(signal.roads)
            fields.append(np.array(np.broadcast_arrays(*columns)))
    return np.concatenate(lit), np.concatenate(fields, axis=2)


def green_shares(signals: Sequence[Signal], runs: Runs, roads: int) -> tuple[Floats, Floats]:
    """The share of the time for which each road is green, or 1 with no signal, and its cycle. Both (run, road)."""
    lit, (_, duration, cycle, absent) = green_windows(signals, runs, roads)
    green, cycles = np.ones((len(runs), roads)), np.zeros((len(runs), roads))
    green[:, lit] = absent
    np.add.at(green.T, lit, (duration / cycle).T)
    np.maximum.at(cycles.T, lit, (cycle * (duration > 0)).T)
    return green.clip(max=1), cycles
