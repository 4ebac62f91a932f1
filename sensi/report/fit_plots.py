"""The model against its measurements, what a calibration has learned, and where to measure next."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from sensi.calibration.errors import BAND
from sensi.errors import InputError, did_you_mean
from sensi.report.canvas import Canvas
from sensi.report.figures import COLOURS, GREY, INK, RAMPS, colour_bar, frame, label, legend, shortened, side_by_side
from sensi.report.layers import road_widths
from sensi.report.units import units_of
from sensi.study.measurements.criteria import GOOD_GEH, NEAR_SHARE
from sensi.study.measurements.learned import PINNED
from sensi.study.result import Result
from sensi.traffic.measures.readings import READ
from sensi.traffic.quantities import FLOW, SPEED
from sensi.wording import percent

_MOST_FACTORS = 15
_MOST_NAMED_DETECTORS = 24


def _kind(kinds: list[int], quantity: str | None) -> int:
    names = [READ[kind] for kind in kinds]
    if quantity is not None and quantity not in names:
        raise InputError(f"no '{quantity}' was measured there. {did_you_mean(quantity, names)}")
    return kinds[0] if quantity is None else READ.index(quantity)


def _with_unit(text: str, unit: str) -> str:
    return text + f" ({unit})" * bool(unit)


def validation(result: Result, quantity: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw modelled against measured values. Flows are hourly, with the limits within which GEH is under 5.

    Args:
        result: A finished study with measurements.
        quantity: "flow", "speed" or "density"; by default the first that was measured.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.validation(sensi.open_result("corridor.zarr"), "flow").savefig("flows.png")
    """
    checked = result._validation
    kind = _kind(checked.kinds, quantity)
    is_hourly, (scale, unit) = kind == FLOW and len(checked.hourly_flows) > 0, checked.unit(kind)
    rows = checked.hourly_flows if is_hourly else checked.of(kind)
    figure, ax = frame(ax)
    top, keys = 1.05 * scale * rows[["measured", "modelled"]].max(axis=None) or 1.0, dict[str, Any]()
    if is_hourly:
        counted, limit = np.linspace(0, top, 200), GOOD_GEH**2 / 4
        reach = np.sqrt(limit**2 + 4 * limit * counted)
        keys[f"GEH under {GOOD_GEH:g}"] = ax.fill_between(
            counted, counted + limit - reach, counted + limit + reach, color="#DDE3E9", lw=0
        )
    ax.plot([0, top], [0, top], color=INK, lw=0.8)
    size, alpha = (5, 0.85) if len(rows) < 300 else (3, 0.4)
    for is_held, own in rows.groupby("held_out"):
        style: dict[str, Any] = {
            "color": COLOURS[int(is_held)],
            "ms": size,
            "alpha": alpha,
            "mew": 0,
            "rasterized": len(rows) > 1000,
        }
        name = "held out" if is_held else "fitted" if result._fit else "a reading"
        [keys[name]] = ax.plot(scale * own["measured"], scale * own["modelled"], "^" if is_held else "o", **style)
    ax.set(xlim=(0, top), ylim=(0, top))
    label(ax, _with_unit(f"measured {'hourly ' * is_hourly}{READ[kind]}", unit), _with_unit("modelled", unit))
    legend(ax, list(keys.values()), list(keys))
    return figure


