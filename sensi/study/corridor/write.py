"""A commented study that calibrates a corridor."""

import json
import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sensi.errors import InputError
from sensi.inputs.tables import write_table
from sensi.study.corridor.infer import Corridor, infer
from sensi.study.corridor.stations import Stations, read_stations
from sensi.study.corridor.tables import corridor_roads, corridor_tables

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
    - {{roads: {{class: section}}, speed_scale: $free_speed}}
    # Not at held-out stations, which lie between their neighbours: the fit would only take up slack there.
    - roads: &fitted [{fitted}]
      capacity_scale: $capacity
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
  free_speed: {{type: truncated_normal, mean: 1, std: 0.05, low: 0.8, high: 1.15, per: {{roads: {{class: section}}}}}}
  jam_density: {{type: truncated_normal, mean: 1, std: 0.15, low: 0.65, high: 1.5, per: {{roads: *fitted}}}}
{factors}

measures:
  corridor: {{type: travel_time, roads: [{route}]}}

# Held-out detectors have no say in the tables above, or in the fit, so they show how well it predicts. To hold out
# others, build the corridor anew, with sensi init --set hold_out=[...].
measurements:
  path: {measurements}
  hold_out: {hold_out}
{keep}  # How far a station's readings lie from those of its neighbours, within limits.
  error: {{flow: {flow_error:.0f} veh/h, speed: {speed_error:.1f} km/h}}

design: {{type: calibration, samples: 256, rounds: 16, seed: 1}}
"""

_BOTTLENECKS = """\
  # Where a queue had its head, less got through than the road can carry. Each flow starts from what was counted.
  incidents:
"""


def write_corridor(out: Path, file: Path, options: Mapping[str, Any]) -> tuple[str, list[str]]:
    """A folder of tables beside `out`. Gives the text of the spec, and what the user should know."""
    stations = read_stations(file, options)
    corridor, folder = infer(stations), out.with_name(f"{out.stem}-corridor")
    if folder.exists():
        raise InputError(
            f"{folder} exists, and the corridor's tables would go there. Choose another --out, or delete it."
        )
    tables, remarks = corridor_tables(corridor, stations), [*stations.remarks, *corridor.remarks]
    for name, table in tables.items():
        write_table(table.round(6), folder / f"{name}.csv")
    paths = {name: _quoted(f"{folder.name}/{name}.csv") for name in tables}
    return _spec(corridor, stations, file, paths), remarks


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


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
    ids, last, places = corridor_roads(corridor)[0], corridor.borders[-1], stations.places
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
    remarks = ("".join(filter(str.isprintable, text)) for text in (*stations.remarks, *corridor.remarks))
    comments = (textwrap.fill(text, 118, initial_indent="# ", subsequent_indent="#   ") for text in remarks)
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
        keep=f"  keep: {_quoted(kept)}\n" if (kept := stations.options.keep) else "",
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
