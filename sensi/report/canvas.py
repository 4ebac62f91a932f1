"""A network to draw on. Each road is drawn to the right of its line, so a street shows both directions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from sensi.arrays import Floats
from sensi.network.geometry import Points, road_shapes
from sensi.network.network import Network
from sensi.report.figures import GREY, RAMP, RAMPS, colour_bar, frame
from sensi.report.layers import Shading

_MAP_POINTS = 220  # about the width of a map, in typographic points


class Canvas:
    def __init__(self, roads: Network, ax: Axes | None, title: str = "", widths: Floats | None = None) -> None:
        """`widths` are those of the roads, in a usual road's."""
        self.figure, self.ax = frame(ax, 5.4, 4.0)
        self.network, self.shapes = roads, road_shapes(roads)
        extent = np.ptp(np.concatenate(self.shapes.lines), axis=0).max()
        self.width = float(np.clip(35 / np.sqrt(len(roads.roads)), 0.35, 3.4))
        self.widths = self.width * (np.ones(len(roads.roads)) if widths is None else widths)
        self.lines = list(map(_to_the_right, self.shapes.lines, 0.62 * self.widths * extent / _MAP_POINTS))
        self.ax.set_aspect("equal")
        self.ax.set_title(title, fontsize=10, parse_math=False)
        self._name_axes()

    def _name_axes(self) -> None:
        if self.shapes.invented:
            self.ax.set(xticks=[], yticks=[], xlabel="A layout: the network has no coordinates.")
        elif self.network.geographic:
            self.ax.set(xlabel="east (km)", ylabel="north (km)")
            for axis in (self.ax.xaxis, self.ax.yaxis):
                axis.set_major_formatter(lambda metres, _: f"{metres / 1000:g}")
        else:
            self.ax.set(xlabel="x", ylabel="y")
        self.ax.locator_params(nbins=5)

    def draw(self, lines: Any, **style: Any) -> LineCollection:
        collection = LineCollection(lines, **{"linewidths": self.width, "capstyle": "butt", **style})
        self.ax.add_collection(collection)
        self.ax.autoscale_view()
        return collection

    def colour(self, lines: Any, values: Any, title: str, top: float | None = None) -> None:
        self.draw(self.lines, colors=GREY, linewidths=self.width * 1.2)
        self.key(self.draw(lines, array=values, cmap=RAMP, clim=(0, top or np.nanmax(values) or 1)), title)

    def layer(self, values: Floats, title: str, shading: Shading, top: float) -> None:
        """One value per road. The darkest are drawn last, so that nothing hides them."""
        self.draw(self.lines, colors=GREY, linewidths=self.widths * 1.2)
        order = np.argsort(
            np.nan_to_num(-values if shading == "falling" else np.abs(values), nan=-np.inf), kind="stable"
        )
        drawn = self.draw([self.lines[road] for road in order], array=values[order], linewidths=self.widths[order])
        drawn.set(cmap=RAMPS[shading], clim=(-top if shading == "signed" else 0, top))
        self.key(drawn, title)

    def dots(self, junctions: Any, size: float, **style: Any) -> PathCollection:
        x, y = self.shapes.junctions[junctions].T
        return self.ax.scatter(x, y, size * self.width, zorder=3, **style)

    def key(self, coloured: Any, title: str) -> None:
        colour_bar(self.figure, self.ax, coloured, title)

    def cells(self) -> Points:
        """(cell, end, xy)"""
        pieces = []
        for line, count in zip(self.lines, self.network.roads["cells"], strict=True):
            along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])
            borders = np.column_stack([np.interp(np.linspace(0, along[-1], count + 1), along, axis) for axis in line.T])
            pieces.append(np.stack([borders[:-1], borders[1:]], axis=1))
        return np.concatenate(pieces)


def _to_the_right(line: Points, gap: float) -> Points:
    ahead = np.gradient(line, axis=0)
    return line + gap * ahead[:, ::-1] * [1, -1] / np.maximum(np.hypot(*ahead.T), 1e-300)[:, None]
