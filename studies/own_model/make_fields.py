"""Writes runs.csv and fields.npy, which stand in for the results of a simulator that has already run."""

from pathlib import Path

import numpy as np
import pandas as pd
import platoon

import sensi

folder = Path(__file__).parent
network, times = sensi.Network.manhattan(2, cells_per_road=10), np.array([1.0, 4.0])
draws = np.random.default_rng(1).uniform([0.1, 0.05, 0.02], [0.2, 0.15, 0.04], (80, 3))
runs = pd.DataFrame(draws.round(4), columns=["start", "speed", "spreading"])
runs.to_csv(folder / "runs.csv", index=False)
np.save(folder / "fields.npy", np.float32([platoon.run(run, network, times) for run in runs.to_dict("records")]))
