import numpy as np
import pytest

import sensi
from tests.needs import ROOT


def ready(name, **overrides):
    return sensi.Study.from_file(ROOT / f"studies/{name}.yaml", overrides)


def test_each_closure_is_ranked_as_if_it_were_the_only_one(run, tmp_path):
    result = run(ready("closures"))
    top = result.ranking().iloc[0]
    road = result.record["places"][top["factor"]][1]
    alone = run(ready("closures", **{"model.closures[0].roads": [road], "factors.closed.per": None}), "alone.zarr")
    assert len(result.ranking()) == 80
    assert top["value"] == pytest.approx(alone.to_nominal().loc[1].mean(), rel=1e-12)
    assert "Ranking of roads: closed" in sensi.write_report(result, tmp_path / "r.html").read_text()


def test_junctions_are_ranked_and_drawn(run):
    result = run(ready("junctions", **{"design.samples": 8}))
    dots = sensi.plot.ranking_map(result).axes[0].collections[-1]
    values = result.ranking().set_index("factor")["value"]
    assert dots.get_offsets()[13].tolist() == [3, 2]
    np.testing.assert_array_equal(dots.get_array(), [values[f"turning[{junction}]"] for junction in range(1, 26)])


def test_in_the_town_an_event_matters_only_once_it_has_begun(run):
    result = run(ready("town/study", **{"design.samples": 64}))
    total = result.indices.query("method == 'wasserstein' and statistic == 'ST'").set_index(["factor", "time"])["value"]
    assert total["breakdown_duration", 1200] == total["mill_lane_closed", 1800] == 0
    assert min(total["breakdown_duration", 2400], total["mill_lane_closed", 2400]) > 0
    # The observations were simulated with a breakdown of 20 minutes.
    assert result.fit["breakdown_duration"].head(10).median() == pytest.approx(1200, rel=0.2)


@pytest.mark.parametrize(("name", "leader"), [("function", "speed"), ("command", "growth"), ("fields", "speed")])
def test_the_examples_of_own_models(run, name, leader):
    assert run(ready(f"own_model/{name}")).ranking()["factor"][0] == leader
