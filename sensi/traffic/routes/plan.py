"""Which trips the kernel follows: their destinations, merged if need be, and the pairs that have a way."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph, csr_array

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, some_of
from sensi.network.free_times import turn_graph
from sensi.traffic.routes.given_ways import GivenWays
from sensi.traffic.scenario.scenario import Scenario
from sensi.traffic.scenario.values import Runs
from sensi.wording import amount, counted, percent

MAX_SIZE = 12_000_000  # turns times destinations, and twice that if only some drivers are informed


class TripPlan:
    """`origins` and `destinations` list the roads of each, and `pairs` (pair, 2) are those of the scenario's trips.

    `is_made` is false for a pair whose destination has been merged into its origin.
    In `network`, every road on which a trip may start is an entry. `nominal` holds the factors' nominal values.
    """

    def __init__(self, scenario: Scenario, nominal: Runs, period: float) -> None:
        trips, routing, network = scenario.trips, scenario.routing, scenario.network
        assert trips is not None
        self.origins, self.destinations, self.pairs = trips.origins, trips.destinations, trips.pairs
        is_entry = network.roads["entry"].to_numpy(bool) | np.isin(
            range(len(network.roads)), np.concatenate(self.origins)
        )
        self.network = replace(network, roads=network.roads.assign(entry=is_entry))
        self.is_made, self._is_moved = np.ones(len(self.pairs), bool), np.zeros(len(self.pairs), bool)
        informed = routing.informed
        self.kinds_of_driver = [True] * (informed.high > 0) + [False] * (informed.low < 1)  # whether each is informed
        self.notes: list[str] = []
        self._refuse_too_many(min(len(self.destinations), routing.destinations or MAX_SIZE))

        flows = trips.of(nominal, (0.0, period or 1.0))[0]
        times = self._times_of_pairs()
        if np.isinf(times).all():
            raise InputError(
                f"no trip has a way, such as {_named(scenario, [0])}. Check the one-way roads.", ("trips",)
            )
        causes = "Check the one-way roads, the banned turns and the zones."
        if len(self.destinations) > (routing.destinations or MAX_SIZE):
            self._merge(routing.destinations or MAX_SIZE, flows)
            had_a_way, times = np.isfinite(times), np.where(self.is_made, self._times_of_pairs(), 0.0)
            if np.isinf(times[had_a_way]).any():
                causes = "Some had one before their destination was merged into another: raise routing.destinations."
        self.given_ways = None
        if trips.own_pairs.size and network._departures and network._departures.routed_share and informed.low < 1:
            self.given_ways = GivenWays(
                network, trips.own_pairs, np.where(self._is_moved, -1, self.pairs[:, 1]), self.destinations
            )
        self.stranded = ""
        if (stranded := np.flatnonzero(np.isinf(times))).size:
            self.stranded = (
                f"{counted(stranded.size, 'pair')} of origin and destination ({_named(scenario, stranded)}), with "
                f"{percent(flows[stranded].sum() / (flows.sum() or 1))} of the trips, have no way even with every road "
                f"open. Those trips count as cut off. {causes}"
            )

    def _refuse_too_many(self, destinations: int) -> None:
        turns, kinds = len(self.network.turns) + len(self.network.roads), len(self.kinds_of_driver)
        if turns * destinations * kinds > MAX_SIZE:
            twice = ", each with informed and other drivers," * (kinds > 1)
            raise InputError(
                f"{turns:,} turns and exits times {destinations:,} destinations{twice} is over the limit of "
                f"{MAX_SIZE:,}. Merge the zones: with routing: {{destinations: {MAX_SIZE // (turns * kinds)}}} or "
                "fewer, trips to the others end at the nearest that is kept.",
                ("trips",),
            )

    def times_to_go(self) -> Iterator[Floats]:
        """For each destination, the time from each road's head at free speed."""
        backward = turn_graph(self.network).T.tocsr()
        for roads in self.destinations:
            yield (
                csgraph.dijkstra(backward, indices=roads, min_only=True)
                if len(roads)
                else np.full(backward.shape[0], np.inf)
            )

    def _times_of_pairs(self) -> Floats:
        starts, sizes = np.concatenate(self.origins), np.array(list(map(len, self.origins)))
        origin, times = np.repeat(np.arange(sizes.size), sizes), np.full((len(self.destinations), sizes.size), np.inf)
        for own, to_go in zip(times, self.times_to_go(), strict=True):
            np.minimum.at(own, origin, to_go[starts])
        return times[self.pairs[:, 1], self.pairs[:, 0]]

    def _merge(self, count: int, flows: Floats) -> None:
        """Keep one destination after another: each time the one whose trips would otherwise be moved the most."""
        graph, least = turn_graph(self.network), 1e-9 * (flows.max() or 1)
        weights = np.bincount(self.pairs[:, 1], flows, len(self.destinations)).astype(float) + least
        roads, sizes = np.concatenate(self.destinations), np.array(list(map(len, self.destinations)))
        owner = np.repeat(np.arange(sizes.size), sizes)
        kept, nearest, apart = list[int](), np.zeros(sizes.size, np.int64), np.full(sizes.size, 1e30)
        for place in range(count):
            kept.append(int(np.where(np.isin(np.arange(sizes.size), kept), -1, weights * apart).argmax()))
            times, own = np.full(sizes.size, np.inf), self.destinations[kept[-1]]
            np.minimum.at(
                times, owner, csgraph.dijkstra(graph, False, own, min_only=True)[roads] if len(own) else np.inf
            )
            times[kept[-1]] = -1.0
            nearest[times < apart], apart = place, np.minimum(apart, times)
        is_moved = ~np.isin(np.arange(sizes.size), kept)
        moved = np.average(apart[is_moved].clip(max=1e9), weights=weights[is_moved])
        share, unit = percent(weights[is_moved].sum() / weights.sum()), " s" * self.network.physical
        self.notes.append(
            f"{sizes.size:,} destinations are merged into {count:,}. So {share} of the trips end elsewhere, on average "
            f"{amount(moved)}{unit} away at free speed, and the roads into the others carry more than they really do."
        )
        self.destinations = [self.destinations[index] for index in kept]
        starts, ends = (
            self._junctions(self.origins, self.network.tails),
            self._junctions(self.destinations, self.network.heads),
        )
        self._is_moved, self.pairs = (
            is_moved[self.pairs[:, 1]],
            np.column_stack([self.pairs[:, 0], nearest[self.pairs[:, 1]]]),
        )
        self.is_made = ~self._is_moved | ((starts @ ends.T).toarray()[*self.pairs.T] == 0)
        if not self.is_made.all():
            share = percent(flows[~self.is_made].sum() / (flows.sum() or 1))
            self.notes.append(
                f"With merged destinations, {share} of the trips would end where they start, and are left out."
            )

    def _junctions(self, places: list[Ints], junction_of_road: Ints) -> csr_array:
        """(place, junction): above 0 where one of a place's roads has the junction."""
        junctions, starts = junction_of_road[np.concatenate(places)], np.cumsum([0, *map(len, places)])
        return csr_array((np.ones(junctions.size), junctions, starts), (len(places), len(self.network.junctions)))


def _named(scenario: Scenario, pairs: Ints | list[int]) -> str:
    trips = scenario.trips
    assert trips is not None
    ends = trips.pairs[pairs[:4]]
    return some_of([f"{trips.origin_names[origin]} to {trips.destination_names[end]}" for origin, end in ends])
