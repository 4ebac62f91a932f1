"""Travel times, and the shares in which drivers choose their turns by them.

An option that takes a time x longer than the best one from its fork has the weight

    max(0, 1 - x / width) ** 2,    with width = min(2.5 * spread, half the time of the shortest loop through it)

That is close to a logit's exp(-x / spread), but it reaches 0: nobody goes the long way round, and hardly
anyone in a circle.
"""

import numpy as np

from sensi.arrays import Floats
from sensi.jit import lean_inline
from sensi.traffic.godunov.packed import CellDiagrams, Controls, Marks, State, Turns, Wiring
from sensi.traffic.godunov.scheme import cap_of, diagram_of
from sensi.traffic.godunov.vector import Vector, broadcast, is_any_above_zero, load, store, zero_below
from sensi.traffic.routes.packed import NO_WAY, Choices, Drivers, Graph

WIDTH = 2.5  # spreads
_LEAST_FLOW = 0.05  # of capacity: drivers expect a standing queue to move again
_LEAST_CAPACITY = 0.001  # of the usual one, so that a blocked road is slow and not closed
_FADING = 0.01  # a share that falls loses this much more, so that it ends and needn't be followed for ever
_ROUNDING = 1e-12
_NEARLY_ZERO = 1e-200


@lean_inline
def _supply(road: int, diagrams: CellDiagrams, state: State, dt: float) -> Vector:
    return max(load(state.supply, road) / dt, load(diagrams.capacity, road) * _LEAST_FLOW)


@lean_inline
def _put_cost(
    option: int,
    free: Vector,
    present: Vector,
    is_first: bool,
    fresh: float,
    graph: Graph,
    drivers: Drivers,
    choices: Choices,
) -> None:
    """Drivers expect a time to change by as much again as it has in the last interval. That damps their swings."""
    target, options = graph.option_to[option], graph.option_to.size
    now, before = load(drivers.closed, target) * NO_WAY, load(choices.known_closed, target) * NO_WAY
    earlier = load(choices.seen, option) if not is_first else present
    expected = max(present + (present - earlier), free)
    store(choices.seen, option, earlier + (present - earlier) * fresh)
    for row, cost in enumerate((free + now, free + before, expected + now, expected + before)):
        store(choices.cost, row * options + option, cost)


@lean_inline
def look(
    wiring: Wiring,
    marks: Marks,
    graph: Graph,
    diagrams: CellDiagrams,
    controls: Controls,
    turns: Turns | None,
    state: State,
    drivers: Drivers,
    choices: Choices,
    bound: Floats,
    dt: float,
    time: float,
    is_regular: bool,
) -> None:
    """Fill `choices.cost`: for a turn, the time from entering its road to taking it, and for a start, the wait.

    That is the time to drive the road, or if it is longer, the time in which the vehicles ahead can leave:

        max(driving time, all on the road / its capacity, those bound for the turn / the turn's supply)

    A queue for one turn that doesn't fit in the last cell holds up the others too. Vehicles count as soon as they
    enter the road, so drivers don't all follow each other into a queue that has yet to form.
    """
    elapsed = time - choices.clock[0]
    fresh = 1.0 if is_regular else 0.0
    for road in range(wiring.cell_length.size):
        diagram = diagram_of(diagrams, road, dt, marks.special[road])
        present = steps = all_bound = broadcast(0.0)
        narrowest = diagram.capacity * load(diagrams.green, road)
        for cell in range(np.int64(wiring.cell_starts[road]), np.int64(wiring.cell_starts[road + 1])):
            present += load(state.vehicles, cell)
            if diagram.special:
                steps += 1.0 / (1.0 - diagram.bend * min(load(state.vehicles, cell), diagram.peak)) - 1.0
                narrowest = min(narrowest, cap_of(controls.cell_capacity, cell, diagram, dt))
        free = load(diagrams.crossing_time, road)
        flow = max(narrowest, diagram.capacity * _LEAST_CAPACITY) / dt
        # Before any queue shows it, a signal or an incident costs the longer headway at which vehicles pass it.
        driving = free + steps / load(diagrams.free_speed, road) + (1.0 / flow - dt / diagram.capacity)
        shared = max(driving + load(diagrams.red, road) * (1.0 - load(diagrams.green, road)) * 0.5, present / flow)
        for turn in range(np.int64(wiring.turn_starts[road]), np.int64(wiring.turn_starts[road + 1])):
            all_bound += load(bound, turn)
        scale = present / max(all_bound, _NEARLY_ZERO)
        first, stop = np.int64(graph.first_option[road]), np.int64(graph.last_option[road])
        for turn in range(first, stop):
            supply = _supply(graph.option_to[turn], diagrams, state, dt)
            if turns is not None and marks.is_by_turn[road]:
                own = (
                    load(turns.width, turn)
                    * load(turns.pace, turn)
                    * load(turns.green, turn)
                    * load(turns.unblocked, turn)
                )
                supply = min(supply, load(diagrams.capacity, road) * max(own, _LEAST_CAPACITY))
            supply = max(supply, load(choices.passed, turn) / max(elapsed, dt))
            store(choices.passed, turn, load(choices.passed, turn) * (1.0 - fresh))
            store(choices.weight, turn, load(bound, turn) * scale / supply)
            shared = max(shared, (load(bound, turn) * scale - diagram.jam) / supply)
        for turn in range(first, stop):
            own = shared
            if turns is not None and marks.is_by_turn[road]:
                own += load(turns.extra_wait, turn)
            own, toll = max(own, load(choices.weight, turn)), graph.toll[turn]
            _put_cost(turn, free + toll, own + toll, time == 0, fresh, graph, drivers, choices)
        store(choices.road_time, road, shared)

    for entry in range(wiring.entries.size):
        wait = load(state.queue, entry) / _supply(wiring.entries[entry], diagrams, state, dt)
        for place in range(graph.entry_starts[entry], graph.entry_starts[entry + 1]):
            option = wiring.turn_to.size + np.int64(graph.starts[place])
            _put_cost(option, broadcast(0.0), wait, time == 0, fresh, graph, drivers, choices)


