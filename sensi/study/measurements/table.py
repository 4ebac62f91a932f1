"""The numbers in a table of detectors' readings, whether it names roads or is of a corridor."""

import re

import numpy as np
import pandas as pd

from sensi.arrays import Floats
from sensi.errors import some_of
from sensi.inputs.clock import Period
from sensi.inputs.tables import Sheet
from sensi.inputs.tables.flows import holds_counts, per_second
from sensi.inputs.tables.intervals import TIME_COLUMNS, read_intervals, regular_step
from sensi.inputs.tables.numbers import LARGEST
from sensi.traffic.measures.readings import READ
from sensi.traffic.scenario.rules import MAX_BARE_FLOW

VALUE_COLUMNS = ("flow", "count", "mean_speed", "density")
COLUMNS = (*VALUE_COLUMNS, *TIME_COLUMNS, "lanes", "occupancy", "observed", "imputed")

_FASTEST = 70.0  # m/s
_LEAST_OBSERVED = 0.5  # of a reading; the rest was filled in by whoever gave the table
_NO_DATA = re.compile(r"-1(?:[.,]0+)?")
_SPANNED = 1 / 30  # of the study: bare times in minutes would cover less


def read_values(sheet: Sheet, period: Period, detectors: list[str], lanes: Floats | None) -> pd.DataFrame:
    """By row: detector, start, end, flow, speed, density, occupancy and is_imputed. A gap is NaN."""
    if not len(sheet):
        raise sheet.error(None, "it has no rows below its header. Add the readings.")
    if not (given := [name for name in VALUE_COLUMNS if name in sheet]):
        raise sheet.error(None, "it has no readings. Add a column flow, count, speed or density, with its unit.")
    for name in [*given, *["occupancy"] * ("occupancy" in sheet)]:
        _blank_marks_of_no_data(sheet, name)
    are_counts = {name: holds_counts(sheet, name) for name in ("flow", "count") if name in sheet}
    start, end = _intervals(sheet, period, detectors)
    flow = np.full(len(sheet), np.nan)
    for name, is_counted in are_counts.items():
        own = per_second(sheet, name, end - start, lanes) if is_counted else _flows(sheet, name, period, lanes)
        is_other = np.abs(own - flow) > 0.02 * own + 1 / (end - start)
        sheet.refuse(is_other, "its count and its flow disagree. Check their units, or keep one of the columns.")
        flow = np.where(np.isnan(flow), own, flow)
    speed, density = _speeds(sheet, period), _densities(sheet, period, lanes)
    if period.physical:
        fix = "Check the unit in the header."
        sheet.refuse(flow > MAX_BARE_FLOW, f"this flow is over {3600 * MAX_BARE_FLOW:,.0f} veh/h. {fix}")
        sheet.refuse(speed > _FASTEST, f"this speed is over {3.6 * _FASTEST:.0f} km/h. {fix}")
    speed[(flow == 0) & ~(density > 0)] = np.nan  # nobody passed, so the detector made it up
    is_imputed = (_shares(sheet, "observed") < _LEAST_OBSERVED) | sheet.flags("imputed", False)
    values = {"flow": flow, "speed": speed, "density": density}
    values |= {"occupancy": _shares(sheet, "occupancy"), "is_imputed": is_imputed}
    rows = pd.DataFrame({"detector": detectors, "start": start, "end": end, **values})
    _refuse_overlaps(sheet, rows)
    return rows


def refuse_moves(sheet: Sheet, detectors: list[str], places: Floats | list[str]) -> None:
    moves = pd.Series(places).groupby(pd.Series(detectors)).transform("first") != places
    sheet.refuse(moves, "this detector is somewhere else in an earlier row. Give each place a name of its own.")


def _blank_marks_of_no_data(sheet: Sheet, name: str) -> None:
    column = sheet.column(name)
    if any(marks := [bool(_NO_DATA.fullmatch(cell)) for cell in column.cells]):
        column.cells = ["" if is_mark else cell for cell, is_mark in zip(column.cells, marks, strict=True)]
        sheet.note(f"in '{column.header}', -1 is taken for a gap.")


def _intervals(sheet: Sheet, period: Period, detectors: list[str]) -> tuple[Floats, Floats]:
    if period.physical and not period.start and "time" in sheet:
        _settle_bare_times(sheet, period)
    start, end = read_intervals(sheet, period, detectors)
    if "time" not in sheet and "end_time" not in sheet:
        raise sheet.error(None, "it doesn't say when its readings were taken. Add the columns start and end.")
    if np.isnan(end).all():
        return start, start + _steps(sheet, start, detectors)
    sheet.refuse(np.isnan(end), "this interval has no end, as the others have. Fill it in.")
    return start, end


