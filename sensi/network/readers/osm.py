"""OpenStreetMap, as XML or PBF."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import pandas as pd

from sensi.errors import InputError
from sensi.inputs.text import read_bytes
from sensi.inputs.xmlfile import read_xml
from sensi.network.draft import Draft, points_of
from sensi.network.lengths import note_total
from sensi.network.options import ReadOptions
from sensi.network.readers.tags import attributes_of, directions_of, is_for_cars


class _Way(NamedTuple):
    id: int
    tags: dict[str, str]
    nodes: list[int]


class _Restriction(NamedTuple):
    kind: str
    members: dict[str, list[tuple[str, str]]]  # role -> (type, id)


def read_osm(path: Path, options: ReadOptions) -> Draft:
    try:
        ways, restrictions, places, lights = _contents(path)
    except (RuntimeError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path} is not valid OpenStreetMap data: {error}. Is the file whole?") from None
    # An extract may lack some of a way's nodes, and then only the stretches between the others are known.
    stretches = [
        (way, nodes)
        for way in ways
        for is_known, run in itertools.groupby(way.nodes, places.__contains__)
        if is_known and len(nodes := [node for node, _ in itertools.groupby(run)]) > 1
    ]
    uses = Counter(node for _, nodes in stretches for node in [*nodes, nodes[0], nodes[-1]])
    rows, shapes, pieces, signals = {}, {}, Counter[int](), set[str]()
    for way, nodes in stretches:
        cuts, directions = [place for place, node in enumerate(nodes) if uses[node] > 1], directions_of(way.tags)
        for start, stop in itertools.pairwise(cuts):
            # A signal is mapped on its junction, or on the stop line before it.
            for light in lights.intersection(nodes[start : stop + 1]):
                signals.add(str(min(nodes[start], nodes[stop], key=lambda end: math.dist(places[end], places[light]))))
            for direction in directions:
                road = f"{way.id}#{pieces[way.id]}{':reverse' * (direction == 'backward')}"
                line = nodes[start : stop + 1][:: 1 if direction == "forward" else -1]
                rows[road] = {"tail": str(line[0]), "head": str(line[-1]), "way": str(way.id)}
                rows[road] |= attributes_of(way.tags, direction, len(directions) == 2)
                shapes[road] = np.array([places[node] for node in line])
            pieces[way.id] += 1
    draft = Draft(str(path), pd.DataFrame.from_dict(rows, orient="index"), shapes=shapes, geographic=True)
    draft.signals = signals
    junctions = [node for node, count in uses.items() if count > 1]
    draft.points = points_of(list(map(str, junctions)), *np.array([places[node] for node in junctions]).T)
    text = f"OpenStreetMap: {len(ways):,} ways for cars. A road's id is WAY#PIECE; WAY alone selects them all."
    draft.note("read", text)
    if clipped := sum(len(way.nodes) < 2 or not all(map(places.__contains__, way.nodes)) for way in ways):
        draft.note("repaired", f"{clipped:,} ways lack nodes in this extract; only their known stretches are kept.")
    draft.roads["length"] = draft.measured_lengths()
    note_total(draft)
    _restrict(draft, restrictions)
    return draft


def _contents(path: Path) -> tuple[list[_Way], list[_Restriction], dict[int, tuple[float, float]], set[int]]:
    data = read_bytes(path)
    is_binary = b"OSMHeader" in data[:32]
    data = data if is_binary else read_xml(path)
    # An editor keeps what it has deleted in the file until the upload.
    marked = re.finditer(rb"""<(\w)(?=[^<>]*\saction=["']delete)[^<>]*\sid=["'](-?\d+)""", b"" if is_binary else data)
    deleted = {(element[1].decode(), int(element[2])) for element in marked}

    def objects(kind: Any, only: Any) -> Iterator[Any]:
        processor = osmium.FileProcessor(osmium.io.FileBuffer(data, "pbf" if is_binary else "osm"), kind)
        found = processor.with_filter(only) if only else processor
        return (one for one in found if (one.type_str(), one.id) not in deleted)

    ways = [
        _Way(way.id, tags, [node.ref for node in way.nodes])
        for way in objects(osmium.osm.WAY, osmium.filter.KeyFilter("highway"))
        if is_for_cars(tags := dict(way.tags))
    ]
    restrictions = []
    for relation in objects(osmium.osm.RELATION, osmium.filter.KeyFilter("restriction", "restriction:motorcar")):
        if "motorcar" not in relation.tags.get("except", ""):
            kind = relation.tags.get("restriction:motorcar") or relation.tags["restriction"]
            restrictions.append(_Restriction(kind, {}))
            for member in relation.members:
                restrictions[-1].members.setdefault(member.role, []).append((member.type, str(member.ref)))
    needed = {node for way in ways for node in way.nodes}
    only_needed = osmium.filter.IdFilter(needed) if len(needed) > 10**5 and min(needed) > 0 else None
    nodes = objects(osmium.osm.NODE, only_needed)
    places = {node.id: (node.lon, node.lat) for node in nodes if node.id in needed and node.location.valid()}
    lights = {node.id for node in objects(osmium.osm.NODE, osmium.filter.TagFilter(("highway", "traffic_signals")))}
    return ways, restrictions, places, lights


def _restrict(draft: Draft, restrictions: list[_Restriction]) -> None:
    roads, applied = draft.roads, 0
    arriving, leaving = (roads.groupby(["way", end]).groups for end in ("head", "tail"))
    for kind, members in restrictions:
        if [member_type for member_type, _ in members.get("via", [])] != ["n"]:
            continue
        via = members["via"][0][1]
        sources = [road for _, way in members.get("from", []) for road in arriving.get((way, via), [])]
        targets = [road for _, way in members.get("to", []) for road in leaving.get((way, via), [])]
        applied += bool(sources and targets)
        for source in sources if targets else ():
            if kind.startswith("only_"):
                draft.allowed[source] = set(targets)
            else:  # on one way through the junction, a U-turn's ban must leave the way ahead open
                is_back = {target: roads.at[target, "head"] == roads.at[source, "tail"] for target in targets}
                only_back = kind == "no_u_turn" and any(is_back.values())
                draft.banned |= {(source, target) for target in targets if is_back[target] or not only_back}
    if applied < len(restrictions):
        text = "turn restrictions go by way of a road, or concern roads that aren't here, and are left out."
        draft.note("repaired", f"{len(restrictions) - applied:,} of {len(restrictions):,} {text}")
