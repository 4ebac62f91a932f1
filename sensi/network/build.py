"""A network from tables."""

from typing import Any

import numpy as np
import pandas as pd

from sensi.network.network import Network

_DEFAULTS = {
    "free_speed": 50 / 3.6,
    "capacity": 0.5,
    "jam_density": 0.15,
    "name": "",
    "road_class": "",
    "demand": 0.0,
    "exit_share": 0.0,
}


def from_tables(roads: Any, junctions: Any, turns: Any, *, cell_length: float | None) -> Network:
    roads = pd.DataFrame(roads).rename_axis("road")
    roads = roads.assign(**{name: value for name, value in _DEFAULTS.items() if name not in roads})
    if "entry" not in roads:
        roads["entry"] = roads["demand"] > 0
    if "cells" not in roads:
        roads["cells"] = np.maximum(1, roads["length"] // (cell_length or 100)).astype(int)
    if junctions is None:
        ids = pd.unique(roads[["tail", "head"]].to_numpy().ravel())
        junctions = pd.DataFrame({"x": np.nan, "y": np.nan}, index=ids)
    if turns is None:
        arriving = pd.DataFrame({"from_road": roads.index, "at": roads["head"].to_numpy()})
        leaving = pd.DataFrame({"to_road": roads.index, "at": roads["tail"].to_numpy()})
        turns = arriving.merge(leaving, on="at").drop(columns="at")
        turns["share"] = 1 / turns.groupby("from_road")["to_road"].transform("size")
    return Network(roads, pd.DataFrame(junctions).rename_axis("junction"), pd.DataFrame(turns))
