"""The one operation, called as a calibration would call it; and models that come to give more."""

import shutil

import numpy as np
import pytest
import xarray as xr

import sensi
from sensi.cluster.placement import Placement
from sensi.models.lwr import TrafficModel
from sensi.store.contents import Outputs
from sensi.store.files import Store
from sensi.store.tables import Tables
from sensi.study.launch import launched
from sensi.study.progress import Monitor
from sensi.study.running import claim, connected
from tests.needs import ROOT
from tests.study.specs import UNIT, computed, grid, on_a_line, packet

STORES = ROOT / "tests/stores"


def search(study, url, client, stop_after=None):
    """Close in on the packet at 33.21: each round's runs lie around the best so far. Gives it and the work done."""
    runs, centre, monitor = np.array([[0.5]]), 0.5, Monitor(False)
    with connected(Placement(client), monitor) as cluster, launched("search", Store(url), cluster, monitor) as launch:
        claim(launch, study)
        for step in range(5):
            if step == stop_after:
                raise KeyboardInterrupt
            runs = np.concatenate([runs, centre + 0.25 ** (step + 1) * np.arange(-2.0, 3)[:, None]])  # with repeats
            pairs = np.column_stack([np.zeros(len(runs) - 1, int), np.arange(1, len(runs))])
            contents = launch.evaluate(study, runs, pairs).contents
            centre = runs[np.abs(Outputs(contents)["position"][:, 0] - 33.21).argmin(), 0]
        places = contents.tables.pair_finder()(*contents.tables.run_rows[pairs.T])
        np.testing.assert_allclose(
            contents.distances("wasserstein")[places, 0], 10 * abs(runs[1:, 0] - 0.5), atol=1e-12
        )
        return centre, launch.progress.timing().get("computed_runs", 0)


@pytest.mark.slow
@pytest.mark.parametrize("kept", ["all", "none"])
def test_a_caller_that_chooses_runs_from_results_resumes(client, tmp_path, kept):
    def model(x, network, times):
        return {"density": [packet(network, 30 + 10 * x["a"])], "position": 30 + 10 * x["a"]}

    spec = on_a_line(None, {"a": UNIT}, store={"fields": kept})
    study = sensi.Study.from_dict(
        spec | {"model": {"type": "python", "function": model, "outputs": ["position"]}}
    )._study
    best, work = search(study, tmp_path / "whole.zarr", client)
    assert best == pytest.approx(0.321, abs=0.25**5)
    with pytest.raises(KeyboardInterrupt):
        search(study, tmp_path / "cut.zarr", client, stop_after=3)
    before = Store(tmp_path / "cut.zarr").shape("outputs")[0]
    again, rest = search(study, tmp_path / "cut.zarr", client)
    assert again == best
    assert 0 < rest <= work - before
    assert search(study, tmp_path / "cut.zarr", client) == (best, 0)


@pytest.mark.parametrize("seed", range(10))
def test_tables_keep_their_rows_and_find_every_run_and_pair(seed):
    chance, tables = np.random.default_rng(seed), Tables.empty(2)
    for _ in range(4):
        codes = np.concatenate([[[9.0, 9.0]], chance.integers(0, 5, (chance.integers(1, 30), 2))])
        pairs, old = chance.integers(0, len(codes), (40, 2)), tables
        tables = old.with_runs(codes, pairs[:0, 0], pairs[:0, 0]).with_pairs(pairs, 3, 4)
        np.testing.assert_array_equal(tables.factor_values[tables.run_rows], codes)
        for name in ("factor_values", "run_a", "run_b"):
            np.testing.assert_array_equal(getattr(tables, name)[: len(getattr(old, name))], getattr(old, name))
        places = tables.pair_finder()(*tables.run_rows[pairs.T])
        found = np.column_stack([tables.run_a[places], tables.run_b[places]])
        np.testing.assert_array_equal(found, np.sort(tables.run_rows[pairs], axis=1))
    assert tables.pair_finder()(np.array([0]), np.array([999])).tolist() == [-1]


