"""What every picture shares: its frame, its colours, and text that stays as typed."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from sensi.errors import InputError

# Okabe and Ito's palette, and a ramp that darkens steadily: both survive colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F7F7F")
DASHES = ("-", "--", "-.", ":")
RAMP = ListedColormap(matplotlib.colormaps["magma_r"](np.linspace(0.03, 0.9, 256)))
GREY = "#B8C0C8"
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


def label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.grid(color="#E8ECF0")
    ax.set_axisbelow(True)


def shortened(text: object) -> str:
    return text if len(text := str(text)) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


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
