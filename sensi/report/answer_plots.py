"""Measures over time, the traffic along a route, and schemes against each other."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensi.errors import InputError, did_you_mean
from sensi.report.distance_plots import run_name, run_number
from sensi.report.figures import COLOURS, INK, RAMP, bars, colour_bar, frame, label, legend, line_style, shortened
from sensi.report.routes import along_route, route_roads
from sensi.report.sentences import ranking_at
from sensi.report.units import time_place, units_of
from sensi.sensitivity.information import ALL_AND_CHANCE, ALL_INPUTS
from sensi.sensitivity.spread import RANGE, quantiles_of_journeys
from sensi.study.fairness import unfairness
from sensi.study.output_units import unit_of_output
from sensi.study.result import Result

LEAST_TOP = 0.5  # of jam density, so that free flow never looks like a queue

_MOST_BARS = 10
_MOST_POINTS = 400
_MOST_NAMED_ROADS = 14
_STATISTICS = {"ST": "share of its variance (total index)", "S1": "share of its variance (first-order index)"}


def _output(result: Result, output: str | None) -> str:
    if output is None:
        return result._answers.criterion
    if output not in result.outputs:
        raise InputError(f"no output or measure is named '{output}'. {did_you_mean(output, result.outputs)}")
    return output


def _moment(result: Result, output: str, time: float | str | None, option: int = 1) -> int:
    return result._answers.worst_moment(output, 0, option) if time is None else time_place(result, time)


def option_place(result: Result, option: Any) -> int:
    """Among the schemes, where the base is 0. By default the first option."""
    schemes = result._answers.schemes
    if option is not None and option not in schemes.labels[1:]:
        raise InputError(f"{option!r} is not an option. {did_you_mean(option, schemes.labels[1:])}")
    return 1 if option is None else schemes.labels.index(option, 1)


def fan_chart(result: Result, output: str, *, ax: Axes | None = None) -> Figure:
    """Draw a measure or an output over time: its median, and nine futures of ten, under each scheme.

    Where some journeys don't end within the run, what rests on them is left blank.

    Args:
        result: A finished study.
        output: The name of a measure or of an output.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.fan_chart(sensi.open_result("bypass.zarr"), "commute").savefig("commute.png")
    """
    answers, units, output = result._answers, units_of(result), _output(result, output)
    futures, unit, times = answers.futures, unit_of_output(result, output), result.times / units.seconds
    figure, ax = frame(ax)
    band: Any = partial(ax.vlines, lw=24) if len(times) == 1 else partial(ax.fill_between, lw=0)
    shares = (RANGE[0], 0.25, 0.5, 0.75, RANGE[1]) if futures.are_drawn else (0, 0.25, 0.5, 0.75, 1)
    keys: list[tuple[Any, str]] = []
    for place in range(futures.scheme_count):
        values, style = futures.values(output)[futures.runs + place] * unit.scale, line_style(place)
        lowest, low, median, high, highest = quantiles_of_journeys(values, shares)
        outer = band(times, lowest, highest, color=style["color"], alpha=0.16)
        [line] = ax.plot(times, median, marker="o", markersize=3.5 if len(times) < 16 else 0, **style)
        if result._schemes:
            keys.append((line, answers.schemes.title(place)))
        elif len(futures.runs) > 1:
            inner = band(times, low, high, color=style["color"], alpha=0.3)
            keys += [(line, "median"), (inner, "half"), (outer, "9 in 10" if futures.are_drawn else "all runs")]
    measure = answers.measures.get(output)
    if measure and measure.threshold is not None:
        keys.append((ax.axhline(measure.threshold * unit.scale, color=INK, lw=1, ls=":"), "threshold"))
    if len(times) > 1:
        ax.set_xlim(times[0], times[-1])
    if answers.is_warming_up.any():
        keys.append((ax.axvspan(times[0], result._warm_up / units.seconds, color="#EEF1F4", zorder=0), "warm-up"))
    _time_axis(
        ax, result, f"{measure.type.replace('_', ' ')}{unit.label.removeprefix(unit.title)}" if measure else unit.label
    )
    if measure and measure.type == "travel_time":
        ax.set_xlabel("time of departure" + f" ({units.time})" * bool(units.time and not units.start))
    ax.update_datalim([(times[0], 0)])
    ax.autoscale_view(scalex=False)
    ax.set_ylim(bottom=min(0, ax.dataLim.ymin))
    if keys:
        legend(ax, *zip(*keys, strict=True))
    return figure


def _time_axis(ax: Axes, result: Result, title: str) -> None:
    units = units_of(result)
    label(ax, units.time_label, title)
    units.mark_clock(ax)


def space_time(
    result: Result, route: str | Sequence[Any], run: int | str = 0, *, top: float | None = None, ax: Axes | None = None
) -> Figure:
    """Draw one run's density along a route over time. A queue is a dark patch that grows downward, against the traffic.

    Args:
        result: A finished study.
        route: The name of a measure of travel time, or the ids of roads that follow each other.
        run: A run's number, or a scenario's name; by default the nominal run. Under the options it is 1, 2 and so on.
        top: The end of the colour scale, as a share of jam density; by default the largest, or a half.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.space_time(sensi.open_result("bypass.zarr"), "commute").savefig("route.png")
    """
    run, units, network = run_number(result, run), units_of(result), result.network
    roads = route_roads(result, route, run)
    cells, fullness = along_route(result, roads, run)
    times, scale = result.times / units.seconds, 1e-3 if network.physical else 1.0
    middles = (times[1:] + times[:-1]) / 2
    borders = np.concatenate([times[:1] - 0.5 * (len(times) == 1), middles, times[-1:] + 0.5 * (len(times) == 1)])
    places = scale * np.append(0, np.cumsum(network.cell_lengths[cells]))
    figure, ax = frame(ax)
    mesh = ax.pcolormesh(
        borders, places, 100 * fullness.T, cmap=RAMP, vmin=0, vmax=100 * (top or max(fullness.max(), LEAST_TOP))
    )
    mesh.set_rasterized(True)
    colour_bar(figure, ax, mesh, "density (% of the network's own jam density)", "bottom")
    _time_axis(ax, result, f"along the route ({'km' if network.physical else units.length})")
    ax.grid(False)
    ax.set_title(run_name(result, run), fontsize=10, parse_math=False)
    if len(roads) <= _MOST_NAMED_ROADS:
        _name_roads(ax, network.roads.iloc[roads], scale)
    return figure


def _name_roads(ax: Axes, roads: pd.DataFrame, scale: float) -> None:
    ends = scale * np.append(0, np.cumsum(roads["length"]))
    for end in ends[1:-1]:
        ax.axhline(end, color=INK, lw=0.4, alpha=0.5)
    is_roomy = np.diff(ends) > 0.05 * ends[-1]
    names = [shortened(name or road, 16) for road, name in roads["name"][is_roomy].items()]
    side = ax.secondary_yaxis("right")
    side.set_ticks(((ends[1:] + ends[:-1]) / 2)[is_roomy], names, fontsize=8, parse_math=False)
    side.tick_params(length=0)


def comparison(
    result: Result, output: str | None = None, time: float | str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw each option's difference from the base: a dot for each of the first 400 futures, their mean and range.

    Args:
        result: A finished study with `compare`.
        output: The name of an output or of a measure; by default the one that schemes are compared by.
        time: An output time, in seconds or as "07:30"; by default the last, or for a measure its worst.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.comparison(sensi.open_result("bypass.zarr")).savefig("comparison.png")
    """
    answers, output = result._answers, _output(result, output)
    futures, unit, moment = answers.futures, unit_of_output(result, output), _moment(result, output, time)
    options = range(1, len(answers.schemes.codes))
    figure, ax = frame(ax)
    for option in options:
        changes = futures.values(output, option)[futures.runs[:_MOST_POINTS], moment] * unit.scale
        row, colour = answers.comparison_rows(output, option).iloc[moment], line_style(option)["color"]
        beside = np.random.default_rng(0).uniform(-0.25, 0.25, len(changes)) * (len(changes) > 1)
        [dots] = ax.plot(changes, option + beside, "o", color=colour, alpha=0.35, markersize=4, markeredgewidth=0)
        span = ax.hlines(option, row.range_low * unit.scale, row.range_high * unit.scale, INK, linewidth=2, zorder=3)
        [mean] = ax.plot(
            row["mean"] * unit.scale, option, "D", color=INK, markeredgecolor="white", markersize=8, zorder=4
        )
        name = shortened(answers.schemes.title(option)) + ": can't be compared" * bool(
            unfairness(answers, output, option)
        )
        ax.text(0.01, option - 0.3, name, transform=ax.get_yaxis_transform(), va="bottom", parse_math=False)
    ax.axvline(0, color=INK, lw=1)
    ax.set(yticks=[], ylim=(len(options) + 0.5, 0.45))
    ax.spines["left"].set_visible(False)
    better = {-1: "; left is better", 1: "; right is better"}.get(answers.sense(output), "")
    when = units_of(result).when(result.times[moment])
    label(ax, f"change in {unit.label}\nagainst {shortened(answers.schemes.title(0))}, at {when}{better}", "")
    if len(futures.runs) > 1:
        legend(
            ax, [dots, mean, span], ["a future", "mean", "9 in 10"] if futures.are_drawn else ["a run", "mean", "range"]
        )
    return figure