def readings(result: Result, detector: Any, quantity: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw one detector's readings over time, beside the model's and their 90 % band.

    Args:
        result: A finished study with measurements.
        detector: Its name, as in `result.validation`.
        quantity: "flow", "speed" or "density"; by default the first that it measured.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.readings(sensi.open_result("corridor.zarr"), "D4", "speed").savefig("speeds.png")
    """
    rows, units = result._validation.rows, units_of(result)
    if not len(own := rows[rows["detector"] == str(detector)]):
        raise InputError(f"there is no detector '{detector}'. {did_you_mean(detector, rows['detector'].unique())}")
    kind = _kind(sorted(set(own["quantity"])), quantity)
    own, (scale, unit) = own[own["quantity"] == kind], result._validation.unit(kind)
    figure, ax = frame(ax)
    start, end = own["start"].to_numpy() / units.seconds, own["end"].to_numpy() / units.seconds
    is_whole = np.append(np.isclose(start[1:], end[:-1]), False)
    times = np.column_stack([start, end, np.where(is_whole, end, np.nan)]).ravel()  # so that a gap stays one
    low, modelled, high = (scale * own[name].to_numpy().repeat(3) for name in ("low", "modelled", "high"))
    band = ax.fill_between(times, low, high, color=COLOURS[0], alpha=0.18, lw=0)
    [line] = ax.plot(times, modelled, color=COLOURS[0], lw=1.5)
    [dots] = ax.plot((start + end) / 2, scale * own["measured"], "o", color=INK, ms=3 if len(own) > 30 else 4.5, mew=0)
    label(ax, units.time_label, _with_unit(READ[kind], unit))
    units.mark_clock(ax)
    ax.set_ylim(bottom=0)
    legend(ax, [dots, line, band], ["measured", "modelled", "9 in 10"])
    return figure


def _route(result: Result, route: str | None) -> str:
    if not (routes := result._validation.routes):
        raise InputError("this needs a measure of type travel_time whose roads have speed detectors. Add one.")
    if route is not None and route not in routes:
        raise InputError(f"no journey with speed detectors is named '{route}'. {did_you_mean(route, routes)}")
    return route or next(iter(routes))


def speeds(result: Result, route: str | None = None) -> Figure:
    """Draw the measured and the modelled speeds side by side, along a route and over time. A queue is a dark patch.

    Args:
        result: A finished study with measurements of speed.
        route: The name of a measure of travel time along the detectors' roads; by default the first.

    >>> sensi.plot.speeds(sensi.open_result("corridor.zarr")).savefig("speeds.png")
    """
    checked, units = result._validation, units_of(result)
    (along, length), (scale, unit) = checked.routes[_route(result, route)], checked.unit(SPEED)
    rows, per_km = checked.of(SPEED), 1e-3 if result.network.physical else 1.0
    rows = rows[rows["detector"].isin(along.index)]
    places, times = along.to_numpy(), np.union1d(rows["start"], rows["end"])
    borders = per_km * np.concatenate([[0], (places[1:] + places[:-1]) / 2, [length]])
    values = np.full((2, len(along), len(times) - 1), np.nan)
    spans = np.searchsorted(times, rows[["start", "end"]].to_numpy())
    for at, (first, stop), both in zip(
        along.index.get_indexer(rows["detector"]), spans, rows[["measured", "modelled"]].to_numpy(), strict=True
    ):
        values[:, at, first:stop] = scale * both[:, None]
    figure, axes = side_by_side(10.5, 4.4)
    for ax, own, title in zip(axes, values, ("measured", "modelled"), strict=True):
        mesh = ax.pcolormesh(times / units.seconds, borders, own, cmap=RAMPS["falling"], vmin=0, vmax=np.nanmax(values))
        mesh.set_rasterized(True)
        ax.set(title=title, xlabel=units.time_label, facecolor=GREY)
        units.mark_clock(ax)
    axes[0].set_ylabel(f"along the route ({'km' if result.network.physical else units.length})")
    if len(along) <= _MOST_NAMED_DETECTORS:
        held = set(rows["detector"][rows["held_out"]])
        names = [shortened(name, 14) + " (held out)" * (name in held) for name in along.index]
        side = axes[1].secondary_yaxis("right")
        side.set_ticks((borders[1:] + borders[:-1]) / 2, names, fontsize=7, parse_math=False)
    colour_bar(figure, axes, mesh, _with_unit("speed", unit))
    return figure


def journey_times(result: Result, route: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw a route's time by the measured speeds, 15 % either side of it, and its time by the modelled ones.

    Args:
        result: A finished study with measurements of speed.
        route: The name of a measure of travel time along the detectors' roads; by default the first.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.journey_times(sensi.open_result("corridor.zarr")).savefig("journeys.png")
    """
    journeys, units = result._validation.journeys, units_of(result)
    own = journeys[journeys["measure"] == _route(result, route)]
    scale, unit = (1 / 60, "min") if result.network.physical else (1.0, "")
    times, measured = (own["start"] + own["end"]) / 2 / units.seconds, scale * own["measured"]
    figure, ax = frame(ax)
    band = ax.fill_between(times, (1 - NEAR_SHARE) * measured, (1 + NEAR_SHARE) * measured, color="#DDE3E9", lw=0)
    [dots] = ax.plot(times, measured, "o", color=INK, ms=3.5, mew=0)
    [line] = ax.plot(times, scale * own["modelled"], color=COLOURS[0], lw=1.8, marker="s" if len(own) < 3 else "")
    label(ax, units.time_label, _with_unit("travel time", unit))
    units.mark_clock(ax)
    ax.set_ylim(bottom=0)
    legend(ax, [dots, band, line], ["measured", f"within {percent(NEAR_SHARE)}", "modelled"])
    return figure


def calibration(result: Result, *, ax: Axes | None = None) -> Figure:
    """Draw where the posterior of the 15 best known factors lies within their prior.

    Args:
        result: A finished calibration.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.calibration(sensi.open_result("corridor.zarr")).savefig("fitted.png")
    """
    rows, fit, reach = result.calibration.head(_MOST_FACTORS), result._fit or {}, ndtri(BAND[1])
    columns = pd.Index(result._drawn_factors).get_indexer(rows["factor"])
    shift, spread, at = np.array(fit["shift"])[columns], np.array(fit["spread"])[columns], np.arange(len(rows))
    figure, ax = frame(ax, height=max(3.5, 1 + 0.24 * len(rows)))
    prior = ax.axvspan(-reach, reach, color="#EEF1F4", zorder=0)
    colours = np.where(rows["at_edge"], COLOURS[1], np.where(rows["finding"] == PINNED, COLOURS[0], COLOURS[5]))
    lines = ax.hlines(at, shift - reach * spread, shift + reach * spread, list(colours), linewidth=5)
    ax.plot(shift, at, "|", color=INK, ms=9)
    ax.set_yticks(at, map(shortened, rows["factor"]), parse_math=False)
    edge = max(2.5, (np.abs(shift) + reach * spread).max() + 0.2)
    ax.set(xlim=(-edge, edge), ylim=(len(rows) - 0.4, -0.6))
    label(ax, "standard deviations from the prior's median", "")
    ax.grid(False, axis="y")
    legend(ax, [prior, lines], ["9 in 10 before", "after the fit"])
    return figure


def advice(result: Result, detectors: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Draw advised detectors on the network, numbered in order, and the roads that are measured already.

    Args:
        result: A finished study.
        detectors: What `sensi.advise` gave for it.
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("corridor.zarr")
    >>> sensi.plot.advice(result, sensi.advise(result)).savefig("advice.png")
    """
    canvas, keys = Canvas(result.network, ax, widths=road_widths(result, "rising")), {}
    canvas.draw(canvas.lines, colors=GREY, linewidths=canvas.widths)
    if result._measurements:
        measured = result._measurements.table.query("not held_out")["road"].unique()
        keys["measured"] = canvas.draw(
            [canvas.lines[road] for road in measured], colors=COLOURS[5], linewidths=canvas.widths[measured]
        )
    roads = [result.network.road_places[str(road)] for road in detectors["road"]]
    keys["advised"] = canvas.draw(
        [canvas.lines[road] for road in roads], colors=COLOURS[1], linewidths=max(3, canvas.width)
    )
    disc = {"boxstyle": "round,pad=0.25", "fc": "white", "ec": COLOURS[1]}
    for turn, road in enumerate(dict.fromkeys(roads)):
        numbers = ", ".join(str(number) for number, one in enumerate(roads, 1) if one == road)
        line, aside = canvas.lines[road], (14 * (-1) ** (turn // 2), 16 * (-1) ** turn)
        middle = line[(len(line) - 1) // 2 : len(line) // 2 + 1].mean(axis=0)
        pointer = {"arrowstyle": "-", "color": COLOURS[1], "shrinkA": 0, "shrinkB": 0}
        canvas.ax.annotate(
            numbers,
            tuple(middle),
            aside,
            textcoords="offset points",
            ha="center",
            va="center",
            bbox=disc,
            arrowprops=pointer,
        )
    canvas.ax.set_adjustable("datalim")
    canvas.ax.margins(0.1)
    legend(canvas.ax, list(keys.values()), list(keys))
    return canvas.figure
