import numpy as np
import pandas as pd
import pytest

import sensi
from tests.study.specs import UNIT, assert_same_result, computed, grid, on_a_line


def test_a_grown_study_equals_a_fresh_one_and_reuses_everything(run):
    runs, pairs = computed(run(grid(design__samples=128)))
    grown, fresh = run(grid(design__samples=512)), run(grid(design__samples=512), "fresh.zarr")
    assert_same_result(grown, fresh)
    assert computed(grown) == (computed(fresh)[0] - runs, computed(fresh)[1] - pairs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "small", "large"), [("morris", 4, 8), ("latin", 32, 64), ("fast", 65, 130), ("rbd_fast", 64, 128)]
)
def test_every_sampled_design_grows(run, kind, small, large):
    run(grid(design={"type": kind, "samples": small}))
    spec = grid(design={"type": kind, "samples": large})
    assert_same_result(run(spec), run(spec, "fresh.zarr"))


@pytest.mark.slow
def test_a_study_without_its_fields_grows(run):
    run(grid(store={"fields": "none"}))
    spec = grid(design__samples=64, store={"fields": "none"})
    assert_same_result(run(spec), run(spec, "fresh.zarr"))


@pytest.mark.long
def test_one_worker_and_two_give_the_same_result(run, tmp_path):
    spec = grid(design__samples=64)
    assert_same_result(sensi.Study.from_dict(spec).run(tmp_path / "two.zarr", workers=2), run(spec))


def widest(result):
    return (result.indices["high"] - result.indices["low"]).max()


@pytest.mark.long
def test_a_tolerance_doubles_until_it_is_met_or_capped(run, client):
    def spec(**design):
        study = on_a_line(lambda x: x["a"] + 2 * x["b"], {"a": UNIT, "b": UNIT})
        return study | {"design": {"type": "sobol", "samples": 16, **design}, "analysis": {"methods": ["wasserstein"]}}

    capped = run(spec(tolerance=0.2, max_samples=40))
    assert capped.record["finished_samples"] == 32
    assert "not met" in capped.record["stopping"]
    assert widest(capped) > 0.2
    assert "not met" in sensi.analyze(capped.path, drop_failed=True, client=client, progress=False).notes[-1]

    met = run(spec(tolerance=0.2, max_samples=4096))
    samples = met.record["finished_samples"]
    assert "was met" in repr(met)
    assert widest(met) <= 0.2 < widest(run(spec(samples=samples // 2), "half.zarr"))
    assert_same_result(met, run(spec(samples=samples), "fresh.zarr"))
    assert run(spec(tolerance=0.2, max_samples=4096)).record["finished_samples"] == samples


@pytest.mark.slow
def test_analyze_adds_methods_and_metrics_without_simulating(run, client):
    methods = ["wasserstein:l2", "sobol:delay", "correlation"]
    stored = run(grid())
    result = sensi.analyze(stored.path, methods, ["linf"], client=client, progress=False)
    assert computed(result)[0] == 0
    at_once = grid(analysis={"methods": ["wasserstein", "sobol", *methods], "metrics": ["linf"]})
    assert_same_result(result, run(at_once, "fresh.zarr"))

    difference = (result.fields[0, -1] - result.fields[1, -1]).values
    found = result.distances.query("run_a == 0 and run_b == 1 and time == 4").set_index("metric")["distance"]
    expected = [np.sqrt(0.25 * (difference**2).sum()), np.abs(difference).max()]
    assert (found[["l2", "linf"]] * result.record["mass"]).tolist() == pytest.approx(expected)

    indices = result.indices
    pd.testing.assert_frame_equal(run(grid()).indices, indices)


@pytest.mark.slow
def test_analyze_refuses_a_method_that_the_design_cannot_feed(run):
    stored = run(grid())
    with pytest.raises(sensi.InputError, match="fast"):
        sensi.analyze(stored.path, ["fast"])
    assert sensi.open_result(stored.path).complete
