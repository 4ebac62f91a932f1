"""A SUMO network, with its connections, and turn ratios or counts from a file beside it."""

import re
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import sumolib

from sensi.errors import InputError
from sensi.inputs.xmlfile import read_xml
from sensi.network.draft import Draft, points_of
from sensi.network.lengths import note_total
from sensi.network.options import ReadOptions

_CAR = "passenger"
_TURN_FILE = re.compile(r"turn.*\.xml(\.gz)?$")
_SHARE_KEYS = ("probability", "ratio", "count")


def read_sumo(path: Path, options: ReadOptions) -> Draft:
    data = read_xml(path)
    try:
        with tempfile.NamedTemporaryFile(suffix=".net.xml") as copy:  # sumolib reads files only
            copy.write(data)
            copy.flush()
            net = sumolib.net.readNet(copy.name, withFoes=False)
        draft = _draft(net, path)
    except InputError:
        raise
    except (KeyError, ValueError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a whole SUMO network ({error!r}). Write it again with netconvert.") from None
    draft.note("read", f"SUMO: {len(draft.roads):,} of {len(net.getEdges()):,} edges have a lane for cars.")
    note_total(draft)
    if location := re.search(rb"<location\s[^>]*/>", data):
        _locate(draft, ElementTree.fromstring(location[0]).attrib, options)
    if file := _turn_file(path) if options.turns is None else options.turns:
        draft.weights = _read_turns(file)
        draft.note("read", f"{len(draft.weights):,} turning shares are from {file.name}.")
    return draft


def _draft(net: Any, path: Path) -> Draft:
    rows, shapes, allowed = {}, {}, {}
    for edge in net.getEdges(withInternal=False):
        if lanes := [lane for lane in edge.getLanes() if lane.allows(_CAR)]:
            rows[edge.getID()] = {
                "tail": edge.getFromNode().getID(),
                "head": edge.getToNode().getID(),
                "length": edge.getLength(),
                "free_speed": max(lane.getSpeed() for lane in lanes),
                "lanes": float(len(lanes)),
                "name": edge.getName(),
                "road_class": (edge.getType() or "").partition("|")[0].removeprefix("highway."),
            }
            shapes[edge.getID()] = np.array(edge.getRawShape(), np.float64)[:, :2]
            allowed[edge.getID()] = {target.getID() for target in edge.getAllowedOutgoing(_CAR)}
    draft = Draft(str(path), pd.DataFrame.from_dict(rows, orient="index"), shapes=shapes, allowed=allowed)
    nodes = net.getNodes()
    draft.points = points_of([node.getID() for node in nodes], *np.array([node.getCoord()[:2] for node in nodes]).T)
    draft.signals = {node.getID() for node in nodes if node.getType().startswith("traffic_light")}
    return draft


def _locate(draft: Draft, location: dict[str, str], options: ReadOptions) -> None:
    system = options.crs or location.get("projParameter", "!")
    if len(system) > 1:  # "!" stands for none
        offset = np.array(location.get("netOffset", "0,0").split(",")[:2], np.float64)
        draft.points -= offset
        draft.shapes = {road: line - offset for road, line in draft.shapes.items()}
        draft.locate(system)


def _turn_file(path: Path) -> Path | None:
    found = [file for file in path.parent.iterdir() if _TURN_FILE.search(file.name.lower()) and file != path]
    if len(found) > 1:
        message = f"{path.parent} has several files of turns. Name one with the option turns, or set it to false."
        raise InputError(message)
    return found[0] if found else None


def _read_turns(path: Path) -> dict[tuple[str, str], float]:
    """Summed over the file's intervals."""
    root = ElementTree.fromstring(read_xml(path))
    relations = [(one.get("from"), one.get("to"), one) for one in root.iter("edgeRelation")]
    for edge in root.iter("fromEdge"):
        relations += [(edge.get("id"), one.get("id"), one) for one in edge.iter("toEdge")]
    if not relations:
        raise InputError(f"{path} has no edgeRelation or fromEdge. Set the option turns to another file, or to false.")
    weights: dict[tuple[str, str], float] = {}
    for source, target, element in relations:
        share = pd.to_numeric(next(filter(None, map(element.get, _SHARE_KEYS)), ""), errors="coerce")
        if not (source and target and 0 <= share < np.inf):
            raise InputError(f"{path}: the turn from {source} to {target} needs one of: {', '.join(_SHARE_KEYS)}.")
        weights[source, target] = weights.get((source, target), 0.0) + float(share)
    return weights
