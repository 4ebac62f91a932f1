"""The road network that every other package works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from sensi.arrays import Bools, Floats, Ints
from sensi.network.build import checked_tables, checked_zones, grid_tables
from sensi.network.control import Control, Turn, TurnControl
from sensi.network.departures import Departures
from sensi.network.places import Places
from sensi.network.trips import StatedTrips, Trips, checked_trips, implied_trips


class Note(NamedTuple):
    """One thing that was "read", "assumed" or "repaired" on the way from a file to a network."""

    kind: str
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """One-way roads between junctions, each cut into equal cells.

    Make one with `Network.manhattan`, `Network.from_tables` or `sensi.read_network`. Don't edit its tables in
    place, since what follows from them is cached: pass edited copies to `from_tables`.

    Args:
        roads: By road id: tail, head, length (m), cells, free_speed (m/s), capacity (veh/s) and jam_density (veh/m)
            of all lanes together, name, road_class; entry (may vehicles join at its tail?), demand (veh/s that do),
            exit_share (the share of its traffic that leaves the network at its head).
        junctions: By junction id: x, y, which are NaN where unknown.
        turns: The allowed turns in road order: from_road, to_road, share. The shares of a road sum to 1 and divide
            the traffic that stays on the network.
        notes: What was read, assumed and repaired on the way from a file.
        physical: Whether its numbers are metres, seconds and vehicles. The grid has no units.
        geographic: Whether x and y are longitude and latitude.
        merged: For the id of each road that was merged, as text, the road that holds it.
        shapes: For the id of each road that bends, its points (point, 2).
        signals: The junctions at which its file has traffic signals.
        zones: For each zone's id, the junctions at which its trips start and end.

    >>> network = sensi.Network.manhattan(3)
    >>> wider = network.roads.assign(capacity=0.3)
    >>> sensi.Network.from_tables(wider, network.junctions, network.turns)
    <Network: 24 roads, 9 junctions, 240 cells>
    """

    roads: pd.DataFrame
    junctions: pd.DataFrame
    turns: pd.DataFrame
    notes: tuple[Note, ...] = ()
    physical: bool = True
    geographic: bool = False
    merged: Mapping[str, Any] = field(default_factory=dict)
    shapes: Mapping[Any, Floats] = field(default_factory=dict)
    signals: tuple[Any, ...] = ()
    zones: Mapping[Any, tuple[Any, ...]] = field(default_factory=dict)
    _stated_trips: StatedTrips | None = None  # those that came with it, packed
    # For a zone that its file gives by roads, those on which its trips start, and those where they end.
    _zone_roads: Mapping[Any, tuple[tuple[Any, ...], tuple[Any, ...]]] = field(default_factory=dict)
    _departures: Departures | None = None  # when a scenario begins, and its trips over time and their ways
    _control: Control = field(default_factory=Control)  # a scenario's signal programs, right of way and lanes by turn
    _sumo_config: Path | None = None  # which `type: sumo` runs

    @staticmethod
    def manhattan(size: int, cells_per_road: int = 10) -> "Network":
        """A square grid of two-way streets, with length 1, jam density 1, critical density 0.3 and capacity 0.25.

        Junctions count from 1, row by row from the bottom left. Roads count from 1: rightward (row by row),
        leftward, upward (column by column), downward.

        Args:
            size: How many junctions lie along each side; 2 or more.
            cells_per_road: How many equal cells each road has.

        >>> sensi.Network.manhattan(3, cells_per_road=5)
        <Network: 24 roads, 9 junctions, 120 cells>
        """
        return replace(Network.from_tables(*grid_tables(size, cells_per_road)), physical=False)

    @staticmethod
    def from_tables(
        roads: Any,
        junctions: Any = None,
        turns: Any = None,
        *,
        cell_length: float | None = None,
        trips: Any = None,
        zones: Mapping[Any, Any] | None = None,
    ) -> "Network":
        """A network from tables with the columns of `Network`, in metres, seconds and vehicles. Nothing is repaired.

        Args:
            roads: A DataFrame, or what makes one, with at least tail, head and length. The ids are its index, or a
                column `road` or `id`. A road is by default one lane at 50 km/h.
            junctions: x and y, by junction id. By default the roads' ends, with no coordinates.
            turns: from_road, to_road and optionally share. By default every turn, with equal shares.
            cell_length: In metres; by default 100. Without a column `cells`, cells are this long or a little longer.
            trips: origin, destination and flow (veh/s), as in `Network.trips`. By default those that the shares imply.
            zones: For each zone's id, a list of its junctions. By default there are none.

        >>> roads = {"road": ["in", "out"], "tail": [1, 2], "head": [2, 3], "length": [900, 600]}
        >>> sensi.Network.from_tables(roads, cell_length=50)
        <Network: 2 roads, 3 junctions, 30 cells>
        >>> trips = {"origin": [1], "destination": [3], "flow": [0.25]}
        >>> sensi.Network.from_tables(roads, trips=trips).trips
           origin  destination  flow
        0       1            3  0.25
        """
        tables = checked_tables(roads, junctions, turns, cell_length)
        network = Network(*tables, zones={} if zones is None else checked_zones(zones, tables[1].index))
        if trips is None or not len(pd.DataFrame(trips)):
            return network
        found = checked_trips(trips, network._places)
        notes = tuple(Note("repaired", text) for text in found.notes)
        return replace(network, _stated_trips=StatedTrips.of(found, network._places), notes=notes)

    @cached_property
    def trips(self) -> pd.DataFrame:
        """A row for each pair of places that has trips: origin, destination, flow (veh/s).

        They are those that came with the network, or else those between junctions that its demand and shares imply.
        A scenario's are means over the time in which its trips start.
        An id is that of a zone, or else a junction, or else a road; where that would mislead, it reads as "road 3".
        Raises InputError if a file of trips that was found beside the network is faulty.

        >>> roads = {"tail": [1, 2], "head": [2, 3], "length": 500, "demand": [0.4, 0], "exit_share": [0.25, 1]}
        >>> sensi.Network.from_tables(roads).trips
           origin  destination  flow
        0       1            2   0.1
        1       1            3   0.3
        """
        return self._numbered_trips.table(self._places)

    @cached_property
    def _numbered_trips(self) -> Trips:
        """The trips as arrays, with the numbers that their ends have in `_places`."""
        if self._stated_trips:
            return self._stated_trips.unpacked(self._places)
        turns = self.turns["share"].to_numpy(float), (self.turn_from, self.turn_to)
        return implied_trips(
            self.roads, (self.tails, self.heads), csr_array(turns, 2 * (len(self.roads),)), self._places
        )

    @cached_property
    def _places(self) -> Places:
        """Its zones, junctions and roads in one numbering, as the ends of trips."""
        ends = self.tails, self.heads
        return Places(self.zones, self.junctions.index, self.roads.index, self.road_places, ends, self._zone_roads)

    @cached_property
    def road_places(self) -> dict[str, int]:
        """Position in `roads` by id, as text. A merged road has that of the road that holds it.

        >>> sensi.Network.manhattan(2, cells_per_road=4).road_places["3"]
        2
        """
        places = {str(road): place for place, road in enumerate(self.roads.index)}
        return places | {road: places[str(holder)] for road, holder in self.merged.items()}

    @cached_property
    def junction_places(self) -> dict[str, int]:
        """Position in `junctions` by id, as text.

        >>> sensi.Network.manhattan(2, cells_per_road=4).junction_places["4"]
        3
        """
        return {str(junction): place for place, junction in enumerate(self.junctions.index)}

    @cached_property
    def tails(self) -> Ints:
        """The position in `junctions` of each road's tail, as (road,).

        >>> sensi.Network.manhattan(2, cells_per_road=4).tails[:2].tolist()
        [0, 2]
        """
        return self.junctions.index.get_indexer(self.roads["tail"])

    @cached_property
    def heads(self) -> Ints:
        """The position in `junctions` of each road's head, as (road,).

        >>> sensi.Network.manhattan(2, cells_per_road=4).heads[:2].tolist()
        [1, 3]
        """
        return self.junctions.index.get_indexer(self.roads["head"])

    @cached_property
    def turn_from(self) -> Ints:
        """The position in `roads` of the road that each turn leaves, as (turn,).

        >>> sensi.Network.manhattan(2, cells_per_road=4).turn_from[:2].tolist()
        [0, 0]
        """
        return self.roads.index.get_indexer(self.turns["from_road"])

    @cached_property
    def turn_to(self) -> Ints:
        """The position in `roads` of the road that each turn enters, as (turn,).

        >>> sensi.Network.manhattan(2, cells_per_road=4).turn_to[:2].tolist()
        [2, 5]
        """
        return self.roads.index.get_indexer(self.turns["to_road"])

    @cached_property
    def _turn_controls(self) -> dict[int, TurnControl]:
        """What a scenario says of each turn, by its position in `turns`."""
        found = ((self._turn_places.get(turn), own) for turn, own in self._control.turns)
        return {place: own for place, own in found if place is not None}

    @cached_property
    def _is_reserved(self) -> Bools:
        """Whether each turn is only for buses and the like, as (turn,)."""
        return np.isin(range(len(self.turns)), [turn for turn, own in self._turn_controls.items() if own.is_reserved])

    @cached_property
    def _turn_places(self) -> dict[Turn, int]:
        """Position in `turns` by the ids of the two roads, as text. Those of merged roads work too."""
        ids: list[list[str]] = [[] for _ in range(len(self.roads))]
        for road, place in self.road_places.items():
            ids[place].append(road)
        turns = enumerate(zip(self.turn_from.tolist(), self.turn_to.tolist(), strict=True))
        return {turn: place for place, (before, after) in turns for turn in product(ids[before], ids[after])}

    @cached_property
    def cell_starts(self) -> Ints:
        """Where each road's cells start, as (road + 1,): road r has those from entry r up to entry r + 1.

        >>> sensi.Network.manhattan(2, cells_per_road=4).cell_starts[:3].tolist()
        [0, 4, 8]
        """
        return np.concatenate([[0], np.cumsum(self.roads["cells"].to_numpy(np.int64))])

    @cached_property
    def cell_lengths(self) -> Floats:
        """The length of each cell in metres, as (cell,). Cells run in the order of `roads`, from tail to head.

        >>> sensi.Network.manhattan(2, cells_per_road=4).cell_lengths[:2].tolist()
        [0.25, 0.25]
        """
        cells = self.roads["cells"].to_numpy(np.int64)
        return np.repeat(self.roads["length"].to_numpy(np.float64) / cells, cells)

    @cached_property
    def boundary(self) -> Bools:
        """Whether vehicles can enter or leave the network at each junction, as (junction,).

        >>> sensi.Network.manhattan(2, cells_per_road=4).boundary.tolist()
        [False, False, False, False]
        """
        is_open = np.zeros(len(self.junctions), bool)
        is_open[self.tails[self.roads["entry"].to_numpy(bool)]] = True
        is_open[self.heads[self.roads["exit_share"].to_numpy() > 0]] = True
        return is_open

    def __getstate__(self) -> dict[str, Any]:
        derived = ("trips", "_numbered_trips", "_places", "_turn_places", "_turn_controls")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __repr__(self) -> str:
        roads, junctions, cells = len(self.roads), len(self.junctions), self.cell_starts[-1]
        return f"<Network: {roads:,} roads, {junctions:,} junctions, {cells:,} cells>"
