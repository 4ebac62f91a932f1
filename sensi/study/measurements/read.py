"""The spec's `measurements`, read and checked against the network and the period."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, StrictBool

from sensi.arrays import Bools, Floats, Ints
from sensi.calibration.errors import Readings, StatedError
from sensi.errors import InputError, did_you_mean, some_of, under
from sensi.inputs.clock import Period
from sensi.inputs.ids import respelled
from sensi.inputs.schema import parse, refuse_unknown_keys
from sensi.inputs.tables import Sheet, TableOptions, read_table
from sensi.inputs.tables.unused import account_for
from sensi.inputs.units import dimension_of, quantity
from sensi.network.network import Network
from sensi.network.select import road_positions
from sensi.network.table_roads import lanes_for, road_ids
from sensi.store.files import checksum, to_json
from sensi.study.measurements.edge_data import is_edge_data, read_edge_data
from sensi.study.measurements.faults import describe, without_faults
from sensi.study.measurements.table import COLUMNS, VALUE_COLUMNS, read_values, refuse_moves
from sensi.traffic.measures.readings import READ, Sites
from sensi.traffic.quantities import FLOW, SPEED
from sensi.wording import counted

MAX_READINGS = 500_000

_OVERHANG = 0.01  # of an interval, by which it may stick out of the study
_BEYOND = {"flow": ("capacity", 3), "speed": ("free_speed", 2), "density": ("jam_density", 2)}  # times, as a median
_LARGEST_BARE_ERROR = {"flow": 2.0, "density": 1.0}

DetectorNames = Annotated[
    list[Annotated[str, Field(coerce_numbers_to_str=True)]],
    BeforeValidator(lambda names: names if isinstance(names, list) else [names]),
]


class MeasurementsFile(TableOptions):
    """What detectors have read.

    Args:
        path: A table with road, start, end, and any of flow, count, speed and density; or SUMO's edge data.
        hold_out: Detectors or roads that a calibration doesn't see, to show how well it predicts.
        keep: Detectors to use though they look faulty.
        error: The standard deviation of one reading, by quantity. A calibration estimates those that aren't given.
        trim: Whether to leave out the rows beyond the simulated period, which are otherwise an error.
    """

    path: str
    hold_out: DetectorNames = Field(default_factory=list)
    keep: DetectorNames = Field(default_factory=list)
    error: dict[str, Any] = Field(default_factory=dict)
    trim: StrictBool = False


class Measurements(NamedTuple):
    table: pd.DataFrame  # by reading: detector, the fields of Sites, measured, held_out
    errors: dict[int, StatedError]  # by place in READ
    faults: list[str]  # sentences on the detectors that were left out
    notes: tuple[str, ...] = ()

    @property
    def sites(self) -> Sites:
        return Sites(*(self.table[name].to_numpy() for name in Sites._fields))

    def readings(self, which: Bools | slice = slice(None)) -> Readings:
        table = self.table[which]
        kinds, series = table["quantity"].to_numpy(), table.groupby(["detector", "quantity"]).ngroup().to_numpy()
        measured = table["measured"].to_numpy()
        return Readings(measured, kinds, series, kinds != SPEED, self.errors, measured)

    @property
    def digest(self) -> str:
        return checksum(to_json(self.to_document() | {"faults": None}))

    def to_document(self) -> dict[str, Any]:
        table = self.table.fillna({"position": -1}).to_dict("list")  # JSON has no NaN
        return {"table": table, "errors": list(map(list, self.errors.items())), "faults": self.faults}

    @staticmethod
    def from_document(document: Mapping[str, Any]) -> "Measurements":
        table = pd.DataFrame(document["table"])
        table["position"] = table["position"].mask(table["position"] < 0)
        return Measurements(table, {kind: StatedError(*one) for kind, one in document["errors"]}, document["faults"])


def read_measurements(
    spec: Any, folder: Path, network: Network, period: Period, warm_up: float, is_traffic_model: bool
) -> Measurements | None:
    """Only the built-in model is bound by the network's capacities and speeds."""
    if spec is None:
        return None
    file = parse(MeasurementsFile, {"path": spec} if isinstance(spec, str) else spec)
    with under("error"):
        errors = read_errors(file.error, network.physical)
    with under("path"):
        path, notes = folder / Path(file.path).expanduser(), list[str]()
        if is_edge_data(path):
            rows = read_edge_data(path, network, period)
        else:
            rows, notes = _read_table(path, file, network, period)
        is_inside = _inside(rows, path, period, file.trim)
    named = {key: _detectors(key, getattr(file, key), rows, network) for key in ("hold_out", "keep")}
    rows, faults = without_faults(rows[is_inside], named["keep"])
    if early := int((is_early := rows["start"].clip(lower=0) < warm_up * (1 - 1e-9)).sum()):
        notes.append(f"{path.name}: {counted(early, 'row')} of the warm-up are left out.")
    table = _by_reading(rows[~is_early], period, is_edge_data(path))
    with under("path"):
        if not 0 < len(table) <= MAX_READINGS:
            fix = "Join its intervals into longer ones." if len(table) else " ".join(describe(faults)) or "Add some."
            raise InputError(f"{path} has {len(table):,} readings to use, and 1 to {MAX_READINGS:,} are allowed. {fix}")
        if is_traffic_model and network.physical:
            _refuse_other_units(table, path, network)
    for kind in errors.keys() - set(table["quantity"]):
        notes.append(f"{path.name}: it has no {READ[kind]}, so the error that is given for that isn't used.")
    table["held_out"] = table["detector"].isin(named["hold_out"])
    return Measurements(table, errors, describe(faults), tuple(notes))


