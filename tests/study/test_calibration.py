"""Calibrating a study, carrying its posterior into another, and advice on what to measure."""

import inspect
import json
import signal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sensi
from sensi.report.findings import findings
from tests.needs import ROOT
from tests.study.launching import calls, launched, wait_until
from tests.study.specs import UNIT, assert_same_result, failed_checks, line, packet, snapshot
from tests.traffic.cases import streets

NORMAL = {"type": "normal", "mean": 0, "std": 1}
TWO_ROADS = streets(p=("ab", {"cells": 2}), q=("bc", {"cells": 2}))


def linear(x, network, times):
    flow = [0.5 + 0.01 * x["a"], 0.5 + 0.01 * (x["a"] + x["b"])]
    return {"density": [[0.1 + 0.01 * x["b"], 0.1, 0.1, 0.1 + 0.001 * x["a"]]], "flow": [flow]}


@pytest.fixture
def spec(tmp_path):
    """Readings of a and of a + b, each with an error of 0.5. Nothing reads `idle`."""

    def spec(p=1.0, q=3.0, **keys):
        rows = f"p,0,60,{0.5 + 0.01 * p}\nq,0,60,{0.5 + 0.01 * q}"
        (tmp_path / "d.csv").write_text(f"road,start (s),end (s),flow (veh/s)\n{rows}")
        own = {
            "network": TWO_ROADS,
            "model": linear,
            "times": [60],
            "factors": dict.fromkeys(("a", "b", "idle"), NORMAL),
        }
        own |= {"measurements": {"path": "d.csv", "error": {"flow": "18 veh/h"}}}
        return own | {"design": {"type": "calibration", "samples": 32, "rounds": 2}} | keys

    return spec


@pytest.mark.slow
def test_a_linear_study_gets_the_exact_posterior_and_says_what_it_saw(spec, run, tmp_path):
    result = run(spec())
    covariance = np.linalg.inv(np.eye(3) + 4 * np.array([[2, 1, 0], [1, 1, 0], [0, 0, 0]]))
    mean = covariance @ [4 * (1 + 3), 4 * 3, 0]
    assert result.posterior.shape == (32, 3)
    assert_allclose(result.posterior.mean(), mean, atol=1e-8)
    assert_allclose(result.posterior.cov(), covariance, atol=1e-8)
    assert_allclose(result.runs.loc[0], mean, atol=1e-8)
    assert result.calibration.set_index("factor")["finding"].to_dict() == {
        "a": "pinned down",
        "b": "narrowed",
        "idle": "not seen",
    }
    assert_allclose(result.validation["modelled"], 0.5 + 0.01 * np.array([mean[0], mean[0] + mean[1]]))
    assert failed_checks(result) == {}
    assert result.ranking()["factor"][0] == "b"
    assert findings(result)[1:3] == ["The measurements pin down “a”.", "They say next to nothing about “idle”."]
    assert not (tmp_path / "study.zarr/record/rounds").exists()


@pytest.mark.long
def test_a_command_is_calibrated_as_a_function_is(spec, run, tmp_path):
    call = "numpy.savez(sys.argv[1], **linear(json.load(open('factors.json')), None, None))"
    (tmp_path / "model.py").write_text(f"import json, sys, numpy\n{inspect.getsource(linear)}{call}")
    model = {"type": "command", "command": ["{python}", "model.py", "{output}"], "output": "run.npz"}
    design = {"type": "calibration", "samples": 20, "rounds": 1}
    assert_allclose(
        run(spec(model=model, design=design)).posterior, run(spec(design=design), "function.zarr").posterior
    )


@pytest.mark.slow
def test_a_held_out_detector_has_no_say(spec, run):
    measurements = spec()["measurements"] | {"hold_out": ["q"]}
    result = run(spec(q=40, measurements=measurements))
    assert_allclose(result.posterior.mean(), [0.8, 0, 0], atol=1e-8)
    assert result.validation["held_out"].tolist() == [False, True]
    assert list(failed_checks(result)) == ["Bands"]


