"""The paper's claims that hold, from the specs in studies/paper."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import sensi
from tests.needs import ROOT


@pytest.fixture
def distances(run):
    """(repeat, run other than the nominal one, time)"""

    def distances(name, metric="wasserstein", **overrides):
        result = run(sensi.Study.from_file(ROOT / f"studies/paper/{name}.yaml", overrides), f"{name}.zarr")
        assert result.record["distance"]["solver"] == "highs"
        return np.array([one.to_nominal(metric).iloc[1:] for one in result.repeats.values()])

    return distances


@pytest.mark.slow
def test_on_a_line_the_error_is_within_the_bound_and_falls_faster(distances):
    mass, steps = 92 / 15, 0.5 ** np.arange(1, 8)
    errors = np.abs(mass * distances("line").ravel() - 3.2)
    assert (errors <= mass * steps).all()
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_l1_has_a_plateau_while_w1_falls_and_both_decay(distances):
    times = [0, 0.1, 0.2, 0.3, 0.6, 1.4, 1.6, 1.8, 2.5, 100]
    w1, l1 = (distances("initial_data", metric, times=times)[:, 0] for metric in ("wasserstein", "l1"))
    assert l1[:, :4] == pytest.approx(2, rel=0.005)
    assert (np.diff(w1[:, :5]) < -0.02).all()
    assert set(w1.argmax(axis=1)) <= {5, 6, 7}
    assert max(w1[:, -1].max(), l1[:, -1].max()) < 1e-4


@pytest.mark.slow
def test_10_and_160_cells_differ_by_under_a_tenth(distances):
    curves = distances("resolution")[:, 0]
    assert (abs(curves[0] - curves[-1]) < 0.1 * np.maximum(curves[0], curves[-1])).all()
    assert (np.diff(np.abs(np.diff(curves[:, 7]))) < 0).all()


@pytest.mark.slow
def test_a_wrong_diagram_costs_more_the_more_it_is_wrong(distances):
    for curve in distances("diagram_ranges")[:, :, 0]:
        for outward in (curve[5::-1], curve[6:14], curve[17:13:-1], curve[18:]):
            assert (np.diff(outward) > 0).all()
            assert np.corrcoef(outward, range(len(outward)))[0, 1] > 0.98


@pytest.mark.slow
def test_a_wrong_diagram_is_forgotten_later_on_a_larger_network(distances):
    curves = distances("diagram_over_time", times=[20, 50, 200])
    assert (curves[..., 2] < 1e-3 * curves[..., 0]).all()
    assert (np.diff(curves[..., 1], axis=0) > 0).all()


@pytest.mark.slow
def test_one_junction_grows_with_time_and_bias_and_hardly_with_size(distances):
    curves = distances("one_junction", times=[5, 25, 55])
    assert (np.diff(curves, axis=2) > 0).all()
    assert (curves[:, 1] > curves[:, 0]).all()
    assert curves[:, 0, -1] == pytest.approx([0.35, 0.27, 0.24], abs=0.005)


@pytest.mark.slow
def test_all_junctions_match_a_separate_transcription_and_not_the_claim(distances):
    assert distances("all_junctions", times=[55])[:, 0, 0] == pytest.approx([0.34, 0.28, 0.26], abs=0.005)


@pytest.mark.slow
def test_a_closure_grows_with_size(distances):
    assert distances("closure", times=[55]).ravel() == pytest.approx([0.52, 0.71, 0.80], abs=0.005)


@pytest.mark.long
def test_one_command_draws_every_figure_of_the_manual(tmp_path):
    subprocess.run([sys.executable, ROOT / "studies/paper/reproduce.py", tmp_path], check=True)
    drawn, shown = ({path.name for path in folder.glob("*.png")} for folder in (tmp_path, ROOT / "docs/images/paper"))
    assert drawn == shown
    assert all(imread(tmp_path / name).std() > 0.05 for name in drawn)