def _steps(sheet: Sheet, start: Floats, detectors: list[str]) -> Floats:
    """For each row, the usual time from one of its detector's to the next. Rows may be missing."""
    rows = pd.DataFrame({"detector": detectors, "start": start}).drop_duplicates().sort_values("start")
    gaps = rows.groupby("detector")["start"].diff().round(6).dropna()
    if not len(gaps):
        return np.full(len(start), regular_step(sheet, start, detectors))  # which says what is needed
    usual = pd.Series(detectors).map(gaps.groupby(rows["detector"]).agg(lambda own: own.mode().min()))
    usual = usual.fillna(gaps.mode().min())
    is_uneven = ~np.isclose(times := gaps / usual[gaps.index], times.round()) | (times < 1)
    message = "this time isn't a whole number of its detector's intervals after the one before. Add a column 'end'."
    sheet.refuse(is_uneven.reindex(usual.index, fill_value=False), message)
    if usual.nunique() > 1:
        other = usual != usual.mode().min()
        lengths = {f"{detectors[row]} ({usual[row]:g} s)": None for row in np.flatnonzero(other)}
        sheet.note(f"by their times, some detectors have intervals of another length: {some_of(list(lengths))}.")
    return usual.to_numpy()


def _settle_bare_times(sheet: Sheet, period: Period) -> None:
    """They are seconds if they then span a fair part of the study, and end within it."""
    columns = [sheet.named[name] for name in ("time", "end_time") if name in sheet]
    cells = {cell for column in columns for cell in column.cells}
    if any(column.unit for column in columns) or not all(re.fullmatch(r"(0|[1-9]\d*)(\.0*)?", cell) for cell in cells):
        return
    if _SPANNED * period.last < max(map(float, cells)) <= period.last:
        sheet.note("its times have no unit, so they are read as seconds from the start.")
        for column in columns:
            column.unit = "s"


def _flows(sheet: Sheet, name: str, period: Period, lanes: Floats | None) -> Floats:
    flows = sheet.amounts(name, "flow", lanes=lanes, likely=1 / 3600 if period.physical else None)
    if period.physical and (is_bare := sheet.is_bare(name)).any():
        header, bare = sheet.column(name).header, flows[is_bare]
        if bare.max() > MAX_BARE_FLOW or (bare.max() > 1 and not (bare % 1).any()):
            fix = f"Head it '{header} (veh/h)' if it is hourly, or 'count' if it is vehicles per interval."
            raise sheet.error(None, f"'{header}' needs a unit. {fix}")
        sheet.note(f"'{header}' has no unit, so it is read as vehicles a second.")
    return flows


def _speeds(sheet: Sheet, period: Period) -> Floats:
    if period.physical and sheet.is_bare("mean_speed").any():
        header = sheet.column("mean_speed").header
        raise sheet.error(
            None, f"'{header}' needs a unit. Head it '{header} (km/h)', '{header} (mph)' or '{header} (m/s)'."
        )
    return sheet.amounts("mean_speed", "speed")


def _densities(sheet: Sheet, period: Period, lanes: Floats | None) -> Floats:
    densities = sheet.amounts("density", "density", lanes=lanes)
    message = "this density can't be per metre. Name the unit in the header, as in 'density (veh/km)'."
    sheet.refuse(period.physical & (densities > LARGEST["density"]), message)
    if period.physical and sheet.is_bare("density").any():
        sheet.note(f"'{sheet.column('density').header}' has no unit, so it is read as vehicles a metre.")
    return densities


def _shares(sheet: Sheet, name: str) -> Floats:
    """Bare ones are percentages if any is over 1."""
    shares = sheet.amounts(name)
    if sheet.is_bare(name).any() and np.nanmax(shares) > 1:
        shares = shares / 100
    sheet.refuse(shares > 1 + 1e-9, f"{name in sheet and sheet.named[name].header} is over 100 %. Check this column.")
    return shares


def _refuse_overlaps(sheet: Sheet, rows: pd.DataFrame) -> None:
    """Each quantity may have rows and intervals of its own."""
    for quantity in READ:
        own = rows.dropna(subset=quantity).sort_values(["detector", "start"], kind="stable")
        overlaps = own["start"] < own.groupby("detector")["end"].shift() - 1e-6
        fix = "Add up any lanes, give each detector a name of its own in a column 'detector', or keep one day."
        sheet.refuse(
            overlaps.reindex(rows.index, fill_value=False), f"an earlier row covers this place and time. {fix}"
        )
