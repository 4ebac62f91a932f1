"""Loading ChicagoRegional, beside pandas merely parsing its three files."""

import resource
import time

import pandas as pd

import sensi
from tests.needs import SHARED


def main():
    folder = SHARED / "networks/tntp/ChicagoRegional"
    started = time.perf_counter()
    network = sensi.read_network(folder)
    loaded, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    rows = [len(pd.read_csv(file, sep=r"\s+", skiprows=9, header=None)) for file in folder.iterdir()]
    parsed = time.perf_counter()
    assert len(network.roads) == max(rows)
    print(
        f"{network}: {loaded - started:.1f} s with imports, {peak:.2f} GB; "
        f"{(loaded - started) / (parsed - loaded):.0f} times as long as pandas takes to parse the files"
    )


if __name__ == "__main__":
    main()
