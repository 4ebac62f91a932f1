"""The time that `sensi check` predicts, and that which the progress line gives, over the time that is taken.

python -m benchmarks.forecast [STUDY ...]
"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import GRID_STUDY, grid_study, measure
from sensi.inputs.yamlfile import read_yaml
from sensi.study.spec import overridden
from sensi.study.starters.write import write_starter
from tests.needs import ROOT, SHARED

ANAHEIM = {"network.path": str(SHARED / "networks/tntp/Anaheim/Anaheim_net.tntp")}
SMALL = {
    "network": {"type": "manhattan", "size": 3},
    "model": GRID_STUDY["model"] | {"turning": [{"junctions": [5], "bias": "$bias"}]},
}
SECONDS = {"s": 1, "min": 60, "h": 3600}


def ready(name, changes):
    def spec(folder):
        shutil.copytree((ROOT / "studies" / name).parent, folder, dirs_exist_ok=True)
        return overridden(read_yaml(ROOT / "studies" / name).data, changes)

    return spec


def starter(path, changes):
    def spec(folder):
        write_starter(folder / "starter.yaml", Path(path), {})
        return overridden(read_yaml(folder / "starter.yaml").data, changes)

    return spec


def latin(samples, *methods):
    design = {"type": "latin", "samples": samples, "seed": 1}
    return lambda folder: GRID_STUDY | SMALL | {"design": design, "analysis": {"methods": methods}}


STUDIES = {
    "quickstart": ready("quickstart.yaml", {}),
    "grid": lambda folder: grid_study(1024),
    "town_calibration": ready("town/calibration.yaml", {}),
    "all_pairs": latin(700, "transport", "correlation"),
    "given_data": latin(30_000, "delta", "pawn", "rbd_fast"),
    "resamples": lambda folder: grid_study(4096, **SMALL, analysis={"resamples": 10_000}),
    "morris": ready("junctions.yaml", {}),
    "schemes": ready("town/bypass.yaml", {}),
    "corridor": starter(ROOT / "studies/corridor/detectors.csv", {}),
    "anaheim": ready("anaheim.yaml", ANAHEIM),
    "routes": starter(ANAHEIM["network.path"], {}),
    "signals": starter(SHARED / "measured/wildau/flow1_Spaet.sumocfg", {}),
}


def outlooks(said):
    """Over the truth: the first that the progress line gives, and the one nearest to halfway."""
    end = max(moment for moment, line in said if "complete after" in line)
    found = [(moment, re.search(r"about ([\d.]+) (s|min|h) left", line)) for moment, line in said]
    ratios = {moment: float(left[1]) * SECONDS[left[2]] / max(1, end - moment) for moment, left in found if left}
    return ratios[min(ratios)], ratios[min(ratios, key=lambda moment: abs(moment - (min(ratios) + end) / 2))]


def main(names):
    print(f"{'':18}{'seconds':>8}{'check':>8}{'at first':>10}{'halfway':>9}{'disk':>7}{'memory':>8}")
    for name in names:
        for _ in range(2):  # again, if that included compiling
            with tempfile.TemporaryDirectory() as folder:
                one = measure(json.loads(json.dumps(STUDIES[name](Path(folder)), default=str)), folder)
            if not any("compiling" in line for _, line in one.said):
                break
        first, halfway = outlooks(one.said)
        print(
            f"{name:18}{one.seconds:8.1f}{one.forecast.seconds / one.seconds:8.2f}{first:10.2f}{halfway:9.2f}"
            f"{one.forecast.disk / one.disk:7.2f}{one.forecast.memory_per_worker / one.worker_bytes:8.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or STUDIES)
