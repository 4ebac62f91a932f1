"""A network as strict JSON, for the store."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from sensi.network.control import Control, control_from
from sensi.network.departures import Departures
from sensi.network.network import Network, Note
from sensi.network.trips import StatedTrips

_TABLES = {"roads": "road", "junctions": "junction", "turns": None}
_PACKED = ("flows", "turns")


def to_record(network: Network) -> dict[str, Any]:
    return {
        **{name: _table_record(getattr(network, name), index) for name, index in _TABLES.items()},
        "notes": [list(note) for note in network.notes],
        "physical": network.physical,
        "geographic": network.geographic,
        "merged": dict(network.merged),
        "shapes": [[road, points.tolist()] for road, points in network.shapes.items()],
        "signals": list(network.signals),
        "zones": [[zone, list(members)] for zone, members in network.zones.items()],
        "trips": network._stated_trips and _trips_record(network._stated_trips),
        "zone_roads": list(network._zone_roads.items()),
        "departures": network._departures and _departures_record(network._departures),
        "control": network._control,
    }


def from_record(record: dict[str, Any]) -> Network:
    return Network(
        **{name: _table(record[name], index) for name, index in _TABLES.items()},
        notes=tuple(Note(*note) for note in record["notes"]),
        physical=record["physical"],
        geographic=record["geographic"],
        merged=record["merged"],
        shapes={road: np.array(points) for road, points in record["shapes"]},
        signals=tuple(record.get("signals", ())),
        zones={zone: tuple(members) for zone, members in record.get("zones", ())},
        _stated_trips=_trips(record["trips"]) if record.get("trips") else None,
        _zone_roads={zone: (tuple(ends[0]), tuple(ends[1])) for zone, ends in record.get("zone_roads", ())},
        _departures=_departures(record["departures"]) if record.get("departures") else None,
        _control=control_from(record["control"]) if "control" in record else Control(),
    )


def _departures_record(departures: Departures) -> dict[str, Any]:
    return vars(departures) | {name: base64.b64encode(getattr(departures, name)).decode() for name in _PACKED}


def _departures(record: dict[str, Any]) -> Departures:
    unpacked: dict[str, Any] = {name: base64.b64decode(record[name]) for name in _PACKED}
    return Departures(**record | unpacked | {"roads": tuple(record["roads"])})


def _trips_record(trips: StatedTrips) -> dict[str, Any]:
    return {"ids": list(map(list, trips.ids)), "packed": base64.b64encode(trips.packed).decode(), "fault": trips.fault}


def _trips(record: dict[str, Any]) -> StatedTrips:
    return StatedTrips(tuple(map(tuple, record["ids"])), base64.b64decode(record["packed"]), record["fault"])


def _table_record(table: pd.DataFrame, index: str | None) -> dict[str, Any]:
    columns = table.reset_index() if index else table
    return {
        "columns": {str(name): _values(column) for name, column in columns.items()},
        "floats": [str(name) for name, column in columns.items() if column.dtype.kind == "f"],
    }


def _values(column: pd.Series) -> list[Any]:
    """A column of the user's may hold anything, and what JSON can't is kept as text."""
    if column.dtype.kind in "biuf":
        return list(column.astype(object).where(np.isfinite(column.astype(float)), None))
    return [value if isinstance(value, str | int) else str(value) for value in column.tolist()]


def _table(record: dict[str, Any], index: str | None) -> pd.DataFrame:
    table = pd.DataFrame(record["columns"])
    table = (table if len(table) else table.astype(object)).astype(dict.fromkeys(record["floats"], float))
    return table.set_index(index) if index else table
