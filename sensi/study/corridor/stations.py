"""A corridor's table of detectors, as readings by station and time."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from sensi.errors import InputError, did_you_mean, some_of
from sensi.inputs.clock import DAY, Period, Start, parse_moment
from sensi.inputs.ids import respelled
from sensi.inputs.schema import parse
from sensi.inputs.tables import Sheet, TableOptions, read_table
from sensi.inputs.tables.unused import account_for
from sensi.study.measurements.faults import describe, without_faults
from sensi.study.measurements.read import DetectorNames
from sensi.study.measurements.table import COLUMNS, read_values, refuse_moves
from sensi.wording import duration

NEAREST = 50.0  # metres between two stations

_NEEDED = ("detector", "position")
_LEAST_USABLE = 1 / 3  # of a station's flows and speeds
_FEWEST_STATIONS, _FEWEST_INTERVALS = 2, 4
_HELD_OUT_EVERY = 4
_LONGEST_GAP = 3600.0


class CorridorOptions(TableOptions):
    date: Annotated[str, BeforeValidator(str)] | None = None
    downstream: Literal["rising", "falling"] | None = None
    hold_out: DetectorNames | None = None
    keep: DetectorNames = Field(default_factory=list)


class Stations(NamedTuple):
    """Times count from `start`, and positions are metres downstream of the first live station."""

    rows: pd.DataFrame  # as from `read_values`, with the faulty ones
    sound: pd.DataFrame  # the same, with NaN for those
    places: pd.DataFrame  # by detector, in order: position, lanes, is_live, held_out
    start: Start | None
    remarks: list[str]
    options: CorridorOptions


def is_corridor(path: Path, options: Mapping[str, Any]) -> bool:
    """Whether a file is a table of readings, and not a network."""
    if path.is_dir() or not {".csv", ".tsv", ".txt", ".xlsx", ".xlsm"} & {one.lower() for one in path.suffixes}:
        return False
    own = parse(TableOptions, {key: options[key] for key in options.keys() & TableOptions.model_fields.keys()})
    try:
        sheet = read_table(path, _NEEDED, ("time", "tail", "head"), own)
    except InputError:  # the network's reader says why
        return False
    return (
        "detector" in sheet and ("position" in sheet or "time" in sheet) and not ("tail" in sheet and "head" in sheet)
    )


def read_stations(path: Path, settings: Mapping[str, Any]) -> Stations:
    options = parse(CorridorOptions, settings)
    sheet = read_table(path, _NEEDED, (*COLUMNS, "direction"), options)
    detectors, lanes = sheet.ids("detector"), sheet.numbers("lanes")
    sheet.refuse(lanes < 1, "a station has one lane or more. Correct it.")
    if len(directions := set(sheet.labels("direction"))) > 1:
        raise sheet.error(None, f"it has several directions ({some_of(sorted(directions))}). Keep the rows of one.")
    positions = _positions(sheet, detectors) * (-1 if options.downstream == "falling" else 1)
    rows, start = _of_one_day(sheet, detectors, lanes, options.date)
    notes = account_for(sheet, ("a time", "a unit"), detectors)
    rows["speed"] = rows["speed"].fillna((rows["flow"] / rows["density"]).where(rows["density"] > 0))
    if rows[["flow", "speed"]].isna().all().any():
        raise sheet.error(
            None, "a corridor needs counts or flows, and speeds or densities. Add the column that it lacks."
        )
    sound, faults = without_faults(rows, _known(options.keep, rows["detector"], "keep"))
    places = pd.DataFrame({"position": positions, "lanes": lanes}).loc[rows.index].groupby(rows["detector"]).median()
    usable = (sound["end"] - sound["start"]).where(sound[["flow", "speed"]].notna().all(axis=1), 0)
    places["is_live"] = usable.groupby(sound["detector"]).sum() >= _LEAST_USABLE * rows["end"].max()
    places = places.sort_values("position", kind="stable")
    remarks = [
        f"Traffic is taken to run towards {options.downstream or 'rising'} positions. See the option downstream.",
        *notes,
    ]
    remarks += [f"Left out. {text}" for text in describe(faults)]
    if idle := [one for one in places.index[~places["is_live"]] if usable[sound["detector"] == one].any()]:
        remarks.append(f"Left out. With flow and speed for under a third of the time: {', '.join(idle)}.")
    _refuse_too_few(path, places, rows, remarks)
    places["position"] -= places["position"][places["is_live"]].iloc[0]
    places["held_out"] = places.index.isin(_held_out(places, options.hold_out))
    return Stations(rows, sound, places, start, remarks, options)


def _positions(sheet: Sheet, detectors: list[str]) -> Any:
    if sheet.is_bare("position").any():
        header, bare = sheet.column("position").header, np.unique(sheet.numbers("position", "length"))
        if len(bare) > 1 and np.median(np.diff(bare)) < NEAREST:
            raise sheet.error(None, f"'{header}' needs a unit. Head it '{header} (km)' or '{header} (mi)'.")
        sheet.note(f"'{header}' has no unit, so it is read as metres.")
    positions = sheet.coordinates("position", "length")
    sheet.refuse(np.isnan(positions), "this position is not a number. Fill it in, or delete the row.")
    refuse_moves(sheet, detectors, positions)
    return positions


def _of_one_day(sheet: Sheet, detectors: list[str], lanes: Any, date: str | None) -> tuple[pd.DataFrame, Start | None]:
    cells = (cell for name in ("date", "time") if name in sheet for cell in set(sheet.named[name].cells))
    dates = sorted({moment.date for cell in cells if (moment := parse_moment(cell)) and moment.date})
    if len(dates) > 2 and date is None:  # two may be either side of a midnight
        raise InputError(f"{sheet.path} has {len(dates)} days ({some_of(dates)}). Choose one: --set date={dates[0]}")
    midnight = Start(0.0) if date is None else Start.read(f"{date} 00:00")
    rows = read_values(sheet, Period(DAY, midnight), detectors, lanes)
    if date is not None and not len(rows := rows[rows["start"].between(0, DAY, "left")]):
        raise InputError(f"{sheet.path} has no readings on {date}. Its days are: {some_of(dates, 12)}.")
    times = np.unique(rows["start"])
    if sheet.by_clock and not dates and np.diff(times, prepend=times[0]).max() > times[0] + DAY - times[-1]:
        rows.loc[rows["start"] <= times[np.diff(times).argmax()], ["start", "end"]] += DAY  # it runs past midnight
    first, ordered = rows["start"].min(), rows.sort_values("start")
    if (gap := (ordered["start"] - ordered["end"].cummax().shift()).max()) > _LONGEST_GAP:
        raise InputError(f"{sheet.path} has no readings at all for {duration(gap)}. Make a table of each spell.")
    rows = rows.assign(start=rows["start"] - first, end=rows["end"] - first)
    return rows, Start(first % DAY) if sheet.by_clock else None


def _refuse_too_few(path: Path, places: pd.DataFrame, rows: pd.DataFrame, remarks: list[str]) -> None:
    live = places[places["is_live"]]
    if len(live) < _FEWEST_STATIONS or rows["start"].nunique() < _FEWEST_INTERVALS:
        raise InputError(
            f"{path}: a corridor needs {_FEWEST_STATIONS} stations that work for a third of the time, and "
            f"{_FEWEST_INTERVALS} intervals. This has {len(live)} and {rows['start'].nunique()}. "
            + " ".join(remarks[1:])
        )
    for place in np.flatnonzero(np.diff(live["position"]) < NEAREST)[:1]:
        raise InputError(
            f"{path}: the detectors {live.index[place]} and {live.index[place + 1]} are under {NEAREST:g} m apart. "
            "If they are lanes of one station, add them up. If one is on a ramp or the far side, delete its rows."
        )


def _known(names: list[str], detectors: Iterable[str], key: str) -> list[str]:
    known = dict.fromkeys(detectors)
    names = respelled(names, known)
    for name in (one for one in names if one not in known):
        raise InputError(f"there is no detector '{name}'. {did_you_mean(name, known)}", (key,))
    return names


def _held_out(places: pd.DataFrame, names: list[str] | None) -> list[str]:
    """By default every fourth live station. The first and the last say what enters and leaves."""
    live = places.index[places["is_live"]].tolist()
    if names is None:
        return live[2:-2:_HELD_OUT_EVERY]
    for name in (names := _known(names, places.index, "hold_out")):
        if name in (live[0], live[-1]):
            raise InputError(
                f"'{name}' is at an end of the corridor, where it is needed. Choose another.", ("hold_out",)
            )
    return names
