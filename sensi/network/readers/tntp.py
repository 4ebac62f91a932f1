"""TNTP: a file of links, and beside it any of nodes, flows and trips."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sensi.arrays import Floats
from sensi.errors import InputError, some_of
from sensi.inputs.text import HDF5_MARK, ZIP_MARK, read_bytes, read_text
from sensi.inputs.units import unit_size
from sensi.network.draft import Draft, points_of
from sensi.network.lengths import settle_lengths
from sensi.network.options import ReadOptions
from sensi.network.trips import note_on_trips_within

_USUAL_COLUMNS = {"capacity": 2, "length": 3, "time": 4, "speed": 7, "road_class": 9}
_HEADERS = {
    "capacity": "^cap",
    "length": "^length|^dist",
    "time": "time|^fftt",
    "speed": "^(ff.)?speed",
    "road_class": "type",
    "lanes": "^lanes",
}
_COMPANIONS = {"nodes": "node", "flows": "flow", "trips": "trips"}


class _File(NamedTuple):
    path: Path
    metadata: dict[str, str]
    headers: list[list[str]]
    lines: list[int]
    rows: list[list[str]]

    def column(self, place: int) -> Floats:
        with suppress(ValueError, IndexError):
            values = np.array([row[place] for row in self.rows], np.float64)
            if np.isfinite(values).all():
                return values
        parsed = pd.to_numeric(pd.Series(["".join(row[place : place + 1]) for row in self.rows]), errors="coerce")
        line = self.lines[int(np.argmin(np.isfinite(parsed)))]
        raise InputError(f"{self.path}, line {line}: column {place + 1} must be a number, with a point for decimals.")

    def ids(self, place: int) -> list[str]:
        return [f"{value:.15g}" for value in self.column(place).tolist()]

    def count(self, name: str) -> int:
        return int(match[0]) if (match := re.match(r"\d+", self.metadata.get(name, ""))) else 0


def _read(path: Path) -> _File:
    file = _File(path, {}, [], [], [])
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if tagged := re.match(r"\s*<([^>]*)>(.*)", line):
            file.metadata[tagged[1].strip().upper()] = tagged[2].strip()
            line = tagged[2] if "HEADER" in tagged[1].upper() else ""
        cells = line.partition("~")[0].replace(";", " ").replace(":", " ").split()
        if cells and cells[0][0].isdecimal():
            file.lines.append(number)
            file.rows.append(cells)
        elif cells and file.rows:
            raise InputError(f"{path}, line {number}: expected a row of numbers. Start a comment with ~.")
        elif not file.rows and (names := line.strip("~; \t").lower()):
            separator = r"\s*\t\s*" if "\t" in names else r"\s+(?!\()"
            file.headers.append([name.strip() for name in re.split(separator, names)])
    return file


def read_tntp(path: Path, options: ReadOptions) -> Draft:
    file = _read(path)
    declared = file.count("NUMBER OF LINKS")
    if not file.rows or declared not in (0, len(file.rows)):
        raise InputError(f"{path} declares {declared:,} links but holds {len(file.rows):,}. Is it whole?")
    places, said = _columns(file)
    roads = pd.DataFrame({"tail": file.ids(0), "head": file.ids(1)}, [str(k + 1) for k in range(len(file.rows))])
    values = {name: file.column(place) for name, place in places.items() if name != "road_class"}
    roads = roads.assign(**{name: values[name] for name in ("length", "capacity", "lanes") if name in values})
    if "road_class" in places:
        roads["road_class"] = [row[places["road_class"]] for row in file.rows]
    draft = Draft(str(path), roads)
    draft.note("read", "TNTP. A road's id is its place in the file, from 1.")
    if unused := _unused_columns(file, places):
        draft.note("read", f"These columns are not used: {', '.join(unused)}.")
    companions = {kind: _companion(path, kind, options, draft) for kind in _COMPANIONS}
    if companions["nodes"]:
        draft.points = _read_nodes(companions["nodes"])
        draft.locate(options.crs)

    unit = settle_lengths(draft, options.length_unit, _unit_in(said["length"], "length"))
    if not options.free_speed:
        draft.roads["free_speed"] = _speeds(draft, values, said, unit, options)
    per_hour = options.capacity_unit or (1 / 86400 if "day" in said["capacity"] else 1 / 3600)
    is_per_lane = "lane" in said["capacity"] if options.capacity_per_lane is None else options.capacity_per_lane
    draft.roads["capacity"] *= per_hour * (draft.roads["lanes"].fillna(1) if is_per_lane else 1)
    if companions["flows"]:
        draft.roads["volume"] = _read_volumes(companions["flows"], draft.roads) * per_hour
    if (trip_file := companions["trips"]) and (not options.trips or holds_tntp_trips(trip_file)):
        _add_trips(draft, trip_file, options.trips_unit or per_hour)
    _mark_zones(draft, file, values["time"])
    return draft


def _columns(file: _File) -> tuple[dict[str, int], dict[str, str]]:
    """The place of each column, and all that the headers say about it."""
    width = min(map(len, file.rows))
    places = {name: place for name, place in _USUAL_COLUMNS.items() if place < max(5, width)}
    said = dict.fromkeys(_HEADERS, "")
    for header in file.headers:
        found: dict[str, int] = {}
        for name, pattern in _HEADERS.items():
            for place in [place for place, text in enumerate(header) if re.search(pattern, text)][:1]:
                found[name], said[name] = place, f"{said[name]} {header[place]}"
        if len(header) == width and found.keys() >= {"capacity", "length", "time"}:
            places = found
    return places, said


def _unused_columns(file: _File, places: dict[str, int]) -> list[str]:
    width = min(map(len, file.rows))
    names = next((header for header in reversed(file.headers) if len(header) == width), None)
    return [names[place] if names else f"no. {place + 1}" for place in range(2, width) if place not in places.values()]


def _unit_in(header: str, dimension: str) -> float | None:
    for unit in re.findall(r"\(([^)]*)\)", header):
        with suppress(InputError):
            return unit_size(unit, dimension)
    return None


def _speeds(
    draft: Draft, values: dict[str, Floats], said: dict[str, str], unit: float, options: ReadOptions
) -> pd.Series:
    """Length over time. Where the time is 0, the speed column."""
    pace = (draft.roads["length"] / np.where(values["time"] > 0, values["time"], np.nan)).replace(0, np.nan)
    listed = pd.Series(values.get("speed", np.nan), pace.index).replace(0, np.nan)
    seconds = options.time_unit or _unit_in(said["time"], "time")
    speed_unit = options.speed_unit or _unit_in(said["speed"], "speed")
    if seconds is None:
        implied = (pace / listed).dropna().median() / (speed_unit or unit / 3600)
        seconds = next((size for size in (1.0, 60.0, 3600.0) if 0.6 < implied / size < 1.6), None)
        # A speed column in lengths per unit of time would always seem to say hours.
        if seconds is None or not 2 < pace.median() / seconds < 45:
            fix = "Set the option time_unit to s, min or h, or free_speed to one speed for all roads."
            raise InputError(f"{draft.source}: the unit of its free-flow times can't be told. {fix}")
        draft.note("assumed", f"Times are in units of {seconds:g} s, judging by the speed column.")
    if speed_unit is None:
        speed_unit = (pace / listed).dropna().median() / seconds
    return (pace / seconds).fillna(listed * speed_unit)


def _mark_zones(draft: Draft, file: _File, times: Floats) -> None:
    roads, count = draft.roads, min(file.count("NUMBER OF ZONES"), 2 * len(file.rows))
    zones = {str(zone + 1) for zone in range(count)}
    draft.zone_junctions = {zone: [zone] for zone in sorted(zones, key=int)}
    touches = (roads["tail"].isin(zones) | roads["head"].isin(zones)).to_numpy()
    has_connectors = not touches.all() and (times[touches] == 0).all()
    first_through = np.inf if has_connectors else file.count("FIRST THRU NODE")
    draft.terminals = {zone for zone in zones if int(zone) < first_through}
    draft.zones = zones - draft.terminals
    draft.note("read", f"{len(zones):,} zones are the entries and exits; traffic passes through {len(draft.zones):,}.")


def _companion(path: Path, kind: str, options: ReadOptions, draft: Draft) -> Path | None:
    """The file that the option names, or the one whose name differs from the network's by `net` and the kind."""
    found = getattr(options, kind)
    if found is None:
        stem = re.split(r"[_-]?net(?:work)?(?![a-z])|\.", path.name.lower())[0]
        pattern = re.compile(rf"{re.escape(stem)}[_.-]?{_COMPANIONS[kind]}s?([_-][\d_-]*)?\.(tntp|txt|geojson)(\.\w+)?")
        matches = sorted(one for one in path.parent.iterdir() if pattern.fullmatch(one.name.lower()))
        if len(matches) > 1 and kind != "nodes":
            raise InputError(f"{matches[0]} or {matches[1].name} could be the {kind}. Name one with the option {kind}.")
        found = matches[0] if matches else None
    if found:
        draft.note("read", f"The {kind} are from {found.name}.")
    return found or None


