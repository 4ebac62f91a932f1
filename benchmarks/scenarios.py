"""Two real SUMO scenarios under the built-in model, beside SUMO itself."""

import shutil
import tempfile
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd

import sensi
from benchmarks.measure import warm_up
from sensi.traffic.model import LwrModel
from tests.needs import shared
from tests.network.sumo_towns import tool
from tests.study.beside_sumo import agreement, both_models

SCENARIOS = {
    "Bologna": ("scenarios/bologna-acosta/run.sumocfg", {}),
    "Wildau": ("measured/wildau/flow1_Spaet.sumocfg", {"vehicle_types": {"pt_train": {"scale": 0}}}),  # no trains
}
MINUTES = (15, 30, 60, 100)
RUNS = 16


def compare(config: Path, keys: dict, folder: Path) -> None:
    def run(spec: dict, store: str) -> sensi.Result:
        return sensi.Study.from_dict(spec).run(folder / store, workers=2, progress=False)

    own, peer = both_models(config, MINUTES[-1], run, seeds=4, **keys)
    print(pd.DataFrame({f"{minutes} min": agreement(own, peer, minutes) for minutes in MINUTES}).T.round(3))
    for name, result in (("LWR", own), ("SUMO", peer)):
        hours, delay = (float(result.outputs[output][:, -1].mean()) for output in ("vehicle_hours", "delay"))
        print(f"{name}: {hours:,.0f} vehicle-hours, of which {delay:,.0f} are delay")


def speed(config: Path, folder: Path) -> None:
    """On one core, beside plain SUMO with no outputs but the scenario's own."""
    copy = shutil.copytree(config.parent, folder / "copy", copy_function=shutil.copyfile) / config.name
    network, seconds = sensi.read_network(copy), 60.0 * MINUTES[-1]
    model = LwrModel({}, network, np.array([seconds]), {}, folder)
    model.simulate([{}])
    own = timeit(lambda: model.simulate([{}] * RUNS), number=1) / RUNS
    peer = timeit(
        lambda: tool("sumo", copy.parent, "-c", copy.name, "-e", network._departures.begin + seconds), number=1
    )
    print(f"A run takes {own:.3f} s, and {peer:.1f} s in SUMO: {peer / own:.0f} times as long")


if __name__ == "__main__":
    warm_up()
    for town, (path, keys) in SCENARIOS.items():
        print(f"\n{town}: the model's outputs over SUMO's, from the start")
        with tempfile.TemporaryDirectory() as scratch:
            compare(shared(path), keys, Path(scratch))
            speed(shared(path), Path(scratch))
