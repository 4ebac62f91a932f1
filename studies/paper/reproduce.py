"""Runs every spec in this folder, and draws the paper's figures: python studies/paper/reproduce.py [FOLDER]"""

import logging
import shutil
import sys
from pathlib import Path

from distributed import Client, LocalCluster
from matplotlib import style
from matplotlib.figure import Figure

import sensi
from sensi import plot

EXACT_DISTANCE = 3.2


def panels(columns, rows=1, height=3.4):
    figure = Figure(figsize=(4.6 * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def value_of(label):
    return float(label.partition("=")[2].partition(",")[0])


def named(result, words="size {:g}"):
    return {words.format(value_of(label)): one for label, one in result.repeats.items()}


def nearest_time(result, time):
    return result.times[abs(result.times - time).argmin()]


def line(result):
    figure, (left, right) = panels(2)
    finest = list(result.repeats.values())[-1]
    places = finest.network.cell_lengths.cumsum() - finest.network.cell_lengths / 2 - 2
    for run, dashes in enumerate(("-", "--")):
        left.plot(places, finest.fields[run, 0], dashes, label=finest.runs["density"][run])
    steps, mass = [value_of(label) for label in result.repeats], result.record["mass"]
    errors = [abs(mass * one.to_nominal().iloc[1, 0] - EXACT_DISTANCE) for one in result.repeats.values()]
    right.loglog(steps, errors, "o-", label="measured")
    right.loglog(steps, [mass * step for step in steps], "--", label="the bound: mass times cell length")
    for ax, x, y in ((left, "x", "density"), (right, "cell length", f"error against {EXACT_DISTANCE}")):
        ax.set(xlabel=x, ylabel=y)
        ax.legend(frameon=False)
    yield "line", figure


def initial_data(result):
    sizes = named(result)
    figure, axes = panels(len(sizes))
    for ax, (size, one) in zip(axes, sizes.items(), strict=True):
        plot.distance_over_time({size: one}, metrics=["wasserstein", "l1"], ax=ax)
    yield "initial_data", figure
    figure, axes = panels(2, 2, 3.8)
    for ax, (time, run) in zip(axes, [(0, 0), (0, 1), (1.8, 0), (1.8, 1)], strict=True):
        plot.density(one, run, nearest_time(one, time), top=0.5, ax=ax)
    yield "initial_data_maps", figure


def resolution(result):
    figure, (left, right) = panels(2)
    plot.distance_over_time(named(result, "{:g} cells"), ax=left)
    time, cells = nearest_time(result, 1.4), [value_of(label) for label in result.repeats]
    right.plot(cells, [one.to_nominal().at[1, time] for one in result.repeats.values()], "o-")
    right.set(xlabel="cells per road", ylabel=f"distance at t = {time:g}")
    yield "resolution", figure


def diagram_ranges(result):
    figure, axes = panels(len(result.runs.columns))
    for ax, factor in zip(axes, result.runs.columns, strict=True):
        plot.distance_over_factor(named(result), factor, ax=ax)
    yield "diagram_ranges", figure


def a_panel_per_run(result):
    figure, axes = panels(len(result.runs) - 1)
    scenarios = {run: name for name, run in result.record["scenarios"].items()}
    for run, ax in enumerate(axes, 1):
        plot.distance_over_time(named(result), [run], ax=ax)
        values = ", ".join(f"{factor} = {value}" for factor, value in result.runs.loc[run].items())
        ax.set_title(scenarios.get(run, values), fontsize=10, pad=24)
    return figure


def maps(result, *runs_and_times):
    figure, axes = panels(len(runs_and_times), height=3.8)
    for ax, (run, time) in zip(axes, runs_and_times, strict=True):
        plot.density(result, run, nearest_time(result, time), top=1, ax=ax)
    return figure


def diagram_over_time(result):
    yield "diagram_over_time", a_panel_per_run(result)


def one_junction(result):
    yield "one_junction", a_panel_per_run(result)
    yield "one_junction_maps", maps(result, (1, 5), (1, 45))


def all_junctions(result):
    yield "all_junctions", a_panel_per_run(result)
    yield "all_junctions_maps", maps(result, *((run, 55) for run in result.runs.index[1:]))


def closure(result):
    figure, (left, right) = panels(2, height=3.8)
    plot.density(result, 1, top=1, ax=left)
    plot.distance_over_time(named(result), ax=right)
    yield "closure", figure
    yield "closure_transport", plot.transport(result, 0, 1, nearest_time(result, 10))


def main(out):
    style.use("tableau-colorblind10")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(threads_per_worker=1, silence_logs=logging.ERROR, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for figures in (
            line,
            initial_data,
            resolution,
            diagram_ranges,
            diagram_over_time,
            one_junction,
            all_junctions,
            closure,
        ):
            study, store = (
                sensi.Study.from_file(Path(__file__).with_name(f"{figures.__name__}.yaml")),
                out / f"{figures.__name__}.zarr",
            )
            shutil.rmtree(store, ignore_errors=True)  # the spec may have changed since
            for name, figure in figures(study.run(store, client=client, progress=False)):
                figure.savefig(out / f"{name}.png", dpi=100)
                print(out / f"{name}.png", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "out/paper"))