@pytest.mark.slow
def test_readings_that_no_values_fit_are_said_to_be_so_and_that_is_carried_on(spec, run):
    factors = dict.fromkeys(("a", "b"), UNIT)
    result = run(spec(p=6, q=6.5, factors=factors, design={"type": "calibration", "samples": 64, "rounds": 4}))
    assert findings(result)[0] == "No values of the inputs were found that fit the measurements."
    assert "times the stated error" in failed_checks(result)["Fit"]
    assert "“a”" in failed_checks(result)["Ranges"]
    assert result.posterior["a"].between(0.8, 1).mean() > 0.9
    later = spec(factors={}, design={"type": "posterior", "store": "study.zarr"}, measurements=None)
    assert "No values of the inputs" in failed_checks(run(later, "later.zarr"))["Calibration"]


@pytest.mark.slow
def test_a_mean_that_fits_does_not_excuse_draws_that_do_not(spec, run):
    def wavy(x, network, times):
        return linear(x | {"a": 1 + 5 * np.sin(50 * x["a"]), "b": 2}, network, times)

    failed = failed_checks(run(spec(model=wavy, design={"type": "calibration", "samples": 64, "rounds": 2})))
    assert "Fit" not in failed
    assert "of its draws miss them" in failed["Draws"]


@pytest.mark.slow
def test_a_misfit_is_not_excused_by_an_estimated_error(spec, run):
    result = run(spec(p=90, q=-40, factors=dict.fromkeys(("a", "b"), UNIT), measurements="d.csv"))
    assert "of the mean reading" in failed_checks(result)["Fit"]


@pytest.mark.long
def test_a_finished_calibration_is_not_run_again_and_takes_no_other_measurements(spec, run, client, tmp_path):
    first = run(spec())
    before = snapshot(tmp_path / "study.zarr/record")
    assert_same_result(run(spec()), first)
    assert {path: data for path, (_, data) in snapshot(tmp_path / "study.zarr/record").items()} == {
        path: data for path, (_, data) in before.items()
    }
    analysed = sensi.analyze(first.path, ["transport"], client=client, progress=False)
    pd.testing.assert_frame_equal(analysed.calibration, first.calibration)
    pd.testing.assert_frame_equal(analysed.validation, first.validation)
    with pytest.raises(sensi.InputError, match="not the same measurements"):
        run(spec(p=1.1))
    with pytest.raises(sensi.InputError, match="not the same number of samples"):
        run(spec(design={"type": "calibration", "samples": 64, "rounds": 2}))
    (tmp_path / "study.zarr/record/ensemble.npz").write_bytes(b"cut")
    pd.testing.assert_frame_equal(run(spec()).posterior, first.posterior)


@pytest.mark.long
@pytest.mark.parametrize("at", [40, *(pytest.param(at, marks=pytest.mark.long) for at in (3, 20, 60, 80, 100, 120))])
def test_a_killed_calibration_resumes_to_the_same_result(slow_study, tmp_path, run, cli, at):
    spec = json.loads((tmp_path / "study.yaml").read_text())
    spec |= {"design": {"type": "calibration", "samples": 32, "rounds": 3}, "measurements": "d.csv"}
    (tmp_path / "study.yaml").write_text(json.dumps(spec))
    (tmp_path / "d.csv").write_text("road,start,end,density\n1,0,1,1.7\n1,1,4,1.1\n2,1,4,0.4")
    with launched(tmp_path) as process:
        wait_until(lambda: len(calls(tmp_path)) >= at)
        process.send_signal(signal.SIGKILL)
    assert f"rounds  {min(at // 33, 3)} of 3" in cli("status", "study.zarr")[1]
    with launched(tmp_path, PAUSE="0") as process:
        assert process.wait() == 0
    assert len(calls(tmp_path)) <= 4 * 34 + 24
    found, expected = (
        sensi.open_result(tmp_path / "study.zarr"),
        run(sensi.Study.from_file(tmp_path / "study.yaml"), "whole.zarr"),
    )
    assert_same_result(found, expected)
    pd.testing.assert_frame_equal(found.validation, expected.validation, check_exact=True)


