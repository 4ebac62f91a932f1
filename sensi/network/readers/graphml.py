"""GraphML files and networkx graphs, such as those of OSMnx."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from sensi.errors import InputError
from sensi.inputs.xmlfile import read_xml
from sensi.network.draft import Draft, points_of
from sensi.network.geometry import parse_line
from sensi.network.lengths import settle_lengths
from sensi.network.options import ReadOptions
from sensi.network.readers.tags import attributes_of, is_for_cars, values_of


def read_graphml(path: Path, options: ReadOptions) -> Draft:
    class Reader(nx.GraphMLReader):
        def add_edge(self, graph: Any, element: Any, keys: Any) -> None:
            element.attrib.pop("id", None)  # of two parallel edges with one id, networkx would keep only the last
            super().add_edge(graph, element, keys)

    text = read_xml(path).decode().replace("<graphml>", f'<graphml xmlns="{Reader.NS_GRAPHML}">')
    try:
        graph = next(Reader(force_multigraph=True)(string=text))
    except (nx.NetworkXError, ValueError, KeyError, StopIteration) as error:
        raise InputError(f"{path} is not a GraphML graph: {error}. Save it again with OSMnx or networkx.") from None
    return read_graph(graph, str(path), options)


def read_graph(graph: Any, source: str, options: ReadOptions) -> Draft:
    rows, shapes, parallels = {}, {}, Counter[tuple[Any, Any]]()
    for tail, head, tags in graph.edges(data=True):
        road = f"{tail}-{head}-{parallels[tail, head]}"
        parallels[tail, head] += 1
        is_two_way = str(tags.get("oneway", graph.is_directed())).lower() in ("false", "no", "0")
        row = rows[road] = {"tail": str(tail), "head": str(head), "two_way": is_two_way and not graph.is_directed()}
        row |= attributes_of(tags, "forward", is_two_way) | {"for_cars": "highway" not in tags or is_for_cars(tags)}
        row |= {name: _number(tags, name, f"{source}, edge {road}") for name in ("length", "speed_kph", "capacity")}
        if (line := parse_line(str(tags.get("geometry", "")))) is not None:
            shapes[road] = line
    draft = Draft(source, pd.DataFrame.from_dict(rows, orient="index"), shapes=shapes)
    draft.note("read", "A graph. A road's id is TAIL-HEAD-KEY.")
    nodes = dict(graph.nodes(data=True))
    x, y = ([_number(tags, axis, f"{source}, node {node}") for node, tags in nodes.items()] for axis in "xy")
    draft.points = points_of(list(map(str, nodes)), x, y)
    draft.signals = {str(node) for node, tags in nodes.items() if "traffic_signals" in values_of(tags.get("highway"))}
    crs = str(graph.graph.get("crs", ""))
    draft.locate(options.crs or ("4326" if "epsg:4326" in crs.lower() else crs))
    settle_lengths(draft, options.length_unit, 1.0)
    roads = draft.roads
    roads["free_speed"] = (roads.pop("speed_kph") / 3.6).fillna(roads["free_speed"])
    lanes = roads["lanes"].fillna(1) if options.capacity_per_lane else 1
    roads["capacity"] *= (options.capacity_unit or 1 / 3600) * lanes
    draft.keep(roads.pop("for_cars"), "as cars may not use them")
    draft.add_reverses(draft.roads.pop("two_way"))
    return draft


def _number(tags: dict[str, Any], name: str, where: str) -> float:
    try:
        values = [float(value) for value in values_of(tags.get(name))]
    except ValueError:
        raise InputError(f"{where}: {name} must be a number, got {tags[name]!r:.40}.") from None
    return sum(values) / (1 if name == "length" else len(values)) if values else math.nan
