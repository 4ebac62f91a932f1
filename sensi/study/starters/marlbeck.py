"""Marlbeck, the invented town of the demo: a lattice of streets, bent along a river and cut to an oval."""

from itertools import pairwise, product

import numpy as np
import pandas as pd

Corner = tuple[int, int]  # column, from the river at 0; row, from the High Street at 0

_WAYS = {"primary": (2, 50, 3400), "secondary": (1, 50, 1600), "residential": (1, 30, 800)}  # lanes, km/h, veh/h
_ROWS = {0: ("High Street", "primary"), 3: ("Abbey Road", "secondary"), -3: ("Station Road", "secondary")}
_COLUMNS = {-4: "Western Avenue", -1: "Castle Quay", 1: "Mill Quay", 4: "Eastern Avenue"}
_BRIDGES = {0: "Old Bridge", 3: "New Bridge", -3: "Station Bridge"}
_STREETS = ["Ash", "Baker", "Chapel", "Dyers", "Elm", "Fuller", "Glebe", "Hop", "Ivy", "Kiln", "Lark", "Malt", "Oak"]
_GATES = {"west": (-6, 0), "east": (6, 0), "north": (-4, 4), "south": (4, -4)}  # where the roads out of town begin
_PLACES = {
    (-3, 4): "northfield", (-5, 2): "highfield", (-5, -1): "westgate", (-3, -4): "meadows", (-2, 1): "castle",
    (3, 4): "science_park", (2, -1): "market",
    (-4, 0): "west_cross", (-1, 0): "castle_gate", (1, 0): "mill_gate", (4, 0): "east_cross",
}  # fmt: skip
_HOMES = {"northfield": 500, "highfield": 450, "westgate": 550, "meadows": 450, "north": 300, "south": 350}  # veh/h
_JOBS = {"castle": 0.4, "market": 0.35, "east": 0.25}


def _place(column: float, row: float) -> tuple[float, float]:
    """In metres. The streets beside the river follow its bends, and those further off less and less."""
    bend = 300 * np.sin(0.8 * row + 0.4) * np.exp(-abs(column) / 4)
    x = 240 * column - 50 * np.sign(column) + 45 * np.sin(1.3 * row + column) * (abs(column) > 1) + bend
    return round(x * (1 - 0.008 * row**2) + 2400), round(240 * row + 70 * np.sin(0.6 * column + 0.5 * row) + 1700)


def _junction(corner: Corner) -> str:
    return _PLACES.get(corner) or f"{'we'[corner[0] > 0]}{abs(corner[0])}{'abcdefghijk'[corner[1] + 5]}"


def _street(a: Corner, b: Corner) -> tuple[str, str] | None:
    """Its name and class, if there is one between these neighbours."""
    if a[0] < 0 < b[0]:
        return (_BRIDGES[a[1]], "secondary") if a[1] in _BRIDGES else None
    if a[1] == b[1] and a[1] in _ROWS:
        return _ROWS[a[1]]
    if a[0] == b[0] and a[0] in _COLUMNS:
        return _COLUMNS[a[0]], "secondary"
    if (3 * a[0] + 5 * a[1] + 2 * b[1]) % 9 == 4:  # a park, a school or a long block
        return None
    return f"{_STREETS[a[1] + 6]} Street" if a[1] == b[1] else f"{_STREETS[a[0] + 6]} Lane", "residential"


def invent_town() -> dict[str, pd.DataFrame]:
    """Its tables of roads, junctions and trips, by name."""
    corners = [one for one in product(range(-6, 7), range(-5, 6)) if one[0] and one[0] ** 2 / 44 + one[1] ** 2 / 27 < 1]
    places, roads = {_junction(corner): _place(*corner) for corner in corners}, []
    for a in corners:
        for b in ((a[0] + 1 + (a[0] == -1), a[1]), (a[0], a[1] + 1)):
            if b in corners and (street := _street(a, b)):
                roads.append((*street, _junction(a), _junction(b)))
    for gate, (column, row) in _GATES.items():
        way = [_junction((column, row)), f"{gate}_edge", gate]
        for step, name in enumerate(way[1:], 1):
            places[name] = _place(column + np.sign(column) * step * (0.9 if row else 1.1), row * (1 + 0.25 * step))
        roads += [(f"{gate.title()} Road", "secondary" if row else "primary", *ends) for ends in pairwise(way)]
    table = pd.DataFrame(roads, columns=["name", "class", "from", "to"])
    slugs = table["name"].str.lower().str.replace(" ", "_")
    numbers = "_" + (table.groupby("name").cumcount() + 1).astype(str)
    table.insert(0, "id", slugs + numbers.where(slugs.duplicated(keep=False), ""))
    table[["lanes", "speed (km/h)", "capacity (veh/h)"]] = [_WAYS[kind] for kind in table["class"]]
    trips = [(home, job, round(flow * share)) for home, flow in _HOMES.items() for job, share in _JOBS.items()]
    trips += [(home, "science_park", 115) for home in ("northfield", "highfield", "north")]
    trips += [("west", "east", 550), ("east", "west", 500), ("east", "castle", 250), ("west", "market", 150)]
    return {
        "roads": table.assign(two_way="yes"),
        "junctions": pd.DataFrame([(name, *at) for name, at in places.items()], columns=["junction", "x (m)", "y (m)"]),
        "trips": pd.DataFrame(trips, columns=["origin", "destination", "flow (veh/h)"]),
    }
