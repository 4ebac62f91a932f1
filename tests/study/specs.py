"""Small studies, and ways to compare their results."""

import subprocess
import sys

import numpy as np
import pandas as pd

import sensi
from sensi.study.spec import overridden

GRID = {
    "name": "small",
    "network": {"type": "manhattan", "size": 3, "cells_per_road": 4},
    "model": {
        "type": "lwr",
        "diagram": {"type": "triangular", "critical_density": "$sigma", "max_flux": 0.25},
        "initial": [{"density": 0.25}, {"roads": "rightward", "span": [0, 0.5], "density": 0.75}],
        "turning": [{"junctions": [5], "bias": "$centre"}],
    },
    "times": [1, 4],
    "factors": {
        "sigma": {"type": "uniform", "low": 0.2, "high": 0.4},
        "centre": {"type": "uniform", "low": -0.1, "high": 0.1},
    },
    "design": {"type": "sobol", "samples": 16, "seed": 1},
}
UNIT = {"type": "uniform", "low": 0, "high": 1}


def grid(**changes):
    """The small grid study; design__samples=8 sets design.samples."""
    return overridden(GRID, {key.replace("__", "."): value for key, value in changes.items()})


def line(length, cells):
    return sensi.Network.from_tables(pd.DataFrame({"tail": [1], "head": [2], "length": [length], "cells": [cells]}))


def packet(network, position):
    """One vehicle, shared between the two nearest cells so that its mean position is exact."""
    width = network.cell_lengths[0]
    centres = (np.arange(len(network.cell_lengths)) + 0.5) * width
    assert centres[0] <= position <= centres[-1]
    return np.maximum(0, 1 - np.abs(centres - position) / width) / width


def on_a_line(function, factors, samples=8, **keys):
    """A study of one packet on a road of length 60, at 30 + function(factors)."""

    def model(values, network, times):
        return [packet(network, 30 + function(values))] * len(times)

    design = {"type": "sobol", "samples": samples, "seed": 1}
    return {"network": line(60, 30), "model": model, "times": [1], "factors": factors, "design": design, **keys}


def assert_same_result(found, expected):
    pd.testing.assert_frame_equal(found.runs, expected.runs, check_exact=True)
    np.testing.assert_array_equal(found.fields.values, expected.fields.values)
    for table in ("distances", "indices", "overall"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(found.maps["effect"], expected.maps["effect"], rtol=1e-12)


def computed(result):
    """The runs and pairs that the last launch computed."""
    timing = result.record["timing"]
    return timing.get("computed_runs", 0), timing.get("computed_pairs", 0)


def failed_checks(result):
    """Their texts, by name."""
    return result.checks.query("not passed").set_index("name")["text"].to_dict()


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


COMMAND = [sys.executable, "-m", "sensi"]


def command(*arguments, cwd, timeout=180):
    return subprocess.run([*COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=timeout)
