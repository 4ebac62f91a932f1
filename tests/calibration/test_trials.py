"""On real data, and on many invented truths."""

import pytest

from tests.calibration.trials import I405_DAYS, anaheim_advice, geh, i405_day, town_coverage, wildau


@pytest.mark.long
@pytest.mark.parametrize(
    "day", [day if day == "2019-04-12" else pytest.param(day, marks=pytest.mark.long) for day in I405_DAYS]
)
def test_a_real_motorway_is_fitted_from_its_table(day, tmp_path):
    found = i405_day(day, tmp_path)
    assert found["fitted km/h"] <= 11
    assert found["journeys"] >= 0.85
    assert 0.8 <= found["in the band"] <= 0.97
    assert "Speeds along “corridor”" in (tmp_path / "study.html").read_text()


@pytest.mark.long
def test_the_towns_intervals_hold_the_truth():
    assert town_coverage(100, 128).between(0.8, 0.97).all()


@pytest.mark.long
def test_advised_detectors_beat_the_busiest_roads_and_random_ones(tmp_path):
    errors, advice = anaheim_advice(tmp_path)
    assert (errors.loc["advised"] < errors.drop("advised").min()).all()
    assert 1 - errors.loc["advised"].min() == pytest.approx(advice["reduction"].iloc[-1], abs=0.1)


@pytest.mark.long
def test_a_real_towns_trips_are_fitted_to_its_counts(tmp_path):
    counts = wildau(tmp_path)
    assert (geh(counts["fitted"], counts["measured"]) < 5).mean() >= 0.85
