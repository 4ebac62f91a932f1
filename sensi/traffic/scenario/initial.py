"""Densities at time 0: exact cell averages of the `initial` rules, of which a later one overwrites an earlier."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sensi.arrays import Bools, Floats, Ints
from sensi.inputs.tables.headers import normalise
from sensi.inputs.tables.intervals import read_intervals
from sensi.network.select import road_positions
from sensi.network.table_roads import lanes_for, road_ids
from sensi.traffic.groups import ranges_of
from sensi.traffic.scenario.keys import INITIAL
from sensi.traffic.scenario.rules import OpenTable, Reader, Rule, Source, applying, overwrite, read_rules
from sensi.traffic.scenario.values import Runs, Value

_AT_BORDER = 1e-9  # cells


@dataclass(frozen=True, eq=False)
class _DensityRule(Rule):
    """A density on one span of each of some roads. Arrays hold a number for each road."""

    roads: Ints
    span: tuple[Value | Floats, Value | Floats] | None
    density: Value | Floats
    absolute: bool  # vehicles per unit length, not a fraction of jam density


def _per_road(value: Value | Floats, runs: Runs, roads: Ints) -> Floats:
    numbers = value.of(runs) if isinstance(value, Value) else value[None]
    return np.broadcast_to(numbers, (len(numbers), roads.size))


def in_cells(fraction: Floats, cells: Ints) -> Floats:
    """A place on a road, in cells from its tail. 0.3 of ten cells is exactly their third border."""
    place = fraction * cells
    return np.where(abs(place - place.round()) < _AT_BORDER, place.round(), place)


def _read_rule(reader: Reader, least_jam: Floats) -> Iterator[_DensityRule]:
    reader.allow(*INITIAL)
    roads = reader.roads("all")
    if reader.one_of("density", "table") == "table":
        reader.one_of("table", "span")
        scope = reader.scope()
        with reader.table("table", ("road", "density"), ("start", "end", "time", "direction", "lanes")) as opened:
            rows, absolute = _rows(opened, reader, least_jam)
        rows = rows[rows["road"].isin(roads)]
        for _, layer in rows.groupby(rows.groupby("road").cumcount()):
            road, start, end, density = (layer[name].to_numpy() for name in ("road", "start", "end", "density"))
            yield _DensityRule(scope, road, (start, end), density, absolute)
        return
    value, span = reader.density("density"), reader.span() if "span" in reader else None
    if value.dimension == "density" and roads.size and value.high > least_jam[roads].min() * (1 + 1e-12):
        road = roads[least_jam[roads].argmin()]
        jam = f"the jam density of road {reader.network.roads.index[road]}, {least_jam[road] * 1000:g} veh/km"
        raise reader.error(f"{value.high * 1000:g} veh/km is above {jam}.", "density")
    yield _DensityRule(reader.scope(), roads, span, value, value.dimension == "density")


def _rows(opened: OpenTable, reader: Reader, least_jam: Floats) -> tuple[pd.DataFrame, bool]:
    table, network = opened.sheet, reader.network
    ids = road_ids(table, "road", network)
    roads, opened.keys = road_positions(network, ids), list(ids)
    absolute = table.dimension("density") == "density"
    dimension, lanes = "density" if absolute else "plain number", lanes_for(table, "density", roads, network)
    density = table.numbers("density", dimension, bare=np.nan if absolute else 1, lanes=lanes if absolute else 1)
    table.refuse(np.isnan(density), "other densities have a unit, so this one needs one too.")
    table.refuse(density < 0, "a density can't be negative.")
    hint = "" if absolute else " A bare density is a fraction of it; or head the column 'density (veh/km)'."
    limit = least_jam[roads] * (1 + 1e-12) if absolute else 1
    table.refuse(density > limit, f"this is above the road's jam density.{hint}")
    start, end = table.numbers("start", default=0.0), table.numbers("end", default=1.0)
    if any(name in table and normalise(table.named[name].header) != name for name in ("start", "end")):
        table.corrections.append("the spans were passed over")
    message = "start and end are fractions of the road's length, with 0 <= start <= end <= 1."
    table.refuse((start < 0) | (start > end) | (end > 1), message)
    rows = pd.DataFrame({"id": ids, "road": roads, "start": start, "end": end, "density": density})
    is_initial = _at_the_start(opened, reader)
    table.refuse(
        rows.assign(at=is_initial).duplicated(["id", "start", "end", "at"]) & is_initial, "this road is listed twice."
    )
    rows = rows[is_initial]
    # What still repeats is the parts of one merged road.
    return rows.groupby(["road", "start", "end"], sort=False, as_index=False)[["density"]].mean(), absolute


def _at_the_start(opened: OpenTable, reader: Reader) -> Bools:
    """Which rows to take: those of time 0, or all of them if the table is of one time."""
    table = opened.sheet
    if "time" not in table or len(set(table.text("time"))) == 1:
        if "time" in table:
            table.note(f"its densities, of the time '{table.text('time')[0]}', are taken for those at the start.")
        return np.ones(len(table), bool)
    is_initial = read_intervals(table, reader.source.period, opened.keys or ()).start == 0
    if not is_initial.any():
        raise table.error(None, "it has several times, and the study's start is not among them. Keep the rows of one.")
    table.note("only its rows of the study's start are used.")
    table.corrections.append("rows of later times were taken for the start")
    return is_initial


class InitialRules:
    """The cell borders and the ends of all spans cut the roads into pieces, each of which has one density."""

    def __init__(self, spec: Mapping[str, Any], source: Source, least_jam: Floats) -> None:
        self._rules = read_rules(spec, "initial", source, lambda reader: _read_rule(reader, least_jam))
        self._cell_starts = source.network.cell_starts
        self._cells = np.diff(self._cell_starts)
        self._pieces = self._cells.copy()
        for rule in self._rules:
            self._pieces[rule.roads] += 2 * (rule.span is not None)
        self._piece_starts = np.cumsum(self._pieces) - self._pieces
        self._varies = any(rule.scope.levels or rule.absolute for rule in self._rules)

    def of(self, runs: Runs, jam_density: Floats) -> Floats:
        """Fractions of jam density (run, cell), or (1, cell) if all runs start alike."""
        runs = runs if self._varies else Runs([{}])
        spans = {rule: [self._place(end, rule.roads, runs) for end in rule.span] for rule in self._rules if rule.span}
        cells = int(self._cell_starts[-1])
        points = [np.arange(cells + 1.0)[None], *(end for ends in spans.values() for end in ends)]
        rows = max(map(len, points))
        cuts = np.sort(np.hstack([np.broadcast_to(each, (rows, each.shape[1])) for each in points]), kind="stable")
        left, right = cuts[:, :-1], cuts[:, 1:]

        fractions = np.zeros((len(runs), left.shape[1]))
        for rule, mask in applying(self._rules, runs):
            counts = self._pieces[rule.roads]
            pieces = ranges_of(self._piece_starts[rule.roads], counts)
            fraction = _per_road(rule.density, runs, rule.roads)
            if rule.absolute:
                fraction = fraction / jam_density[:, rule.roads]
            if rule in spans:
                start, end = (np.repeat(each, counts, axis=1) for each in spans[rule])
                mask = mask & (start <= left[:, pieces]) & (right[:, pieces] <= end)
            overwrite(fractions, pieces, np.repeat(fraction, counts, axis=1), mask)
        cell = np.minimum(left.astype(np.int64), cells - 1) + cells * np.arange(len(runs))[:, None]
        averages = np.bincount(cell.ravel(), (fractions * (right - left)).ravel(), len(runs) * cells)
        return np.minimum(averages.reshape(len(runs), cells), 1.0)

    def _place(self, fraction: Value | Floats, roads: Ints, runs: Runs) -> Floats:
        """(run, road): a place on each of these roads, in cells from the network's first."""
        return self._cell_starts[roads] + in_cells(_per_road(fraction, runs, roads), self._cells[roads])
