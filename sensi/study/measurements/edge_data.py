"""SUMO's edge data, as rows of readings."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from sensi.errors import InputError, did_you_mean
from sensi.inputs.clock import Period, parse_moment
from sensi.inputs.xmlfile import read_xml
from sensi.network.network import Network

# Where the vehicles are counted, as a share of the road; the attribute; and those who start or end their trip there.
_COUNTS = ((0.0, "entered", "departed"), (1.0, "left", "arrived"), (1.0, "count", ""))


def is_edge_data(path: Path) -> bool:
    return ".xml" in (suffix.lower() for suffix in path.suffixes[-2:])


def read_edge_data(path: Path, network: Network, period: Period) -> pd.DataFrame:
    """As `read_values` gives, with each row's `road`, and the `position` of its flow as a share of that."""
    rows = []
    for interval in ElementTree.fromstring(read_xml(path)).iter("interval"):
        start, end = (_time(interval, name, path) for name in ("begin", "end"))
        if end <= start:
            raise InputError(f"{path}: the interval that begins at {start:g} doesn't end after that. Correct it.")
        for edge in interval.iter("edge"):
            if (name := edge.get("id", "")).startswith(":"):  # inside a junction
                continue
            if name not in network.road_places:
                raise InputError(f"{path}: there is no road '{name}'. {did_you_mean(name, network.roads.index)}")
            if edge.find("lane") is not None:
                raise InputError(f"{path} has data by lane. Have SUMO write <edgeData> in place of <laneData>.")
            row = {"detector": name, "road": network.road_places[name], "start": start, "end": end, "flow": math.nan}
            for position, passing, ending in reversed(_COUNTS):
                if not math.isnan(count := _number(edge, passing, path)):
                    count += np.nan_to_num(_number(edge, ending, path))
                    row |= {"position": position, "flow": count / (end - start)}
            rows.append(row | {"speed": _number(edge, "speed", path), "density": _number(edge, "density", path) / 1000})
    if not rows:
        raise InputError(f"{path} has no <edge> inside an <interval>, so it isn't SUMO's edge data. Check the file.")
    table = (
        pd.DataFrame(rows)
        .reindex(columns=[*rows[0].keys() - {"position"}, "position"])
        .assign(occupancy=np.nan, is_imputed=False)
    )
    if (is_twice := table.duplicated(["detector", "start"])).any():
        raise InputError(f"{path} has edge '{table['detector'][is_twice].iloc[0]}' twice for one time. Keep one.")
    # SUMO counts from midnight if its run begins later. Then these times reach the study's own.
    if period.start and table["end"].max() > max(period.start.seconds, period.last * (table["start"].min() == 0)):
        table[["start", "end"]] -= period.start.seconds
    return table


def _time(interval: ElementTree.Element, name: str, path: Path) -> float:
    moment = parse_moment(interval.get(name, ""))
    if math.isnan(time := moment.seconds if moment else _number(interval, name, path)):
        raise InputError(f"{path}: an <interval> has no {name}. Add it, in seconds.")
    return time


def _number(element: ElementTree.Element, name: str, path: Path) -> float:
    """NaN if it is absent, or SUMO's -1 for no data."""
    try:
        if (number := float(element.get(name, -1))) == -1 or 0 <= number < math.inf:
            return math.nan if number == -1 else number
    except ValueError:
        pass
    where = f"<{element.tag}> '{element.get('id', '')}'"
    raise InputError(f"{path}: {name} of {where} is '{element.get(name)}', and must be a number of 0 or more.")
