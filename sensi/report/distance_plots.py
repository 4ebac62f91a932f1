"""How far runs are from the nominal run."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sensi.arrays import Ints
from sensi.errors import InputError, did_you_mean
from sensi.inputs.clock import parse_moment
from sensi.inputs.references import texts
from sensi.report.figures import COLOURS, frame, label, legend, line_style, shortened
from sensi.report.units import shown_distances, time_place, units_of
from sensi.study.output_units import unit_of_factor
from sensi.study.result import Result
from sensi.wording import shown

Results = Result | Mapping[str, Result]

_MOST_LINES = 8
_MOST_POINTS = 400


def _labelled(results: Results) -> Mapping[str, Result]:
    return {"": results} if isinstance(results, Result) else results


def run_number(result: Result, run: int | str) -> int:
    """A run is a number, or a scenario's name."""
    names = result.record["scenarios"]
    if isinstance(run, str) and run not in names:
        raise InputError(f"no scenario is named '{run}'. {did_you_mean(run, names)}")
    if not isinstance(run, str) and run not in range(len(result.runs)):
        raise InputError(f"there is no run {run}. They go from 0 to {len(result.runs) - 1}.")
    return int(names[run] if isinstance(run, str) else run)


def other_runs(result: Result) -> Ints:
    """The draws, or else all runs whose inputs aren't the nominal ones; under the base, if schemes are compared."""
    changed = np.setdiff1d(np.arange(0, len(result.runs), result._scheme_count)[1:], result._reseeded)
    return result.draws if len(result.draws) else changed


def run_name(result: Result, run: int) -> str:
    if result._schemes and run < result._scheme_count:
        return result._schemes.title(run)
    if run in result._reseeded:
        return "another seed"
    named = [name for name, number in result.record["scenarios"].items() if number == run]
    values, nominal = result.runs.iloc[run], result.runs.iloc[0]
    changed = [f"{name} = {shown(value)}" for name, value in values.items() if value != nominal[name]]
    return named[0] if named else "nominal run" if not changed else changed[0] if len(changed) == 1 else f"run {run}"


def distance_over_time(
    results: Results,
    runs: Sequence[int | str] | None = None,
    metrics: Sequence[str] = ("wasserstein",),
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw the distance to the nominal run over time, with a line per result, run and metric.

    Args:
        results: A finished study, or several by label, such as `result.repeats`.
        runs: Numbers of runs, or names of scenarios; by default the eight furthest runs.
        metrics: Stored metrics, such as "wasserstein" and "l1".
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.distance_over_time(result, runs=[1, 2]).savefig("distances.png")
    """
    figure, ax = frame(ax)
    lines: list[Line2D] = []
    names = []
    for title, result in _labelled(results).items():
        units, tables = units_of(result), {metric: shown_distances(result, metric) for metric in metrics}
        means = tables[metrics[0]].iloc[1:].mean(axis=1)
        means = means.drop(means[result._reseeded].sort_values(ascending=False).index[1:])  # one stands for chance
        furthest = sorted(means.nlargest(_MOST_LINES).index)
        chosen = furthest if runs is None else [run_number(result, run) for run in runs]
        for run in chosen:
            for metric, table in tables.items():
                marker = "o" if len(result.times) < 4 else None
                lines += ax.plot(result.times / units.seconds, table.loc[run], marker=marker, **line_style(len(lines)))
                parts = [title, run_name(result, run) * (len(chosen) > 1), metric * (len(metrics) > 1)]
                names.append(", ".join(filter(None, parts)) or run_name(result, run))
    label(ax, units.time_label, units.distance_label(metrics[0]) if len(metrics) == 1 else "normalised distance")
    units.mark_clock(ax)
    ax.set_ylim(bottom=0)
    legend(ax, lines, names)
    return figure


def spread_over_time(result: Result, metric: str = "wasserstein", *, ax: Axes | None = None) -> Figure:
    """Draw the median distance to the nominal run over time, with the middle half and nine tenths of the runs.

    Args:
        result: A finished study.
        metric: A stored metric, such as "wasserstein" or "l1".
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.spread_over_time(result).savefig("spread.png")
    """
    figure, ax = frame(ax)
    table, units = shown_distances(result, metric), units_of(result)
    levels = table.iloc[other_runs(result)].quantile([0.05, 0.25, 0.5, 0.75, 0.95])
    times, (lowest, low, median, high, highest) = result.times / units.seconds, levels.to_numpy()
    band: Any = partial(ax.vlines, lw=24) if len(times) == 1 else partial(ax.fill_between, lw=0)
    inner = band(times, low, high, color=COLOURS[0], alpha=0.35)
    outer = band(times, lowest, highest, color=COLOURS[0], alpha=0.15)
    line = ax.plot(times, median, marker="o" if len(times) < 4 else None, **line_style(0))
    label(ax, units.time_label, units.distance_label(metric))
    units.mark_clock(ax)
    ax.set_ylim(bottom=0)
    legend(ax, [*line, inner, outer], ["median", "half of runs", "9 in 10"])
    return figure


def distance_over_factor(
    results: Results,
    factor: str,
    time: float | str | None = None,
    metric: str = "wasserstein",
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw the distance to the nominal run against a factor: a line for a sweep, or else the first 400 draws.

    Args:
        results: A finished study, or several by label, such as `result.repeats`.
        factor: The factor's name.
        time: An output time, in seconds, in the grid's unit or as "07:30"; by default the last.
        metric: A stored metric, such as "wasserstein" or "l1".
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.distance_over_factor(result, "max_flux", time=10).savefig("max_flux.png")
    """
    figure, ax = frame(ax, height=3.2)
    handles = []
    for place, result in enumerate(_labelled(results).values()):
        if factor not in result.runs:
            raise InputError(f"no factor is named '{factor}'. {did_you_mean(factor, result.runs.columns)}")
        moment, units, values = time_place(result, time), units_of(result), result.runs[factor]
        scale, unit = unit_of_factor(result, factor)
        values = scale * values if unit else values
        runs = result.draws[:_MOST_POINTS] if len(result.draws) else _varying_alone(result, factor)
        points = pd.DataFrame({"x": values, "y": shown_distances(result, metric).iloc[:, moment]}).iloc[runs]
        style = line_style(place) | {"marker": "o", "markersize": 4}
        if len(result.draws):
            style |= {"linestyle": "none", "alpha": 0.45, "markeredgewidth": 0}
        if values.dtype.kind not in "iuf":
            points["x"], names = pd.factorize(points["x"].map(shown), sort=True)
            points["x"] += np.linspace(-0.15, 0.15, len(points)) * bool(len(result.draws))
            ax.set_xticks(range(len(names)), map(shortened, names), parse_math=False, rotation=45 * (len(names) > 4))
            style["linestyle"] = "none"
        handles += ax.plot(*points.sort_values("x").to_numpy().T, **style)
    ax.set_ylim(bottom=0)
    label(
        ax, factor + f" ({unit})" * bool(unit), f"{units.distance_label(metric)}\nat {units.when(result.times[moment])}"
    )
    law = result.record["spec"].get("factors", {}).get(factor.partition("[")[0])
    if values.dtype.kind == "f" and any(parse_moment(text) for _, text in texts(law)):
        units._replace(seconds=1.0).mark_clock(ax)
    if not isinstance(results, Result):
        legend(ax, handles, list(results))
    return figure


def _varying_alone(result: Result, factor: str) -> Ints:
    others = result.runs.drop(columns=factor).map(repr)
    return np.flatnonzero((others == others.iloc[0]).all(axis=1))
