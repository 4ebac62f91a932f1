"""Pictures on the network."""

from collections import Counter
from collections.abc import Container
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from sensi.errors import InputError, did_you_mean
from sensi.network.network import Network
from sensi.report.answer_plots import option_place
from sensi.report.canvas import Canvas
from sensi.report.closures import cutting_off
from sensi.report.distance_plots import run_name, run_number
from sensi.report.figures import COLOURS, GREY, INK, RAMP, legend
from sensi.report.index_plots import ranked, statistic_label
from sensi.report.layers import Shading, road_widths, top_of, traffic_layers
from sensi.report.routes import stored_field
from sensi.report.units import time_place, units_of
from sensi.study.result import Result
from sensi.transport.plan import transport_plan

_MOST_ARROWS = 60
_ARROW = {"arrowstyle": "-|>", "color": INK, "connectionstyle": "arc3,rad=0.25", "shrinkA": 0, "shrinkB": 0}
_LAYERS = {"nominal": "nominal", "spread": "standard deviation of"}


def network(roads: Network, *, ax: Axes | None = None) -> Figure:
    """Draw the roads by their capacity, and the junctions where traffic enters or leaves.

    Args:
        roads: The network.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.network(sensi.Network.manhattan(3)).savefig("grid.png")
    """
    canvas, scale = Canvas(roads, ax), 3600 if roads.physical else 1
    capacity = scale * roads.roads["capacity"].to_numpy()
    canvas.colour(canvas.lines, capacity, "capacity" + " (veh/h)" * roads.physical, float(np.quantile(capacity, 0.95)))
    if roads.boundary.any():
        dots = canvas.dots(roads.boundary, 8, color=COLOURS[0], lw=0)
        legend(canvas.ax, [dots], ["entries and exits"])
    return canvas.figure


