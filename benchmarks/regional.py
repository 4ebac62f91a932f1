"""The two largest networks: an hour of ChicagoRegional beside the first release, and their starter studies."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.earlier import COMMIT, release
from benchmarks.measure import measure, warm_up
from sensi.study.starters.write import write_starter
from tests.needs import SHARED
from tests.network.real_networks import NETWORKS
from tests.study.test_real_networks import LARGEST, assert_physical

BOUNDS = {"load": (0.8, 1.2), "capacity": (0.85, 1.15), "free_speed": (0.85, 1.15)}
# The starter study, over an hour.
HOUR = {
    "network": {"type": "file", "path": str(SHARED / "networks" / NETWORKS["ChicagoRegional"][0])},
    "model": {
        "type": "lwr",
        "roads": [{"capacity_scale": "$capacity", "speed_scale": "$free_speed"}],
        "demand": {"scale": "$load"},
    },
    "times": ["15 min", "30 min", "45 min", "60 min"],
    "factors": {name: {"type": "uniform", "low": low, "high": high} for name, (low, high) in BOUNDS.items()},
    "design": {"type": "sobol", "samples": 32, "seed": 1},
}


def describe(title, run):
    assert_physical(run.result)
    size, audit = run.forecast, run.result.record["audit"]
    print(
        f"{title}: {run.seconds:.0f} s, {run.worker_bytes / 1e9:.2f} GB a worker\n"
        f"  {size.runs} runs on {size.cells:,} cells, time step {size.time_step:.2f} s, {size.pairs * size.times:,} "
        f"distances; HiGHS agrees to {audit['largest_disagreement']:.0e}; vehicles conserved, densities in bounds\n"
        f"  {run.against_forecast()}",
        flush=True,
    )


def hour():
    with release() as source, tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        warm_up(source)
        ours, earlier = measure(HOUR, folder), measure(HOUR, other, source=source)
        describe("ChicagoRegional, one hour, 3 factors, 32 samples, 4 times", ours)
        found, expected = (
            one.result.distances.set_index(["metric", "run_a", "run_b", "time"])["distance"].sort_index()
            for one in (ours, earlier)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    print(
        f"  {earlier.seconds / ours.seconds:.2f} times as fast as commit {COMMIT}, which takes {earlier.seconds:.0f} s "
        "and gives the same distances",
        flush=True,
    )


def starter(name):
    path, options, _ = NETWORKS[name]
    with tempfile.TemporaryDirectory() as folder:
        write_starter(spec := Path(folder) / "starter.yaml", SHARED / "networks" / path, options)
        describe(f"{name}, starter study", measure(spec, folder))


def main():
    warm_up()
    hour()
    for name in LARGEST:
        starter(name)


if __name__ == "__main__":
    main()
