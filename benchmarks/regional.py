"""The two largest networks: their starter studies, and an hour of ChicagoRegional."""

import tempfile
from pathlib import Path

from benchmarks.measure import measure, warm_up
from sensi.inputs.yamlfile import read_yaml
from sensi.study.spec import overridden
from sensi.study.starter import write_starter
from tests.needs import SHARED
from tests.network.real_networks import NETWORKS
from tests.study.test_real_networks import LARGEST, assert_physical

HOUR = {"times": ["15 min", "30 min", "45 min", "60 min"], "design.samples": 32}


def run_starter(name, title, changes):
    path, options, _ = NETWORKS[name]
    with tempfile.TemporaryDirectory() as folder:
        write_starter(starter := Path(folder) / "starter.yaml", SHARED / "networks" / path, options)
        run = measure(overridden(read_yaml(starter).data, changes), folder)
        assert_physical(run.result)
    size, audit = run.forecast, run.result.record["audit"]
    print(
        f"{name}, {title}: {run.seconds / 60:.1f} min, {run.worker_bytes / 1e9:.2f} GB a worker\n"
        f"  {size.runs} runs on {size.cells:,} cells, time step {size.time_step:.2f} s, {size.pairs * size.times:,} "
        f"distances; HiGHS agrees to {audit['largest_disagreement']:.0e}; vehicles conserved, densities in bounds\n"
        f"  {run.against_forecast()}",
        flush=True,
    )


def main():
    warm_up()
    for name in LARGEST:
        run_starter(name, "starter study", {})
    run_starter(LARGEST[-1], "one hour, 3 factors, 32 samples, 4 times (targets 15 min, 2 GB)", HOUR)


if __name__ == "__main__":
    main()