def _read_nodes(path: Path) -> pd.DataFrame:
    if not (text := read_text(path)).lstrip().startswith("{"):
        file = _read(path)
        return points_of(file.ids(0), file.column(1), file.column(2))
    try:
        features = json.loads(text)["features"]
        ids = [
            next(value for key, value in one["properties"].items() if key.lower() in ("id", "node", "node_id"))
            for one in features
        ]
        x, y = zip(*(one["geometry"]["coordinates"][:2] for one in features), strict=True)
        return points_of([f"{float(one):.15g}" for one in ids], x, y)
    except (ValueError, KeyError, TypeError, StopIteration, RecursionError):
        raise InputError(f"{path} should be GeoJSON points with an 'id'. Or set the option nodes to false.") from None


def _read_volumes(path: Path, roads: pd.DataFrame) -> Floats:
    """Parallel links are matched in the order of the files."""
    file = _read(path)
    flows = pd.DataFrame({"tail": file.ids(0), "head": file.ids(1), "volume": file.column(2)})
    own, listed = _link_keys(roads), _link_keys(flows)
    for row in np.flatnonzero(~listed.isin(own))[:1]:
        raise InputError(f"{path}, line {file.lines[row]}: the network has no such link. Is this its flow file?")
    return flows["volume"].set_axis(listed).reindex(own).to_numpy()