@pytest.mark.slow
def test_a_failed_run_stops_a_round_until_it_is_mended_or_dropped(spec, run):
    def fragile(x, network, times):
        assert x["idle"] < 1.3, "too idle"
        return linear(x, network, times)

    with pytest.raises(sensi.StudyError, match=r"(?s)so round 1 of the calibration.*idle=.*too idle.*--drop-failed"):
        run(spec(model=fragile))
    assert_allclose(run(spec()).posterior["idle"].std(), 1)
    dropped = run(spec(model=fragile, analysis={"drop_failed": True}), "dropped.zarr")
    assert "of the rounds failed" in failed_checks(dropped)["Rounds"]


@pytest.mark.slow
def test_trips_are_calibrated_with_routes(run, tmp_path):
    network = streets(p=("ac", {}), q=("bc", {}), both=("cd", {}))
    (tmp_path / "d.csv").write_text("road,start (min),end (min),count\np,5,20,180\nboth,5,20,270")
    trips = [{"origins": ["a", "b"], "destinations": ["d"], "flow": 0.1}, {"scale": "$leaving"}]
    spec = {"network": network, "model": {"type": "lwr", "trips": trips}, "times": [600, 1200]}
    spec |= {"factors": {"leaving": {"type": "uniform", "low": 0.3, "high": 2.4, "per": "origin"}}}
    spec |= {
        "measurements": {"path": "d.csv", "error": {"flow": "1 %"}},
        "design": {"type": "calibration", "samples": 32, "rounds": 5},
    }
    assert run(spec).posterior.mean().to_dict() == pytest.approx({"leaving[a]": 2, "leaving[b]": 1}, abs=0.03)


@pytest.mark.slow
def test_the_town_finds_the_values_that_its_readings_were_simulated_with(run, tmp_path):
    result = run(sensi.Study.from_file(ROOT / "studies/town/calibration.yaml", {"design.samples": 64}))
    table = result.calibration.set_index("factor")
    for name, truth in {"demand": 1.06, "bypass_choice": 0.25, "breakdown_duration": 1200}.items():
        assert table["finding"][name] == "pinned down"
        assert table["median"][name] == pytest.approx(truth, abs=table["high"][name] - table["low"][name])
    assert table["finding"]["side_street_speed"] != "pinned down"
    page = sensi.write_report(result, tmp_path / "r.html").read_text()
    assert all(title in page for title in ("Against the measurements", "What to measure next", "Detector bridge"))


def with_a_scheme(x, network, times):
    return linear(x, network, times) | {"cost": x["scheme"] * (x["a"] + x["b"]) + x.get("weather", 0)}


SCHEMES = {"model": {"type": "python", "function": with_a_scheme, "outputs": ["cost"]}, "compare": "scheme"}
SCHEME = {"type": "choice", "values": [0, 1], "nominal": 0}


