"""The arrays of route choice. As in `godunov.packed`, floats are (item, VECTOR_WIDTH) unless they are a graph's.

A *class* is the vehicles that choose alike: the informed or the other drivers of one destination, or the traffic that
has none. A *fork* is a place of choice: a road's last cell, or an origin. An *option* is one way on from a fork: the
kernel's turns, and after them the *starts*, each of which leads from an origin into a road.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Bools, Floats, Indices
from sensi.traffic.godunov.packed import VECTOR_WIDTH, blank

NO_WAY = 1e30  # the time of a way that doesn't exist. Unlike infinity, it can be subtracted from itself.
NONE = np.iinfo(np.uint32).max
LONGEST_PERIOD = 8  # steps; a power of 2
# Made-up roads, by their place after the real ones. `godunov` has the outside and a wall before these.
ARRIVED, GIVEN_UP = 2, 3
NEWS, REGULAR = 1, 2  # the kinds of choice: one that only takes in closures, and one that also follows the traffic


class Graph(NamedTuple):
    """What is the same in every run."""

    has_closures: bool
    first_option: Indices  # per fork: the roads, and then the origins
    last_option: Indices  # per fork, exclusive. A road's made-up turns come after it.
    forks: Indices  # those with several options first
    branching: int  # how many of those there are
    option_to: Indices
    turn_from: Indices
    loop_time: Floats  # per option: the least in which it leads back to its junction
    toll: Floats  # per turn: a time that keeps drivers out of one that is reserved
    arriving: Indices  # per road: its turn to ARRIVED, or NONE
    giving_up: Indices  # per road: its turn to GIVEN_UP, or NONE
    end_starts: Indices  # per destination: where its roads are in `end_roads`
    end_roads: Indices
    order: Indices  # (destination, turn): the turns that lead to it, into the nearest roads first at free speed
    order_sizes: Indices
    has_trips: Bools  # (destination, origin)
    destination: Indices  # per class that has one
    is_informed: Bools  # per class that has a destination
    by_period: Indices  # the roads, with those first whose mix moves most often
    periods: Indices  # for each of those, the steps between two moves
    entry_period: Indices
    entry_starts: Indices  # per entry: where its starts are in `starts`
    starts: Indices  # counted from the first start
    start_entry: Indices


class Drivers(NamedTuple):
    """What a run's factors and events make of the trips and the choices."""

    trips: Floats  # per origin and destination: the flow
    informed: Floats  # one row: the share of the drivers who are
    reaction: Floats  # one row: a time
    sharpness: Floats  # per option: 1 / the extra time at which nobody takes it
    closed: Floats  # per road and made-up road: 1 or 0
    given: Floats  # per destination and option: its share by a scenario's ways, as far as they are open; or empty
    other_share: Floats  # per turn, of the traffic with no destination
    other_demand: Floats  # per entry, of the same
    changed: Floats  # one row: 1 in the runs whose trips or demand have changed since the last step


class Choices(NamedTuple):
    """What drivers know, and the shares that they have come to."""

    share: Floats  # per class and option
    leaning: (
        Floats  # the same, before those that are negative or closed are put right; with no closures, `share` itself
    )
    seen: Floats  # per option: its time about one interval ago
    passed: Floats  # per turn: the vehicles since the last choice
    known_closed: Floats  # `Drivers.closed` at the last choice
    clock: NDArray[np.float64]  # one number: the time of the last choice
    # The rest is room to work in.
    road_time: Floats  # per road: its present time, for those whose trip ends there
    cost: Floats  # per option, four times: by present or free-flow times, with today's closures or the known ones
    time_to_go: Floats  # per road and made-up road
    old_target: Floats  # per option
    weight: Floats  # per option
    is_end: Bools


class Mix(NamedTuple):
    """The vehicles on the roads by class. An *item* is those of one class that will take one turn."""

    item_starts: Indices  # per turn
    item_stops: Indices
    item_turn: Indices
    item_from: Indices  # the row of `pending` for its class and its road
    item_into: Indices  # and for the road that its turn leads to
    item_share: Floats
    item_vehicles: Floats
    pending: Floats  # per road and class: those that have entered and have no turn yet; for a made-up road, all so far
    bound: Floats  # per turn: the sum of its items when they last moved
    waited: Floats  # per turn: `State.waiting` at that time
    gone: Floats  # per turn: the part of its items that has been handed on, and not yet taken off
    decided: Floats  # per road: the vehicles in its last cell that have been given a turn since
    queued: Floats  # per start and class
    rate: Floats  # per start and class: the flow that joins its queue
    since: Floats  # per entry: the time up to which `queued` holds that flow
    flows: Floats  # the rows that `mix` names
    # The rest is room to work in.
    kept: Floats  # per turn
    found: Indices  # the turn of each item, class by class
    found_stops: Indices  # per class
    stack: Indices
    is_reached: Bools  # per class and road


BY_ITEM = ("item_turn", "item_from", "item_into", "item_share", "item_vehicles", "found")  # of `Mix`


class Curves(NamedTuple):
    """Trips so far, at the start of each step."""

    begun: Floats
    completed: Floats
    given_up: Floats  # on the way
    refused: Floats  # that never began, as there was no way


def _per_vector(runs: int, size: int, dtype: type) -> Any:
    return np.zeros((runs // VECTOR_WIDTH, size), dtype)


def blank_choices(runs: int, graph: Graph, places: int) -> Choices:
    """`places` counts the roads with the made-up ones."""
    roads, turns, options = graph.arriving.size, graph.turn_from.size, graph.option_to.size
    sizes = {"share": graph.destination.size * options, "passed": turns, "road_time": roads, "cost": 4 * options}
    sizes |= dict.fromkeys(("seen", "old_target", "weight"), options)
    sizes |= dict.fromkeys(("known_closed", "time_to_go"), places)
    floats = {name: blank(runs, size) for name, size in sizes.items()}
    floats["leaning"] = blank(runs, sizes["share"]) if graph.has_closures else floats["share"]
    return Choices(**floats, clock=_per_vector(runs, 1, float), is_end=_per_vector(runs, roads, bool))


def blank_mix(runs: int, graph: Graph, places: int, classes: int) -> Mix:
    """Room for every class on every turn is only reserved: the system hands out the pages that get used."""
    roads, turns = graph.arriving.size, graph.turn_from.size
    items = turns * classes + 1
    floats = {"pending": places * classes, "decided": roads, "since": graph.entry_period.size, "flows": 3}
    floats |= dict.fromkeys(("item_share", "item_vehicles"), items)
    floats |= dict.fromkeys(("bound", "waited", "gone", "kept"), turns)
    floats |= dict.fromkeys(("queued", "rate"), graph.starts.size * classes)
    indices = {"item_starts": turns, "item_stops": turns, "found_stops": classes, "stack": graph.first_option.size + 1}
    indices |= dict.fromkeys(("item_turn", "item_from", "item_into", "found"), items)
    arrays: dict[str, Any] = {name: blank(runs, size) for name, size in floats.items()}
    arrays |= {name: _per_vector(runs, size, np.uint32) for name, size in indices.items()}
    return Mix(**arrays, is_reached=_per_vector(runs, classes * roads, bool))
