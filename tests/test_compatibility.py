"""What every later release must keep: the public names, and the stores of each format."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sensi
from tests.needs import ROOT

STORES = ROOT / "tests/stores"
RELEASED = """
    Choice Fast InputError Integer LWR Latin LogNormal LogUniform Morris Network Normal RbdFast Result Scenarios Sobol
    Study StudyError Sweep Table Triangular TruncatedNormal Uniform Weibull __version__ advise analyze export_tables
    factors_from_salib open_result plot read_network transport_plan wasserstein write_report
"""


def test_the_public_names_are_the_released_ones():
    assert sorted(sensi.__all__) == sorted(RELEASED.split())
    assert all(getattr(sensi, name) for name in sensi.__all__)


def test_a_factor_says_whether_its_values_have_an_order():
    laws = [sensi.Uniform(low=0, high=1), sensi.Choice(values=[1, 2]), sensi.Choice(values=["dry", "wet"])]
    assert [law.ordered for law in laws] == [True, True, False]
    assert not sensi.Integer(low=1, high=9, ordered=False).ordered


def contents(result):
    tables = ["runs", "distances", "indices", "overall", "convergence", "diagnostics", "fit"]
    found = {name: getattr(result, name).reset_index() for name in tables} | {
        "roads": result.network.roads.reset_index()
    }
    arrays = {"fields": result.fields, "delay": result.outputs["delay"], "effect": result.maps["effect"]}
    found |= {name: pd.DataFrame({"value": array.values.ravel()}) for name, array in arrays.items()}
    return {name: json.loads(table.to_json(orient="split", double_precision=12)) for name, table in found.items()}


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(STORES / "format-1.zarr", tmp_path / "study.zarr")


def test_format_1_opens_whole(store, tmp_path):
    result = sensi.open_result(store)
    assert contents(result) == json.loads((STORES / "format-1.json").read_text())
    np.testing.assert_array_equal(xr.open_zarr(store, consolidated=False)["fields"], result.fields)
    assert "“closed” changed in 4 of 8 rows" in sensi.write_report(result, tmp_path / "report.html").read_text()
    assert "earlier version of Sensi simulated 25 runs" in " ".join(result.checks["text"])


def test_format_1_can_be_analysed_and_grown(store, client, run):
    assert "l2" in sensi.analyze(store, metrics=["l2"], client=client, progress=False).record["metrics"]
    before = sensi.open_result(store).fields.values
    grown = run(sensi.Study.from_file(STORES / "format-1.yaml", {"design.samples": 16}))
    assert grown.record["timing"]["computed_runs"] == len(grown.runs) - len(before)
    np.testing.assert_array_equal(grown.fields[: len(before)], before)
