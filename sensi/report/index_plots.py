"""Sensitivity indices, with their intervals. `method` defaults to the study's first."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensi.errors import InputError
from sensi.report.closures import closure_costs
from sensi.report.figures import bars, frame, label, legend, line_style
from sensi.report.units import distance_scale, units_of
from sensi.study.result import Result

_MOST_BARS = 15
_MOST_LINES = 6
_CLEARED = 0.02  # of the most vehicles that have been on the roads, in the mean over the runs
_NAMES = {
    "ST": "total index",
    "S1": "first-order index",
    "mu_star": "mean effect",
    "OT": "optimal-transport index",
    "dCor": "distance correlation",
}


def ranked(result: Result, method: str | None) -> pd.DataFrame:
    rows = result.ranking(method)
    if not len(rows):
        raise InputError("this study has no indices. Give it factors and a design.")
    return rows


def statistic_label(result: Result, rows: pd.DataFrame) -> str:
    statistic, target = rows["statistic"].iloc[0], rows["method"].iloc[0].partition(":")[2]
    if statistic == "distance" and not target:
        units = units_of(result)  # indices are shown as they are stored
        if distance_scale(result) != 1:
            units = units._replace(per_vehicle=" per nominal vehicle")
        return units.distance_label()
    if statistic == "distance" and target in result.outputs:
        return f"size of the change in {target}, up or down"
    return (f"{_NAMES[statistic]} ({statistic})" if statistic in _NAMES else statistic) + f" of {target}" * bool(target)


def rows_like(table: pd.DataFrame, ranking: pd.DataFrame) -> pd.DataFrame:
    return table[(table["method"] == ranking["method"].iloc[0]) & (table["statistic"] == ranking["statistic"].iloc[0])]


def _with_closures_marked(result: Result, rows: pd.DataFrame, method: str | None) -> pd.DataFrame:
    """A sweep's index is the size of a change, so a bar alone would show a saving as a cost."""
    if (costs := closure_costs(result, method)) is None:
        return rows
    costs = costs.reindex(rows["factor"])
    marks = np.select([costs["cut_off"] > 0, costs["cost"] < 0], ["cuts off: ", "saves: "], "")
    return rows.assign(factor=marks + rows["factor"].to_numpy(object))


def ranking(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw the indices of the first 15 factors over the whole period, as bars with their intervals.

    Beside a total index stands the first-order one.

    Args:
        result: A finished study.
        method: Such as "sobol:delay"; by default the study's first.
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.ranking(result).savefig("ranking.png")
    """
    rows = _with_closures_marked(result, ranked(result, method).head(_MOST_BARS), method)
    series = [rows]
    if rows["statistic"].iloc[0] == "ST":
        series.append(rows_like(result.overall, rows.assign(statistic="S1")).set_index("factor").loc[rows["factor"]])
    figure, ax = frame(ax, height=max(3.5, 1 + 0.27 * len(rows)))
    drawn = bars(ax, series, statistic_label(result, rows) if len(series) == 1 else "index over the whole period")
    if len(series) > 1:
        legend(ax, drawn, ["total (ST)", "first order (S1)"])
    return figure


def indices_over_time(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw the indices of the first six factors over time, with their intervals. A gap is a time with no variation.

    For a method on fields, it leaves out the times at which the trips have all but ended.

    Args:
        result: A finished study.
        method: Such as "sobol:delay"; by default the study's first.
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.indices_over_time(result).savefig("indices.png")
    """
    units = units_of(result)
    figure, ax = frame(ax)
    table = result.indices[~result.indices["time"].isin(_cleared_times(result, method))]
    table = table.assign(time=table["time"] / units.seconds)
    _bands(ax, result, method, table, "time", units.time_label)
    units.mark_clock(ax)
    return figure


def _cleared_times(result: Result, method: str | None) -> list[float]:
    """A share of next to nothing is noise, and its interval would flatten every other line."""
    rows = ranked(result, method)
    target = rows["method"].iloc[0].partition(":")[2]
    model = result.record["spec"]["model"]
    if not result._is_traffic_model or model.get("trips") is None or model.get("initial") or target in result.outputs:
        return []
    present = (result.outputs["entered"] - result.outputs["throughput"]).mean("run").values
    if result._warm_up:  # then those totals lack the vehicles that were there when it ended
        present = result.maps["nominal"].values @ result.network.roads["length"].to_numpy()
    return list(result.times[present < _CLEARED * np.maximum.accumulate(present)])


def convergence(result: Result, method: str | None = None, *, ax: Axes | None = None) -> Figure:
    """Draw the indices over the whole period, from the first eighth, quarter and half of the sample and from all.

    Args:
        result: A finished study.
        method: Such as "sobol:delay"; by default the study's first.
        ax: The axes to draw into; by default those of a new figure.

    >>> result = sensi.open_result("quickstart.zarr")
    >>> sensi.plot.convergence(result).savefig("convergence.png")
    """
    sizes = rows_like(result.convergence, ranked(result, method))["samples"].unique()
    if not len(sizes):
        raise InputError("this method has no record of convergence. Compare studies with different samples instead.")
    figure, ax = frame(ax)
    _bands(ax, result, method, result.convergence, "samples", "samples")
    ax.set_xscale("log", base=2)
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.minorticks_off()
    return figure


def _bands(ax: Axes, result: Result, method: str | None, table: pd.DataFrame, column: str, title: str) -> None:
    first = ranked(result, method).head(_MOST_LINES)
    table, lines = rows_like(table, first), []
    for place, factor in enumerate(first["factor"]):
        rows, style = table[table["factor"] == factor], line_style(place)
        ax.fill_between(rows[column], rows["low"], rows["high"], color=style["color"], alpha=0.16, linewidth=0)
        lines += ax.plot(rows[column], rows["value"], marker="o" if len(rows) < 6 else None, markersize=4, **style)
    label(ax, title, statistic_label(result, first))
    legend(ax, lines, first["factor"].tolist())
