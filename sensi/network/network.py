"""The road network that every other package works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sensi.network.build import checked_tables, grid_tables


class Note(NamedTuple):
    """One thing that was "read", "assumed" or "repaired" on the way from a file to a network."""

    kind: str
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """One-way roads between junctions, each cut into equal cells.

    Make one with `Network.manhattan`, `Network.from_tables` or `sensi.read_network`. Don't edit its tables in
    place, since what follows from them is cached: pass edited copies to `from_tables`.

    roads
        By road id: tail, head, length, cells, free_speed, capacity, jam_density (of all lanes together),
        name, road_class; entry (may vehicles join at its tail?), demand (vehicles per unit time that do),
        exit_share (the share of its traffic that leaves the network at its head).
    junctions
        By junction id: x, y, which are NaN where unknown.
    turns
        The allowed turns in road order: from_road, to_road, share. The shares of a road sum to 1 and divide
        the traffic that stays on the network.
    """

    roads: pd.DataFrame
    junctions: pd.DataFrame
    turns: pd.DataFrame
    notes: tuple[Note, ...] = ()
    physical: bool = True  # metres, seconds and vehicles; the grid has no units
    geographic: bool = False  # x and y are longitude and latitude
    merged: Mapping[str, Any] = field(default_factory=dict)  # id of a merged road -> the road that holds it
    shapes: Mapping[Any, NDArray[np.float64]] = field(default_factory=dict)  # road id -> its points, if it bends
    signals: tuple[Any, ...] = ()  # the junctions at which its file has traffic signals

    @staticmethod
    def manhattan(size: int, cells_per_road: int = 10) -> "Network":
        """A grid of `size` by `size` junctions, joined by two-way streets of length 1."""
        return replace(Network.from_tables(*grid_tables(size, cells_per_road)), physical=False)

    @staticmethod
    def from_tables(
        roads: Any, junctions: Any = None, turns: Any = None, *, cell_length: float | None = None
    ) -> "Network":
        """A network from tables with the columns above, taken as given: nothing is repaired.

        `roads` needs tail, head and length; its ids are its index, or a column `road` or `id`. Without `cells`, cells
        are `cell_length` (100) or a little more. Without `turns`, every turn has an equal share.
        """
        return Network(*checked_tables(roads, junctions, turns, cell_length))

    @cached_property
    def road_places(self) -> dict[str, int]:
        """Position in `roads` by id, as text. A merged road has that of the road that holds it."""
        places = {str(road): place for place, road in enumerate(self.roads.index)}
        return places | {road: places[str(holder)] for road, holder in self.merged.items()}

    @cached_property
    def junction_places(self) -> dict[str, int]:
        return {str(junction): place for place, junction in enumerate(self.junctions.index)}

    @cached_property
    def tails(self) -> NDArray[np.int64]:
        """Position in `junctions` of each road's tail."""
        return self.junctions.index.get_indexer(self.roads["tail"])

    @cached_property
    def heads(self) -> NDArray[np.int64]:
        """Position in `junctions` of each road's head."""
        return self.junctions.index.get_indexer(self.roads["head"])

    @cached_property
    def turn_from(self) -> NDArray[np.int64]:
        """Position in `roads` of the road that each turn leaves."""
        return self.roads.index.get_indexer(self.turns["from_road"])

    @cached_property
    def turn_to(self) -> NDArray[np.int64]:
        """Position in `roads` of the road that each turn enters."""
        return self.roads.index.get_indexer(self.turns["to_road"])

    @cached_property
    def cell_starts(self) -> NDArray[np.int64]:
        """Road r holds the cells from `cell_starts[r]` up to `cell_starts[r + 1]`."""
        return np.concatenate([[0], np.cumsum(self.roads["cells"].to_numpy(np.int64))])

    @cached_property
    def cell_lengths(self) -> NDArray[np.float64]:
        """Cells run road by road, in the order of `roads`, from tail to head."""
        cells = self.roads["cells"].to_numpy(np.int64)
        return np.repeat(self.roads["length"].to_numpy(np.float64) / cells, cells)

    @cached_property
    def boundary(self) -> NDArray[np.bool_]:
        """For each junction, whether vehicles can enter or leave the network there."""
        is_open = np.zeros(len(self.junctions), bool)
        is_open[self.tails[self.roads["entry"].to_numpy(bool)]] = True
        is_open[self.heads[self.roads["exit_share"].to_numpy() > 0]] = True
        return is_open

    def __repr__(self) -> str:
        roads, junctions, cells = len(self.roads), len(self.junctions), self.cell_starts[-1]
        return f"<Network: {roads:,} roads, {junctions:,} junctions, {cells:,} cells>"
