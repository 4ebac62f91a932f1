"""The two densities of section 3.3 on [-2, 2], as exact cell averages."""

import numpy as np

INTEGRALS = {"quartic": lambda x: x**5 / 5 - 2 * x**3 / 3 + x, "constant": lambda x: 23 / 15 * x}


def run(factors, network, times):
    borders = np.linspace(-2, 2, len(network.cell_lengths) + 1)
    return [np.diff(INTEGRALS[factors["density"]](borders)) / network.cell_lengths]
