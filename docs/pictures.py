"""Draws the pictures of the README, the tutorial and the guides again: python -m docs.pictures

It runs their own commands, and needs the extra `test` and Chromium.
"""

import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sensi
from tests.browser import browser_page
from tests.manual import commands, steps

DOCS = Path(__file__).parent.absolute()


def follow(page):
    for step in steps(DOCS / page):
        if step.file:
            Path(step.file).write_text(step.text)
        for arguments in commands(step):
            subprocess.run([sys.executable, "-m", "sensi", *arguments], check=True)


def save(figure, name):
    figure.savefig(DOCS / f"images/tutorial/{name}.png", dpi=110)


def side_by_side(*drawings):
    figure = Figure((10, 3.4), layout="constrained")
    for ax, (title, draw) in zip(figure.subplots(1, len(drawings)), drawings, strict=True):
        draw(ax)
        ax.set_title(title, pad=36 if ax.get_legend() else 6)
    return figure


def with_landmarks(network):
    ax, roads = sensi.plot.network(network).axes[0], network.roads.query("not index.str.endswith(':reverse')")

    def points(name):
        own = roads[roads["name"] == name]
        return network.junctions.loc[[*own["tail"], own["head"].iloc[-1]], ["x", "y"]].to_numpy()

    ax.fill(*np.vstack([points("Castle Quay"), points("Mill Quay")[::-1]]).T, color="#bfe0f5", zorder=0)
    for name, height in {"New Bridge": 3000, "Old Bridge": 2250, "Station Bridge": 600}.items():
        pointer = {"arrowstyle": "-", "color": "#0072b2"}
        ax.annotate(name, points(name).mean(axis=0), (3950, height), fontsize=9, arrowprops=pointer)
    return ax.figure


def of_the_tutorial():
    follow("tutorial.md")
    result, plot = sensi.open_result("study.zarr"), sensi.plot
    save(with_landmarks(result.network), "network")
    save(plot.comparison(result), "comparison")
    save(plot.road_map(result, "flow_change", "08:00", option="New bridge"), "flow_change")
    saving = "What the saving depends on", lambda ax: plot.comparison_ranking(result, option="New bridge", ax=ax)
    worth = "What is worth knowing first", lambda ax: plot.value_of_information(result, ax=ax)
    save(side_by_side(saving, worth), "worth")
    which = "Which inputs matter", lambda ax: plot.ranking(result, ax=ax)
    when = "When they matter", lambda ax: plot.indices_over_time(result, ax=ax)
    save(side_by_side(which, when), "indices")
    save(plot.advice(result, sensi.advise(result, schemes=True)), "advice")
    save(plot.calibration(sensi.open_result("fitted.zarr")), "calibration")
    with browser_page(1100) as page:
        page.goto(Path("study.html").absolute().as_uri())
        page.add_style_tag(content="#schemes > :not(.grid), #schemes ~ * { display: none }")
        page.screenshot(path=DOCS / "images/report.png", full_page=True)


def of_the_closures():
    follow("guides/rank-closures.md")
    save(sensi.plot.ranking_map(sensi.open_result("closures.zarr")), "closures")


if __name__ == "__main__":
    for draw in (of_the_tutorial, of_the_closures):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            draw()
