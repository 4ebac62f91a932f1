"""A rule's table of trips, or a scenario's: the flow of each pair over time."""

import hashlib
import math
from pathlib import Path

import numpy as np
import pandas as pd

from sensi.errors import under
from sensi.inputs.schema import parse
from sensi.inputs.tables import Sheet
from sensi.inputs.tables.flows import holds_counts
from sensi.inputs.tables.intervals import read_intervals, regular_step
from sensi.inputs.units import unit_size
from sensi.network.departures import unpacked
from sensi.network.options import MatrixOptions
from sensi.network.places import ENDS
from sensi.network.readers.omx import holds_omx
from sensi.network.readers.trips import kind_of_trip_file, read_trip_file
from sensi.network.trip_tables import OPTIONAL, ends_in, long_form, settle_bare_flows
from sensi.network.trips import Trips, possible
from sensi.traffic.scenario.rules import TABLE_KEYS, Reader, Source
from sensi.traffic.scenario.schedule import Schedule, closed, misses_the_period, read_flows, refuse_repeats, settle_unit
from sensi.wording import counted


def read_trip_schedule(reader: Reader) -> Schedule:
    """Its entries are pairs, as origin * places + destination. One with no flow in the study has a row of 0."""
    name, network, places = reader.data["table"], reader.network, reader.network._places
    with under(*reader.key, "table"):
        kind = kind_of_trip_file(path := reader.source.folder / name) if isinstance(name, str | Path) else None
    for key in (key for key in MatrixOptions.model_fields if key in reader and not (kind and holds_omx(path))):
        raise reader.error("this says how to read an OMX file, and the table is none. Remove it.", key)
    if kind:
        return _read_file(reader, path, kind)
    with reader.table("table", ENDS, OPTIONAL, matrix=True) as opened:
        table = opened.sheet = long_form(opened.sheet, places)
        origins, destinations = ends_in(table, places)
        keys = origins * len(places) + destinations
        opened.keys = keys.tolist()
        if "unit" in reader or table.column("flow").name == "per time":
            settle_unit(table, reader)
        are_counts = holds_counts(table, "flow")
        start, end = read_intervals(table, reader.source.period, opened.keys)
        has_ends = not np.isnan(end).all()
        if network.physical and not (are_counts and (has_ends or "time" in table or table.dimension("flow"))):
            settle_bare_flows(table, has_ends or "time" in table, "the rule's unit")
        refuse_repeats(table, rows := pd.DataFrame({"road": keys, "start": start}), "pair")
        if not has_ends and "time" in table and (are_counts or table.named["flow"].name == "per time"):
            # A pair is often left out of an interval in which it has no trips, so all the rows show the step.
            end = start + regular_step(table, start, [0] * len(table))
        flows = read_flows(table, end - start if are_counts else None, None, reader)
        is_kept, notes = possible(Trips(origins, destinations, flows), places)
        for text in notes:
            table.note(text)
        rows = closed(table, rows.assign(end=end, flow=flows))
        rows = rows[is_kept[rows.index]]
        if not misses_the_period(table, rows, reader):
            _note_gaps(table, rows, bool(np.isnan(end).all()), reader.source.period.last)
    flows = rows["flow"].where(rows["end"] > 0, 0.0).to_numpy()
    start, end = (rows[key].clip(lower=0).to_numpy() for key in ("start", "end"))
    return Schedule(rows["road"].to_numpy(), start, end, flows)


def scenario_schedule(source: Source) -> Schedule | None:
    """That of the scenario that came with the network. Its entries are the rows of the network's trips."""
    if not (departures := source.network._departures):
        return None
    period, zero = source.period, departures.time_zero(source.period.start)
    pair, start, end, flow = unpacked(departures.flows)
    start, end = start - zero, end - zero
    source.digests.append(hashlib.sha256(departures.flows + repr(zero).encode()).hexdigest())
    if period.last and not ((start < period.last) & (end > 0)).any():
        source.doubts.append(
            f"The scenario's trips start from {period.when(start.min())} to {period.when(end.max())}, and the study "
            f"runs from {period.when(0)} to {period.when(period.last)}. Check its start and its times."
        )
    elif early := float((flow * (end.clip(max=0) - start.clip(max=0))).sum()):
        source.notes.append(
            f"{early:,.0f} of the scenario's trips start before the study does, and are left out. So the network "
            "begins empty: give it a warm_up."
        )
    return Schedule(pair.astype(np.int64), start.clip(min=0), end, flow).where(end > 0)


def _note_gaps(table: Sheet, rows: pd.DataFrame, is_open_ended: bool, last: float) -> None:
    if not len(rows):
        return
    if rows["start"].min() > 0 or rows["end"].max() < last * (1 - 1e-9):
        table.note("its rows cover only part of the study. At other times, its pairs have no trips.")
    times = np.append(np.unique(rows["start"]), math.inf)
    is_held = (rows["flow"] > 0) & (rows["end"] > times[np.searchsorted(times, rows["start"], "right")])
    if is_open_ended and is_held.any():
        table.note(
            f"some of its times have no row for {counted(rows['road'][is_held].nunique(), 'pair')}, whose flow before "
            "then goes on. If they have no trips then, add rows of 0, or a column 'duration (min)'."
        )


def _read_file(reader: Reader, path: Path, kind: str) -> Schedule:
    source, places = reader.source, reader.network._places
    for key in (key for key in TABLE_KEYS if key in reader):
        raise reader.error(f"this says how to read a table, and {path.name} is {kind}. Remove it.", key)
    with under(*reader.key, "unit"):
        unit = unit_size(str(reader.data["unit"]), "flow") if "unit" in reader else 1 / 3600
    if "unit" not in reader and not reader.network.physical:
        raise reader.error(
            f"the trips of {kind} are per hour, and this network has no units. Give a CSV file.", "table"
        )
    with under(*reader.key):
        options = parse(MatrixOptions, {key: reader.data[key] for key in MatrixOptions.model_fields if key in reader})
    with under(*reader.key, "table"):
        trips = read_trip_file(path, places, unit, options)
        is_kept, notes = possible(trips, places)
    notes += trips.notes
    notes += ["its trips are taken to be hourly. If they aren't, set the rule's unit."] * ("unit" not in reader)
    source.notes += [f"{path.name}: {text}" for text in notes]
    source.digests.append(hashlib.sha256(path.read_bytes()).hexdigest())
    keys = (trips.origins * len(places) + trips.destinations)[is_kept]
    return Schedule(keys, np.zeros(len(keys)), np.full(len(keys), math.inf), trips.flows[is_kept])
