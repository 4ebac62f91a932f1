"""Selectors: the roads, junctions or places that a rule is about, as sorted positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.ids import respelled
from sensi.network.network import Network

_DIRECTIONS = ("rightward", "leftward", "upward", "downward")
_CENTRE = ("centre", "center")
ROAD_WORDS = ("all", *_DIRECTIONS, "centre", "entries", "exits")
JUNCTION_WORDS = ("all", "centre", "odd", "even", "forks", "signals")


@dataclass(frozen=True)
class Verbatim:
    """An id or a name that is only that, though it may read `all` or `$x`."""

    text: str

    def __str__(self) -> str:
        return self.text


def is_id(network: Network, text: str) -> bool:
    return text in network.road_places or text in network.junction_places or text in map(str, network.zones)


def is_label(network: Network, text: str) -> bool:
    """Whether this is an id, a name or a class in the network."""
    columns = (_folded(network.roads[column]) for column in ("name", "road_class"))
    return is_id(network, text) or any(column.eq(text.casefold()).any() for column in columns)


def road_positions(network: Network, ids: Sequence[Any]) -> Ints:
    """In the order given; -1 for an unknown id. 11, "11" and "11.0" are the same."""
    return np.array([network.road_places.get(road, -1) for road in respelled(ids, network.road_places)], np.int64)


def select_roads(network: Network, selector: Any) -> Ints:
    if isinstance(selector, Mapping):
        if not selector:
            raise InputError("this selects by nothing. Give name, class, from, to or ids.")
        chosen = np.arange(len(network.roads))
        for key, value in selector.items():
            with under(key):
                chosen = np.intersect1d(chosen, _roads_by(network, key, value))
        return _union([chosen], "road", selector)
    listed = _listed(selector)
    parts = [select_roads(network, one) if isinstance(one, Mapping) else _roads_named(network, one) for one in listed]
    return _union(parts, "road", selector)


def select_junctions(network: Network, selector: Any) -> Ints:
    return _union([_junctions_named(network, one) for one in _listed(selector)], "junction", selector)


def select_places(network: Network, selector: Any) -> Ints:
    """As numbers in `network._places`. A bare id is a zone, or else a junction, or else a road."""
    places, listed = network._places, _listed(selector)
    ids = [one for one in listed if not isinstance(one, Mapping)]
    parts = [places.find(ids)]
    for unknown in np.flatnonzero(parts[0] < 0)[:1]:
        if ids[unknown] in (*ROAD_WORDS, *JUNCTION_WORDS):
            kind = "junctions" if ids[unknown] in JUNCTION_WORDS else "roads"
            raise InputError(f"no place has the id '{ids[unknown]}'. Did you mean {{{kind}: {ids[unknown]}}}?")
        raise InputError(places.unknown(ids[unknown]))
    for one in (one for one in listed if isinstance(one, Mapping)):
        for key, value in one.items():
            with under(key):
                if key not in ("roads", "junctions"):
                    raise InputError("unknown key. Give ids, {junctions: SELECTOR} or {roads: SELECTOR}.")
                is_road = key == "roads"
                parts.append(
                    len(network.junctions) + select_roads(network, value)
                    if is_road
                    else select_junctions(network, value)
                )
    return _union(parts, "place", selector)


def _listed(selector: Any) -> list[Any]:
    return list(selector) if isinstance(selector, list | tuple) else [selector]


def _union(parts: list[Any], kind: str, selector: Any) -> Ints:
    if not len(positions := np.unique(np.concatenate([[], *parts]))):
        raise InputError(f"{selector!r:.80} selects no {kind} of this network. Change it, or remove the rule.")
    return positions.astype(np.int64)


def _roads_named(network: Network, word: Any) -> Any:
    roads = network.roads
    if word == "all":
        return np.arange(len(roads))
    if str(word) in network.road_places:
        return [network.road_places[str(word)]]
    if "way" in roads and roads["way"].eq(str(word)).any():
        return np.flatnonzero(roads["way"].eq(str(word)))
    if (place := road_positions(network, [word])[0]) >= 0:
        return [place]
    if word in _DIRECTIONS:
        return np.flatnonzero(_directions(network) == word)
    if word in _CENTRE:
        return np.flatnonzero((_directions(network) == "rightward") & (network.tails == _centre(network)))
    if word in ("entries", "exits"):
        return np.flatnonzero(roads["entry"] if word == "entries" else roads["exit_share"] > 0)
    for column, key in (("name", "name"), ("road_class", "class")):
        if _folded(roads[column]).eq(str(word).casefold()).any():
            raise InputError(f"no road has the id '{word}'. Did you mean {{{key}: {word}}}?")
    raise InputError(f"there is no road '{word}'. {did_you_mean(word, [*roads.index, *ROAD_WORDS])}")


def _roads_by(network: Network, key: str, value: Any) -> Any:
    if key in ("from", "to"):
        ends = network.tails if key == "from" else network.heads
        return np.flatnonzero(np.isin(ends, select_junctions(network, value)))
    if key == "ids":
        return select_roads(network, value)
    if key not in ("name", "class"):
        raise InputError(f"unknown key. {did_you_mean(key, ['name', 'class', 'from', 'to', 'ids'])}")
    column = network.roads["name" if key == "name" else "road_class"]
    folded, matches = _folded(column), np.zeros(len(column), bool)
    for wanted in _listed(value):
        match = folded.eq(str(wanted).strip().casefold()).to_numpy()
        if not match.any():
            raise InputError(f"no road has the {key} '{wanted}'. {did_you_mean(wanted, filter(None, column.unique()))}")
        matches |= match
    return np.flatnonzero(matches)


def _folded(column: pd.Series) -> pd.Series:
    return column.astype(str).str.casefold()


def _junctions_named(network: Network, word: Any) -> Any:
    ids = network.junctions.index
    if word == "all":
        return np.arange(len(ids))
    if (junction := respelled([word], network.junction_places)[0]) in network.junction_places:
        return [network.junction_places[junction]]
    if word in _CENTRE:
        return [_centre(network)]
    if word in ("odd", "even"):
        if ids.dtype.kind not in "iu":
            raise InputError(f"'{word}' needs junctions with numbers for ids. List the junctions instead.")
        return np.flatnonzero(ids % 2 == (word == "odd"))
    if word == "forks":
        return network.heads[np.bincount(network.turn_from, minlength=len(network.roads)) > 1]
    if word == "signals":  # a program may serve several junctions, and any one of them stands for it
        lit = {
            own.program: network.heads[network.turn_from[turn]]
            for turn, own in reversed(network._turn_controls.items())
        }
        return [at for program, at in lit.items() if program >= 0] or ids.get_indexer(list(network.signals))
    raise InputError(f"there is no junction '{word}'. {did_you_mean(word, [*ids, *JUNCTION_WORDS])}")


def _points(network: Network) -> Floats:
    points = network.junctions[["x", "y"]].to_numpy(np.float64)
    if np.isnan(points).any():
        raise InputError("this needs coordinates for every junction, which the network lacks. Use ids.")
    return points * [np.cos(np.radians(points[:, 1].mean())) if network.geographic else 1, 1]


def _centre(network: Network) -> int:
    """The junction nearest to the middle of the network; of several, the first."""
    points = _points(network)
    return int(np.argmin(np.hypot(*(points - (points.min(axis=0) + points.max(axis=0)) / 2).T)))


def road_vectors(network: Network) -> Floats:
    """From each road's tail to its head, as (road, 2), with equal scales in x and y."""
    points = _points(network)
    return points[network.heads] - points[network.tails]


def _directions(network: Network) -> NDArray[np.str_]:
    across, up = road_vectors(network).T
    return np.select([across > abs(up), -across > abs(up), up > 0, up < 0], _DIRECTIONS, "")
