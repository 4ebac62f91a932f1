"""The study as Dask graphs: what depends on what, what is written, and what waits in memory."""

import re
import shutil
from collections import Counter
from itertools import combinations

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.utils import key_split
from distributed import SchedulerPlugin

import sensi
from sensi.store.files import Store
from sensi.study import graph, sizes
from sensi.study.forecast import new_plan
from sensi.study.tasks import maps
from tests.needs import program
from tests.study.specs import UNIT, assert_same_result, computed, grid, on_a_line

LATIN = {"type": "latin", "samples": 60, "seed": 1}
RUN_BYTES = 8 * 2 * 96  # of `grid()`


@pytest.fixture
def little_memory(monkeypatch):
    """Blocks of four runs, five of which may wait, and waves of a few tasks: a large study in small."""
    monkeypatch.setattr(sizes, "BLOCK_BYTES", 4 * RUN_BYTES)
    monkeypatch.setattr(sizes, "LARGEST_BLOCK_BYTES", 4 * RUN_BYTES)
    monkeypatch.setattr(sizes, "HELD_BYTES", 0)
    monkeypatch.setattr("sensi.study.calls.WAVE_BYTES", 16 * RUN_BYTES)


class Witness(SchedulerPlugin):
    """Notes what the scheduler holds. It is given a task's result's size, and never the result."""

    def __init__(self, scheduler):
        self.scheduler, self.edges, self.graphs, self.most_tasks, self.most_bytes = scheduler, set(), 0, 0, 0

    def update_graph(self, scheduler, *, tasks, **_):
        self.graphs += 1
        self.edges |= {
            (key_split(one.key), key_split(key)) for key in tasks for one in scheduler.tasks[key].dependencies
        }

    def transition(self, key, start, finish, *_, **__):
        if finish == "memory":
            tasks = self.scheduler.tasks.values()
            self.most_tasks = max(
                self.most_tasks, sum(task.state in ("waiting", "queued", "processing") for task in tasks)
            )
            fields = [task for task in tasks if key_split(task.key) in ("simulate", "load", "select")]
            self.most_bytes = max(self.most_bytes, sum(task.nbytes for task in fields if task.state == "memory"))


@pytest.fixture
def witness(client):
    scheduler = client.cluster.scheduler
    scheduler.add_plugin(witness := Witness(scheduler), name="witness")
    yield witness
    scheduler.remove_plugin("witness")


@pytest.fixture
def written(monkeypatch):
    """The bytes written to stores, by their top folder."""
    counts, write = Counter(), Store.write_file

    def counting(store, name, *parts):
        counts[name.partition("/")[0]] += sum(len(part) for part in parts)
        write(store, name, *parts)

    monkeypatch.setattr(Store, "write_file", counting)
    return counts


