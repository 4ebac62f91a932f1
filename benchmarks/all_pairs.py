"""A table of 5,000 runs with the default methods, which need all pairs, beside the time of its distances alone."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import GRID_STUDY, measure, warm_up

RUNS, WORKERS = 5000, 2


def main():
    warm_up()
    spec = GRID_STUDY | {
        "network": {"type": "manhattan", "size": 3},
        "model": GRID_STUDY["model"] | {"turning": [{"junctions": [5], "bias": "$bias"}]},
        "times": [5],
        "design": {"type": "table", "path": "runs.csv"},
    }
    low, high = np.transpose([(law["low"], law["high"]) for law in spec["factors"].values()])
    with tempfile.TemporaryDirectory() as folder:
        table = np.random.default_rng(1).uniform(low, high, (RUNS, len(low)))
        np.savetxt(Path(folder, "runs.csv"), table, delimiter=",", header=",".join(spec["factors"]), comments="")
        one = measure(spec, folder, WORKERS)
    timing = one.result.record["timing"]
    distances = timing["kernel_seconds"] / WORKERS  # with the simulations, which are a thousandth of it
    print(
        f"{timing['computed_pairs']:,} pairs at one time, size 3: {one.seconds:.0f} s, which is "
        f"{one.seconds / distances:.2f} times the {distances:.0f} s of its distances\n"
        f"  client and scheduler {one.client_bytes / 1e6:.0f} MB, a worker {one.worker_bytes / 1e6:.0f} MB\n"
        f"  {one.against_forecast()}"
    )


if __name__ == "__main__":
    main()
