"""A corridor's sections and ramps, as far as its stations show them. Held-out stations give only their lanes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sensi.arrays import Bools, Floats
from sensi.network.cleanup.attributes import LARGEST_LANE_CAPACITY
from sensi.study.corridor.queues import SLOW, Bottleneck, find_bottlenecks, refuse_the_implausible, top_speeds
from sensi.study.corridor.stations import Stations

_STEP = 600.0  # seconds for which an inferred flow holds, unless the table's intervals are longer

_FEWEST_QUEUED = 4  # steps
_HEADROOM = 1.1  # from a station's highest flow to its capacity
_WAVE, _WAVES = 6.0, (2.5, 8.0)  # m/s
_LEAST_JAM = 3.0  # times the critical density
_LEAST_FLOW_ERROR = 0.15  # of the mean flow: the flows are in the tables already, and mustn't count twice
_SPEED_ERRORS = (9 / 3.6, 12 / 3.6)  # about as near as the model can come; with more, a fit may do without the queue
_SPARE = 0.03  # of the traffic, which an off-ramp takes beyond the net loss, so that its on-ramp can give or take


class Corridor(NamedTuple):
    """One section for each live station. Ramps meet at the joints between sections."""

    sections: pd.DataFrame  # by detector: start, end, lanes, free_speed, capacity, jam_density, density (at first)
    borders: Floats  # (step + 1,) times
    inflow: Floats  # (step,) into the first section
    on_ramps: Floats  # (step, joint) flows
    off_ramps: Floats  # (joint,) shares
    bottlenecks: list[Bottleneck]
    errors: tuple[float, float]  # of a flow, and of a speed
    remarks: list[str]


def infer(stations: Stations) -> Corridor:
    live, rows = stations.places[stations.places["is_live"]], stations.sound
    positions, lanes, is_known = live["position"].to_numpy(), live["lanes"].to_numpy(), ~live["held_out"].to_numpy()
    usual = float((rows["end"] - rows["start"]).median())
    borders = np.append(
        np.arange(0, rows["end"].max() - usual / 2, usual * max(1, round(_STEP / usual))), rows["end"].max()
    )

    flow, speed = (_by_step(rows, live.index[is_known], name, borders) for name in ("flow", "speed"))
    tops, is_queued, remarks = top_speeds(speed, live.index[is_known])
    is_seen_slow = speed < SLOW * tops
    refuse_the_implausible(flow / lanes[is_known], is_seen_slow, stations.options.downstream)
    bottlenecks = list(find_bottlenecks(flow, is_seen_slow, np.flatnonzero(is_known), borders))
    between = np.array([np.interp(positions, positions[is_known], unit) for unit in np.eye(is_known.sum())])
    flow, speed, tops = flow / lanes[is_known] @ between * lanes, speed @ between, tops @ between
    density, is_slow = flow / np.maximum(speed, 1.0), speed < SLOW * tops
    free_speed = np.ma.median(np.ma.masked_where(is_slow | (is_queued @ between > 0), speed), axis=0).filled(tops)
    capacity, jam_density = _diagrams(flow, density, is_slow, free_speed, lanes)

    joints = (positions[1:] + positions[:-1]) / 2
    ends = np.concatenate([[2 * positions[0] - joints[0]], joints, [2 * positions[-1] - joints[-1]]])
    columns = {"start": ends[:-1] - ends[0], "end": ends[1:] - ends[0], "lanes": lanes, "free_speed": free_speed}
    columns |= {"capacity": capacity, "jam_density": jam_density, "density": np.minimum(density[0], jam_density / 2)}
    # What a stretch gains is what leaves it less what enters, plus what stays on it.
    staying = np.gradient((density[:, 1:] + density[:, :-1]) / 2 * np.diff(positions), borders[1:], axis=0)
    gain, arriving = np.diff(flow, axis=1) + staying, np.maximum(flow[:, :-1], 1e-9)
    is_busy = arriving >= arriving.mean(axis=0) / 2  # at night, the shares are noise
    loss = np.nanquantile(np.where(is_busy, -gain / arriving, np.nan), 0.9, axis=0)
    off_ramps = np.where(loss > -_SPARE, np.minimum(loss + _SPARE, 0.9), 0.0).round(3)
    on_ramps = np.maximum(gain + off_ramps * arriving, _SPARE / 3 * arriving)
    of_flow, of_speed = (_unforeseen(rows, live["position"][is_known], name) for name in ("flow", "speed"))
    errors = max(of_flow, _LEAST_FLOW_ERROR * flow.mean()), float(np.clip(of_speed, *_SPEED_ERRORS))
    return Corridor(
        pd.DataFrame(columns, live.index), borders, flow[:, 0], on_ramps, off_ramps, bottlenecks, errors, remarks
    )


def _unforeseen(rows: pd.DataFrame, positions: pd.Series, quantity: str) -> float:
    """The error of a reading at a new place: how near its neighbours come to a station, nine times in ten."""
    values, at = rows.pivot_table(quantity, "start", "detector")[positions.index].to_numpy(), positions.to_numpy()
    share = (at[1:-1] - at[:-2]) / (at[2:] - at[:-2])
    misses = np.abs(values[:, :-2] * (1 - share) + values[:, 2:] * share - values[:, 1:-1])
    return float(np.nanquantile(misses, 0.9) / ndtri(0.95)) if np.isfinite(misses).any() else 0.0


def _by_step(rows: pd.DataFrame, detectors: pd.Index, quantity: str, borders: Floats) -> Floats:
    """(step, detector) means. A gap is bridged by a straight line."""
    steps = np.searchsorted(borders, (rows["start"] + rows["end"]) / 2) - 1
    means = rows[quantity].groupby([steps, rows["detector"]]).mean().unstack()
    return means.reindex(range(len(borders) - 1))[detectors].interpolate(limit_direction="both").to_numpy()


def _diagrams(
    flow: Floats, density: Floats, is_slow: Bools, free_speed: Floats, lanes: Floats
) -> tuple[Floats, Floats]:
    """Capacities and jam densities. The congested side runs through the middle of a station's slow readings.

    It has the usual speed of waves, unless that would make the capacity less than was counted, or implausible.
    """
    least, most = _HEADROOM * flow.max(axis=0), 0.999 * LARGEST_LANE_CAPACITY * lanes
    capacity, wave = np.minimum(least, most), np.full(len(lanes), _WAVE)
    for at in np.flatnonzero(is_slow.sum(axis=0) >= _FEWEST_QUEUED):
        queued_flow, queued_density = (np.median(one[is_slow[:, at], at]) for one in (flow, density))
        peak = (queued_flow + _WAVE * queued_density) / (1 + _WAVE / free_speed[at])
        capacity[at] = min(max(peak, least[at]), most[at])
        wave[at] = (capacity[at] - queued_flow) / max(queued_density - capacity[at] / free_speed[at], 1e-9)
    critical = capacity / free_speed
    return capacity, np.maximum(critical + capacity / wave.clip(*_WAVES), _LEAST_JAM * critical)
