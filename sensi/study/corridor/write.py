"""A commented study that calibrates a corridor, and the tables that it reads."""

import json
import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sensi.arrays import Floats
from sensi.errors import InputError
from sensi.inputs.tables import write_table
from sensi.study.corridor.infer import Corridor, infer
from sensi.study.corridor.stations import Stations, read_stations

_RAMP_LENGTH, _RAMP_SPEED, _RAMP_LANE_FLOW = 200.0, 60.0, 1200.0  # m, km/h, and the most veh/h that a lane is given
_CELL_LENGTH = 200.0
_MOST_TIMES = 12
_MOST_DEMAND_SPELLS, _MOST_RAMP_SPELLS = 12, 6
_HOUR = 3600.0

_SPEC = """\
# A corridor, built from {source}, to be calibrated on it. Next: sensi check FILE, and sensi run FILE.
{remarks}
name: {name}
{start}
# {sections} sections, {kilometres:.1f} km: one for each station that works, which gives its speed, capacity and jam
# density. Ramps aren't counted, so they are INFERRED from the change in flow between two stations.
network: {{type: file, path: {roads}, cell_length: {cell_length:g}}}

model:
  type: lwr
  roads:
    # Not those of held-out stations, which lie between their neighbours: the fit would only take up slack there.
    - roads: &fitted [{fitted}]
      capacity_scale: $capacity
      speed_scale: $free_speed
      jam_scale: $jam_density
  initial:
    - {{table: {initial}}}
  turning:
    - {{table: {turns}}}
{tilts}  demand:
    - {{table: {demand}}}
    - roads: [{first}]
      profile:
{inflows}
    - roads: {{class: on-ramp}}
      profile:
{ramp_flows}
{bottlenecks}
times: {{start: {step:g} min, stop: {last:g} min, step: {step:g} min}}

# What is believed before the fit. Most multiply a value in a table. off_ramp shifts the log-odds of leaving.
factors:
  capacity: {{type: truncated_normal, mean: 1, std: 0.07, low: 0.75, high: 1.25, per: {{roads: *fitted}}}}
  free_speed: {{type: truncated_normal, mean: 1, std: 0.05, low: 0.8, high: 1.15, per: {{roads: *fitted}}}}
  jam_density: {{type: truncated_normal, mean: 1, std: 0.15, low: 0.65, high: 1.5, per: {{roads: *fitted}}}}
{factors}

measures:
  corridor: {{type: travel_time, roads: [{route}]}}

# Held-out detectors have no say in the tables above, or in the fit, so they show how well it predicts. To hold out
# others, build the corridor anew, with sensi init --set hold_out=[...].
measurements:
  path: {measurements}
  hold_out: {hold_out}
  # How far a station's readings lie from those of its neighbours, within limits.
  error: {{flow: {flow_error:.0f} veh/h, speed: {speed_error:.1f} km/h}}

design: {{type: calibration, samples: 256, rounds: 16, seed: 1}}
"""

_BOTTLENECKS = """\
  # Where a queue had its head, less got through than the road can carry. Each flow starts from what was counted.
  incidents:
"""


def write_corridor(out: Path, file: Path, options: Mapping[str, Any]) -> list[str]:
    """The spec, and a folder of tables beside it. Gives what the user should know."""
    stations = read_stations(file, options)
    corridor, folder = infer(stations), out.with_name(f"{out.stem}-corridor")
    if folder.exists():
        raise InputError(
            f"{folder} exists, and the corridor's tables would go there. Choose another --out, or delete it."
        )
    tables, remarks = _tables(corridor, stations), stations.remarks
    for name, table in tables.items():
        write_table(table.round(6), folder / f"{name}.csv")
    paths = {name: _quoted(f"{folder.name}/{name}.csv") for name in tables}
    out.write_text(_spec(corridor, stations, file, paths), encoding="utf-8")
    return remarks


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _names(prefix: str, count: int, first: int = 1) -> list[str]:
    return [f"{prefix}{number:0{len(str(count + first - 1))}}" for number in range(first, count + first)]


def _roads(corridor: Corridor) -> tuple[list[str], list[str], list[str]]:
    """The ids of the sections, and of the ramps at each joint: those into and out of the section with their number."""
    count = len(corridor.sections)
    return _names("section_", count), _names("on_", count)[1:], _names("off_", count)[:-1]