def comparison_ranking(
    result: Result,
    output: str | None = None,
    time: float | str | None = None,
    *,
    option: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the ten inputs that most decide an option's difference from the base, as bars with their intervals.

    Args:
        result: A finished study with `compare`.
        output: The name of an output or of a measure; by default the one that schemes are compared by.
        time: An output time, in seconds or as "07:30"; by default the last, or for a measure its worst.
        option: Its name or value; by default the first.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.comparison_ranking(sensi.open_result("bypass.zarr")).savefig("deciding.png")
    """
    output, place = _output(result, output), option_place(result, option)
    rows = ranking_at(result, output, place, _moment(result, output, time, place)).head(_MOST_BARS)
    if not len(rows):
        raise InputError(f"the difference in '{output}' doesn't vary at that time, or isn't known. Choose another.")
    unit = unit_of_output(result, output)
    if (statistic := rows["statistic"][0]) not in _STATISTICS:
        rows[["value", "low", "high"]] *= unit.scale
    figure, ax = frame(ax)
    bars(ax, [rows], _STATISTICS.get(statistic, f"how far it moves the difference in {unit.label}"))
    return figure


def value_of_information(
    result: Result, output: str | None = None, time: float | str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw what knowing each of ten inputs before choosing a scheme would gain, beside knowing them all.

    Args:
        result: A finished study with `compare`, and a design that draws its inputs.
        output: The name of an output or of a measure; by default the one that schemes are compared by.
        time: An output time, in seconds or as "07:30"; by default the last, or for a measure its worst.
        ax: The axes to draw into; by default those of a new figure.

    >>> sensi.plot.value_of_information(sensi.open_result("bypass.zarr")).savefig("worth.png")
    """
    output = _output(result, output)
    rows = result._answers.information_at(output, _moment(result, output, time))
    unit = unit_of_output(result, output)
    if not len(rows):
        raise InputError("this needs inputs that are drawn, as by a sobol design, and journeys that all end.")
    rows = rows.sort_values("value", ascending=False, kind="stable").head(_MOST_BARS + 1)
    rows[["value", "low", "high"]] *= unit.scale
    figure, ax = frame(ax)
    [drawn] = bars(ax, [rows], "mean gain" + unit.label.removeprefix(unit.title))
    drawn[rows["factor"].tolist().index(ALL_AND_CHANCE if result._is_seeded else ALL_INPUTS)].set_color(COLOURS[7])
    ax.set_xlim(left=0)
    return figure