@pytest.mark.long
def test_a_posterior_carries_its_correlations_into_a_comparison(spec, run):
    fitted = run(spec(), "fitted.zarr")
    design, factors = {"type": "posterior", "store": "fitted.zarr"}, {"scheme": SCHEME, "weather": UNIT}
    result = run(spec(**SCHEMES, factors=factors, design=design, measurements=None))
    assert_allclose(result.posterior[["a", "b", "idle"]], fitted.posterior)
    assert np.array_equal(np.sort(result.posterior["weather"] * 32 // 1), np.arange(32))
    row, total = result.comparison.query("output == 'cost'").iloc[0], fitted.posterior["a"] + fitted.posterior["b"]
    assert [row["mean"], row["median"]] == pytest.approx([total.mean(), total.median()])
    assert "These come from their own laws: weather" in " ".join(result.notes)
    together = run(spec(**SCHEMES, factors=spec()["factors"] | {"scheme": SCHEME}), "together.zarr")
    assert_allclose(together.posterior, fitted.posterior)


@pytest.mark.long
def test_a_posterior_may_be_taken_in_part_but_not_into_another_store(spec, run):
    fitted, design = (
        run(spec(), "fitted.zarr"),
        {"type": "posterior", "store": "fitted.zarr", "factors": ["a"], "samples": 20},
    )
    part = run(spec(design=design))
    assert_allclose(part.posterior["a"], fitted.posterior["a"][:20])
    assert abs(part.posterior["b"].mean()) < 0.2 < fitted.posterior["b"].mean()
    run(spec(p=2), "other.zarr")
    with pytest.raises(sensi.InputError, match="not the same design"):
        run(spec(design=design | {"store": "other.zarr"}))
    for changes, message in [
        ({"design": design | {"samples": 33}}, "design.samples: the calibration has only 32 draws"),
        ({"design": design | {"factors": ["c"]}}, r"design.factors\[0\]: 'c' is no factor of both"),
        ({"design": design | {"store": "study.zarr"}}, "design.store: study.zarr has a posterior design"),
        ({"design": design | {"store": "none.zarr"}}, "design.store: there is no Sensi store"),
        ({"design": design, "factors": {"a": UNIT}}, "factors.a: the calibration's draws of 'a' reach"),
    ]:
        with pytest.raises(sensi.InputError, match=message):
            run(spec(**changes), "refused.zarr")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measurements": None}, "design: a calibration needs something to fit"),
        ({"measurements": {"path": "d.csv", "hold_out": ["p", "q"]}}, "leaves no detector to fit"),
        ({"factors": {"a": {"type": "choice", "values": ["dry", "wet", "snow"]}}}, "have no order"),
        ({"analysis": {"methods": ["sobol"]}}, "This one allows: delta, pawn, transport, correlation"),
        ({"analysis": {"methods": ["rbd_fast"]}}, "This one allows: delta, pawn, transport, correlation"),
    ],
)
def test_what_can_not_be_calibrated_is_refused(spec, tmp_path, changes, message):
    with pytest.raises(sensi.InputError, match=message):
        sensi.Study.from_dict(spec(**changes), tmp_path)


def moving_packet(x, network, times):
    return {"density": [packet(network, 30 + x["x1"] + 2 * x["x2"])], "flow": [[10 + x["x2"]]], "far": x["x1"]}


@pytest.mark.long
@pytest.mark.parametrize("design", [{"type": "sobol", "samples": 1024}, {"type": "latin", "samples": 400}])
def test_the_advice_for_one_packet_is_that_of_the_closed_form(run, design):
    model, is_large = {"type": "python", "function": moving_packet, "outputs": ["far"]}, design["samples"] > 1000
    spec = {
        "network": line(60, 30),
        "model": model,
        "times": [1],
        "factors": {"x1": NORMAL, "x2": NORMAL},
        "design": design,
    }
    result = run(spec | {"analysis": {"methods": ["sobol" if is_large else "correlation"]}})
    advice = sensi.advise(result.path, 3, error={"flow": "1 veh/s"})
    assert advice.values.tolist() == [[0, "flow", pytest.approx(0.2254, abs=0.01 if is_large else 0.03)]]
    assert sensi.advise(result, measure="far", error={"flow": "1 veh/s"})["reduction"][0] < 0.02


@pytest.mark.slow
def test_the_command_advises_on_the_map_and_passes_over_what_was_fitted(spec, run, cli, tmp_path):
    run(spec(measurements=spec()["measurements"] | {"hold_out": ["q"]}))
    status, text, _ = cli("advise", "study.zarr", "--error", "flow=3.6veh/h")
    assert (status, [line.split()[:3] for line in text.splitlines()[2:-2]]) == (0, [["1", "q", "flow"]])
    assert "failed some checks: bands" in text
    assert (tmp_path / "study-advice.png").stat().st_size > 1000
    assert "Did you mean 'vehicles'?" in cli("advise", "study.zarr", "--measure", "vehicle")[2]
    assert "expected 1 to 50 detectors" in cli("advise", "study.zarr", "--count", "0")[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": {"type": "sweep", "values": {"a": [1]}}}, "needs inputs that are drawn"),
        ({"store": {"fields": "none"}}, "store.fields=all"),
        ({"model": lambda x, network, times: np.ones((1, 4)), "measurements": None}, "the same in every run"),
    ],
)
def test_advice_says_what_it_lacks(spec, run, changes, message):
    result = run(spec(**{"design": {"type": "latin", "samples": 32}} | changes))
    with pytest.raises(sensi.InputError, match=message):
        sensi.advise(result)
