"""The vehicles on each road by class, which the cells don't know.

A vehicle gets its next turn when it enters a road, and again whenever drivers choose anew. The cells' scheme then
needs only the share of each turn, and gives back how many took it. Those are a like part of each class bound for it.

No vehicle crosses more than one cell in a step. So the mix of a road need not move at every step, only as often as
a vehicle could cross it or the next road, and every class is still conserved.
"""

import numpy as np

from sensi.jit import lean_inline
from sensi.traffic.godunov.packed import Controls, State, Wiring
from sensi.traffic.godunov.vector import Vector, broadcast, is_any_above_zero, load, store, zero_below
from sensi.traffic.routes.choice import is_open
from sensi.traffic.routes.packed import NONE, Choices, Drivers, Graph, Mix

# The rows of `Mix.flows`: the flows that set out and that have no way, and those whose way closed as they queued.
SETTING_OUT, WITH_NO_WAY, SENT_HOME = range(3)
TRACE = 1e-14  # vehicles
_NEARLY_ZERO = 1e-200


@lean_inline
def _items_of(count: int, wiring: Wiring, graph: Graph, mix: Mix) -> np.uint64:
    """How many items the first `count` roads of `graph.by_period` have. They are the first."""
    return np.uint64(mix.item_stops[wiring.turn_starts[graph.by_period[count - 1] + 1] - 1] if count else 0)


@lean_inline
def pass_on(
    count: int, wiring: Wiring, graph: Graph, controls: Controls, state: State, choices: Choices, mix: Mix
) -> None:
    """For the first `count` roads by period, hand those who have left them to the roads that they entered."""
    for road in graph.by_period[:count]:
        decided = load(mix.decided, road)
        store(mix.decided, road, 0.0)
        for turn in range(np.int64(wiring.turn_starts[road]), np.int64(wiring.turn_starts[road + 1])):
            passed = max(load(mix.waited, turn) + load(controls.share, turn) * decided - load(state.waiting, turn), 0.0)
            store(choices.passed, turn, load(choices.passed, turn) + passed)
            store(mix.gone, turn, min(passed / max(load(mix.bound, turn), _NEARLY_ZERO), 1.0))
    for item in range(_items_of(count, wiring, graph, mix)):
        into, passed = mix.item_into[item], load(mix.item_vehicles, item) * load(mix.gone, mix.item_turn[item])
        store(mix.pending, into, load(mix.pending, into) + passed)


@lean_inline
def _give_turns(road: int, wiring: Wiring, controls: Controls, state: State, mix: Mix) -> None:
    """Give a road's newcomers their turns, and set the shares of those who haven't reached its last cell."""
    first, stop = np.int64(wiring.turn_starts[road]), np.int64(wiring.turn_starts[road + 1])
    coming, undecided = broadcast(0.0), load(state.undecided, road)
    for turn in range(first, stop):
        bound, staying = broadcast(0.0), 1.0 - load(mix.gone, turn)
        for item in range(np.int64(mix.item_starts[turn]), np.int64(mix.item_stops[turn])):
            newcomers = load(mix.pending, mix.item_from[np.uint64(item)]) * load(mix.item_share, item)
            vehicles = load(mix.item_vehicles, item) * staying + newcomers
            store(mix.item_vehicles, item, vehicles)
            bound += vehicles
        # After a new choice, fewer may be bound for a turn than wait for it. The others take another.
        waiting = min(load(state.waiting, turn), bound)
        undecided += load(state.waiting, turn) - waiting
        store(state.waiting, turn, waiting)
        store(mix.waited, turn, waiting)
        store(mix.bound, turn, bound)
        coming += bound - waiting
    store(state.undecided, road, undecided)
    coming = max(coming, _NEARLY_ZERO)
    for turn in range(first, stop):
        store(controls.share, turn, (load(mix.bound, turn) - load(mix.waited, turn)) / coming)


@lean_inline
def take_in(count: int, wiring: Wiring, graph: Graph, controls: Controls, state: State, mix: Mix) -> None:
    """For the first `count` roads by period, take in those who have been handed to them."""
    for road in graph.by_period[:count]:
        _give_turns(road, wiring, controls, state, mix)
    for item in range(_items_of(count, wiring, graph, mix)):
        store(mix.pending, mix.item_from[item], 0.0)


@lean_inline
def join_queue(entry: int, graph: Graph, mix: Mix, time: float, where: Vector) -> Vector:
    """Add those who have come to an entry by now, in the runs where `where` is 1. Returns all who are queued there."""
    classes, total = mix.found_stops.size, broadcast(0.0)
    elapsed = (time - load(mix.since, entry)) * where
    store(mix.since, entry, load(mix.since, entry) * (1.0 - where) + where * time)
    for place in range(graph.entry_starts[entry], graph.entry_starts[entry + 1]):
        first = np.int64(graph.starts[place]) * classes
        for row in range(first, first + classes):
            queued = load(mix.queued, row) + load(mix.rate, row) * elapsed
            store(mix.queued, row, queued)
            total += queued
    return total


