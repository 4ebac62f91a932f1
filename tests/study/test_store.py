import json
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sensi
from sensi.store.files import Store
from sensi.study.status import describe_store
from tests.study.specs import UNIT, assert_same_result, computed, grid, on_a_line, packet, snapshot


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("original") / "study.zarr"
    return sensi.Study.from_dict(grid()).run(store, client=client, progress=False)


@pytest.fixture
def store(original, tmp_path):
    return Path(shutil.copytree(original.path, tmp_path / "study.zarr"))


@pytest.mark.slow
def test_the_tables_have_the_promised_form(original):
    assert original.runs.loc[0].tolist() == pytest.approx([0.3, 0.0])
    assert len(original.runs) == 1 + 16 * 4
    assert original.fields.dims == ("run", "time", "cell")
    assert isinstance(original.fields.data, da.Array)
    assert list(original.distances) == ["run_a", "run_b", "time", "metric", "distance"]
    assert list(original.indices) == ["method", "statistic", "factor", "time", "value", "low", "high"]
    assert len(original.indices) == 2 * 2 * 2 * 2
    assert original.record["audit"]["audited"] > 0


def test_every_stored_distance_is_that_of_the_stored_fields(original):
    fields, lengths = original.fields.values, original.network.cell_lengths
    mass = 24 * 0.25 + 6 * 0.5 * 0.5
    for metric, rows in original.distances.groupby("metric"):
        moments = np.searchsorted(original.times, rows["time"])
        a, b = fields[rows["run_a"], moments], fields[rows["run_b"], moments]
        expected = np.abs(a - b) @ lengths if metric == "l1" else sensi.wasserstein(original.network, a, b, "highs")
        np.testing.assert_allclose(rows["distance"], expected / mass, rtol=1e-9, atol=1e-15)


@pytest.mark.slow
def test_distances_are_divided_by_the_nominal_runs_peak(run):
    def model(x, network, times):
        return [mass * packet(network, 30 + 10 * x["a"]) for mass in (1, 4, 2)]

    sweep = {"model": model, "times": [1, 2, 3], "design": {"type": "sweep", "values": {"a": [1]}}}
    result = run(on_a_line(None, {"a": UNIT}) | sweep)
    assert result.record["mass"] == pytest.approx(4)
    assert result.to_nominal().loc[1].tolist() == pytest.approx([5 / 4, 5, 5 / 2])


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_it(original):
    data = xr.open_zarr(original.path, consolidated=False)
    np.testing.assert_array_equal(data["fields"], original.fields)
    np.testing.assert_array_equal(data["factor_values"].sel(factor="sigma"), original.runs["sigma"])
    assert data.attrs["spec"] == grid()
    assert (data.attrs["seed"], data.attrs["format_version"], data.attrs["state"]) == (1, 1, "complete")
    for path in Path(original.path).rglob("*.json"):
        json.loads(path.read_text(), parse_constant=pytest.fail)


def test_running_again_changes_nothing(run, store):
    before = snapshot(store)
    assert run(grid()).complete
    assert snapshot(store) == before


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"design__seed": 2}, "design"),
        ({"times": [1, 5]}, "times"),
        ({"network__cells_per_road": 6}, "network"),
        ({"model__diagram__max_flux": 0.2}, "model"),
        ({"factors__centre__high": 0.05}, "factors"),
        ({"distance": {"price": 9}}, "distance"),
        ({"design__samples": 8}, "only grow"),
    ],
)
def test_a_different_study_is_refused(run, store, change, part):
    before = snapshot(store)
    with pytest.raises(sensi.InputError, match=part):
        run(grid(**change))
    assert snapshot(store) == before


