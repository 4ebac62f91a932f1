"""A plain CSV table with a row per road, and perhaps a table of junctions beside it."""

from pathlib import Path

import numpy as np
import pandas as pd

from sensi.errors import InputError
from sensi.inputs import tables
from sensi.network.draft import Draft, points_of
from sensi.network.lengths import settle_lengths
from sensi.network.options import ReadOptions
from sensi.network.readers.columns import amounts, beside, column_of, flags, ids, is_bare, lines, numbers, texts

_ID = ("road", "id", "road_id", "link_id", "link")
_TAIL = ("from", "tail", "from_node", "from_node_id", "source", "start", "a_node", "anode", "init_node", "u")
_HEAD = ("to", "head", "to_node", "to_node_id", "target", "end", "b_node", "bnode", "term_node", "v")
_SPEED = ("free_speed", "speed", "speed_limit", "maxspeed")
_CLASS = ("class", "road_class", "type", "highway")
_OTHERS = ("name", "length", "lanes", "capacity", "jam_density", "demand", "volume", "exit_share", "geometry")
_KNOWN = {*_ID, *_TAIL, *_HEAD, *_SPEED, *_CLASS, *_OTHERS, "two_way", "oneway", "one_way", ""}
_JUNCTION = ("junction", "id", "node", "node_id")
_X, _Y = ("x", "lon", "longitude", "x_coord"), ("y", "lat", "latitude", "y_coord")
_LARGEST_FLOW_PER_SECOND = 10
_SHORTEST_USUAL_ROAD = 10  # metres


def read_table(path: Path, options: ReadOptions) -> Draft:
    table = tables.read_table(path, [_TAIL, _HEAD])
    names = ids(table, *_ID, unique=True) if column_of(table, _ID) else [str(row + 1) for row in range(len(table))]
    columns = {"tail": ids(table, *_TAIL), "head": ids(table, *_HEAD), "name": texts(table, "name")}
    roads = pd.DataFrame(columns, names).assign(road_class=texts(table, *_CLASS), lanes=amounts(table, ["lanes"]))
    draft = Draft(str(path), roads.assign(length=amounts(table, ["length"], "length")))
    draft.note("read", "A table of roads.")
    if unused := [column for column in table.columns if column not in _KNOWN]:
        draft.note("read", f"These columns are not used: {', '.join(unused)}.")
    _coordinates(draft, table, options)
    is_raw = is_bare(table, ["length"], "length")
    could_be_metres = not is_raw.any() or draft.roads["length"][is_raw].median() >= _SHORTEST_USUAL_ROAD
    settle_lengths(draft, options.length_unit, 1.0 if could_be_metres else None, is_raw)

    flows = {name: amounts(table, [name], "flow") for name in ("capacity", "demand", "volume")}
    bare_flows = np.concatenate([values[is_bare(table, [name], "flow")] for name, values in flows.items()])
    is_per_second = bool(len(bare_flows)) and 0 < bare_flows.max() <= _LARGEST_FLOW_PER_SECOND
    if len(bare_flows) and not options.capacity_unit:
        draft.note("assumed", f"Flows with no unit are in veh/{'s' if is_per_second else 'h'}. See capacity_unit.")
    flow_unit = options.capacity_unit or (1.0 if is_per_second else 1 / 3600)
    message = "a speed needs a unit. Write 'speed (km/h)' in the header, or set speed_unit."
    table.refuse(is_bare(table, _SPEED, "speed") & (not options.speed_unit and not is_per_second), message)
    jam_density = amounts(table, ["jam_density"], "density")
    message = "this jam density can't be per metre. Write 'jam density (veh/km)' in the header."
    table.refuse(is_bare(table, ["jam_density"], "density") & (jam_density > 5), message)
    draft.roads = draft.roads.assign(
        **{name: amounts(table, [name], "flow", flow_unit) for name in flows},
        free_speed=amounts(table, _SPEED, "speed", options.speed_unit or 1.0),
        jam_density=jam_density,
        exit_share=amounts(table, ["exit_share"]),
    )
    if options.capacity_per_lane:
        draft.roads["capacity"] *= draft.roads["lanes"].fillna(1)
    draft.add_reverses(flags(table, ["two_way"], False) | ~flags(table, ["oneway", "one_way"], True))
    return draft


def _coordinates(draft: Draft, table: tables.CsvFile, options: ReadOptions) -> None:
    draft.shapes = lines(draft.roads.index, texts(table, "geometry"))
    if file := beside(table.path, "junctions", "nodes") if options.nodes is None else options.nodes:
        nodes = tables.read_table(file, [_JUNCTION, _X, _Y])
        draft.points_in_metres = nodes.dimension(column_of(nodes, _X) or "") == "length"
        x, y = (numbers(nodes, names, "length" if draft.points_in_metres else "plain number") for names in (_X, _Y))
        draft.points = points_of(ids(nodes, *_JUNCTION, unique=True), x, y)
        if not draft.points.index.isin([*draft.roads["tail"], *draft.roads["head"]]).any():
            raise InputError(f"{file} has none of the junctions of {table.path.name}. Set the option nodes.")
        draft.note("read", f"Coordinates are from {file.name}.")
    elif draft.shapes:
        drawn = draft.roads.loc[list(draft.shapes)]
        ends = np.array([line[end] for end in (0, -1) for line in draft.shapes.values()])
        draft.points = points_of([*drawn["tail"], *drawn["head"]], *ends.T)
    draft.locate(options.crs)
