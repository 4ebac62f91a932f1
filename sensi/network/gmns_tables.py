"""A network as the tables of GMNS. Columns that start with sensi_ hold what GMNS has no place for."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from sensi.arrays import Floats
from sensi.errors import InputError
from sensi.inputs.tables.numbers import doubtful_thousands
from sensi.inputs.units import unit_size
from sensi.network.cleanup.attributes import LARGEST_LANE_CAPACITY, PER_HOUR
from sensi.network.geometry import Points, road_lines, road_shapes
from sensi.network.network import Network

_VERSION = 0.96
_LARGEST_SPEED = 200  # the schema's limit, in whatever unit
_STRAIGHT_ON, _TURNED_BACK = 45, 160  # degrees


def gmns_tables(network: Network, name: str) -> dict[str, pd.DataFrame]:
    """By the table's name."""
    speed_unit = _speed_unit(network)
    are_numbers = all(table.index.dtype.kind in "iu" for table in (network.roads, network.junctions))
    config = {
        "dataset_name": name,
        "short_length": "meter",
        "long_length": "meter",
        "speed": speed_unit,
        "crs": "4326" * network.geographic,
        "geometry_field_format": "wkt",
        "currency": "",
        "version_number": _VERSION,
        "id_type": "integer" if are_numbers else "string",
    }
    return {
        "link": _links(network, speed_unit),
        "node": _nodes(network),
        "movement": _movements(network),
        "use_definition": pd.DataFrame([{"use": "auto", "persons_per_vehicle": 1, "pce": 1}]),
        "config": pd.DataFrame([config]),
        **({"zone": pd.DataFrame({"zone_id": list(network.zones)})} if network.zones else {}),
        **({"demand": _demand(network)} if network._stated_trips and not network._stated_trips.fault else {}),
    }


def _demand(network: Network) -> pd.DataFrame:
    """GMNS's trips are between zones. Others get the columns of any table of trips."""
    assert network._stated_trips
    trips = network.trips
    # 1.125 alone could be read as a thousand and more.
    volumes = [text + "0" * bool(doubtful_thousands(text)) for text in map(repr, (3600 * trips["flow"]).tolist())]
    are_zones = all(kind == "zone" for kind, _ in network._stated_trips.ids)
    headers = ["o_zone_id", "d_zone_id", "volume"] if are_zones else ["origin", "destination", "volume (veh/h)"]
    return trips.assign(flow=volumes).set_axis(headers, axis=1)


def _speed_unit(network: Network) -> str:
    speeds = network.roads["free_speed"]
    for unit in ("kph", "mph", "m/s"):
        if _in_unit(speeds, unit).max() <= _LARGEST_SPEED:
            return unit
    raise InputError(f"road {speeds.idxmax()} has a free speed of {speeds.max():g} m/s, beyond GMNS's limit. Lower it.")


def _in_unit(speeds: pd.Series, unit: str) -> pd.Series:
    return 3.6 * speeds if unit == "kph" else speeds / unit_size(unit, "speed")


def _links(network: Network, speed_unit: str) -> pd.DataFrame:
    roads, lanes, points = network.roads, _lanes(network.roads), network.junctions[["x", "y"]].to_numpy(np.float64)
    wkt = [
        f"LINESTRING ({', '.join(f'{x!r} {y!r}' for x, y in line.tolist())})" if np.isfinite(line).all() else ""
        for line in road_lines(network, points)
    ]
    links = {
        "link_id": roads.index,
        "name": roads["name"],
        "from_node_id": roads["tail"],
        "to_node_id": roads["head"],
        "directed": 1,
        "geometry": wkt,
        "length": roads["length"],
        "facility_type": roads["road_class"],
        "capacity": 3600 * roads["capacity"] / lanes,
        "free_speed": _in_unit(roads["free_speed"], speed_unit),
        "lanes": lanes,
        "allowed_uses": "auto",
        "sensi_jam_density": 1000 * roads["jam_density"],
        "sensi_demand": (3600 * roads["demand"]).where(roads["entry"]),
        "sensi_exit_share": roads["exit_share"],
    }
    return pd.DataFrame(links).reset_index(drop=True)


