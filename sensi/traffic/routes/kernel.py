"""The scheme over time, with the cells of `godunov.scheme` and turning shares from the mix of each road."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Floats
from sensi.jit import lean_inline, lean_kernel
from sensi.traffic import quantities
from sensi.traffic.godunov import scheme
from sensi.traffic.godunov.counts import count_queues, is_read, read_counts
from sensi.traffic.godunov.kernel import Tallies, account, drive_strip, drop_traces, observe, receive_strip, take
from sensi.traffic.godunov.packed import CellDiagrams, Controls, Detectors, Lights, Marks, State, Steps, Turns, Wiring
from sensi.traffic.godunov.scheme import add
from sensi.traffic.godunov.vector import is_any_above_zero, load, store
from sensi.traffic.routes import choice
from sensi.traffic.routes import mix as mixing
from sensi.traffic.routes.packed import ARRIVED, GIVEN_UP, LONGEST_PERIOD, REGULAR, Choices, Curves, Drivers, Graph, Mix

_STEPS_BETWEEN_DROPS = 32


@lean_inline
def _count_trips(step: int, dt: float, roads: int, state: State, mix: Mix, curves: Curves, tallies: Tallies) -> None:
    """Extend the curves by a step, and tally all who left the network in it."""
    arrived, given_up = take(state.inflow, roads + ARRIVED), take(state.inflow, roads + GIVEN_UP)
    store(tallies.left, 0, load(tallies.left, 0) + arrived + given_up)
    store(curves.begun, step + 1, load(curves.begun, step) + load(mix.flows, mixing.SETTING_OUT) * dt)
    store(curves.refused, step + 1, load(curves.refused, step) + load(mix.flows, mixing.WITH_NO_WAY) * dt)
    store(curves.completed, step + 1, load(curves.completed, step) + arrived)
    store(curves.given_up, step + 1, load(curves.given_up, step) + given_up + take(mix.flows, mixing.SENT_HOME))


@partial(lean_kernel, inlining=[scheme, quantities])
def advance(
    first: int,
    stop: int,
    is_steady: bool,
    steps: Steps,
    is_choice: NDArray[np.uint8],
    wiring: Wiring,
    marks: Marks,
    detectors: Detectors,
    graph: Graph,
    diagrams: CellDiagrams,
    controls: Controls,
    turns: Turns | None,
    lights: Lights,
    state: State,
    tallies: Tallies,
    drivers: Drivers,
    choices: Choices,
    mix: Mix,
    curves: Curves,
    fields: Floats,
    outputs: Floats,
    traffic: Floats,
) -> None:
    """Move one vector of runs through the rows of `steps` from `first` up to `stop`. The last row only observes.

    Drivers choose anew at the steps that `is_choice` marks. `is_steady` says that demand changes no more, so that
    a network that has emptied needs no more work. At each output time it fills `fields`, `outputs` and
    `traffic`, each (run, time, ...). Cutting the steps into more calls changes no bit of the result.
    """
    roads, entries, strips = wiring.cell_length.size, wiring.entries.size, wiring.road_strips.size - 1
    is_starting, is_over = True, False
    for step in range(first, stop):
        time, dt = steps.starts[step], steps.lengths[step]
        if is_read(step, steps, detectors):
            read_counts(step, steps, wiring, diagrams, controls, turns, detectors, state, traffic)
        if is_over and steps.output[step] < 0:
            _count_trips(step, dt, roads, state, mix, curves, tallies)
            account(state.totals, tallies, 0, dt)
            continue
        for strip in range(strips):
            receive_strip(strip, dt, wiring, marks, diagrams, controls, state)
        if steps.output[step] >= 0:
            observe(steps.output[step], wiring, diagrams, state, fields, outputs)
        if steps.queue_weight[step] > 0:
            count_queues(0, roads, steps.queue_weight[step], wiring, diagrams, state)

        is_last = step == steps.starts.size - 1
        due = LONGEST_PERIOD if is_choice[step] > 0 or is_last else min(step & -step, LONGEST_PERIOD)
        count = np.searchsorted(graph.periods, due, "right")
        mixing.pass_on(count, wiring, graph, controls, state, choices, mix)
        changed = take(drivers.changed, 0)
        for entry in range(entries if is_starting else 0):
            if graph.entry_period[entry] <= due:
                mixing.let_in(entry, wiring, graph, state, mix, time)
            elif is_any_above_zero(changed):
                mixing.join_queue(entry, graph, mix, time, changed)
        if is_last:
            return
        if is_choice[step]:
            is_regular = is_choice[step] == REGULAR
            choice.look(
                wiring,
                marks,
                graph,
                diagrams,
                controls,
                turns,
                state,
                drivers,
                choices,
                mix.bound,
                dt,
                time,
                is_regular,
            )
            mixing.take_back_turns(wiring, graph, drivers, mix)
            news = choice.has_news(roads, drivers, choices)
            found = 0
            for kind in range(graph.destination.size):
                choice.choose(kind, graph, diagrams, drivers, choices, time, is_regular, news)
                if news:
                    mixing.requeue(kind, wiring, graph, choices, state, mix)
                found = mixing.find_turns(kind, found, is_starting, wiring, graph, choices, mix)
            if is_regular:
                choices.clock[0] = time
            mixing.list_items(found, wiring, graph, drivers, choices, mix)
        if is_choice[step] > 0 or is_any_above_zero(changed):
            mixing.set_rates(wiring, graph, drivers, choices, controls, mix)
        mixing.take_in(count, wiring, graph, controls, state, mix)

        if turns is not None:
            scheme.give_way(0, marks.yielding.size, marks, turns)
        scheme.switch(0, marks.lit.size, marks.lit, lights, state.green, time, dt)
        entered, queued = scheme.admit(0, entries, wiring.entries, controls.demand, state, dt)
        store(tallies.entered, 0, entered)
        store(tallies.queued, 0, queued)
        if is_steady and due == LONGEST_PERIOD:  # every entry has just handed on its vehicles
            is_starting = is_any_above_zero(entered + queued + load(mix.flows, mixing.WITH_NO_WAY))
        for road in range(roads):
            add(mix.decided, road, load(state.undecided, road))
        for strip in range(strips):
            add(tallies.left, 0, drive_strip(strip, dt, wiring, marks, diagrams, controls, turns, state))
        _count_trips(step, dt, roads, state, mix, curves, tallies)
        account(state.totals, tallies, 0, dt)
        if (step + 1) % _STEPS_BETWEEN_DROPS == 0:
            left = drop_traces(state, mixing.TRACE)
            is_over = not is_starting and not is_any_above_zero(left)