@pytest.fixture
def later_model(monkeypatch):
    """The traffic model as a later version might be: with another output, in front, and an array per road."""
    start, simulate = TrafficModel.__init__, TrafficModel.simulate

    def declare_more(self, spec, setting):
        start(self, spec, setting)
        self.outputs = ("peak", *self.outputs)
        self.arrays["outputs"] = self.arrays["outputs"] | {"output": self.outputs}
        self.arrays["extremes"] = {"time": len(setting.times), "side": ("low", "high")}

    def give_more(self, runs, store):
        arrays = (batch := simulate(self, runs, store)).arrays
        arrays["extremes"] = np.stack([arrays["fields"].min(axis=-1), arrays["fields"].max(axis=-1)], axis=-1)
        arrays["outputs"] = np.concatenate([arrays["extremes"][..., 1:], arrays["outputs"]], axis=-1)
        return batch

    monkeypatch.setattr(TrafficModel, "__init__", declare_more)
    monkeypatch.setattr(TrafficModel, "simulate", give_more)


@pytest.mark.slow
def test_the_store_the_result_and_the_forecast_follow_what_a_model_declares(run, request):
    before = sensi.Study.from_dict(grid()).check(1)
    request.getfixturevalue("later_model")
    result = run(grid())
    assert sensi.Study.from_dict(grid()).check(1).disk - before.disk == 8 * 65 * 2 * 3
    for extremes in (result.array("extremes"), xr.open_zarr(result.path, consolidated=False)["extremes"]):
        assert extremes.dims == ("run", "time", "side")
        np.testing.assert_array_equal(extremes.sel(side="low"), result.fields.min("cell"))


@pytest.mark.slow
def test_an_added_array_and_output_break_no_old_store(run, client, tmp_path, later_model):
    shutil.copytree(STORES / "format-1.zarr", tmp_path / "study.zarr")
    old = sensi.open_result(tmp_path / "study.zarr")
    runs, delay = len(old.runs), old.outputs["delay"].values
    with pytest.raises(sensi.InputError, match="no run of this study has an array 'extremes'"):
        run(sensi.Study.from_file(STORES / "format-1.yaml")).array("extremes")

    grown = run(sensi.Study.from_file(STORES / "format-1.yaml", {"design.samples": 16}))
    assert computed(grown)[0] == len(grown.runs) - runs
    np.testing.assert_array_equal(grown.outputs["delay"][:runs], delay)
    for peak in (grown.outputs["peak"], grown.array("extremes").sel(side="high")):
        assert peak[:runs].isnull().all()
        np.testing.assert_array_equal(peak[runs:], grown.fields.max("cell")[runs:])
    with pytest.raises(sensi.InputError, match="use sensi run"):
        sensi.analyze(grown.path, ["sobol:peak"], client=client, progress=False)

    changes = {"design.samples": 16, "analysis.methods": ["sobol:peak"]}
    result = run(sensi.Study.from_file(STORES / "format-1.yaml", changes))
    assert computed(result) == (runs, 0)
    np.testing.assert_array_equal(result.outputs["peak"], result.fields.max("cell"))


@pytest.mark.slow
def test_an_output_can_be_added_to_a_function_but_its_first_ones_stay(run):
    def model(x, network, times):
        return {"density": [packet(network, 30 + x["a"])], "cost": x["a"], "Toll/km": 2 * x["a"]}

    def spec(*outputs):
        return on_a_line(None, {"a": UNIT}) | {"model": {"type": "python", "function": model, "outputs": outputs}}

    run(spec("cost"))
    for result in (run(spec("Toll/km", "cost")), run(spec("Toll/km", "cost"))):
        np.testing.assert_array_equal(result.outputs["cost"][:, 0], result.runs["a"])
        np.testing.assert_array_equal(result.outputs["Toll/km"][:, 0], 2 * result.runs["a"])
    for names in (["Toll/km"], ["cost", "vehicles"], ["cost", "Toll/km", "vehicles"]):  # its `vehicles` isn't Sensi's
        with pytest.raises(sensi.InputError, match="not the same model"):
            run(spec(*names))
    with pytest.raises(sensi.StudyError, match="no 'typo'"):
        run(spec("cost", "typo"))
    mended = run(spec("cost"))
    assert (list(mended.outputs), len(mended.failures)) == (["cost", "vehicles"], 0)
    assert mended.indices.equals(result.indices)
