import numpy as np
import pytest

import sensi
from sensi.report.findings import findings
from tests.needs import ROOT, shared
from tests.traffic.shortest import shortest_hours


def ready(name, **overrides):
    return sensi.Study.from_file(ROOT / f"studies/{name}.yaml", overrides)


@pytest.mark.slow
def test_each_closure_is_ranked_as_if_it_were_the_only_one(run, tmp_path):
    result = run(ready("closures"))
    top = result.ranking().iloc[0]
    road = result.record["places"][top["factor"]][1]
    alone = run(ready("closures", **{"model.closures[0].roads": [road], "factors.closed.per": None}), "alone.zarr")
    assert len(result.ranking()) == 80
    assert top["value"] == pytest.approx(alone.to_nominal().loc[1].mean(), rel=1e-12)
    assert "Ranking of roads: closed" in sensi.write_report(result, tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_junctions_are_ranked_and_drawn(run):
    result = run(ready("junctions", **{"design.samples": 8}))
    dots = sensi.plot.ranking_map(result).axes[0].collections[-1]
    values = result.ranking().set_index("factor")["value"]
    assert dots.get_offsets()[13].tolist() == [3, 2]
    np.testing.assert_array_equal(dots.get_array(), [values[f"turning[{junction}]"] for junction in range(1, 26)])


@pytest.mark.slow
def test_in_the_town_an_event_matters_only_once_it_has_begun(run):
    result = run(ready("town/study", **{"design.samples": 64}))
    total = result.indices.query("method == 'wasserstein' and statistic == 'ST'").set_index(["factor", "time"])["value"]
    assert total["breakdown_duration", 1200] == total["mill_lane_closed", 1800] == 0
    assert min(total["breakdown_duration", 2400], total["mill_lane_closed", 2400]) > 0
    # The observations were simulated with a breakdown of 20 minutes.
    assert result.fit["breakdown_duration"].head(10).median() == pytest.approx(1200, rel=0.2)


@pytest.mark.slow
def test_the_towns_closures_are_ranked_by_the_hours_that_they_add(run):
    result = run(ready("town/closures"))
    assert [check.name for check in result._checks if check.failed] == ["Invented demand"]
    assert all("bypass" in factor for factor in result.ranking()["factor"][:4])
    hours = result.outputs["vehicle_hours"].values[:, 0]
    assert f"on Bypass costs most: it adds {hours.max() - hours[0]:.0f} vehicle-hours" in findings(result)[0]


@pytest.mark.slow
def test_a_closure_that_cuts_trips_off_is_set_apart_and_is_no_gain(run, tmp_path):
    result = run(ready("town/closures", **{"factors.closed.per": {"roads": ["west_road", "bridge"]}}))
    hours = result.outputs["vehicle_hours"].values[:, 0]
    assert result.ranking()["factor"][0] == "closed[west_road]"
    assert hours.min() < hours[0]
    assert "Cut-off trips" in [check.name for check in result._checks if check.failed]
    headline, cutting = findings(result)
    assert headline.startswith("Of the closures that cut no trips off, “closed[bridge]” on Old Bridge costs most")
    assert "“closed[west_road]” on West Road (630 trips)" in cutting  # 0.35 of 3,600 veh/h for half an hour
    bars, picture = sensi.plot.ranking(result).axes[0], sensi.plot.ranking_map(result).axes[0]
    assert [label.get_text() for label in bars.get_yticklabels()] == ["cuts off: closed[west_road]", "closed[bridge]"]
    assert picture.collections[1].get_clim()[1] == pytest.approx(hours.max() - hours[0])
    assert "cut trips off have no value" in sensi.write_report(result, tmp_path / "r.html").read_text()


@pytest.mark.long
def test_a_citys_closures_that_cut_trips_off_are_those_with_no_way_round(run):
    path, roads = shared("networks/tntp/Anaheim/Anaheim_net.tntp"), list(range(95, 150))
    result = run(ready("city_closures", **{"network.path": str(path), "factors.closed.per": {"roads": roads}}))
    network = result.network
    cutting = sum(shortest_hours(network, network.trips, [road])[1] > 0 for road in roads)
    assert f"With {cutting} of the 55 closures, some trips have no way" in " ".join(findings(result))
    assert [check.name for check in result._checks if check.failed] == ["Cut-off trips"]


@pytest.mark.long
@pytest.mark.parametrize(("name", "leader"), [("function", "speed"), ("command", "growth"), ("fields", "speed")])
def test_the_examples_of_own_models(run, name, leader):
    assert run(ready(f"own_model/{name}")).ranking()["factor"][0] == leader
