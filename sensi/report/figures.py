"""What every picture shares: its frame, its colours, and text that stays as typed."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure

from sensi.errors import InputError

# Okabe and Ito's palette, and a ramp that darkens steadily: both survive colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F7F7F")
DASHES = ("-", "--", "-.", ":")
RAMP = ListedColormap(matplotlib.colormaps["magma_r"](np.linspace(0.03, 0.9, 256)))
RAMPS = {
    "rising": RAMP,
    "falling": RAMP.reversed(),
    "signed": LinearSegmentedColormap.from_list("signed", ["#053061", "#3B8DC4", "#E4E7EA", "#E2733B", "#7F1D0B"]),
}
GREY, INK = "#B8C0C8", "#1B2733"
_LONGEST_LABEL = 40


class _Figure(Figure):
    """Made without pyplot, so it needs no screen and leaves nothing open; a notebook still shows it."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=110)
        return picture.getvalue()


def frame(ax: Axes | None, width: float = 5.4, height: float = 3.5) -> tuple[Figure, Axes]:
    ax = ax or _Figure(figsize=(width, height), layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return cast(Figure, ax.get_figure(root=True)), ax


def side_by_side(width: float, height: float) -> tuple[Figure, list[Axes]]:
    """Two axes with the same scales."""
    figure = _Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(1, 2, sharex=True, sharey=True))


def label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.grid(color="#E8ECF0")
    ax.set_axisbelow(True)


def shortened(text: object, most: int = _LONGEST_LABEL) -> str:
    return text if len(text := str(text)) <= most else f"{text[: most - 1]}…"


def bars(ax: Axes, series: Sequence[pd.DataFrame], title: str) -> list[Any]:
    """One or two tables of the same factors, each with its `value` between `low` and `high`."""
    drawn, height, rows = [], 0.76 / len(series), series[0]
    for place, one in enumerate(series):
        at = np.arange(len(one)) + (place - (len(series) - 1) / 2) * height
        drawn.append(ax.barh(at, one["value"], height, color=(COLOURS[0], COLOURS[5])[place]))
        ax.hlines(at, one["low"], one["high"], INK, linewidth=1.4)
    ax.set_yticks(range(len(rows)), map(shortened, rows["factor"]), parse_math=False)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    label(ax, title, "")
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", nbins=5)  # or long numbers run into each other
    return drawn


def colour_bar(figure: Figure, ax: Axes | list[Axes], coloured: Any, title: str, side: str = "right") -> None:
    values, (bottom, top) = np.ma.masked_invalid(coloured.get_array()), coloured.get_clim()
    beyond = int(bottom < 0 and np.any(values < bottom)) + 2 * int(np.any(values > top * (1 + 1e-9)))
    shape: dict[str, Any] = {"shrink": 0.85} if side == "right" else {"shrink": 0.7, "aspect": 35}
    bar = figure.colorbar(coloured, ax=ax, location=side, extend=("neither", "min", "max", "both")[beyond], **shape)
    bar.set_label(title, parse_math=False)
    if bar.solids is not None:
        bar.solids.set_edgecolor("face")  # or browsers show seams between its bands


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Above the plot, where it hides no data. matplotlib would drop a name that starts with _, and typeset $x$."""
    names = list(map(shortened, names))
    columns = max(1, min(4, 58 // (max(map(len, names), default=0) + 7)))
    above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    box = ax.legend(handles, ["x"] * len(names), frameon=False, fontsize=9, ncols=columns, columnspacing=1.2, **above)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def line_style(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": DASHES[place % len(DASHES)], "linewidth": 1.8}


def save_figure(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path} should end in .png, .svg or .pdf.")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=160)
