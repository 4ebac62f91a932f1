"""The size of the quickstart's report, and of one for 40,000 roads, beside the size of their stores."""

import tempfile
import time

import sensi
from benchmarks.measure import grid_study, measure
from tests.needs import ROOT

CITY = grid_study(
    4, network={"type": "manhattan", "size": 101, "cells_per_road": 2}, times={"start": 0.1, "stop": 2, "step": 0.1}
)


def main():
    for title, spec in (
        ("the quickstart", ROOT / "studies/quickstart.yaml"),
        ("40,400 roads at 20 times", CITY),
    ):
        with tempfile.TemporaryDirectory() as folder:
            run, started = measure(spec, folder), time.perf_counter()
            size = sensi.write_report(run.result, f"{folder}/report.html").stat().st_size
        print(
            f"{title}: {size / 1e6:.1f} MB, {size / run.disk:.1%} of its store, "
            f"in {time.perf_counter() - started:.1f} s"
        )


if __name__ == "__main__":
    main()
