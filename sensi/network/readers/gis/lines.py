"""Where the lines of a layer meet, and which way round they are drawn."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from sensi.arrays import Ints
from sensi.inputs.tables import Sheet
from sensi.network.coordinates import System
from sensi.network.draft import Draft, points_of
from sensi.network.geometry import Points, flattened, near_segments, spans

_TOLERANCE = 0.5  # metres between ends that are one junction
_NEAR_MISS = 3.0  # metres
_ASTRAY = 20.0  # metres from a line's end to its junction


class Plane:
    """A file's coordinates as metres, near enough to tell what meets. With no system, degrees if they can be."""

    def __init__(self, points: Points, system: System | None, tolerance: float | None) -> None:
        self.tolerance = _TOLERANCE if tolerance is None else tolerance
        self._unit = system.metres_per_unit if system else 1.0
        self.has_degrees = not (system and system.is_projected) and bool((np.abs(points) <= [180, 90]).all())
        self._middle = np.median(points, axis=0)

    def __call__(self, points: Points) -> Points:
        return flattened(points, self._middle) if self.has_degrees else (points - self._middle) * self._unit


def chained(parts: list[Points]) -> list[Points]:
    """The parts of a line, joined where one's end is another's. The first keeps its direction."""
    at_point = defaultdict[tuple[float, ...], list[int]](list)
    for place, point in enumerate(line_ends(parts).tolist() if len(parts) > 1 else ()):
        at_point[tuple(point)].append(place // 2)
    chains, taken = [], set[int]()
    for first in (place for place in range(len(parts)) if place not in taken):
        pieces = [parts[first]]
        taken.add(first)
        for _ in ("onward", "then back"):
            # Where three parts meet there is a junction.
            while len(meeting := at_point[tuple(end := pieces[-1][-1])]) == 2 and (free := set(meeting) - taken):
                taken.add(place := free.pop())
                pieces.append((parts[place] if (parts[place][0] == end).all() else parts[place][::-1])[1:])
            pieces = [np.concatenate(pieces)[::-1]]
        chains += pieces
    return chains


def line_ends(lines: list[Points]) -> Points:
    """(2 * line, 2): each line's first point, then its last."""
    return np.array([line[end] for line in lines for end in (0, -1)])


def _meeting_places(ends: Points, tolerance: float) -> Ints:
    """A number for each end, from 0 in order. Those within the tolerance of each other share one."""
    from scipy.spatial import KDTree

    distinct, which = np.unique(ends, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(tolerance, output_type="ndarray").T
    graph = coo_array((np.ones(pairs.shape[1]), pairs), 2 * (len(distinct),))
    return pd.factorize(csgraph.connected_components(graph, directed=False)[1][which.ravel()])[0]


def junctions_at(lines: list[Points], plane: Plane, nodes: pd.DataFrame) -> list[str]:
    """The id of each end's junction: that of a node there, or else j1, j2 and so on, which no zone's number is."""
    from scipy.spatial import KDTree

    places = _meeting_places(ends := plane(line_ends(lines)), plane.tolerance)
    names = np.array([f"j{place + 1}" for place in range(places.max() + 1)], object)
    if len(nodes := nodes.dropna(subset=["x", "y"])):
        gaps, nearest = KDTree(plane(nodes[["x", "y"]].to_numpy())).query(ends)
        is_there = gaps <= plane.tolerance
        names[np.isin(names, nodes.index)] += "_"
        names[places[is_there]] = nodes.index[nearest[is_there]]
    return names[places].tolist()


def lie_elsewhere(nodes: pd.DataFrame, draft: Draft, plane: Plane) -> bool:
    """Whether most nodes are far from both ends of the lines that name them."""
    ids = draft.roads.loc[list(draft.shapes), ["tail", "head"]].to_numpy().ravel()
    known = plane(nodes[["x", "y"]].reindex(ids).to_numpy(float)).reshape(-1, 2, 1, 2)
    ends = plane(line_ends(list(draft.shapes.values()))).reshape(-1, 1, 2, 2)
    gaps = np.linalg.norm(known - ends, axis=3).min(axis=2)
    return bool((gaps > 2 * _ASTRAY + plane.tolerance).sum() > np.isfinite(gaps).sum() / 2)


def turn_lines(draft: Draft, plane: Plane, nodes: pd.DataFrame) -> None:
    """Let each line run from its tail to its head. A junction lies at its node, or where most of its lines end."""
    roads = draft.roads.loc[list(draft.shapes)]
    ends, ids = plane(line_ends(list(draft.shapes.values()))), roads[["tail", "head"]].to_numpy()

    places = _meeting_places(ends, plane.tolerance).reshape(-1, 2)
    as_drawn, turned = (pd.MultiIndex.from_arrays([ids.ravel(), one.ravel()]) for one in (places, places[:, ::-1]))
    votes = as_drawn.append(turned).value_counts()
    gain = (votes[turned].to_numpy() - votes[as_drawn].to_numpy()).reshape(-1, 2).sum(axis=1)
    known = plane(nodes[["x", "y"]].reindex(ids.ravel()).to_numpy(float))
    nearer = spans(known, ends, False) - spans(known, ends.reshape(-1, 2, 2)[:, ::-1].reshape(-1, 2), False)
    is_back = np.where(np.isnan(nearer := nearer.reshape(-1, 2).sum(axis=1)), gain, nearer) > 0
    draft.shapes |= {road: draft.shapes[road][::-1] for road in roads.index[is_back]}
    text = "drawn from the second junction to the first. The columns decide which way is forward, or AB."
    draft.note_roads("read", draft.roads.index.isin(roads.index[is_back]), text)


def place_junctions(draft: Draft, table: Sheet, plane: Plane, nodes: pd.DataFrame) -> None:
    """At the ends of their lines, or else at their nodes. Ids that put a junction all over the map are refused."""
    roads = draft.roads.loc[list(draft.shapes)]
    ends, ids = line_ends(list(draft.shapes.values())), roads[["tail", "head"]].to_numpy().ravel()
    middles = pd.DataFrame(ends).groupby(ids, sort=False).median()
    draft.points = points_of(middles.index, middles[0], middles[1]).combine_first(nodes[["x", "y"]].dropna())
    gaps = spans(plane(ends), plane(draft.points.loc[ids].to_numpy()), False).reshape(-1, 2).max(axis=1)
    straight = spans(plane(ends[::2]), plane(ends[1::2]), False)
    if np.mean(gaps > np.maximum(_ASTRAY + plane.tolerance, straight / 4)) > 0.5:
        first, second = table.named["from"].header, table.named["to"].header
        fix = f"To join the lines by their ends, set the option columns to {{{first}: null, {second}: null}}."
        raise table.error(None, f"'{first}' and '{second}' are no ids of nodes: lines that share one don't meet. {fix}")
    text = f"drawn to over {_ASTRAY:g} m from where the junction's other lines end. They are joined by the ids."
    draft.note_roads("assumed", draft.roads.index.isin(roads.index[gaps > _ASTRAY]), text)


def note_loose_ends(draft: Draft, plane: Plane) -> None:
    """Where the picture shows a junction, and the network has none."""
    lines = [draft.shapes[road] for road in draft.roads.index]
    junctions = pd.factorize(draft.roads[["tail", "head"]].to_numpy().ravel())[0]  # by end
    streets, street_of = np.unique(np.sort(junctions.reshape(-1, 2), axis=1), axis=0, return_inverse=True)
    points, owners = plane(np.concatenate(lines)), np.repeat(np.arange(len(lines)), list(map(len, lines)))
    starts = np.flatnonzero(owners[:-1] == owners[1:])  # of the segments
    near, gaps = near_segments(plane(line_ends(lines)), points[starts], points[starts + 1])
    is_apart = (junctions.reshape(-1, 2)[owners[starts][near]] != junctions[:, None, None]).all(axis=2)
    gap, reach = np.where(is_apart, gaps, np.inf).min(axis=1), max(_NEAR_MISS, 2 * plane.tolerance)
    is_on_a_line = gap <= max(plane.tolerance, 0.01)
    is_short = (np.bincount(streets.ravel())[junctions] == 1) & ~is_on_a_line & (gap <= reach)
    # Lines from OpenStreetMap run on through a crossing, where they share a point.
    bends = starts[1:][np.diff(starts) == 1]
    sharing = pd.Series(street_of.ravel()[owners[bends]]).groupby(list(points[bends].T)).transform("nunique")
    is_crossed = np.isin(np.arange(len(lines)), owners[bends][sharing > 1])
    fix = "Unless that is a bridge, split the lines there in a GIS."
    for which, text in (
        (is_on_a_line, f"ends on the middle of another line, and is NOT JOINED to it. {fix}"),
        (is_short, f"a dead end within {reach:g} m of another line, and NOT JOINED to it. See tolerance."),
        (is_crossed, f"shares a point with another line, and is NOT JOINED to it there. {fix}"),
    ):
        draft.note_roads("assumed", which.reshape(len(lines), -1).any(axis=1), text)
