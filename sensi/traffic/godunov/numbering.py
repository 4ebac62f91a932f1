"""The network in the kernel's order, with leaving and waiting at a dead end as turns like any other."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sensi.arrays import Floats, Ints
from sensi.network.network import Network
from sensi.traffic.godunov.packed import Wiring
from sensi.traffic.groups import ranges_of

_SMALLEST_STRIP = 64  # roads
_CACHED_ROADS = 400  # so few need no strips


class Numbering:
    """The kernel's order of the network: `roads`, `cells`, `turns` and `entries` list the network's positions in it.

    Each of `ways_out` lists roads that get one more turn, into a made-up road of that list's own.
    """

    def __init__(self, network: Network, ways_out: Sequence[Ints] = ()) -> None:
        count, counts = len(network.roads), np.diff(network.cell_starts)
        self._exit_share = network.roads["exit_share"].to_numpy(float)
        self._staying = 1 - self._exit_share[network.turn_from]
        self._exits = np.flatnonzero(self._exit_share > 0)
        has_turns = np.bincount(network.turn_from, minlength=count) > 0
        self._dead_ends = np.flatnonzero(~has_turns & (self._exit_share < 1))
        source = np.concatenate([network.turn_from, self._exits, self._dead_ends, *ways_out])
        outside, wall = np.full(self._exits.size, count), np.full(self._dead_ends.size, count + 1)
        target = np.concatenate(
            [
                network.turn_to,
                outside,
                wall,
                *(np.full(len(roads), count + 2 + place) for place, roads in enumerate(ways_out)),
            ]
        )
        self._more_turns = sum(map(len, ways_out))
        turn_counts = np.bincount(source, minlength=count)

        strip = _strips(network)
        # A road is received with the strip before its own if that one feeds it.
        received_with = strip.copy()
        np.minimum.at(received_with, network.turn_to, strip[network.turn_from])
        # Roads of one shape follow each other, so that the processor foresees where each loop ends.
        self.roads = np.lexsort((turn_counts, counts, received_with, strip))
        strips, receiving = (
            np.searchsorted(one[self.roads], np.arange(strip.max() + 2)) for one in (strip, received_with)
        )
        self.place_of_road = np.argsort(np.append(self.roads, count + np.arange(2 + len(ways_out))))
        self.cells = ranges_of(network.cell_starts[self.roads], counts[self.roads])
        self.turns = np.argsort(self.place_of_road[source], kind="stable")
        self.place_of_turn = np.argsort(self.turns)[: len(network.turns)]
        self.turn_from = self.place_of_road[source[self.turns]]
        entries = self.place_of_road[np.flatnonzero(network.roads["entry"].to_numpy(bool))]
        self.entries = np.argsort(entries)
        indices = (
            np.append(0, np.cumsum(counts[self.roads])),
            np.append(0, np.cumsum(turn_counts[self.roads])),
            self.place_of_road[target[self.turns]],
            entries[self.entries],
            network.cell_starts[self.roads],
            self.roads,
            strips,
            receiving,
            np.searchsorted(entries[self.entries], strips),
        )
        cell_length = network.cell_lengths[network.cell_starts[self.roads]]
        self.wiring = Wiring(cell_length, *(each.astype(np.uint32) for each in indices))

    def shares(self, turning: Floats) -> Floats:
        """Of all the kernel's turns, from the shares (run, turn) of the traffic that stays on the network."""
        ends = np.append(self._exit_share[self._exits], 1 - self._exit_share[self._dead_ends])
        return self._per_turn(turning * self._staying, np.append(ends, np.zeros(self._more_turns)))

    def widening(self, ratios: Floats) -> Floats:
        return self._per_turn(ratios, np.ones(self._exits.size + self._dead_ends.size + self._more_turns))

    def _per_turn(self, real: Floats, made_up: Floats) -> Floats:
        return np.hstack([real, np.broadcast_to(made_up, (len(real), made_up.size))])[:, self.turns]


def _ranks(network: Network) -> Ints:
    """How many roads end before each road's head, in an order of the junctions that keeps neighbours close."""
    size = len(network.junctions)
    links = sparse.csr_array((np.ones(len(network.roads)), (network.tails, network.heads)), (size, size))
    heads = np.argsort(reverse_cuthill_mckee(links + links.T, symmetric_mode=True))[network.heads]
    return np.searchsorted(np.sort(heads), heads)


def _strips(network: Network) -> Ints:
    """Each road's strip, such that no turn skips one. The roads into a junction share a strip."""
    ranks, roads = _ranks(network), len(network.roads)
    source, target = ranks[network.turn_from], ranks[network.turn_to]
    reach = np.arange(roads)
    np.maximum.at(reach, np.minimum(source, target), np.maximum(source, target))
    reach = np.maximum.accumulate(reach)
    starts = [0, roads if roads <= _CACHED_ROADS else _SMALLEST_STRIP]
    while starts[-1] < roads:
        starts.append(max(reach[starts[-1] - 1] + 1, starts[-1] + _SMALLEST_STRIP))
    return np.searchsorted(starts, ranks, "right") - 1
