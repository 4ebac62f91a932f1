"""Writes detectors.csv: a morning on an invented motorway, as nine stations would record it. None of it is real.

Traffic from two on-ramps queues where a lane ends. The road and its ramps are not those that `sensi init` infers.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sensi

LENGTH = 700.0  # of each road, in metres; a station stands in its middle
LANES = np.array([3, 3, 3, 3, 3, 3, 3, 2, 2])
RUSH = [[0, 0.6], [1200, 0.8], [2400, 1.0], [3600, 1.08], [5400, 0.95], [6600, 0.75], [7800, 0.6], [9600, 0.5]]
TIMES = np.arange(300, 10801, 300)


def true_readings() -> pd.DataFrame:
    roads = pd.DataFrame({"tail": range(9), "head": range(1, 10), "length": LENGTH, "free_speed": 108 / 3.6})
    roads = roads.assign(capacity=LANES * 2100 / 3600, jam_density=LANES * 0.125)
    roads["demand"] = np.array([3900, 0, 600, 0, 0, 0, 700, 0, 0]) / 3600
    roads = roads.assign(entry=roads["demand"] > 0, exit_share=[0, 0, 0, 0, 0.17, 0, 0, 0, 1])
    model = sensi.LWR(initial=[{"density": 0.06}], demand={"profile": RUSH})
    with tempfile.TemporaryDirectory() as folder:
        study = sensi.Study(network=sensi.Network.from_tables(roads), model=model, times=TIMES)
        return (
            study.run(f"{folder}/truth.zarr", workers=1, progress=False)
            .traffic.isel(run=0)
            .to_dataframe()
            .reset_index()
        )


if __name__ == "__main__":
    truth, rng = true_readings().sort_values(["road", "time"]), np.random.default_rng(7)
    clock = (pd.Timestamp("06:00") + pd.to_timedelta(truth["time"] - 300, "s")).dt.strftime("%H:%M")
    table = pd.DataFrame({"detector": "D" + (truth["road"] + 1).astype(str), "time": clock})
    table["position (km)"] = (12 + (truth["road"] + 0.5) * LENGTH / 1000).round(2)
    table["lanes"] = LANES[truth["road"]]
    table["count"] = (300 * truth["flow"] * rng.normal(1, 0.02, len(truth))).round().astype(int)
    table["speed (km/h)"] = (3.6 * truth["speed"] + rng.normal(0, 3, len(truth))).round(1)
    table.loc[table["detector"] == "D2", ["count", "speed (km/h)"]] = 0  # a dead one
    table.to_csv(Path(__file__).with_name("detectors.csv"), index=False)
