"""A platoon that drives along the first road and spreads out as it goes."""

import numpy as np


def run(factors, network, times):
    """The density, in vehicles per unit length, as an array (time, cell)."""
    cells = network.roads["cells"].iloc[0]
    centres = (np.arange(cells) + 0.5) / cells
    middle = factors["start"] + factors["speed"] * times[:, None]
    width = 0.02 + factors["spreading"] * times[:, None]
    shape = np.exp(-0.5 * ((centres - middle) / width) ** 2)

    density = np.zeros((len(times), len(network.cell_lengths)))
    density[:, :cells] = shape / shape.mean(axis=1, keepdims=True)
    return density