def _lanes(roads: pd.DataFrame) -> pd.Series:
    """Whole lanes, and enough of them: a reader replaces a capacity that no lane could have."""
    capacity = roads["capacity"]
    usual = capacity / (1800 * PER_HOUR)
    lanes = (roads["lanes"].fillna(usual) if "lanes" in roads else usual).clip(lower=1).round()
    as_read = 3600 * capacity / lanes * PER_HOUR * lanes
    enough = np.floor(capacity / LARGEST_LANE_CAPACITY + 1e-9) + 1
    return lanes.mask(as_read / lanes > LARGEST_LANE_CAPACITY, enough).astype(int)


def _nodes(network: Network) -> pd.DataFrame:
    points = network.junctions[["x", "y"]].to_numpy(np.float64)
    is_unplaced = np.isnan(points).any(axis=1)
    if is_unplaced.any():
        points = road_shapes(network).junctions if is_unplaced.all() else _beside_the_placed(network, points)
    nodes = pd.DataFrame(points, network.junctions.index.rename("node_id"), ["x_coord", "y_coord"])
    if zone_of := {junction: str(zone) for zone, members in network.zones.items() for junction in members}:
        nodes["zone_id"] = [zone_of.get(junction, "") for junction in nodes.index]
        nodes["sensi_gate"] = (nodes["zone_id"] != "").astype(int)
    if network.signals:
        nodes["ctrl_type"] = np.where(nodes.index.isin(network.signals), "signal", "")
    return nodes.assign(sensi_layout=is_unplaced.astype(int)) if is_unplaced.any() else nodes


def _beside_the_placed(network: Network, points: Points) -> Points:
    """A layout would be in another system than the known points, so each of the others goes to the nearest."""
    placed = np.flatnonzero(~np.isnan(points).any(axis=1))
    graph = coo_array((network.roads["length"], (network.tails, network.heads)), (len(points), len(points))).tocsr()
    nearest = csgraph.dijkstra(graph, directed=False, indices=placed, min_only=True, return_predecessors=True)[2]
    return points[np.where(nearest < 0, placed[0], nearest)]


def _movements(network: Network) -> pd.DataFrame:
    turns = network.turns
    movements = {
        "mvmt_id": turns.index + 1,
        "node_id": network.roads["head"].to_numpy()[network.turn_from],
        "ib_link_id": turns["from_road"],
        "ob_link_id": turns["to_road"],
        "type": _types(network),
        "sensi_share": turns["share"],
    }
    return pd.DataFrame(movements)


def _types(network: Network) -> np.ndarray:
    """By the angle. Where there is none, left can't be told from right, so by how the turns part and join."""
    source, target, tails, heads = network.turn_from, network.turn_to, network.tails, network.heads
    angles = _angles(network)
    is_back = (tails[source] == heads[target]) & (tails[source] != heads[source])
    cases = {
        "uturn": (np.abs(angles) > _TURNED_BACK) | (is_back & ~(np.abs(angles) <= 3 * _STRAIGHT_ON)),
        "left": angles > _STRAIGHT_ON,
        "right": angles < -_STRAIGHT_ON,
        "diverge": np.isnan(angles) & (np.bincount(source, ~is_back, len(tails))[source] > 1),
        "merge": np.isnan(angles) & (np.bincount(target, ~is_back, len(tails))[target] > 1),
    }
    return np.select(list(cases.values()), list(cases), "thru")


def _angles(network: Network) -> Floats:
    """By how many degrees each turn bears left; NaN where that is unknown."""
    points = network.junctions[["x", "y"]].to_numpy(np.float64)
    first, last = np.full((2, len(network.roads)), np.nan)
    for road, line in enumerate(road_lines(network, points)):
        steps = np.diff(line, axis=0) * (np.cos(np.radians(line[0, 1])) if network.geographic else 1, 1)
        if len(steps := steps[steps.any(axis=1)]):
            first[road], last[road] = np.degrees(np.arctan2(steps[[0, -1], 1], steps[[0, -1], 0]))
    return (first[network.turn_to] - last[network.turn_from] + 180) % 360 - 180
