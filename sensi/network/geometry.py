"""Where roads lie: their lengths on the ground, and their shapes in a plane."""

import re
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from sensi.arrays import Floats, Ints
from sensi.network.network import Network

Points = Floats

METRES_PER_DEGREE = 6_371_009 * np.pi / 180
_PIVOTS = 30
_CANDIDATES = 24


class Shapes(NamedTuple):
    lines: list[Points]  # per road, from tail to head, with equal scales in x and y
    junctions: Points
    invented: bool  # a layout stands in for missing coordinates


def spans(start: Points, end: Points, geographic: bool) -> Floats:
    """The straight distances between points: in metres if they are longitudes and latitudes."""
    across, up = (end - start).T
    if not geographic:
        return np.hypot(across, up)
    across = ((across + 180) % 360 - 180) * np.cos(np.radians((start + end).T[1] / 2))
    return np.hypot(across, up) * METRES_PER_DEGREE


def line_length(points: Points, geographic: bool) -> float:
    return float(spans(points[:-1], points[1:], geographic).sum())


def flattened(degrees: Points, middle: Points) -> Points:
    """Metres east and north of a middle, which is right for places near each other."""
    east, north = (degrees - middle).T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(middle[1]))
    return METRES_PER_DEGREE * np.column_stack([east, north])


def near_segments(points: Points, starts: Points, ends: Points) -> tuple[Ints, Floats]:
    """For each point in a plane, the positions of some segments around it and its distances to them: (point, some)."""
    # Cut into like pieces, a long segment is found though its middle is far away.
    from scipy.spatial import KDTree

    lengths = spans(starts, ends, False)
    counts = np.ceil(lengths / (lengths.mean() / 2 or 1)).clip(1).astype(np.int64)
    owners = np.repeat(np.arange(len(starts)), counts)
    along = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 0.5) / counts[owners]
    middles = starts[owners] + along[:, None] * (ends - starts)[owners]
    near = owners[KDTree(middles).query(points, range(1, min(_CANDIDATES, len(owners)) + 1))[1]]
    steps, offsets = (ends - starts)[near], points[:, None] - starts[near]
    along = ((offsets * steps).sum(axis=2) / np.maximum(lengths[near] ** 2, 1e-300)).clip(0, 1)
    return near, np.linalg.norm(offsets - along[..., None] * steps, axis=2)


def parse_line(text: str) -> Points | None:
    """The points of a line in well-known text, or None."""
    if "LINESTRING" not in text.upper():
        return None
    try:
        points = np.array([point.split()[:2] for point in re.sub(r"^[^(]*|[()]", "", text).split(",")], float)
    except ValueError:
        return None
    return points if points.shape[1:] == (2,) and len(points) > 1 and np.isfinite(points).all() else None


def road_lines(network: Network, junctions: Points) -> list[Points]:
    straight = np.stack([junctions[network.tails], junctions[network.heads]], axis=1)
    return [network.shapes.get(road, line) for road, line in zip(network.roads.index, straight, strict=True)]


def road_shapes(network: Network) -> Shapes:
    points = network.junctions[["x", "y"]].to_numpy(np.float64)
    if np.isnan(points).any() or not np.ptp(points, axis=0).any():
        points = _layout(network)
        return Shapes(list(np.stack([points[network.tails], points[network.heads]], axis=1)), points, True)
    if not network.geographic:
        return Shapes(road_lines(network, points), points, False)
    middle = points.mean(axis=0)
    scale = METRES_PER_DEGREE * np.array([np.cos(np.radians(middle[1])), 1])
    return Shapes([(line - middle) * scale for line in road_lines(network, points)], (points - middle) * scale, False)


def _layout(network: Network) -> Points:
    """Each connected part by the scaling of its distances to a few pivots; the parts side by side."""
    count, lengths = len(network.junctions), network.roads["length"].to_numpy()
    graph = coo_array((lengths, (network.tails, network.heads)), (count, count)).tocsr()
    _, parts = csgraph.connected_components(graph, directed=False)
    points, left = np.zeros((count, 2)), 0.0
    for part in np.unique(parts):
        members = np.flatnonzero(parts == part)
        distances = [csgraph.dijkstra(own := graph[members][:, members], directed=False, indices=0)]
        while len(distances) < min(_PIVOTS, max(2, len(members))):
            distances.append(csgraph.dijkstra(own, directed=False, indices=int(np.min(distances, axis=0).argmax())))
        squares = np.array(distances).T ** 2
        centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
        placed = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
        placed = (placed - placed.min(axis=0)) * np.max(distances) / (np.ptp(placed[:, 0]) or 1)
        points[members] = placed + np.array([left, 0])
        left += placed[:, 0].max() + np.median(lengths)
    return points