def _tables(corridor: Corridor, stations: Stations) -> dict[str, pd.DataFrame]:
    sections, (ids, ons, offs), has_off = corridor.sections, _roads(corridor), corridor.off_ramps > 0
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
    table = table.join(_intervals(stations, rows["start"].to_numpy() / 60, rows["end"].to_numpy() / 60))
    columns = {"flow (veh/h)": 3600 * rows["flow"], "speed (km/h)": 3.6 * rows["speed"]}
    columns |= {
        "occupancy (%)": 100 * rows["occupancy"],
        "imputed": rows["is_imputed"] if rows["is_imputed"].any() else rows["flow"] * np.nan,
    }
    return table.assign(**{name: values.to_numpy() for name, values in columns.items()}).dropna(axis=1, how="all")


def _spells(stations: Stations, last: float, most: int) -> dict[str, str]:
    """Of whole hours, or in a short table of quarters: a label for the start of each, and that time."""
    unit = _HOUR if last > 3 * _HOUR else _HOUR / 4
    length = unit * math.ceil(last / most / unit)
    starts = np.arange(0, max(last - length / 2, 1), length)
    return dict(_moment(stations, time) for time in starts)


def _moment(stations: Stations, time: float) -> tuple[str, str]:
    """As part of a factor's name, and as a value."""
    if start := stations.start:
        clock = start.timestamp(time).removesuffix(":00")
        return clock.replace(":", ""), _quoted(clock)
    return f"{time / 60:g}min", f"{time / 60:g} min"


def _spec(corridor: Corridor, stations: Stations, file: Path, paths: Mapping[str, str]) -> str:
    ids, last, places = _roads(corridor)[0], corridor.borders[-1], stations.places
    inflows, ramps = _spells(stations, last, _MOST_DEMAND_SPELLS), _spells(stations, last, _MOST_RAMP_SPELLS)
    factors = [f"inflow_{label}: {{type: log_normal, median: 1, log_std: 0.03}}" for label in inflows]
    per_ramp = "per: {roads: {class: on-ramp}}"
    factors += [f"on_ramp_{label}: {{type: log_normal, median: 1, log_std: 0.07, {per_ramp}}}" for label in ramps]
    tilts = ""
    if forks := [road for road, share in zip(ids, corridor.off_ramps, strict=False) if share]:
        tilts = "    - {roads: {class: section}, to: {class: off-ramp}, tilt: $off_ramp}\n"
        factors.append(f"off_ramp: {{type: normal, mean: 0, std: 0.07, per: {{roads: [{', '.join(forks)}]}}}}")
    bottlenecks, shares = _bottlenecks(corridor, stations, ids)
    step = next((one for one in (5, 15, 30, 60) if last / 60 / one <= _MOST_TIMES), 120)
    comments = (textwrap.fill(text, 118, initial_indent="# ", subsequent_indent="#   ") for text in stations.remarks)
    return _SPEC.format(
        source=_quoted(file.name),
        remarks="\n".join(comments),
        name=_quoted(file.name.partition(".")[0]),
        start=f"start: {_quoted(stations.start.clock(0))}\n" if stations.start else "",
        sections=len(ids),
        kilometres=corridor.sections["end"].iloc[-1] / 1000,
        cell_length=_CELL_LENGTH,
        tilts=tilts,
        first=ids[0],
        inflows="\n".join(f"        - [{time}, $inflow_{label}]" for label, time in inflows.items()),
        ramp_flows="\n".join(f"        - [{time}, $on_ramp_{label}]" for label, time in ramps.items()),
        bottlenecks=bottlenecks,
        step=min(step, last / 60),
        last=last / 60,
        factors=textwrap.indent("\n".join(factors + shares), "  "),
        fitted=", ".join(np.array(ids)[~places["held_out"][places["is_live"]]]),
        flow_error=3600 * corridor.errors[0],
        speed_error=3.6 * corridor.errors[1],
        route=", ".join(ids),
        hold_out=_quoted(places.index[places["held_out"] & places["is_live"]].tolist()),
        **paths,
    )


def _bottlenecks(corridor: Corridor, stations: Stations, ids: list[str]) -> tuple[str, list[str]]:
    """The rules, and their factors."""
    rules, factors = [], []
    for one in corridor.bottlenecks:
        (label, start), (_, end) = _moment(stations, one.start), _moment(stations, one.end)
        name = f"{'beyond' if one.is_at_the_end else ids[one.section].replace('section', 'bottleneck')}_{label}"
        where = f"roads: [{ids[one.section]}], span: {[0.99, 1] if one.is_at_the_end else [0, 0.01]}"
        rules.append(f"    - {{{where}, start: {start}, end: {end}, capacity: ${name}}}\n")
        factors.append(f"{name}: {{type: log_normal, median: {max(3600 * one.flow, 1):.0f} veh/h, log_std: 0.04}}")
    return (_BOTTLENECKS + "".join(rules)) * bool(rules), factors
