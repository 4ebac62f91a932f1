"""One exact distance on a million cells, from a cold start, on a wide grid and on a fine one.

    python -m benchmarks.million_cells

No peer finishes at this size, so the duality gap is the check. The memory is the peak of a fresh process.
"""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from sensi.network.network import Network
from sensi.transport.distance import Transport, wasserstein

GRIDS = {160: 10, 50: 103}  # size: cells per road


def measure(size, cells, fields):
    wasserstein(Network.manhattan(2, 1), np.arange(8), np.ones(8))  # loads the kernel
    started = time.process_time()
    solved = Transport(Network.manhattan(size, cells)).between(fields, fields, np.array([0]), np.array([1]))
    seconds = time.process_time() - started
    assert not solved.fallbacks
    # Unlike getrusage, this doesn't count the parent's memory.
    status = Path("/proc/self/status")
    peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 if status.exists() else np.nan
    return (
        f"size {size}, {cells} cells a road: {fields.shape[-1]:,} cells in {seconds:.2f} s, "
        f"peak memory {peak / 1e9:.2f} GB, duality gap {solved.largest_gap:.0e}"
    )


def main():
    from benchmarks.distance import grid_fields  # here, to keep the peers out of the measured process

    for size, cells in GRIDS.items():
        fields = grid_fields(Network.manhattan(size, cells), seed=0, times=10)[:, -1:].copy()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, size, cells, fields).result(), flush=True)


if __name__ == "__main__":
    main()
