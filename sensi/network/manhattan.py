"""The Manhattan grid of Briani, Cristiani and Iacomini."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sensi.errors import InputError
from sensi.network.build import check_cells
from sensi.network.network import Network

CRITICAL_DENSITY = 0.3
MAX_FLUX = 0.25


def manhattan(size: int, cells_per_road: int) -> Network:
    """Junctions count from 1, row by row from the bottom left.

    Roads count from 1: rightward (row by row), leftward, upward (column by column), downward.
    """
    for name, value, least in (("size", size, 2), ("cells_per_road", cells_per_road, 1)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"expected a whole number of {least} or more, got {value!r}.", (name,))
    check_cells(4 * int(size) * (int(size) - 1) * int(cells_per_road))
    ids = np.arange(1, size * size + 1).reshape(size, size)
    left, right = ids[:, :-1].ravel(), ids[:, 1:].ravel()
    below, above = ids.T[:, :-1].ravel(), ids.T[:, 1:].ravel()
    roads = pd.DataFrame(
        {
            "tail": np.concatenate([left, right, below, above]),
            "head": np.concatenate([right, left, above, below]),
            "length": 1.0,
            "cells": cells_per_road,
            "free_speed": MAX_FLUX / CRITICAL_DENSITY,
            "capacity": MAX_FLUX,
            "jam_density": 1.0,
        },
        index=np.arange(1, 4 * len(left) + 1),
    )
    y, x = np.divmod(np.arange(size * size, dtype=float), size)
    junctions = pd.DataFrame({"x": x, "y": y}, index=ids.ravel())
    return replace(Network.from_tables(roads, junctions), physical=False)
