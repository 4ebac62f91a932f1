import numpy as np


def run(factors, network, times):
    return np.full((len(times), len(network.cell_lengths)), 1 + factors["a"] + np.random.default_rng().uniform(0, 0.5))
