"""What `sensi init` finds for a network: its trips, their level, and when routes are no use."""

import numpy as np
import pytest

import sensi
from sensi.inputs.yamlfile import parse_yaml
from sensi.study.starters import network as starter
from sensi.study.starters import trials
from sensi.study.starters.free_flow import assign, busiest_road
from sensi.study.starters.write import write_starter
from tests.needs import ROOT
from tests.traffic.cases import build
from tests.traffic.test_routes import trip, two_routes

HEADER = "id,from,to,length (m),speed (km/h),capacity (veh/h)\n"
NECK = HEADER + "in,a,b,1000,50,1800\nneck,b,c,500,50,900\nout,c,d,1000,50,1800\n"
TOWN = ROOT / "studies/town/roads.csv"


@pytest.fixture
def init(tmp_path):
    """The starter's comments as one text, and its spec."""

    def init(roads, hourly=None):
        if isinstance(roads, str):
            (tmp_path / "roads.csv").write_text(roads)
            roads = tmp_path / "roads.csv"
        (tmp_path / "od.csv").write_text(f"origin,destination,flow (veh/h)\na,d,{hourly}\n")
        write_starter(tmp_path / "study.yaml", roads, {"trips": str(tmp_path / "od.csv")} if hourly else {})
        text = (tmp_path / "study.yaml").read_text()
        return " ".join(text.replace("#", "").split()), parse_yaml(text, "starter").data

    return init


@pytest.fixture
def failed(run, tmp_path):
    def failed():
        result = run(sensi.Study.from_file(tmp_path / "study.yaml", {"design.samples": 32}))
        return {check.name for check in result._checks if check.failed} - {"Convergence"}

    return failed


def level(spec):
    return (spec["factors"]["load"]["low"] + spec["factors"]["load"]["high"]) / 2


def test_a_free_flow_assignment_takes_the_quickest_way():
    network = two_routes()
    model = build(network, {"trips": [trip("a", "e", 0.3), trip("b", "c", 0.01)]}, [60])
    volumes, long_trip = assign(model.plan, model.trip_flows({}))
    np.testing.assert_allclose(volumes, [0.3, 0.31, 0.3, 0, 0.3])
    assert long_trip == pytest.approx(50 + 150 + 50)
    assert network.roads.index[busiest_road(network, np.array([0.9, 0.5, 0.4, 0.6, 0.8]))] == "long"


@pytest.mark.slow
def test_a_network_with_no_demand_gets_invented_trips_that_say_so(init, failed):
    text, spec = init(TOWN)
    assert "INVENTED" in text
    assert list(spec["factors"]) == ["load", "capacity", "free_speed", "informed", "incident_duration"]
    assert failed() == {"Invented demand"}


def test_invented_trips_overload_the_neck_a_little(init):
    assert 900 < 1800 * level(init(NECK)[1]) < 1100


def test_trips_that_fit_stay_as_they_are(init):
    text, spec = init(NECK, 1000)
    assert level(spec) == pytest.approx(1)
    assert "SCALED" not in text
    assert "INVENTED" not in text


@pytest.mark.slow
@pytest.mark.parametrize(("hourly", "said"), [(9000, "SCALED DOWN"), (200, "SCALED UP")])
def test_trips_that_are_too_many_or_too_few_are_scaled_and_say_so(init, failed, hourly, said):
    text, spec = init(NECK, hourly)
    assert said in text
    # Fewer make no queue, and more can't pass in three times the period in which they start.
    assert 900 < hourly * level(spec) < 2700
    assert not failed()


def test_with_no_time_for_trials_the_level_is_called_a_guess(init, monkeypatch):
    monkeypatch.setattr(trials, "_TRIALS_SECONDS", 0)
    text, spec = init(NECK, 9000)
    assert "is a guess" in text
    assert "SCALED DOWN" in text
    assert 9000 * level(spec) == pytest.approx(1.5 * 900)


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 90])
def test_a_ring_with_no_entries_or_exits_gets_trips(init, failed, size):
    _, spec = init(HEADER + "".join(f"r{at},{at},{(at + 1) % size},200,50,1800\n" for at in range(size)))
    assert ("origins" in spec["model"]["trips"][0]) == (size == 90)
    assert failed() == {"Invented demand"}


def test_where_routes_take_too_long_the_starter_says_why_it_has_none(init, monkeypatch, tmp_path):
    monkeypatch.setattr(starter, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(starter, "TOO_LONG_SECONDS", 0)
    text, spec = init(TOWN)
    assert "trips" not in spec["model"]
    assert "have no destinations, because with trips" in text
    assert sensi.Study.from_file(tmp_path / "study.yaml").check().runs


def test_destinations_are_merged_for_speed_and_say_so(init, monkeypatch):
    monkeypatch.setattr(starter, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(starter, "FEWEST_DESTINATIONS", 3)
    text, spec = init(TOWN)
    assert spec["model"]["routing"] == {"informed": 1, "destinations": 3}
    assert "MERGED into 3" in text


@pytest.mark.slow
def test_the_picture_over_time_leaves_out_the_empty_network_but_not_its_delay(init, run, tmp_path):
    init(TOWN)
    result = run(sensi.Study.from_file(tmp_path / "study.yaml", {"design.samples": 8}))
    fields, delay = (sensi.plot.indices_over_time(result, one).axes[0].lines[0] for one in (None, "sobol:delay"))
    assert list(fields.get_xdata())[:3] == [5, 10, 15]
    assert max(fields.get_xdata()) < max(delay.get_xdata()) == result.times[-1] / 60