@lean_inline
def _by_way_of(option: int, graph: Graph, first: int, choices: Choices) -> Vector:
    return load(choices.cost, first + option) + load(choices.time_to_go, graph.option_to[np.uint64(option)])


@lean_inline
def _find_times_to_go(destination: int, graph: Graph, last_road: Floats, first: int, choices: Choices) -> None:
    """From each road's tail, by the costs from row `first` on.

    Sweeps from the destination outward until no time falls (Bellman and Ford). Unlike Dijkstra's order, one sweep
    serves all the runs of a vector, and the result is the same whichever of them needs the most.
    """
    for road in range(choices.time_to_go.shape[0]):
        store(choices.time_to_go, road, NO_WAY)
    for place in range(graph.end_starts[destination], graph.end_starts[destination + 1]):
        store(choices.time_to_go, graph.end_roads[place], load(last_road, graph.end_roads[place]))
    while True:
        fall = broadcast(0.0)
        for place in range(np.int64(graph.order_sizes[destination])):
            turn = graph.order[destination, np.uint64(place)]
            road = graph.turn_from[turn]
            old = load(choices.time_to_go, road)
            new = min(old, _by_way_of(np.int64(turn), graph, first, choices))
            store(choices.time_to_go, road, new)
            fall = max(fall, old - new)
        if not is_any_above_zero(fall):
            return


@lean_inline
def _is_a_way(time: Vector) -> Vector:
    """1 or 0."""
    return 1.0 - min(zero_below(time, NO_WAY / 2), 1.0)


@lean_inline
def _weigh(begin: int, stop: int, graph: Graph, sharpness: Floats, first: int, choices: Choices) -> Vector:
    """Fill `choices.weight` for one fork's options. Returns what makes shares of them; 0 if there is no way."""
    best, total = broadcast(NO_WAY), broadcast(0.0)
    for option in range(begin, stop):
        time = _by_way_of(option, graph, first, choices)
        store(choices.weight, option, time)
        best = min(best, time)
    for option in range(begin, stop):
        weight = max(1.0 - (load(choices.weight, option) - best) * load(sharpness, option), 0.0)
        weight = weight * weight
        store(choices.weight, option, weight)
        total += weight
    return _is_a_way(best) / max(total, _NEARLY_ZERO)


@lean_inline
def _keep_to_given_ways(begin: int, stop: int, row: int, scale: Vector, drivers: Drivers, choices: Choices) -> Vector:
    """Make shares of a fork's weights: those of the given ways, from `row` on, and for the rest, the weights' own."""
    rest = broadcast(1.0)
    for option in range(begin, stop):
        rest = rest - load(drivers.given, row + option)
    rest = zero_below(rest, _ROUNDING) * scale
    for option in range(begin, stop):
        store(choices.weight, option, load(drivers.given, row + option) + rest * load(choices.weight, option))
    return broadcast(1.0)


