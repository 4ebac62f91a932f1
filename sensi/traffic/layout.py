"""The network in the kernel's order, with leaving and waiting at a dead end as turns like any other."""

import numpy as np

from sensi.network.network import Network
from sensi.traffic.groups import ranges_of
from sensi.traffic.packed import Floats, Ints, Wiring


class Layout:
    """`roads`, `cells` and `turns` list the network's positions in the kernel's order."""

    def __init__(self, network: Network) -> None:
        count, counts = len(network.roads), np.diff(network.cell_starts)
        self._exit_share = network.roads["exit_share"].to_numpy(float)
        self._staying = 1 - self._exit_share[network.turn_from]
        self._exits = np.flatnonzero(self._exit_share > 0)
        has_turns = np.bincount(network.turn_from, minlength=count) > 0
        self._dead_ends = np.flatnonzero(~has_turns & (self._exit_share < 1))
        source = np.concatenate([network.turn_from, self._exits, self._dead_ends])
        outside, wall = np.full(self._exits.size, count), np.full(self._dead_ends.size, count + 1)
        target = np.concatenate([network.turn_to, outside, wall])
        turn_counts = np.bincount(source, minlength=count)

        self.roads = _order(network, counts, turn_counts)
        self.place_of_road = np.argsort(np.append(self.roads, [count, count + 1]))
        self.cells = ranges_of(network.cell_starts[self.roads], counts[self.roads])
        self.turns = np.argsort(self.place_of_road[source], kind="stable")
        self.place_of_turn = np.argsort(self.turns)[: len(network.turns)]
        self.turn_from = self.place_of_road[source[self.turns]]
        indices = (
            np.append(0, np.cumsum(counts[self.roads])),
            np.append(0, np.cumsum(turn_counts[self.roads])),
            self.place_of_road[target[self.turns]],
            self.place_of_road[np.flatnonzero(network.roads["entry"].to_numpy(bool))],
            network.cell_starts[self.roads],
        )
        cell_starts, turn_starts, turn_to, entries, field_starts = (each.astype(np.uint32) for each in indices)
        cell_length = network.cell_lengths[network.cell_starts[self.roads]]
        self.wiring = Wiring(cell_starts, turn_starts, turn_to, entries, cell_length, field_starts)

    def shares(self, turning: Floats) -> Floats:
        """Of all the kernel's turns, from the shares (run, turn) of the traffic that stays on the network."""
        ends = np.append(self._exit_share[self._exits], 1 - self._exit_share[self._dead_ends])
        return self._per_turn(turning * self._staying, ends)

    def widening(self, ratios: Floats) -> Floats:
        return self._per_turn(ratios, np.ones(self._exits.size + self._dead_ends.size))

    def _per_turn(self, real: Floats, made_up: Floats) -> Floats:
        return np.hstack([real, np.broadcast_to(made_up, (len(real), made_up.size))])[:, self.turns]


def _order(network: Network, cells: Ints, turns: Ints) -> Ints:
    return np.arange(len(cells))
