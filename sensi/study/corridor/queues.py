"""Where and when a corridor's stations are in a queue, and where each queue has its head."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import InputError

SLOW = 0.7  # of a station's high speeds: slower traffic is in a queue
_LASTING = 0.3  # of a queue's life
_SLOWEST_ROAD, _LEAST_LANE_FLOW = 60 / 3.6, 600.0  # m/s; veh/h


class Bottleneck(NamedTuple):
    """The head of a queue, for a while. It is at a section's start, or at the end of the last."""

    section: int
    is_at_the_end: bool
    start: float
    end: float
    flow: float  # that gets through


def top_speeds(speed: Floats, detectors: pd.Index) -> tuple[Floats, Bools, list[str]]:
    """Of each station; or the others', for one that is seldom out of a queue. Then which those are, and remarks."""
    tops, remarks = np.quantile(speed, 0.9, axis=0), []
    if (is_queued := (np.quantile(speed, 0.75, axis=0) < SLOW * tops.max()) & (tops < tops.max())).any():
        tops[is_queued] = np.median(tops[~is_queued])
        remarks.append(
            f"These stations are seldom fast, so they are taken to be in a queue, and get the others' free speed: "
            f"{', '.join(detectors[is_queued])}. If a speed limit is the cause, correct roads.csv."
        )
    if tops.max() < _SLOWEST_ROAD:
        remarks.append(
            f"No station is usually faster than {3.6 * tops.max():.0f} km/h, so that is taken for the free speed. If "
            "the table lies within a queue, delays will be far too small: use one that begins before it."
        )
    return tops, is_queued, remarks


def refuse_the_implausible(lane_flow: Floats, is_slow: Bools, downstream: str | None) -> None:
    """A queue's head stays at its bottleneck, while its tail moves. The arrays are (step, station)."""
    if is_slow.any(axis=1).mean() > 0.1 and 3600 * lane_flow.max() < _LEAST_LANE_FLOW:
        raise InputError(
            f"this corridor has queues, but no lane carries over {3600 * lane_flow.max():.0f} veh/h. Check the unit "
            "of its flows: head them 'count' if they are vehicles per interval, and say if they are per lane."
        )
    heads, tails = (is_slow[:, :-1] & ~is_slow[:, 1:]).sum(axis=0), (~is_slow[:, :-1] & is_slow[:, 1:]).sum(axis=0)
    is_reversed = tails.max() > 0.8 * tails.sum() and heads.max() <= 0.6 * heads.sum() and (heads > 0).sum() > 2
    if is_reversed and downstream is None:
        raise InputError(
            "its queues grow towards higher positions, as if traffic ran the other way. Say which way it runs: "
            "--set downstream=falling, or --set downstream=rising."
        )


def find_bottlenecks(flow: Floats, is_slow: Bools, sections: Ints, borders: Floats) -> Iterator[Bottleneck]:
    """A station that flows freely just beyond a queue shows what the queue's head lets through.

    That holds until the queue is gone, even if another reaches the station meanwhile. The last station shows the same
    for a queue from beyond the corridor. The arrays are (step, station).
    """
    last = len(sections) - 1
    for station, is_at_the_end in [*((at, False) for at in range(1, last + 1)), (last, True)]:
        is_queued = is_slow[:, station - (not is_at_the_end)]
        is_the_head = is_queued & (is_at_the_end | ~is_slow[:, station : station + 2].any(axis=1))
        for first, stop in np.flatnonzero(np.diff(is_queued, prepend=False, append=False)).reshape(-1, 2):
            is_lasting = is_the_head[first:stop].mean() >= _LASTING
            for step in (step for step in range(first, stop) if is_lasting or is_the_head[step]):
                yield Bottleneck(
                    int(sections[station]), is_at_the_end, borders[step], borders[step + 1], flow[step, station]
                )