@lean_inline
def _move_shares(
    begin: int, stop: int, graph: Graph, first: int, row: int, scale: Vector, pace: Vector, news: bool, choices: Choices
) -> None:
    """Move a fork's shares, which start at `row`, a part `pace` of the way to their target.

    What a closure or a reopening changes in the target is added at once, and nothing else is. The sum is kept even
    where it is negative or leads nowhere, so that a short closure leaves drivers' leanings as it found them.
    """
    total, has_closures = broadcast(0.0), graph.has_closures
    for option in range(begin, stop):
        leaning, target = load(choices.leaning, row + option), load(choices.weight, option) * scale
        if news:
            leaning += target - load(choices.old_target, option)
        leaning = leaning * (1.0 - pace) + target * pace
        leaning = min(leaning, max(target, leaning - pace * _FADING))
        store(choices.leaning, row + option, leaning)
        total += leaning
    lacking, total = (1.0 - total) * scale, broadcast(0.0)
    for option in range(begin, stop):
        leaning = load(choices.leaning, row + option) + lacking * load(choices.weight, option)
        store(choices.leaning, row + option, leaning)
        if has_closures:
            leaning = max(leaning, 0.0) * _is_a_way(_by_way_of(option, graph, first, choices))
            store(choices.share, row + option, leaning)
            total += leaning
    if has_closures:
        lacking, total = max(1.0 - total, 0.0) * scale, max(total, 1.0)
        for option in range(begin, stop):
            share = load(choices.share, row + option) + lacking * load(choices.weight, option)
            store(choices.share, row + option, share / total)


@lean_inline
def has_news(roads: int, drivers: Drivers, choices: Choices) -> bool:
    """Whether a road has closed or opened in any run since the last choice."""
    changes = broadcast(0.0)
    for road in range(roads):
        change = load(drivers.closed, road) - load(choices.known_closed, road)
        changes += change * change
        store(choices.known_closed, road, load(drivers.closed, road))
    return is_any_above_zero(changes)


@lean_inline
def is_open(option: int, graph: Graph, choices: Choices) -> Vector:
    """1 where an option still leads to the destination of the class that chose last, and 0 elsewhere."""
    return _is_a_way(_by_way_of(option, graph, 0, choices))


@lean_inline
def choose(
    kind: int,
    graph: Graph,
    diagrams: CellDiagrams,
    drivers: Drivers,
    choices: Choices,
    time: float,
    is_regular: bool,
    news: bool,
) -> None:
    """Bring a class's shares up to date. The informed move a part dt / (dt + reaction) of the way."""
    destination, is_informed = graph.destination[kind], graph.is_informed[kind]
    options, elapsed = graph.option_to.size, time - choices.clock[0] if is_regular else 0.0
    pace = (
        elapsed / max(elapsed + load(drivers.reaction, 0), _NEARLY_ZERO) if is_informed and time > 0 else broadcast(1.0)
    )
    last_road = choices.road_time if is_informed else diagrams.crossing_time
    # After news, a first round finds the targets as they would be without it.
    for is_old in range(1 if news else 0, -1, -1):
        first = (2 * np.int64(is_informed) + is_old) * options
        _find_times_to_go(destination, graph, last_road, first, choices)
        # A lone option's share changes only when a road closes or opens.
        for fork in graph.forks[: graph.forks.size if news or time == 0 else graph.branching]:
            begin, stop = np.int64(graph.first_option[fork]), np.int64(graph.last_option[fork])
            if stop == begin + 1:
                store(choices.share, kind * options + begin, _is_a_way(_by_way_of(begin, graph, first, choices)))
                continue
            scale = _weigh(begin, stop, graph, drivers.sharpness, first, choices)
            if drivers.given.shape[0] and not is_informed:
                scale = _keep_to_given_ways(begin, stop, np.int64(destination) * options, scale, drivers, choices)
            if not is_old:
                _move_shares(begin, stop, graph, first, kind * options, scale, pace, news, choices)
            for option in range(begin, stop if is_old else begin):
                store(choices.old_target, option, load(choices.weight, option) * scale)
