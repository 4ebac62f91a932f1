"""The checked data of a transport problem: the fields, the roads, and where the roads meet the reservoir."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sensi.arrays import Bools, Floats, Indices, Ints
from sensi.errors import InputError, did_you_mean
from sensi.inputs.units import is_number
from sensi.network.network import Network
from sensi.transport.paths import diameter, distances_from, parts_of, undirected

RESERVOIRS = ("auto", "boundary", "priced")
# In units of the roads' total length. Beyond it, the price drowns every other cost in rounding.
_MAX_PRICE = 1000
# A simulation's rounding can leave a density this far below 0, relative to the largest.
_ROUNDING = 1e-12


class Problem(NamedTuple):
    tails: Indices
    heads: Indices
    starts: Indices  # road r holds the cells from starts[r] up to starts[r + 1]
    steps: Floats  # per road, the length of a cell
    tolls: Floats  # per junction, the cost of its own way to the reservoir; infinite where it has none
    reach: Floats  # per junction, the cost of its cheapest way to the reservoir


class Reservoir(NamedTuple):
    kind: str
    price: float
    explanation: str


def densities(network: Network, values: ArrayLike, name: str) -> Floats:
    """`values` as a float64 array (..., cell) of finite densities that are not negative."""
    if not isinstance(network, Network):
        raise InputError(f"The first argument must be a sensi.Network, not a {type(network).__name__}.")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"Field {name} must be an array of real numbers, one density per cell.") from None
    cells = int(network.cell_starts[-1])
    if array.shape[-1:] != (cells,):
        fix = "Give one density per cell along the last axis."
        raise InputError(f"Field {name} has shape {array.shape}, but the network has {cells:,} cells. {fix}")
    if np.ma.is_masked(values):
        raise InputError(f"Field {name} has masked cells. Give a density for every cell.")
    lowest, highest = array.min(initial=0.0), array.max(initial=0.0)
    if not (np.isfinite(highest) and lowest >= -_ROUNDING * highest):
        is_bad = ~np.isfinite(array) if not np.isfinite([lowest, highest]).all() else array == lowest
        place = tuple(np.argwhere(is_bad)[0].tolist())
        road = network.roads.index[np.searchsorted(network.cell_starts, place[-1], side="right") - 1]
        rule = "Densities must be finite and not negative."
        raise InputError(f"Field {name} is {array[place]:g} at {list(place)}, on road {road}. {rule}")
    return array


def pose(network: Network, kind: str, price: float | None) -> tuple[Problem, Reservoir]:
    """Join the network to the reservoir, so that every part of it can gain or lose vehicles."""
    kind = _resolve(network, kind)
    lengths = network.roads["length"].to_numpy(np.float64)
    graph = undirected(network.tails, network.heads, lengths, len(network.junctions))
    parts = parts_of(graph)
    gates = _gates(network, parts)
    half_diameter = diameter(graph, gates) / 2
    price = half_diameter if price is None else _checked(price, lengths.sum())

    is_free = network.boundary & (kind == "boundary")
    is_closed = ~np.isin(parts, parts[is_free])
    is_priced = gates & is_closed
    tolls = np.where(is_free, 0.0, np.where(is_priced, price, np.inf))
    reach = distances_from(graph, np.flatnonzero(is_free | is_priced)) + price * is_closed
    tails, heads, starts = (x.astype(np.uint32) for x in (network.tails, network.heads, network.cell_starts))
    problem = Problem(tails, heads, starts, lengths / np.diff(network.cell_starts), tolls, reach)

    cost = f"{price:,.6g}{' m' if network.physical else ''}"
    text = _explain(kind, cost, bool(is_closed[network.tails].any()), is_plain=price >= half_diameter)
    return problem, Reservoir(kind, price, text)


def _resolve(network: Network, kind: str) -> str:
    if kind not in RESERVOIRS:
        raise InputError(f"There is no reservoir {kind!r}. {did_you_mean(kind, RESERVOIRS)}", ("reservoir",))
    if kind == "boundary" and not network.boundary.any():
        raise InputError("This network has no entries or exits. Use 'priced' or 'auto'.", ("reservoir",))
    if kind == "auto":
        return "boundary" if network.boundary.any() else "priced"
    return kind


def _checked(price: Any, total_length: float) -> float:
    if not is_number(price) or not 0 <= float(price) < math.inf:
        raise InputError(f"The price must be a length of 0 or more, not {price!r}.", ("price",))
    if float(price) > (highest := _MAX_PRICE * total_length):
        fix = "Lower it, or leave it out for half the network's diameter."
        raise InputError(f"A price above {highest:.3g} would hide all transport in rounding. {fix}", ("price",))
    return float(price)


def _gates(network: Network, parts: Ints) -> Bools:
    """The junctions that a priced reservoir joins.

    A point where just two road ends meet is left out, or cutting a road in two would change the distance.
    A plain ring has no others, and keeps them all.
    """
    road_ends = np.bincount(np.concatenate([network.tails, network.heads]), minlength=len(parts))
    return (road_ends != 2) | ~np.isin(parts, parts[road_ends != 2])


def _explain(kind: str, cost: str, has_closed_parts: bool, is_plain: bool) -> str:
    start = "The distance is the least total length that vehicles must be moved along the roads to turn one field"
    if kind == "boundary":
        closed = f"; in parts with neither, each costs {cost}" if has_closed_parts else ""
        return (
            f"{start} into the other (Figalli and Gigli's form of the Wasserstein distance). The network is open, "
            f"so vehicles may also be added or removed for free at its entries and exits{closed}."
        )
    effect = "which is under half the network's diameter and so also caps the cost of long moves"
    if is_plain:
        effect = "which leaves the plain Wasserstein distance wherever connected roads hold equal numbers"
    return (
        f"{start} into the other (the Wasserstein distance). So that fields with unequal numbers of vehicles "
        f"can be compared, adding or removing one at a junction counts as a move of {cost}, {effect}."
    )