@lean_inline
def let_in(entry: int, wiring: Wiring, graph: Graph, state: State, mix: Mix, time: float) -> None:
    """Hand those who have left an entry's queue to its road."""
    classes, total = mix.found_stops.size, join_queue(entry, graph, mix, time, broadcast(1.0))
    staying = min(load(state.queue, entry) / max(total, _NEARLY_ZERO), 1.0)
    into = np.int64(wiring.entries[entry]) * classes
    for place in range(graph.entry_starts[entry], graph.entry_starts[entry + 1]):
        first = np.int64(graph.starts[place]) * classes
        for kind in range(classes):
            queued = load(mix.queued, first + kind)
            store(mix.queued, first + kind, queued * staying)
            store(mix.pending, into + kind, load(mix.pending, into + kind) + (queued - queued * staying))


@lean_inline
def set_rates(wiring: Wiring, graph: Graph, drivers: Drivers, choices: Choices, controls: Controls, mix: Mix) -> None:
    """The flow of each class to each start, and their sums by entry."""
    roads, turns, options = wiring.cell_length.size, wiring.turn_to.size, graph.option_to.size
    classes, informed = mix.found_stops.size, load(drivers.informed, 0)
    setting_out = with_no_way = broadcast(0.0)
    for origin in range(graph.first_option.size - roads):
        for kind in range(graph.destination.size):
            flow = load(drivers.trips, origin * graph.has_trips.shape[0] + np.int64(graph.destination[kind]))
            flow, total = flow * (informed if graph.is_informed[kind] else 1.0 - informed), broadcast(0.0)
            for option in range(
                np.int64(graph.first_option[roads + origin]), np.int64(graph.last_option[roads + origin])
            ):
                share = load(choices.share, kind * options + option)
                store(mix.rate, (option - turns) * classes + kind, flow * share)
                total += share
            with_no_way += flow * zero_below(1.0 - total, 0.5)
            setting_out += flow * total
    store(mix.flows, SETTING_OUT, setting_out)
    store(mix.flows, WITH_NO_WAY, with_no_way)
    for entry in range(wiring.entries.size):
        if classes > graph.destination.size:
            first_start = np.int64(graph.starts[graph.entry_starts[entry]])
            store(mix.rate, first_start * classes + classes - 1, load(drivers.other_demand, entry))
        demand = broadcast(0.0)
        for place in range(graph.entry_starts[entry], graph.entry_starts[entry + 1]):
            for row in range(np.int64(graph.starts[place]) * classes, (np.int64(graph.starts[place]) + 1) * classes):
                demand += load(mix.rate, row)
        store(controls.demand, entry, demand)


@lean_inline
def requeue(kind: int, wiring: Wiring, graph: Graph, choices: Choices, state: State, mix: Mix) -> None:
    """Those of a class who queue for a start that no longer leads anywhere take another, or go home.

    Call it right after the class has chosen.
    """
    turns, row, classes = wiring.turn_to.size, kind * graph.option_to.size, mix.found_stops.size
    for fork in range(wiring.cell_length.size, graph.first_option.size):
        first, stop = np.int64(graph.first_option[fork]), np.int64(graph.last_option[fork])
        moving = total = broadcast(0.0)
        for option in range(first, stop):
            moving += load(mix.queued, (option - turns) * classes + kind) * (1.0 - is_open(option, graph, choices))
        for option in range(first, stop):
            share, place = load(choices.share, row + option), (option - turns) * classes + kind
            old, entry = load(mix.queued, place), graph.start_entry[option - turns]
            new = old * is_open(option, graph, choices) + moving * share
            store(mix.queued, place, new)
            store(state.queue, entry, max(load(state.queue, entry) + (new - old), 0.0))
            total += share
        store(mix.flows, SENT_HOME, load(mix.flows, SENT_HOME) + moving * zero_below(1.0 - total, 0.5))


@lean_inline
def take_back_turns(wiring: Wiring, graph: Graph, drivers: Drivers, mix: Mix) -> None:
    """Before a new choice. Traffic with no destination keeps its turn, unless that is closed."""
    roads, classes = wiring.cell_length.size, mix.found_stops.size
    for turn in range(wiring.turn_to.size):
        first, stop = np.int64(mix.item_starts[turn]), np.int64(mix.item_stops[turn])
        staying = 1.0 - load(mix.gone, turn)
        store(mix.gone, turn, 0.0)
        if stop > first and mix.item_from[stop - 1] % classes == graph.destination.size:
            vehicles, closed = load(mix.item_vehicles, stop - 1), load(drivers.closed, wiring.turn_to[turn])
            store(mix.kept, turn, vehicles * staying * (1.0 - closed))
            store(mix.item_vehicles, stop - 1, vehicles * closed)
        for item in range(first, stop):
            row = mix.item_from[np.uint64(item)]
            store(mix.pending, row, load(mix.pending, row) + load(mix.item_vehicles, item) * staying)
    for road in range(roads):
        for kind in range(graph.destination.size):
            vehicles = zero_below(load(mix.pending, road * classes + kind), TRACE)
            store(mix.pending, road * classes + kind, vehicles)
            mix.is_reached[np.uint64(kind * roads + road)] = is_any_above_zero(vehicles)


