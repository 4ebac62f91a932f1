"""Checks on the density fields that users pass in."""

import numpy as np
from numpy.typing import ArrayLike

from sensi.arrays import Floats
from sensi.errors import InputError
from sensi.network.network import Network

# A simulation's rounding can leave a density this far below 0, relative to the largest.
_ROUNDING = 1e-12


def densities(network: Network, values: ArrayLike, name: str) -> Floats:
    """`values` as a float64 array (..., cell) of finite densities that are not negative."""
    if not isinstance(network, Network):
        raise InputError(f"The first argument must be a sensi.Network, not a {type(network).__name__}.")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"Field {name} must be an array of real numbers, one density per cell.") from None
    cells = int(network.cell_starts[-1])
    if array.shape[-1:] != (cells,):
        raise InputError(
            f"Field {name} has shape {array.shape}, but the network has {cells:,} cells. "
            "Give one density per cell along the last axis."
        )
    if np.ma.is_masked(values):
        raise InputError(f"Field {name} has masked cells. Give a density for every cell.")
    lowest, highest = array.min(initial=0.0), array.max(initial=0.0)
    if not (np.isfinite(highest) and lowest >= -_ROUNDING * highest):
        is_bad = ~np.isfinite(array) if not np.isfinite([lowest, highest]).all() else array == lowest
        place = tuple(np.argwhere(is_bad)[0].tolist())
        road = network.roads.index[np.searchsorted(network.cell_starts, place[-1], side="right") - 1]
        raise InputError(
            f"Field {name} is {array[place]:g} at {list(place)}, on road {road}. "
            "Densities must be finite and not negative."
        )
    return array