def read_errors(given: Any, physical: bool) -> dict[int, StatedError]:
    """From such as {flow: 60 veh/h, speed: 10 %}."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected an error for each quantity, such as {{flow: 60 veh/h}}, got {given!r:.60}.")
    if "count" in given:
        raise InputError("counts are taken as flows. Write such as flow: 60 veh/h, or flow: 10 %.", ("count",))
    refuse_unknown_keys(given, READ)
    errors = {}
    for name, value in given.items():
        with under(name):
            is_share, is_bare = dimension_of(value) == "plain number", dimension_of(value) is None
            size = quantity(value, "plain number" if is_share else name)
            if size <= 0:
                raise InputError(f"must be above 0, but it is {value}. No model meets a reading exactly.")
            if not (physical or is_bare or is_share):
                raise InputError("this network has no units. Write a bare number.")
            if physical and is_bare and size > _LARGEST_BARE_ERROR.get(name, np.inf):
                raise InputError(f"this needs its unit, as in '{size:g} {'veh/h' if name == 'flow' else 'veh/km'}'.")
        errors[READ.index(name)] = StatedError(size, is_share)
    return errors


def _read_table(path: Path, file: TableOptions, network: Network, period: Period) -> tuple[pd.DataFrame, list[str]]:
    sheet = read_table(path, ("road",), ("detector", "position", *COLUMNS, "direction"), file)
    if "road" not in sheet and "position" in sheet:
        raise sheet.error(
            None, f"it names no roads. Add a column 'road'; or for a corridor, run: sensi init {path.name}"
        )
    if [sheet.named[name].name for name in ("time", "end_time") if name in sheet] == ["start", "end"]:
        sheet.column("time"), sheet.column("end_time")  # times, even if they happen to be the ids of the roads' ends
    ids = road_ids(sheet, "road", network)
    roads = road_positions(network, ids)
    shares, places = _positions(sheet, ids, roads, network)
    detectors = sheet.ids("detector") if "detector" in sheet else places
    refuse_moves(sheet, detectors, places)
    lanes = [lanes_for(sheet, name, roads, network) for name in VALUE_COLUMNS]
    rows = read_values(sheet, period, detectors, next((one for one in lanes if one is not None), None))
    rows = rows.assign(road=roads, position=shares, line=sheet.lines)
    return rows, account_for(sheet, ("a time", "a direction", "a unit"), detectors)


def _positions(sheet: Sheet, ids: list[str], roads: Ints, network: Network) -> tuple[Floats, list[str]]:
    """Each row's share of its road, and a name for that place."""
    along, lengths = sheet.amounts("position", "length"), network.roads["length"].to_numpy()[roads]
    if network.physical and (is_bare := sheet.is_bare("position")).any():
        header = sheet.column("position").header
        if 0 < along[is_bare].max() < min(0.01 * lengths[is_bare].max(), 20):
            raise sheet.error(
                None, f"'{header}' could be in metres, kilometres or shares. Head it '{header} (m)' or so."
            )
        sheet.note(f"'{header}' has no unit, so it is read as metres from the start of each road.")
    for row in np.flatnonzero(along > 1.01 * lengths)[:1]:
        size = f"{lengths[row]:,.6g}{' m' * network.physical}"
        raise sheet.error(
            row, f"this position is beyond the end of road {ids[row]}, {size} long. Count from its start."
        )
    names = [road if np.isnan(at) else f"{road} at {at:g}" for road, at in zip(ids, along, strict=True)]
    along[[road in network.merged for road in ids]] = np.nan  # it lies somewhere on the short road that holds it
    return np.minimum(along / lengths, 1.0), names