def _link_keys(links: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([links["tail"], links["head"], links.groupby(["tail", "head"]).cumcount()])


def _add_trips(draft: Draft, path: Path, unit: float) -> None:
    trips = read_tntp_trips(path, unit).query("flow > 0")
    is_inside = trips["origin"] == trips["destination"]
    if is_inside.all():
        raise InputError(f"{path} has no trips. Set the option trips to another file, or to false.")
    if is_inside.any():
        draft.note("repaired", note_on_trips_within(some_of([f"zone {one}" for one in trips["origin"][is_inside]])))
    draft.note("assumed", f"The trips are those of {1 / unit / 3600:.3g} h, at an even rate. See trips_unit.")
    draft.trips, draft.trip_file = trips[~is_inside].reset_index(drop=True), path


def holds_tntp_trips(path: Path) -> bool:
    """Or else it is a table."""
    if read_bytes(path).startswith((ZIP_MARK, HDF5_MARK)):
        return False
    marks = r"^\s*<(NUMBER OF ZONES|END OF METADATA)>|^\s*origin\s*\d+\s+(~.*\s+)*\d+\s*:\s*[\d.]"
    return ".tntp" in path.name.lower() or bool(re.search(marks, read_text(path), re.IGNORECASE | re.MULTILINE))


def read_tntp_trips(path: Path, unit: float) -> pd.DataFrame:
    """Every entry: origin and destination as text, and flow, of which 1 in the file is `unit` veh/s."""
    origin, rows = None, []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.partition("~")[0].strip()
        if start := re.match(r"origin\s*(\d+)", line, re.IGNORECASE):
            origin, line = str(int(start[1])), line[start.end() :]
        words = [] if line.startswith("<") else line.replace(":", " ").replace(";", " ").split()
        try:
            trips = [(origin, str(int(zone)), float(flow)) for zone, flow in zip(words[::2], words[1::2], strict=True)]
            if trips and (origin is None or not all(0 <= flow < np.inf for _, _, flow in trips)):
                raise ValueError
        except ValueError:
            raise InputError(f"{path}, line {number}: expected 'Origin N', then 'ZONE : TRIPS;' entries.") from None
        rows += [(start, end, flow * unit) for start, end, flow in trips]
    if not rows:
        raise InputError(f"{path} has no trips. Name another file.")
    return pd.DataFrame(rows, columns=["origin", "destination", "flow"])
