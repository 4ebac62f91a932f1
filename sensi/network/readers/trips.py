"""The trips that come with a network. They are read once it is finished, and change none of its numbers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sensi.errors import InputError
from sensi.inputs.tables import TableOptions, read_table
from sensi.inputs.tables.flows import holds_counts
from sensi.inputs.tables.intervals import TIME_COLUMNS
from sensi.inputs.tables.unused import account_for
from sensi.network.draft import Draft
from sensi.network.network import Network, Note
from sensi.network.options import MatrixOptions, ReadOptions
from sensi.network.places import ENDS, Places
from sensi.network.readers.departures import with_departures
from sensi.network.readers.matsim.files import holds_plans
from sensi.network.readers.omx import holds_omx, read_omx
from sensi.network.readers.tntp import holds_tntp_trips, read_tntp_trips
from sensi.network.trip_tables import OPTIONAL, ends_in, long_form, numbered, settle_bare_flows
from sensi.network.trips import StatedTrips, Trips, without_idle

_IN_A_RULE = "give the table to the model instead, as trips: [{table: FILE}]"


def with_trips(network: Network, draft: Draft, options: ReadOptions) -> Network:
    if draft.departures is not None:
        return with_departures(network, draft)
    if not (path := draft.trip_file or options.trips):
        return network
    places = network._places
    try:
        found = numbered(draft.trips, places, path) if draft.trips is not None else _read(path, places, options)
        trips = without_idle(found, places)
    except InputError as error:
        if options.trips and draft.trips is None:
            raise InputError(error.message, ("trips",)) from None
        # The network can do without them, until they are asked for.
        fault = (
            f"the network's trips can't be used: {error} To do without them, set the network's option trips to false."
        )
        note = Note("assumed", f"{path.name} gives the network no trips: {error}")
        return replace(network, _stated_trips=StatedTrips(fault=fault), notes=(*network.notes, note))
    total = f"{3600 * trips.flows.sum():,.0f} trips an hour between {len(trips.flows):,} pairs of places"
    notes = [Note("read", text) for text in (f"{path.name} has {total}, for a model with the key trips.", *found.notes)]
    notes += [Note("repaired", text) for text in trips.notes[len(found.notes) :]]
    return replace(network, _stated_trips=StatedTrips.of(trips, places), notes=(*network.notes, *notes))


def kind_of_trip_file(path: Path) -> str | None:
    """Such as "an OMX file". None for a table."""
    if holds_plans(path):
        raise InputError(f"{path} holds MATSim plans, which are read only as the option trips of a MATSim network.")
    return "an OMX file" if holds_omx(path) else "a TNTP file" if holds_tntp_trips(path) else None


def read_trip_file(path: Path, places: Places, unit: float, options: MatrixOptions) -> Trips:
    """One that is no table, and so has no unit: 1 in it is `unit` veh/s."""
    if holds_omx(path):
        return read_omx(path, places, unit, options)
    return numbered(read_tntp_trips(path, unit), places, path)


def _read(path: Path, places: Places, options: ReadOptions) -> Trips:
    if kind_of_trip_file(path):
        trips = read_trip_file(path, places, options.trips_unit or 1 / 3600, options)
        notes = [*trips.notes, *["its trips are taken to be hourly."] * (not options.trips_unit)]
        return trips._replace(notes=tuple(f"{path.name}: {text}" for text in notes))
    table = read_table(path, ENDS, OPTIONAL, TableOptions(decimal=options.decimal), matrix=True)
    if not len(table := long_form(table, places)):
        raise InputError(f"{path} has no rows below its header. Add some.")
    origins, destinations = ends_in(table, places)
    are_counts = holds_counts(table, "flow")
    if any(name in table for name in set(TIME_COLUMNS) - {"date"}):
        raise table.error(None, f"it has times, and a network's trips are the same at all times. So {_IN_A_RULE}.")
    if not options.trips_unit:
        settle_bare_flows(table, False, "the option trips_unit")
    if are_counts and table.dimension("flow"):
        raise table.error(None, "a count needs the length of its interval. Put that in the unit, as in veh/2h.")
    if options.trips_unit and not table.is_bare("flow").any():
        table.note("it has its own unit, so the option trips_unit changes nothing.")
    flows = table.amounts("flow", "flow", options.trips_unit or 1.0, likely=options.trips_unit or 1 / 3600)
    table.refuse(np.isnan(flows), "this flow is not a number. Fill it in, or delete the row.")
    keys = origins * len(places) + destinations
    notes = account_for(table, ("a time", "a unit"), keys.tolist())
    table.refuse(pd.Index(keys).duplicated(), "this pair is listed twice. Add up any kinds of vehicle.")
    return Trips(origins, destinations, flows, tuple(notes))
