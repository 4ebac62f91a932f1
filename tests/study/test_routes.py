"""Whole studies with trips."""

import numpy as np
import pytest

import sensi
from sensi.report.findings import findings
from tests.needs import ROOT
from tests.traffic.cases import fork
from tests.traffic.test_routes import trip, two_routes

CLOSED = {"type": "choice", "values": [False, True], "nominal": False, "per": {"roads": ["short", "long"]}}


@pytest.mark.slow
def test_the_detour_is_taken_and_every_trip_has_a_way(run):
    result = run(sensi.Study.from_file(ROOT / "tests/faults/conclusions/detour/study.yaml", {"model.trips": []}))
    outputs, checks = result.outputs.isel(run=0), result.checks.set_index("name")["passed"]
    assert 3600 * np.diff(outputs["completed"])[-1] / np.diff(result.times)[-1] == pytest.approx(600)
    assert checks["Cut-off trips"]
    assert not any("no destinations" in note for note in result.notes)


@pytest.mark.slow
def test_closures_are_ranked_by_what_they_cost(run):
    model = {
        "type": "lwr",
        "trips": trip("a", "e", 0.2, profile=[[0, 1], [900, 0]]),
        "closures": [{"active": "$closed"}],
    }
    spec = {"network": two_routes(), "model": model, "times": [900, 1800], "factors": {"closed": CLOSED}}
    result = run(spec | {"design": {"type": "sweep"}, "analysis": {"methods": ["sweep:vehicle_hours"]}})
    hours = result.outputs["vehicle_hours"].isel(time=-1).to_series()
    assert (hours[result.runs["closed[short]"]].item() - hours[0]) == pytest.approx(180 * 150 / 3600)
    assert result.ranking()["factor"].tolist() == ["closed[short]", "closed[long]"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "said"),
    [
        ("sweep", "“closed[p]” changes the forecast most"),
        ("sweep:vehicle_hours", "they have no cost in time"),
        ("sweep:trip_time", "can't be trusted"),
    ],
)
def test_a_closure_that_cuts_trips_off_is_reported(run, method, said):
    model = {"type": "lwr", "trips": [trip("a", "c", 0.1), trip("a", "d", 0.3)], "closures": [{"active": "$closed"}]}
    spec = {
        "network": fork(0),
        "model": model,
        "times": [1000],
        "factors": {"closed": CLOSED | {"per": {"roads": ["p", "r"]}}},
    }
    result = run(spec | {"design": {"type": "sweep"}, "analysis": {"methods": [method]}})
    check = result.checks.set_index("name").loc["Cut-off trips"]
    assert not check["passed"]
    assert "(closed[p] = true), that is 100 trips, 25 % of all" in check["text"]
    assert said in " ".join(findings(result))


def test_a_pair_with_no_way_is_named_before_any_run():
    study = sensi.Study(
        network=fork(0),
        model=sensi.LWR(trips=[trip("a", "c", 0.3), trip("b", "c", 0.1), trip({"roads": "p"}, "d", 0.1)]),
        times=[100],
    )
    assert (
        "1 pair of origin and destination (road p to junction d), with 20 % of the trips" in study.check().warnings[0]
    )


@pytest.mark.slow
def test_a_closure_study_with_no_trips_says_what_it_cant_know(run):
    model = {"type": "lwr", "closures": [{"active": "$closed"}]}
    spec = {
        "network": fork(),
        "model": model,
        "times": [300],
        "factors": {"closed": CLOSED | {"per": {"roads": ["p", "q"]}}},
    }
    result = run(study := sensi.Study.from_dict(spec | {"design": {"type": "sweep"}}))
    assert all(
        "can't know what a closure costs" in text
        for text in (study.check().notes[0], str(result), findings(result)[-1])
    )


@pytest.mark.slow
def test_factors_on_origins_and_on_routing_have_the_indices_of_a_sum(run):
    """In free flow, the trips completed are 0.1 and 0.2 times two like factors: a variance of 1 to 4."""
    trips = [trip("a", "e", 0.1), trip("c", "e", 0.2), {"scale": "$leaving", "profile": [[0, 1], [300, 0]]}]
    model = sensi.LWR(trips=trips, routing={"informed": "$informed"})
    factors = {"leaving": sensi.Uniform(low=0.5, high=1.2, per="origin"), "informed": sensi.Uniform(low=0, high=1)}
    analysis, design = {"methods": ["sobol:completed"]}, sensi.Sobol(samples=256)
    result = run(
        sensi.Study(network=two_routes(), model=model, times=[900], factors=factors, design=design, analysis=analysis)
    )
    ranking = result.ranking().set_index("factor")["value"]
    assert ranking.to_dict() == pytest.approx({"leaving[a]": 0.2, "leaving[c]": 0.8, "informed": 0}, abs=0.02)


@pytest.mark.slow
def test_trips_on_the_grid_and_in_smaller_cells(run):
    model = {"type": "lwr", "trips": trip(1, 9, "$flow"), "closures": {"roads": 1, "start": 3}}
    spec = {"network": {"type": "manhattan", "size": 3}, "model": model, "times": [10, 40], "check_resolution": True}
    result = run(
        spec | {"factors": {"flow": {"type": "uniform", "low": 0.05, "high": 0.15}}, "design": {"type": "sweep"}}
    )
    for one in (result, *result.repeats.values()):
        assert one.outputs["trip_time"].isel(run=0, time=-1).item() == pytest.approx(4 * 1.2, rel=0.02)