def test_a_folder_of_other_files_is_left_alone(run, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.txt").write_text("mine")
    for out in ("thesis", "thesis/draft.txt"):
        with pytest.raises(sensi.InputError, match="not a Sensi store"):
            run(grid(), out)
    assert [path.name for path in (tmp_path / "thesis").iterdir()] == ["draft.txt"]


def test_a_newer_format_is_refused(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"] |= {"format_version": 2, "novelty": 1}
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(sensi.InputError, match="Upgrade"):
        sensi.open_result(store)


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGES = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "altered": flip,
}


def read_everything(store):
    result = sensi.open_result(store)
    return result.fields.values, result.distances, result.indices, result.maps, result.outputs, result.network


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("file", ["fields/c.1.0.0", "wasserstein/c.1.0"])
def test_a_damaged_chunk_is_never_read_and_is_all_that_is_recomputed(run, original, store, file, damage):
    DAMAGES[damage](store / file)
    with pytest.raises(sensi.StudyError, match="damaged"):
        read_everything(store)
    result = run(grid())
    assert_same_result(result, original)
    runs, pairs = result.record["runs_per_block"], result.record["pairs_per_tile"]
    assert computed(result) == ((runs, 0) if "fields" in file else (0, pairs))


@pytest.mark.slow
def test_damaged_symptoms_are_never_read_and_are_computed_again(run, original, store):
    flip(store / "symptoms/c.1.0.0")
    with pytest.raises(sensi.StudyError, match="damaged"):
        _ = sensi.open_result(store).checks
    pd.testing.assert_frame_equal(run(grid()).checks, original.checks)


@pytest.mark.slow
def test_a_valid_chunk_in_the_wrong_place_is_damage(run, original, store):
    shutil.copy(store / "fields/c.0.0.0", store / "fields/c.1.0.0")
    with pytest.raises(sensi.StudyError, match="damaged"):
        read_everything(store)
    assert_same_result(run(grid()), original)


@pytest.mark.slow
def test_damage_to_any_kind_of_file_is_mended(run, original, store):
    files = [path for path in sorted(store.rglob("*")) if path.is_file() and path.stat().st_size]
    last_of_a_kind = {
        (path.parent, path.name if path.parent.name == "record" else path.stem == "zarr"): path for path in files
    }
    del last_of_a_kind[store, True]  # the record itself says which study this is
    paths = list(last_of_a_kind.values())
    for number, damage in enumerate(DAMAGES.values()):
        for path in paths[number :: len(DAMAGES)]:
            damage(path)
        assert_same_result(run(grid()), original)
        data = xr.open_zarr(store, consolidated=False).load()
        np.testing.assert_array_equal(data["fields"], original.fields)


def test_tables_that_are_out_of_reach_are_not_taken_for_damaged(run, store, monkeypatch):
    before, read = snapshot(store), Store.read_file

    def out_of_reach(self, name):
        if name.endswith("tables.npz"):
            raise sensi.StudyError("can't read it")
        return read(self, name)

    monkeypatch.setattr(Store, "read_file", out_of_reach)
    with pytest.raises(sensi.StudyError, match="can't read it"):
        run(grid())
    assert snapshot(store) == before


def test_a_store_without_a_chunk_says_that_it_is_incomplete(store):
    (store / "fields/c.2.0.0").unlink()
    assert "incomplete" in describe_store(store)[0]


def test_a_store_without_a_receipt_says_that_it_is_incomplete(store):
    (store / "record/tiles/0.json").unlink()
    assert "incomplete" in describe_store(store)[0]
    with pytest.raises(sensi.StudyError, match="damaged"):
        _ = sensi.open_result(store).distances


@pytest.mark.slow
@pytest.mark.parametrize(("kept", "runs"), [("none", 1), (20, 20)])
def test_fewer_fields_can_be_kept_without_changing_the_indices(run, original, tmp_path, kept, runs):
    result = run(grid(store={"fields": kept}))
    pd.testing.assert_frame_equal(result.indices, original.indices, rtol=1e-12)
    np.testing.assert_array_equal(result.fields, original.fields[:runs])
    chunks = list((tmp_path / "study.zarr/fields").glob("c.*"))
    assert len(chunks) == -(-runs // result.record["runs_per_block"])
    with pytest.raises(sensi.InputError, match="weren't kept"):
        sensi.analyze(result.path, metrics=["l2"])
    assert sensi.open_result(result.path).complete
    assert_same_result(run(grid()), original)


@pytest.mark.slow
def test_a_disagreement_with_highs_fails_the_study_for_good(run, monkeypatch):
    from sensi.transport.distance import Transport

    between = Transport.between

    def slightly_wrong(*arguments):
        solved = between(*arguments)
        return solved._replace(cost=solved.cost * (1 + 1e-6))

    with monkeypatch.context() as patch:
        patch.setattr(Transport, "between", slightly_wrong)
        with pytest.raises(sensi.StudyError, match=r"HiGHS disagrees .* by 1\.0e-06"):
            run(grid())
    with pytest.raises(sensi.StudyError, match="HiGHS disagrees"):
        run(grid())


@pytest.mark.slow
def test_a_path_with_odd_characters_is_literal(run, original):
    assert_same_result(run(grid(), "a [b] *c? #d %20 é.zarr"), original)