def test_a_studys_graph_leads_from_simulating_to_estimating(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tasks = sensi.Study.from_dict(grid()).graph(workers=2)
    edges = {(key_split(one), key_split(key)) for key, task in tasks.items() for one in task.dependencies}
    assert edges >= {("simulate", "distance"), ("simulate", "store"), ("distance", "store"), ("store", "estimate")}
    assert ("store", "distance") not in edges
    assert all(one in tasks for task in tasks.values() for one in task.dependencies)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_graph_of_a_large_study_is_its_first_wave():
    small, large = (sensi.Study.from_dict(grid(design__samples=n, network__size=20)).graph(2) for n in (4096, 16384))
    assert 4 < len(small) == len(large) < 100


@pytest.mark.slow
def test_a_graph_can_be_drawn(tmp_path):
    program("dot")
    tasks = sensi.Study.from_dict(grid()).graph(workers=1)
    tasks.visualize(tmp_path / "ours.svg")
    dask.visualize(tasks, filename=str(tmp_path / "dasks.svg"))
    for file in ("ours.svg", "dasks.svg"):
        assert all(
            f">{name}<" in (tmp_path / file).read_text() for name in ("simulate", "distance", "store", "estimate")
        )


@pytest.mark.slow
def test_dask_holds_the_dependencies_and_no_field_reaches_the_client(run, client, witness, monkeypatch):
    taken, scheduler = set(), client.cluster.scheduler

    async def gather(keys, **others):
        taken.update(map(key_split, keys))
        return await scheduler.gather(keys, **others)

    monkeypatch.setitem(scheduler.handlers, "gather", gather)
    run(grid())
    assert witness.edges >= {
        ("simulate", "distance"),
        ("simulate", "store"),
        ("simulate", "map"),
        ("store", "estimate"),
    }
    assert ("load", "distance") not in witness.edges
    run(grid(design__samples=32))
    assert ("load", "distance") in witness.edges
    assert taken - {"preview"} == {"store", "estimate", "verify"}


@pytest.mark.slow
def test_fields_that_are_not_kept_are_never_written(run, written, tmp_path):
    spec = grid(network__cells_per_road=20, times=[1, 2, 3, 4], design__samples=64, store={"fields": "none"})
    result = run(spec)
    run_bytes = 8 * 4 * 24 * 20
    assert run_bytes < written["fields"] < 2 * run_bytes
    assert written.total() < len(result.runs) * run_bytes / 4
    stored = xr.open_zarr(result.path, consolidated=False)["fields"]
    np.testing.assert_array_equal(stored[0], result.fields[0])
    assert stored[1:].isnull().all()


@pytest.mark.long
@pytest.mark.parametrize("kept", [6, *(pytest.param(kept, marks=pytest.mark.long) for kept in ("all", "none"))])
@pytest.mark.parametrize("design", [LATIN, {"type": "sobol", "samples": 32}], ids=["all pairs", "sobol"])
def test_little_memory_changes_no_result(run, request, design, kept):
    spec = grid(design=design, store={"fields": kept})
    expected = run(spec, "roomy.zarr")
    request.getfixturevalue("little_memory")
    witness, forecast = request.getfixturevalue("witness"), sensi.Study.from_dict(spec).check(1)
    result = run(spec)
    assert_same_result(result, expected)
    assert witness.graphs > 5
    assert witness.most_tasks < result.record["timing"]["tasks"] / 2
    assert witness.most_bytes < 56 * RUN_BYTES  # of 61 or 129 runs: 20 that wait, and two waves of 16 and a bit
    again = computed(result)[0] - len(result.runs)
    assert (again == 0) == (kept == "all") or design is not LATIN
    foreseen = [int(count) for count in re.findall(r"about (\d+) simulations", " ".join(forecast.warnings))]
    assert foreseen == [pytest.approx(again, rel=0.02)] * (again > len(result.runs) / 4)


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_gives_each_task_its_fields_and_holds_few(little_memory, seed):
    chance = np.random.default_rng(seed)
    design = {"type": ["latin", "sobol", "morris"][seed % 3], "samples": int(2 ** chance.integers(4, 7)), "seed": seed}
    spec = grid(design=design, store={"fields": ["all", "none", 9][chance.integers(3)]})
    if seed % 2:  # few values, so runs repeat and a row's partners lie anywhere
        spec["factors"] = spec["factors"] | {"sigma": {"type": "choice", "values": [0.2, 0.3, 0.4]}}
    study = sensi.Study.from_dict(spec)._study
    calls = new_plan(study, 2).calls(study.methods)
    places = {call.key: place for place, call in enumerate(calls)}
    assert len(places) == len(calls)
    assert all(places[key] < places[call.key] for call in calls for key in (*call.inputs, *call.after))
    rows = {
        call.key: call.arguments[call.key.name != "select"] for call in calls if call.key.name in graph._GIVING_FIELDS
    }
    assert set(np.concatenate(list(rows.values()))) == set(range(len(study.sample.runs)))
    assert sum(np.unpackbits(call.arguments[1]).sum() for call in calls if call.key.name == "distance") == len(
        study.pairs
    )
    held = np.zeros(len(calls))
    for key, last in {key: place for place, call in enumerate(calls) for key in call.inputs if key in rows}.items():
        held[places[key] : last] += len(rows[key])
    assert held.max() <= 4 * (5 + 3)  # those that wait, and those of one task


def maps_by_hand(result):
    """For a Sobol' design of two factors, whose rows are A, AB1, AB2, B."""
    vehicles = result.fields.values.reshape(len(result.runs), 2, 24, 4).mean(axis=-1)  # on roads of length 1
    a, first, second, b = (vehicles[1 + place :: 4] for place in range(4))
    effects = {"sigma": np.abs(first - a).mean(axis=0), "centre": np.abs(second - a).mean(axis=0)}
    return vehicles[0], np.concatenate([a, b]).std(axis=0, ddof=1), effects


@pytest.mark.long
@pytest.mark.parametrize("kept", ["all", "none", 20])
def test_maps_rest_on_all_runs_whatever_is_kept(run, little_memory, kept):
    nominal, spread, effects = maps_by_hand(run(grid(design__samples=32), "whole.zarr"))
    run(grid(store={"fields": kept}))
    found = run(grid(design__samples=32, store={"fields": kept})).maps
    assert found.attrs["draws"] == 64
    np.testing.assert_allclose(found["nominal"], nominal, rtol=1e-12)
    np.testing.assert_allclose(found["spread"], spread, rtol=1e-10, atol=1e-15)
    for name, effect in effects.items():
        np.testing.assert_allclose(found["effect"].sel(factor=name), effect, rtol=1e-10, atol=1e-15)


@pytest.mark.slow
def test_growing_without_fields_simulates_no_old_run_for_the_maps(run):
    spec = grid(store={"fields": "none"}, analysis={"methods": ["sobol"]})
    run(spec)
    assert computed(run(spec | {"design": spec["design"] | {"samples": 32}}))[0] == 16 * 4


@pytest.mark.slow
@pytest.mark.parametrize("kept", ["all", "none"])
def test_of_too_many_factors_the_leading_ones_are_mapped(run, client, monkeypatch, kept):
    _, spread, effects = maps_by_hand(whole := run(grid(), "whole.zarr"))
    monkeypatch.setattr(maps, "MAPPED_VALUES", 2 * 24)
    result = run(grid(store={"fields": kept}))
    warnings = sensi.Study.from_dict(grid(store={"fields": kept})).check().warnings
    assert (computed(result)[0] > len(result.runs)) == bool(warnings) == (kept == "none")
    for found in (result.maps, sensi.analyze(result.path, ["sobol:delay"], client=client, progress=False).maps):
        [leader] = found["factor"].values
        assert leader == whole.ranking()["factor"][0]
        np.testing.assert_allclose(found["effect"][0], effects[leader], rtol=1e-10, atol=1e-15)
        np.testing.assert_allclose(found["spread"], spread, rtol=1e-10, atol=1e-15)


@pytest.mark.long
def test_all_pairs_are_stored_once_in_any_order(run, little_memory):
    found = run(grid(design=LATIN)).distances.query("metric == 'l1' and time == 4")
    pd.testing.assert_frame_equal(
        found[["run_a", "run_b"]].reset_index(drop=True),
        pd.DataFrame(combinations(range(61), 2), columns=["run_a", "run_b"]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("kept", ["all", "none"])
def test_maps_take_in_the_runs_that_a_failed_launch_recovered(run, client, tmp_path, kept):
    def position(x):
        return x["a"] / (x["a"] < float((tmp_path / "limit").read_text()))

    def launch(limit, store="study.zarr", **analysis):
        (tmp_path / "limit").write_text(str(limit))
        return run(on_a_line(position, {"a": UNIT, "b": UNIT}, 32, analysis=analysis, store={"fields": kept}), store)

    few = launch(0.6, drop_failed=True).maps
    with pytest.raises(sensi.StudyError, match="failed"):
        launch(0.9)
    found = sensi.analyze(tmp_path / "study.zarr", drop_failed=True, client=client, progress=False).maps
    xr.testing.assert_allclose(found, launch(0.9, "fresh.zarr", drop_failed=True).maps, rtol=1e-10)
    assert found.attrs["draws"] > few.attrs["draws"]


@pytest.mark.slow
def test_a_store_without_map_sums_is_not_simulated_again_for_other_settings(run, tmp_path):
    before = run(grid(store={"fields": "none"})).maps
    shutil.rmtree(tmp_path / "study.zarr/record/map_sums")
    result = run(grid(store={"fields": "none"}, analysis={"resamples": 100}))
    assert computed(result) == (0, 0)
    xr.testing.assert_identical(result.maps, before)


@pytest.mark.slow
def test_analysing_keeps_the_maps_though_their_sums_are_damaged(run, client, tmp_path):
    before = run(grid(store={"fields": "none"})).maps
    (tmp_path / "study.zarr/record/map_sums/all.npz").write_bytes(b"")
    result = sensi.analyze(tmp_path / "study.zarr", ["sobol:delay"], client=client, progress=False)
    xr.testing.assert_identical(result.maps, before)


@pytest.mark.slow
def test_sums_that_are_stored_twice_count_once(run, tmp_path):
    run(grid())
    [file] = (tmp_path / "study.zarr/record/map_sums").iterdir()
    shutil.copy(file, file.with_stem(f"{file.stem}0"))
    spec = grid(design__samples=32)
    xr.testing.assert_allclose(run(spec).maps, run(spec, "fresh.zarr").maps, rtol=1e-10)
