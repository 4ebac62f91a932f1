"""From a draft to a network that can be simulated, with a note of everything that was assumed or repaired."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from sensi.errors import InputError
from sensi.network.cleanup.attributes import complete_attributes
from sensi.network.cleanup.datum import shift_to_wgs84
from sensi.network.cleanup.short_roads import cut_into_cells, merge_short_roads
from sensi.network.cleanup.turns import find_terminals, open_boundary, possible_turns, with_shares
from sensi.network.cleanup.volumes import assign_trips, balance_volumes, note_trips_beside_volumes
from sensi.network.departures import Departures
from sensi.network.draft import Draft, typed_ids
from sensi.network.network import Network
from sensi.network.options import ReadOptions


def clean(draft: Draft, options: ReadOptions) -> Network:
    for column in ("length", "volume", "demand"):
        for road in draft.roads.index[draft.roads[column] < 0][:1]:
            raise InputError(f"{draft.source}: road {road} has a negative {column}. Correct it.")
    for road in draft.roads.index[draft.roads.index.duplicated()][:1]:
        raise InputError(f"{draft.source}: two roads have the id '{road}'. Give each its own.")
    draft.keep((draft.roads["length"] > 0) | (draft.roads["tail"] != draft.roads["head"]), "as loops of no length")
    _disconnected_parts(draft, options)
    complete_attributes(draft, options)
    find_terminals(draft)
    turns = possible_turns(draft, options.u_turns)
    if draft.trips is not None and draft.roads["volume"].isna().all():
        assign_trips(draft)
    elif draft.trips is not None:
        note_trips_beside_volumes(draft)
    if draft.roads["volume"].notna().any():
        draft.note_roads("assumed", draft.roads["volume"].isna(), "no volume, so 0.")
        turns = balance_volumes(draft, turns)
    open_boundary(draft, turns)
    shift_to_wgs84(draft)
    turns, merged = merge_short_roads(draft, with_shares(draft, turns), options.cell_length)
    cut_into_cells(draft, turns, options.cell_length)
    return _network(draft, turns, merged)


def _disconnected_parts(draft: Draft, options: ReadOptions) -> None:
    ends, ids = pd.factorize(pd.concat([draft.roads["tail"], draft.roads["head"]]))
    tails, heads = ends.reshape(2, -1)
    graph = coo_array((np.ones(len(tails)), (tails, heads)), (len(ids), len(ids)))
    count, parts = csgraph.connected_components(graph, directed=False)
    is_largest = parts[tails] == np.bincount(parts[tails], draft.roads["length"]).argmax()
    if options.parts == "largest":
        draft.keep(is_largest, "as they aren't joined to the largest part")
    else:
        text = f"in {count - 1:,} parts that aren't joined to the largest. Set parts to largest to leave them out."
        draft.note_roads("read", ~is_largest, text)


def _network(draft: Draft, turns: pd.DataFrame, merged: dict[str, str]) -> Network:
    roads = draft.roads.dropna(axis=1, how="all")
    road_id, junction_id = typed_ids(roads.index), typed_ids(pd.concat([roads["tail"], roads["head"]]).unique())
    points, zone_id = draft.points.reindex(list(junction_id)), typed_ids(draft.zone_junctions)
    if unplaced := int(points.isna().any(axis=1).sum()):
        draft.note("assumed", f"{unplaced:,} of {len(points):,} junctions have no coordinates, so maps use a layout.")
        if unplaced == len(points) and draft.points.notna().any(axis=None):
            draft.note_no_effect("The file of nodes has", "no road ends at any of its ids")
    signals = tuple(typed for junction, typed in junction_id.items() if junction in draft.signals)
    if signals and not draft.control.programs:
        draft.note("assumed", f"Traffic signals are ignored, at {len(signals):,} of the junctions. See model.signals.")
    roads = roads.assign(tail=roads["tail"].map(junction_id), head=roads["head"].map(junction_id)).rename(index=road_id)
    turns = turns.assign(from_road=roads.index[turns["source"]], to_road=roads.index[turns["target"]])
    try:
        network = Network.from_tables(roads, points.rename(index=junction_id).sort_index(), turns)
    except InputError as error:
        raise InputError(f"{draft.source}: {error}") from None
    return replace(
        network,
        notes=tuple(draft.notes),
        signals=signals,
        zones={
            typed: tuple(junction_id[one] for one in draft.zone_junctions[zone] if one in junction_id)
            for zone, typed in zone_id.items()
        },
        _zone_roads={zone_id[zone]: (tuple(starts), tuple(ends)) for zone, (starts, ends) in draft.zone_roads.items()},
        _departures=None if draft.begin is None else Departures(draft.begin, draft.begin, draft.end),
        _control=draft.control,
        _sumo_config=draft.sumo_config,
        geographic=draft.geographic and not unplaced,
        merged={road: road_id[holder] for road, holder in merged.items()},
        shapes={road_id[road]: line for road, line in draft.shapes.items() if road in road_id and len(line) > 2},
    )
