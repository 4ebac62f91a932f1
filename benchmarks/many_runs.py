"""The same study at 10,000 and 100,000 runs; and what one task costs the client and the scheduler."""

import tempfile
import time

import numpy as np

import sensi
from benchmarks.measure import grid_study, measure_in_scratch, warm_up


def coordinator_seconds_per_task():
    """With one tiny run to a task, this process does little but hand tasks out and take receipts in."""

    def cpu_and_tasks(runs):
        model = {"type": "python", "function": lambda x, network, times: np.full((1, 8), x["a"]), "seconds_per_run": 99}
        study = sensi.Study(
            network=sensi.Network.manhattan(2, cells_per_road=1),
            model=model,
            times=[1],
            factors={"a": sensi.Uniform(low=1, high=2)},
            design=sensi.Sweep(levels=runs),
        )
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            result = study.run(f"{folder}/study.zarr", workers=2, progress=False)
            return time.process_time() - started, result.record["timing"]["tasks"]

    cpu_and_tasks(10)
    (short, few), (long, many) = cpu_and_tasks(100), cpu_and_tasks(1100)
    return (long - short) / (many - few)


def main():
    warm_up()
    small, large = (measure_in_scratch(grid_study(samples, times=[5, 10, 15, 20])) for samples in (2000, 20000))
    for one in (small, large):
        print(
            f"{one.forecast.runs:,} runs at 4 times, size 7: {one.seconds:.1f} s, client and scheduler "
            f"{one.client_bytes / 1e6:.0f} MB, a worker {one.worker_bytes / 1e6:.0f} MB, "
            f"{one.files:,} files, {one.disk / 1e9:.2f} GB\n  {one.against_forecast()}"
        )
    print(
        f"time grows {large.seconds / small.seconds:.1f} times, "
        f"the client's memory {large.client_bytes / small.client_bytes:.2f} times, "
        f"a worker's {large.worker_bytes / small.worker_bytes:.2f} times\n"
        f"a task costs the client and the scheduler {1000 * coordinator_seconds_per_task():.1f} ms"
    )


if __name__ == "__main__":
    main()