def density(
    result: Result,
    run: int | str = 0,
    time: float | str | None = None,
    *,
    top: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw one run's density on the network, cell by cell.

    Args:
        result: A finished study.
        run: A run's number, or a scenario's name; by default the nominal run.
        time: An output time, in seconds, in the grid's unit or as "07:30"; by default the last.
        top: The end of the colour scale, in veh/km or the grid's unit; by default the largest density.
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.density(result, run=1, time=10).savefig("density.png")
    """
    run, moment, units = run_number(result, run), time_place(result, time), units_of(result)
    canvas = Canvas(result.network, ax, f"{run_name(result, run)}, {units.when(result.times[moment])}")
    canvas.colour(
        canvas.cells(), units.density_scale * stored_field(result, run)[moment], f"density ({units.density})", top
    )
    return canvas.figure


def road_map(
    result: Result,
    layer: str = "nominal",
    time: float | str | None = None,
    *,
    option: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a layer of the report's map, with one value per road. A wider road carries more traffic.

    Args:
        result: A finished study.
        layer: The nominal run's "flow", "speed", "flow_over_capacity" or "queue", or "nominal" for its density.
            Over the runs, the "queue_chance" or the density's "spread". A factor's name, for the mean change in
            vehicles that it causes. For an option, the "flow_change", "speed_change" or "queue_chance_change".
        time: An output time, in seconds, in the grid's unit or as "07:30"; by default the last.
        option: The name or the value of a scheme; by default the first after the base.
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.road_map(result, "corner_closure").savefig("closure.png")
    >>> sensi.plot.road_map(sensi.open_result("bypass.zarr"), "flow_change", "08:00").savefig("change.png")
    """
    moment, units, maps = time_place(result, time), units_of(result), result.maps
    factors, places = maps["factor"].values.tolist(), (0, option_place(result, option) if result._schemes else 0)
    shading: Shading = "rising"
    top, heading = None, units.when(result.times[moment])
    if layer in factors:
        values, title = maps["effect"].sel(factor=layer).values, f"mean change from {layer} (vehicles)"
    elif layer in _LAYERS:
        values, title = maps[layer].values * units.density_scale, f"{_LAYERS[layer]} density ({units.density})"
    else:
        traffic = {one.key: one for one in traffic_layers(result) if one.option in places}
        if not (found := traffic.get(layer)):
            raise InputError(f"there is no layer '{layer}'. {did_you_mean(layer, [*_LAYERS, *traffic, *factors])}")
        values, shading, top = found.values * found.scale, found.shading, found.top
        title = found.name.partition(":")[0].lower() + f" ({found.unit})" * bool(found.unit)
        heading = f"{result._schemes.title(found.option)}, {heading}" if result._schemes else heading
    canvas = Canvas(result.network, ax, heading, road_widths(result, shading))
    canvas.layer(values[moment], title, shading, top or top_of(values[moment]))
    return canvas.figure


def _placed_factors(result: Result, kind: str) -> dict[str, int]:
    """The position, among the "roads" or the "junctions", of each factor that was declared per one."""
    places = result.network.road_places if kind == "roads" else result.network.junction_places
    return {name: places[str(place)] for name, (its_kind, place) in result.record["places"].items() if its_kind == kind}


def placed_families(result: Result, kind: str, names: Container[str]) -> list[tuple[str, dict[str, int]]]:
    """Those of `names` in layers, each of one declared factor and with no two at one place.

    A zone lies at its first junction, which may have trips of its own. The second there goes to a layer "NAME (2)".
    """
    layers: dict[str, dict[str, int]] = {}
    taken = Counter[tuple[str, int]]()
    for name, place in _placed_factors(result, kind).items():
        if name in names:
            taken[spot := (name.partition("[")[0], place)] += 1
            layers.setdefault(spot[0] + f" ({taken[spot]})" * (taken[spot] > 1), {})[name] = place
    return list(layers.items())


def ranking_map(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw the whole period's indices on the network, for factors that were declared with `per`.

    Several such factors divide a junction's dot between them, or on a road lie one within the other. In a sweep of
    closures by time or delay, those that cut trips off have a colour of their own.

    Args:
        result: A finished study.
        method: Such as "sobol:delay"; by default the study's first.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.ranking_map(sensi.open_result("closures.zarr")).savefig("closures.png")
    """
    rows = ranked(result, method)
    canvas, values = Canvas(result.network, ax), rows.set_index("factor")["value"]
    canvas.draw(canvas.lines, colors=GREY)
    cutting = cutting_off(result, method)
    on_the_scale = values.drop(cutting).max()
    drawn: Collection | None = None
    scale: dict[str, Any] = {"cmap": RAMP, "clim": (0, on_the_scale if on_the_scale > 0 else 1)}
    keys: dict[str, Line2D] = {}
    for kind in ("roads", "junctions"):
        for index, (family, places) in enumerate(families := placed_families(result, kind, values.index)):
            at, own, count = list(places.values()), values[list(places)].to_numpy(), len(families)
            if kind == "roads":
                width = canvas.width * (2 * (count - index) - 1)
                drawn = canvas.draw([canvas.lines[place] for place in at], array=own, linewidths=width, **scale)
                key = Line2D([], [], color=GREY, lw=4 * (count - index) - 2)
            else:
                shape = Path.wedge(90 + 360 * index / count, 90 + 360 * (index + 1) / count) if count > 1 else "o"
                drawn = canvas.dots(at, 60 * min(count, 2), c=own, marker=shape, edgecolors=INK, lw=0.5, **scale)
                key = Line2D([], [], color=GREY, ls="", marker=shape, ms=11, mec=INK)
            keys |= {f"{family} ({kind})": key} if count > 1 else {}
    if cut := [canvas.lines[at] for name, at in _placed_factors(result, "roads").items() if name in cutting]:
        canvas.draw(cut, colors=COLOURS[5], linewidths=canvas.width)
        keys["cuts trips off"] = Line2D([], [], color=COLOURS[5], lw=2)
    if keys:
        legend(canvas.ax, list(keys.values()), list(keys))
    if drawn is None:
        raise InputError(
            "no factor of this study has a place. Declare one with per: junction, road, origin or destination."
        )
    canvas.key(drawn, statistic_label(result, rows))
    return canvas.figure


def transport(
    result: Result, run_a: int | str, run_b: int | str, time: float | str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the cheapest way to turn one run's field into another's, with arrows for the 60 largest moves.

    It needs equally many vehicles in both, and a network small enough for `sensi.transport_plan`.

    Args:
        result: A finished study.
        run_a: The run that the vehicles move from: its number, or a scenario's name.
        run_b: The run that they move to.
        time: An output time, in seconds, in the grid's unit or as "07:30"; by default the last.
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("closures.zarr")
    >>> sensi.plot.transport(result, 0, 1).savefig("moves.png")
    """
    a, b, moment = run_number(result, run_a), run_number(result, run_b), time_place(result, time)
    roads, fields = result.network, [stored_field(result, run)[moment] for run in (a, b)]
    plan, units = transport_plan(roads, fields[0], fields[1]).plan, units_of(result)
    title = f"from {run_name(result, a)} to {run_name(result, b)}, {units.when(result.times[moment])}"
    canvas = Canvas(roads, ax, title)
    cells, change = canvas.cells(), units.density_scale * (fields[1] - fields[0])
    reach = np.abs(change).max() or 1
    canvas.draw(canvas.lines, colors=GREY, linewidths=canvas.width * 1.2)
    canvas.key(canvas.draw(cells, array=change, cmap="PuOr", clim=(-reach, reach)), f"change ({units.density})")

    moves = plan.row != plan.col
    ends, vehicles = np.array([plan.row[moves], plan.col[moves]]), plan.data[moves]
    _, group = np.unique(np.searchsorted(roads.cell_starts, ends, "right"), axis=1, return_inverse=True)
    totals = np.bincount(group.ravel(), vehicles)
    for largest in np.argsort(-totals)[:_MOST_ARROWS]:
        own = group.ravel() == largest
        start, end = (np.average(cells[side[own]].mean(axis=1), axis=0, weights=vehicles[own]) for side in ends)
        width = 0.2 + 2 * totals[largest] / totals.max()
        arrow = _ARROW | {"lw": width, "mutation_scale": 5 + 3 * width}
        canvas.ax.annotate("", tuple(end), tuple(start), arrowprops=arrow)
    return canvas.figure