@lean_inline
def _giving_up(road: int, graph: Graph, choices: Choices, row: int) -> Vector:
    """1 in the runs where none of a road's turns has a share, and 0 in the others."""
    total = broadcast(0.0)
    for turn in range(np.int64(graph.first_option[road]), np.int64(graph.last_option[road])):
        total += load(choices.share, row + turn)
    return 1.0 - min(zero_below(total, 0.5) * 4.0, 1.0)


@lean_inline
def find_turns(
    kind: int, count: int, is_starting: bool, wiring: Wiring, graph: Graph, choices: Choices, mix: Mix
) -> int:
    """Add to `mix.found` the turns that a class can come to take, from where it is or starts. Returns the new count.

    Call it right after the class has chosen, while its shares are in the cache. `is_starting` is false once no more
    trips will leave an origin.
    """
    roads, row = wiring.cell_length.size, kind * graph.option_to.size
    destination, size, is_reached = graph.destination[kind], 0, mix.is_reached[kind * roads :]
    for road in range(roads):
        choices.is_end[road], mix.stack[np.uint64(size)] = False, road
        size += is_reached[road]
    for origin in range(graph.first_option.size - roads):
        mix.stack[size] = roads + origin
        size += is_starting and graph.has_trips[destination, origin]
    for place in range(graph.end_starts[destination], graph.end_starts[destination + 1]):
        choices.is_end[graph.end_roads[place]] = True
    while size:
        size -= 1
        fork = mix.stack[np.uint64(size)]
        if fork < roads and choices.is_end[fork]:
            mix.found[count] = graph.arriving[fork]
            count += 1
            continue
        for option in range(np.int64(graph.first_option[fork]), np.int64(graph.last_option[fork])):
            # With no branch, as the processor can't foresee which are taken.
            is_taken, target = is_any_above_zero(load(choices.share, row + option)), graph.option_to[np.uint64(option)]
            mix.found[np.uint64(count)], mix.stack[np.uint64(size)] = option, target
            count += is_taken & (fork < roads)
            size += is_taken & ~is_reached[target]
            is_reached[target] |= is_taken
        if fork < roads and graph.giving_up[fork] != NONE and is_any_above_zero(_giving_up(fork, graph, choices, row)):
            mix.found[count] = graph.giving_up[fork]
            count += 1
    mix.found_stops[kind] = count
    return count


@lean_inline
def list_items(count: int, wiring: Wiring, graph: Graph, drivers: Drivers, choices: Choices, mix: Mix) -> None:
    """Make an empty item for each of the `count` turns that were found, and for each turn of any other traffic.

    Most classes use few turns. An item that only other runs need stays 0 in this one, and changes no sum.
    """
    turns, classes = wiring.turn_to.size, mix.found_stops.size
    if classes > graph.destination.size:
        for turn in range(turns):
            mix.found[count + turn] = turn
        count += turns
        mix.found_stops[classes - 1] = count
    for turn in range(turns):
        mix.item_stops[turn] = 0
    for place in range(count):
        mix.item_stops[mix.found[place]] += 1
    count = 0
    for road in graph.by_period:
        for turn in range(wiring.turn_starts[road], wiring.turn_starts[road + 1]):
            mix.item_starts[turn] = count
            count += mix.item_stops[turn]
            mix.item_stops[turn] = mix.item_starts[turn]
    place = 0
    for kind in range(classes):
        while place < mix.found_stops[kind]:
            turn = mix.found[np.uint64(place)]
            item, road = mix.item_stops[turn], graph.turn_from[turn]
            mix.item_stops[turn], place = item + 1, place + 1
            mix.item_turn[item] = turn
            mix.item_from[item] = np.int64(road) * classes + kind
            mix.item_into[item] = np.int64(wiring.turn_to[turn]) * classes + kind
    # In the items' order, as these are the large arrays.
    for item in range(count):
        turn = mix.item_turn[item]
        road = graph.turn_from[turn]
        kind = int(np.int64(mix.item_from[item]) - np.int64(road) * classes)
        row, vehicles = kind * graph.option_to.size, broadcast(0.0)
        if kind == graph.destination.size:
            share, vehicles = load(drivers.other_share, turn), load(mix.kept, turn)
        elif turn < graph.last_option[road]:
            share = load(choices.share, row + np.int64(turn))
        else:
            share = broadcast(1.0) if turn == graph.arriving[road] else _giving_up(road, graph, choices, row)
        store(mix.item_share, item, share)
        store(mix.item_vehicles, item, vehicles)
