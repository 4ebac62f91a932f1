"""Whole studies through the command line, with their time, memory and disk."""

import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import sensi
from benchmarks.earlier import sensi_from
from tests.needs import ROOT

# The paper's grid of size 7, with 20 output times.
GRID_STUDY = {
    "network": {"type": "manhattan", "size": 7},
    "model": {
        "type": "lwr",
        "diagram": {"type": "triangular", "critical_density": "$sigma", "max_flux": "$flux"},
        "initial": [{"density": 0.25}, {"roads": "rightward", "span": [0, 0.5], "density": 0.75}],
        "turning": [{"junctions": [25], "bias": "$bias"}],
        "time_step": 0.025,
    },
    "times": {"start": 1, "stop": 20, "step": 1},
    "factors": {
        "sigma": {"type": "uniform", "low": 0.2, "high": 0.4},
        "flux": {"type": "uniform", "low": 0.2, "high": 0.3},
        "bias": {"type": "uniform", "low": -0.1, "high": 0.1},
    },
}


def grid_study(samples, **keys):
    return {**GRID_STUDY, "design": {"type": "sobol", "samples": samples, "seed": 1}, **keys}


class Measured(NamedTuple):
    result: sensi.Result
    seconds: float  # of the whole command
    client_bytes: int  # peak; the scheduler is in the same process
    worker_bytes: int  # peak of the largest
    files: int
    disk: int
    forecast: object
    said: list  # each line of the progress, with the seconds after which it came

    def against_forecast(self):
        return (
            f"`sensi check` predicted {self.forecast.seconds / self.seconds:.2f} of the time, "
            f"{self.forecast.disk / self.disk:.2f} of the disk, "
            f"{self.forecast.memory_per_worker / self.worker_bytes:.2f} of a worker's memory"
        )


def peak_bytes(process):
    with suppress(OSError, StopIteration):
        lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
        return 1024 * int(next(line for line in lines if line.startswith("VmHWM")).split()[1])
    with suppress(psutil.Error):
        return process.memory_info().rss
    return 0


def measure(spec, folder, workers=2, source=ROOT):
    """Run a spec, given as a file or a mapping, into a new store in `folder`, by the Sensi in the folder `source`."""
    folder = Path(folder)
    if isinstance(spec, dict):
        (folder / "study.yaml").write_text(json.dumps(spec))
        spec = folder / "study.yaml"
    store, client, worker, said = folder / "study.zarr", 0, 0, []
    command = [sys.executable, "-m", "sensi", "run", spec, "--out", store, "--workers", str(workers), "--no-report"]
    started = time.perf_counter()
    options = sensi_from(source)
    with (folder / "log.txt").open("w") as log, psutil.Popen(command, stdout=log, stderr=log, **options) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                client = max(client, peak_bytes(process))
                worker = max([worker, *map(peak_bytes, process.children(recursive=True))])
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
            lines = (folder / "log.txt").read_text().split("\n")[len(said) : -1]
            said += [(time.perf_counter() - started, line) for line in lines]
    seconds = time.perf_counter() - started
    if process.returncode:
        sys.exit((folder / "log.txt").read_text())
    sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
    forecast = sensi.Study.from_file(spec).check(workers)
    return Measured(sensi.open_result(store), seconds, client, worker, len(sizes), sum(sizes), forecast, said)


def measure_in_scratch(spec, workers=2, source=ROOT):
    """As `measure`, for its record and figures only: the store is deleted."""
    with tempfile.TemporaryDirectory() as folder:
        return measure(spec, folder, workers, source)


def warm_up(source=ROOT):
    """Compile the kernels, which happens once per installation."""
    measure_in_scratch(grid_study(4), source=source)