def _inside(rows: pd.DataFrame, path: Path, period: Period, trims: bool) -> pd.Series:
    slack = _OVERHANG * (rows["end"] - rows["start"])
    is_inside = (rows["start"] >= -slack) & (rows["end"] <= period.last + slack)
    if is_inside.all() or (trims and is_inside.any()):
        return is_inside
    row, when = rows[~is_inside].iloc[0], period.when
    where = f"line {row['line']}" if "line" in row else f"edge '{row['detector']}'"
    fix = "Check the study's start and times" + "; or to leave such rows out, set trim: true" * bool(is_inside.any())
    if not period.start and row["start"] >= period.last and period.physical:
        fix = 'If its times count from midnight, give the study a start, such as start: "07:00"'
    raise InputError(
        f"{path}, {where}: the reading from {when(row['start'])} to {when(row['end'])} is outside the simulated "
        f"period, {when(0)} to {when(period.last)}. {fix}."
    )


def _detectors(key: str, names: list[str], rows: pd.DataFrame, network: Network) -> set[str]:
    """A name is a detector's, or else that of a road, for all its detectors."""
    known, found = set(rows["detector"]), set[str]()
    for place, name in enumerate(respelled(names, known)):
        own = {name} & known or set(rows["detector"][rows["road"] == network.road_places.get(name, -1)])
        if not own:
            raise InputError(f"there is no detector '{name}'. {did_you_mean(name, sorted(known))}", (key, place))
        found |= own
    return found


def _by_reading(rows: pd.DataFrame, period: Period, is_by_edge: bool) -> pd.DataFrame:
    """In the order of the detectors' first rows, then by quantity and time. SUMO's speeds are of whole roads."""
    start, end = rows["start"].clip(0, period.last), rows["end"].clip(0, period.last)
    rows = rows.assign(start=start, end=end, order=pd.factorize(rows["detector"])[0])
    parts = [
        rows.assign(
            quantity=kind, measured=rows[name], position=np.nan if is_by_edge and kind != FLOW else rows["position"]
        )
        for kind, name in enumerate(READ)
    ]
    table = pd.concat(parts).dropna(subset="measured").sort_values(["order", "quantity", "start"], ignore_index=True)
    return table[["detector", *Sites._fields, "measured"]].astype({"road": np.int64, "position": float})


def _refuse_other_units(table: pd.DataFrame, path: Path, network: Network) -> None:
    for kind, own in table.groupby("quantity"):
        name = READ[int(kind)]
        column, most = _BEYOND[name]
        if (ratio := np.median(own["measured"] / network.roads[column].to_numpy()[own["road"]])) > most:
            raise InputError(
                f"{path}: its {name} is typically {ratio:,.1f} times the {column.replace('_', ' ')} of the roads "
                f"({some_of(own['detector'].unique())}). Check its unit and its intervals, and the network's units."
            )
