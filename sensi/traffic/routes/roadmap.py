"""The network as drivers with destinations see it, in the kernel's order."""

import numpy as np
from scipy.sparse import csgraph

from sensi.arrays import Floats, Ints
from sensi.network.free_times import RESERVED_TIME, crossing_times, turn_graph
from sensi.network.network import Network
from sensi.traffic.godunov.numbering import Numbering
from sensi.traffic.routes.choice import WIDTH
from sensi.traffic.routes.packed import ARRIVED, GIVEN_UP, NONE, Graph
from sensi.traffic.routes.plan import TripPlan
from sensi.traffic.routes.timing import mix_periods, period_for
from sensi.traffic.scenario.scenario import Scenario

_NUMBERS_AT_ONCE = 5_000_000


class Roadmap:
    """The `numbering` of a scenario with trips, and its `graph`."""

    def __init__(self, scenario: Scenario, plan: TripPlan) -> None:
        network, self.plan = plan.network, plan
        roads = len(network.roads)
        ends = np.unique(np.concatenate(plan.destinations))
        self.numbering = numbering = Numbering(network, [ends, np.arange(roads if scenario.closures else 0)])
        wiring, place = numbering.wiring, numbering.place_of_road
        turn_to, turn_starts = wiring.turn_to.astype(np.int64), wiring.turn_starts.astype(np.int64)

        # An entry of the network's own at which no trip starts has a start all the same, for its other traffic.
        origins = [place[some] for some in plan.origins]
        start_road = np.concatenate([*origins, np.setdiff1d(wiring.entries, np.concatenate(origins))])
        origin_starts = turn_to.size + np.cumsum([0, *map(len, origins)])
        real_turns = np.bincount(numbering.turn_from[turn_to < roads], minlength=roads)
        loops = _loop_times(network, 2 * WIDTH * scenario.routing.spread.high)[numbering.roads]
        loop_time = np.append(loops, [np.inf] * (place.size - roads))[np.concatenate([turn_to, start_road])]

        order = np.zeros((len(plan.destinations), len(network.turns)), np.uint32)
        sizes, crossing = np.zeros(len(plan.destinations), np.int64), crossing_times(network)
        for index, (own, times) in enumerate(zip(plan.destinations, plan.times_to_go(), strict=True)):
            ahead = (times + crossing)[network.turn_to]
            times[own] = np.inf  # trips end there, and choose nothing
            ahead[np.isinf(times[network.turn_from])] = np.inf
            sizes[index] = np.isfinite(ahead).sum()
            order[index] = numbering.place_of_turn[np.argsort(ahead, kind="stable")]
        has_trips = np.zeros((len(plan.destinations), len(origins)), bool)
        has_trips[plan.pairs[:, 1], plan.pairs[:, 0]] = True

        cells: Ints = np.diff(wiring.cell_starts).astype(np.int64)
        periods = mix_periods(network)[numbering.roads]
        by_period, by_entry = np.argsort(periods, kind="stable"), np.argsort(start_road, kind="stable")

        def turn_into(made_up: int) -> Ints:
            turns = np.full(roads, NONE, np.int64)
            turns[numbering.turn_from[turn_to == roads + made_up]] = np.flatnonzero(turn_to == roads + made_up)
            return turns

        options = np.append(real_turns, list(map(len, origins)))
        arrays = {
            "first_option": np.concatenate([turn_starts[:-1], origin_starts[:-1]]),
            "last_option": np.concatenate([turn_starts[:-1] + real_turns, origin_starts[1:]]),
            "forks": np.argsort(options < 2, kind="stable"),
            "option_to": np.concatenate([turn_to, start_road]),
            "turn_from": numbering.turn_from,
            "arriving": turn_into(ARRIVED),
            "giving_up": turn_into(GIVEN_UP),
            "end_starts": np.cumsum([0, *map(len, plan.destinations)]),
            "end_roads": place[np.concatenate(plan.destinations)],
            "order": order,
            "order_sizes": sizes,
            "destination": np.repeat(np.arange(len(plan.destinations)), len(plan.kinds_of_driver)),
            "by_period": by_period,
            "periods": periods[by_period],
            "entry_period": period_for(cells[wiring.entries]),
            "entry_starts": np.searchsorted(start_road[by_entry], [*wiring.entries, roads]),
            "starts": by_entry,
            "start_entry": np.searchsorted(wiring.entries, start_road),
        }
        self.graph = Graph(
            **{name: array.astype(np.uint32) for name, array in arrays.items()},
            has_closures=bool(scenario.closures),
            branching=int((options > 1).sum()),
            loop_time=loop_time,
            toll=np.where(
                np.isin(range(turn_to.size), numbering.place_of_turn[network._is_reserved]), RESERVED_TIME, 0.0
            ),
            has_trips=has_trips,
            is_informed=np.tile(plan.kinds_of_driver, len(plan.destinations)),
        )


def _loop_times(network: Network, limit: float) -> Floats:
    """For each road, the least time in which it leads back to its tail; infinite beyond about `limit`."""
    roads, graph = len(network.roads), turn_graph(network)
    crossing = crossing_times(network)
    back = np.full(roads, np.inf)
    short = np.flatnonzero(crossing < limit)
    for some in np.array_split(short, short.size * roads // _NUMBERS_AT_ONCE + 1):
        if some.size:
            times = csgraph.dijkstra(graph, indices=some, limit=limit)
            back[some] = times.min(axis=1, where=network.heads == network.tails[some, None], initial=np.inf)
    return crossing + back
