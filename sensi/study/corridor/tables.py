"""A corridor as the tables that a study reads: roads, junctions, densities, shares, demand and measurements."""

import numpy as np
import pandas as pd

from sensi.arrays import Floats
from sensi.study.corridor.infer import Corridor
from sensi.study.corridor.stations import Stations

_RAMP_LENGTH, _RAMP_SPEED, _RAMP_LANE_FLOW = 200.0, 60.0, 1200.0  # m, km/h, and the most veh/h that a lane is given


def _names(prefix: str, count: int, first: int = 1) -> list[str]:
    return [f"{prefix}{number:0{len(str(count + first - 1))}}" for number in range(first, count + first)]


def corridor_roads(corridor: Corridor) -> tuple[list[str], list[str], list[str]]:
    """The ids of the sections, and of the ramps at each joint: those into and out of the section with their number."""
    count = len(corridor.sections)
    return _names("section_", count), _names("on_", count)[1:], _names("off_", count)[:-1]


def corridor_tables(corridor: Corridor, stations: Stations) -> dict[str, pd.DataFrame]:
    sections, (ids, ons, offs), has_off = corridor.sections, corridor_roads(corridor), corridor.off_ramps > 0
    ends, joints = _names("joint_", len(sections) + 1, 0), sections["end"].to_numpy()[:-1]
    main = {"id": ids, "name": "at " + sections.index, "class": "section", "from": ends[:-1], "to": ends[1:]}
    main |= {"length (m)": (sections["end"] - sections["start"]).round(1), "lanes": sections["lanes"]}
    main |= {
        "speed (km/h)": (3.6 * sections["free_speed"]).round(1),
        "capacity (veh/h)": (3600 * sections["capacity"]).round(),
    }
    main |= {"jam density (veh/km)": (1000 * sections["jam_density"]).round(1)}
    on = _ramps(ons, "on-ramp", ons, ends[1:-1], corridor.on_ramps.max(axis=0))
    off = _ramps(offs, "off-ramp", ends[1:-1], offs, corridor.off_ramps * sections["capacity"].to_numpy()[:-1])
    beside = 2 * round(0.025 * sections["end"].iloc[-1])  # far enough to be seen on a map
    junctions = pd.DataFrame({"junction": [*ends, *ons, *offs]})
    junctions["x (m)"] = np.concatenate([[0], sections["end"], joints - beside / 2, joints + beside / 2]).round(1)
    junctions["y (m)"] = np.repeat([0, -beside, beside], [len(ends), len(ons), len(offs)])
    turns = pd.DataFrame({"from_road": [*ids[:-1], *ons], "to_road": 2 * offs})
    turns["share"] = np.append(corridor.off_ramps, 0 * corridor.off_ramps)
    flows, minutes = np.column_stack([corridor.inflow, corridor.on_ramps]), corridor.borders / 60
    demand = pd.DataFrame({"road": [ids[0], *ons]}).merge(_intervals(stations, minutes[:-1], minutes[1:]), how="cross")
    return {
        "roads": pd.concat([pd.DataFrame(main), on, off[has_off]], ignore_index=True),
        "junctions": junctions[~junctions["junction"].isin(np.array(offs)[~has_off])],
        "initial": pd.DataFrame({"road": ids, "density (veh/km)": (1000 * sections["density"].to_numpy()).round(1)}),
        "turns": turns[np.tile(has_off, 2)],
        "demand": demand.assign(**{"flow (veh/h)": (3600 * flows.T.ravel()).round()}),
        "measurements": _measurements(corridor, stations, ids),
    }


def _ramps(ids: list[str], kind: str, tails: list[str], heads: list[str], most: Floats) -> pd.DataFrame:
    lanes = np.ceil(3600 * most / _RAMP_LANE_FLOW).clip(1)
    columns = {"id": ids, "name": "", "class": kind, "from": tails, "to": heads, "length (m)": _RAMP_LENGTH}
    columns |= {"lanes": lanes, "speed (km/h)": _RAMP_SPEED, "capacity (veh/h)": 1800 * lanes}
    return pd.DataFrame(columns | {"jam density (veh/km)": 150 * lanes})


def _intervals(stations: Stations, first: Floats, last: Floats) -> pd.DataFrame:
    """From minutes."""
    if start := stations.start:
        return pd.DataFrame({"start": first, "end": last}).map(lambda minutes: start.timestamp(60 * minutes))
    return pd.DataFrame({"start (min)": first, "end (min)": last})


def _measurements(corridor: Corridor, stations: Stations, ids: list[str]) -> pd.DataFrame:
    """A station with no sound reading is there too, so that the report names it."""
    places, sound = stations.places, stations.sound
    has_some = sound[["flow", "speed", "density"]].notna().any(axis=1).groupby(sound["detector"]).any()
    rows = stations.rows[stations.rows["detector"].map(places["is_live"] | ~has_some)]
    positions = rows["detector"].map(places["position"]).to_numpy()
    rows, live = rows.iloc[np.lexsort((rows["start"], positions))], places["position"][places["is_live"]].to_numpy()
    section = np.searchsorted((live[1:] + live[:-1]) / 2, np.sort(positions))
    table = pd.DataFrame({"detector": rows["detector"].to_numpy(), "road": np.array(ids)[section]})
    table["position (m)"] = np.where(
        places["is_live"][table["detector"]], _past_a_bottleneck(corridor, live)[section], np.nan
    )
    table = table.join(_intervals(stations, rows["start"].to_numpy() / 60, rows["end"].to_numpy() / 60))
    columns = {"flow (veh/h)": 3600 * rows["flow"], "speed (km/h)": 3.6 * rows["speed"]}
    columns |= {
        "occupancy (%)": 100 * rows["occupancy"],
        "imputed": rows["is_imputed"] if rows["is_imputed"].any() else rows["flow"] * np.nan,
    }
    return table.assign(**{name: values.to_numpy() for name, values in columns.items()}).dropna(axis=1, how="all")


def _past_a_bottleneck(corridor: Corridor, positions: Floats) -> Floats:
    """Where in its section each station reads; NaN for all of it.

    A bottleneck's own cell is slow, and the station beyond it isn't. A queue from beyond fills a section in part.
    """
    lengths = (corridor.sections["end"] - corridor.sections["start"]).to_numpy()
    starts, ends = ([one.section for one in corridor.bottlenecks if one.is_at_the_end == end] for end in (False, True))
    along = np.maximum(np.append(0, np.diff(positions) / 2), 0.55 * lengths).round()
    return np.where(np.isin(np.arange(len(lengths)), np.setdiff1d(starts, ends)), along, np.nan)
