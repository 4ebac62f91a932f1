"""What the forecast of a study's time must respond to. `benchmarks/forecast.py` holds it against the clock."""

from itertools import count

import pytest

import sensi
from sensi.study import pace, progress
from sensi.study.calls import TaskKey
from sensi.study.forecast import new_plan
from sensi.study.tasks.job import Report
from tests.needs import ROOT
from tests.study.specs import UNIT, grid


@pytest.fixture
def seconds(monkeypatch):
    def seconds(study, slowness=1.0, workers=2):
        for module in ("durations", "forecast"):
            monkeypatch.setattr(f"sensi.study.{module}.slowness", lambda: slowness)
        return (study if isinstance(study, sensi.Study) else sensi.Study.from_dict(study)).check(workers).seconds

    return seconds


def test_a_machine_is_as_slow_as_its_trials(monkeypatch):
    monkeypatch.setattr(pace, "_USUAL_SECONDS", dict(zip(pace._USUAL_SECONDS, (1, 2, 4), strict=True)))
    monkeypatch.setattr(pace.time, "perf_counter", count(step=6).__next__)
    assert pace.slowness.__wrapped__() == pytest.approx((6 * 3 * 1.5) ** (1 / 3))


def test_a_slower_machine_takes_longer_but_for_the_time_that_a_user_states(seconds):
    assert seconds(grid(), 3.0) == pytest.approx(3 * seconds(grid()))
    model = {"type": "python", "function": lambda x, network, times: None, "seconds_per_run": 1000}
    own = grid(
        model=model, factors={"a": UNIT}, design={"type": "latin", "samples": 99}, analysis={"methods": ["pawn"]}
    )
    assert [seconds(own), seconds(own, 3.0)] == pytest.approx([100 * 1000 / 2] * 2, rel=1e-3)
    assert seconds(own, workers=5000) == pytest.approx(1000, rel=1e-2)  # a run can't be divided


@pytest.mark.slow
def test_journeys_count_for_more_past_signals(seconds):
    def town(**changes):
        return sensi.Study.from_file(ROOT / "studies/town/bypass.yaml", {"design.samples": 4096} | changes)

    flows = {"bridge": {"type": "flow", "roads": ["bridge"]}}
    added, added_with_no_signals = (
        seconds(town(**more)) - seconds(town(measures=flows, **more))
        for more in (
            {},
            {"model.signals": {"junctions": "cross", "cycle": 90, "green": [0, "$high_street_green"], "active": False}},
        )
    )
    assert added > 1.5 * added_with_no_signals > 0


def latin(*methods):
    return grid(
        times=list(range(1, 41)), design={"type": "latin", "samples": 1000}, analysis={"methods": list(methods)}
    )


@pytest.mark.slow
def test_slow_estimators_and_rounds_count(seconds):
    assert seconds(latin("transport"), workers=1000) > 1.5 * seconds(latin("correlation"), workers=1000)
    few, many = (
        seconds(sensi.Study.from_file(ROOT / "studies/town/calibration.yaml", {"design.rounds": rounds}), workers=1000)
        for rounds in (2, 22)
    )
    assert many > few + 20 * 0.2  # each makes a store, however many workers there are


def test_the_time_left_runs_on_while_a_slow_method_estimates(monkeypatch):
    now, study = [0.0], sensi.Study.from_dict(grid())._study
    took = progress.durations(study)._replace(methods=[100.0, 30.0])
    monkeypatch.setattr(progress, "durations", lambda study: took)
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    (watched := progress.Progress("")).begin(new_plan(study, 2), 2)
    watched.threads = 2
    for stage in ("simulate", "distance"):
        watched.take(TaskKey("store", "", 0), Report(stage, 10**6, {}))
    for now[0], expected in [(40, (60, None)), (150, (10, None)), (250, (None, 250))]:
        status = watched.status("running")
        assert (status["remaining"], status["stalled"]) == expected
