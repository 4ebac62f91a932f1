"""Studies whose numbers were right and whose conclusions were wrong. Their inputs are in tests/faults/conclusions."""

import html
import re

import numpy as np
import pytest

import sensi
from sensi.report.findings import findings
from tests.needs import ROOT
from tests.study.specs import UNIT, failed_checks, grid, on_a_line

CASES = ROOT / "tests/faults/conclusions"


@pytest.fixture
def case(run):
    def case(name, **overrides):
        changes = {key.replace("__", "."): value for key, value in overrides.items()}
        return run(sensi.Study.from_file(CASES / name / "study.yaml", changes))

    return case


def said(result):
    return " ".join(findings(result))


def total_index(result, method="wasserstein"):
    return result.ranking(method).set_index("factor")["value"]


@pytest.mark.slow
def test_an_event_that_never_occurred_withholds_every_verdict(case):
    result = case("rare-closure", design__tolerance=None)
    assert not result.runs["flood"].any()
    assert "“flood” changed in 0 of 16 rows" in failed_checks(result)["Changes"]
    assert "Convergence" in failed_checks(result)
    assert not re.search("can be fixed|depends most on|lead", said(result))


@pytest.mark.long
def test_a_tolerance_keeps_doubling_until_the_rare_event_leads(case):
    result = case("rare-closure")
    assert result.record["finished_samples"] == 8192
    assert total_index(result)["flood"] == pytest.approx(0.64, abs=0.01)
    assert findings(result)[0] == "The forecast depends most on “flood”."


@pytest.mark.slow
def test_an_unseen_event_is_not_taken_for_no_variation(run):
    flood = {"type": "choice", "values": [False, True], "weights": [9999, 1]}
    spec = on_a_line(lambda x: 9 * x["flood"], {"flood": flood}, 16)
    spec["design"] |= {"tolerance": 0.1, "max_samples": 64}
    result = run(spec)
    assert re.search("not met: “flood” changed in 0 of 64 rows", result.record["stopping"])
    assert "too few samples" in findings(result)[0]


@pytest.mark.slow
def test_events_that_matter_only_together_are_not_called_harmless(run):
    rare = {"type": "choice", "values": [False, True], "weights": [9, 1]}
    spec = on_a_line(lambda x: x["a"], {"a": UNIT, "idle": UNIT, "rain": rare, "works": rare}, 64)
    result = run(spec)
    assert ". “idle” can be fixed" in said(result)
    assert "seldom meet" in result.checks.set_index("name").at["Changes", "text"]
    spec["design"]["samples"] = 512
    assert "“idle”, “rain” and “works” can be fixed" in said(run(spec))


@pytest.mark.slow
def test_only_a_set_whose_bounds_sum_to_under_5_percent_can_be_fixed(case):
    result = case("fix-everything")
    [sentence] = [one for one in findings(result) if "can be fixed" in one]
    assert " more" not in sentence
    rows = result.indices.query("statistic == 'ST'")
    named = rows[rows["factor"].isin(re.findall("“(.*?)”", sentence))]
    assert 0 < named.groupby(["method", "time"])["high"].sum().max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("methods", [["wasserstein", "sobol:delay"], ["wasserstein"]])
def test_demand_that_queues_outside_cannot_be_fixed(case, methods):
    result = case("fixed-but-delay", analysis__methods=methods)
    assert total_index(result)["demand"] < 0.01
    assert not re.search("can be fixed|depends most on", said(result))
    assert "That is on road a." in failed_checks(result)["Unserved demand"]


@pytest.mark.slow
def test_a_small_queue_counts_too(case, client):
    """No check fails here, so it is the queue itself that must stop the verdict."""
    changes = {
        "model__demand": [{"flow": "1800 veh/h", "scale": "$demand"}],
        "model__roads": [{"speed_scale": "$speed"}],
        "times": ["10 min", "20 min"],
        "factors": {"demand": {"type": "uniform", "low": 1.01, "high": 1.02}, "speed": UNIT | {"low": 0.9}},
    }
    result = case("fixed-but-delay", **changes, analysis__methods=["wasserstein"])
    assert not failed_checks(result)
    assert total_index(result)["demand"] < 0.01
    assert "can be fixed" not in said(result)
    assert "Add the method wasserstein:queue" in said(result)

    counted = sensi.analyze(result.path, ["wasserstein:queue"], client=client, progress=False)
    assert "can be fixed" not in said(counted)
    assert findings(counted)[0] == "The forecast depends most on “speed”, but the forecast of “queue” on “demand”."


@pytest.mark.slow
def test_every_requested_total_index_must_agree(run):
    def model(x, network, times):
        return {"density": np.full((1, 30), 1 + x["a"]), "cost": x["b"]}

    spec = on_a_line(None, dict.fromkeys("abc", UNIT), 64)
    spec["model"] = {"type": "python", "function": model, "outputs": ["cost"]}
    assert "“b” and “c” can be fixed" in said(run(spec))
    both = said(run(spec | {"analysis": {"methods": ["wasserstein", "sobol:cost"]}}))
    assert ". “c” can be fixed" in both
    assert "depends most on “a”, but the forecast of “cost” on “b”" in both


@pytest.mark.slow
def test_an_unlikely_nominal_value_is_not_one_to_fix_at(case):
    text = said(case("fix-at-unlikely-nominal"))
    assert "“works” can be fixed at a typical value" in text
    assert "take its most likely value, true" in text
    assert "rarer than about 1 run in 2,048 could have been missed" in text


@pytest.mark.slow
def test_morris_refuses_to_skip_ids_and_a_sobol_design_finds_the_road(case):
    with pytest.raises(sensi.InputError, match="4 levels reach only 4 of the 24 values of 'road'"):
        case("morris-skips-values")
    result = case("morris-skips-values", design={"type": "sobol", "samples": 1024})
    assert total_index(result)["road"] == pytest.approx(0.73, abs=0.03)


@pytest.mark.slow
def test_a_nearly_empty_nominal_run_gives_sizes_as_totals(case):
    result = case("tiny-nominal")
    assert "nearly empty: it holds 0.0024 vehicles" in failed_checks(result)["Nominal run"]  # 24 roads at 0.0001
    assert "per vehicle" not in said(result)
    fields = result.fields.values
    totals = [sensi.wasserstein(result.network, fields[0, -1], fields[one, -1]) for one in result.draws]
    assert f"by {np.median(totals):.2f} road lengths in all" in said(result)
    axes = sensi.plot.spread_over_time(result).axes[0]
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(np.median(totals))


@pytest.mark.slow
def test_a_random_model_is_noticed(case):
    result = case("random-model", design__samples=32)
    assert "The model is random" in failed_checks(result)["Randomness"]
    assert not re.search("can be fixed|depends most on", said(result))


@pytest.mark.slow
def test_a_random_output_or_command_is_noticed_and_a_repeatable_model_passes(run, tmp_path):
    def noisy_cost(x, network, times):
        return {"density": np.ones((1, 30)), "cost": np.random.default_rng().random()}

    spec = on_a_line(lambda x: x["a"], {"a": UNIT}) | {"design": {"type": "sweep", "levels": 2}}
    assert run(spec).checks.set_index("name").at["Randomness", "passed"]
    function = {"type": "python", "function": noisy_cost, "outputs": ["cost"]}
    assert "Randomness" not in failed_checks(run(spec | {"model": function}, "function.zarr"))
    on_cost = run(spec | {"model": function, "analysis": {"methods": ["sweep:cost"]}}, "function.zarr")
    assert "its cost differed" in failed_checks(on_cost)["Randomness"]
    program = "import random; open('density.csv', 'w').write(','.join([str(random.random())] * 30))"
    command = {"type": "command", "command": ["{python}", "-c", program]}
    assert "its density differed" in failed_checks(run(spec | {"model": command}, "command.zarr"))["Randomness"]


@pytest.mark.slow
def test_vehicles_trapped_beside_a_detour_fail_a_check_that_the_terminal_and_the_page_show(cli, tmp_path):
    status, output, _ = cli("run", CASES / "detour/study.yaml")
    result = sensi.open_result(tmp_path / "study.zarr")
    text = failed_checks(result)["Trapped vehicles"]
    assert re.match(r"75\.0 vehicles.* road main\.", text)  # 500 m at 150 veh/km
    assert (status, text in output) == (0, True)
    finding, trust = html.unescape((tmp_path / "study.html").read_text()).split('<section id="where">')
    assert text in finding
    assert all(one in trust for one in result.checks["text"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quickstart", "town/study", "closures", "junctions", "own_model/function"])
def test_a_healthy_study_fails_no_check(run, name):
    result = run(sensi.Study.from_file(ROOT / f"studies/{name}.yaml"))
    assert list(result.checks) == ["name", "passed", "text"]
    assert result.checks["passed"].dtype == bool
    assert not failed_checks(result)
    assert "sampling only" in repr(result)


@pytest.mark.slow
def test_convergence_is_judged_for_every_method(run):
    def model(x, network, times):
        return {"density": np.full((1, 30), 1 + x["a"]), "cost": x["a"] + 50 * (x["b"] == late)}

    spec = on_a_line(None, {"a": UNIT, "b": UNIT}, 64)
    late = sensi.Sobol(samples=64, seed=1).sample(dict.fromkeys("ab", sensi.Uniform(low=0, high=1))).runs[-1, 1]
    spec["model"] = {"type": "python", "function": model, "outputs": ["cost"]}
    assert "Convergence" not in failed_checks(run(spec))
    result = run(spec | {"analysis": {"methods": ["wasserstein", "sobol:cost"]}})
    assert "the indices of 'sobol:cost' moved" in failed_checks(result)["Convergence"]


@pytest.mark.long
def test_one_flag_checks_the_resolution(cli, run, tmp_path):
    quickstart = ROOT / "studies/quickstart.yaml"
    status, output, _ = cli("run", quickstart, "--set", "design.samples=64", "--check-resolution", "--no-report")
    coarse = total_index(sensi.open_result(tmp_path / "quickstart.zarr"))["max_flux"]
    fine = total_index(run(sensi.Study.from_file(quickstart, {"design.samples": 64, "network.cells_per_road": 20})))
    assert status == 0
    assert (
        f"Failed check, resolution: With cells half as long, the ST of “max_flux” moves most: from {coarse:.3g} "
        in output
    )
    assert f"to {fine['max_flux']:.3g}." in output
    assert "Failed check, resolution" in cli("run", quickstart, "--set", "design.samples=64", "--no-report")[1]


@pytest.mark.slow
def test_a_resolved_study_passes_and_a_given_time_step_is_halved(run):
    spec = grid(model={"type": "lwr", "initial": {"density": "$sigma"}, "time_step": 0.1}, check_resolution=True)
    result = run(spec | {"factors": {"sigma": spec["factors"]["sigma"]}})
    assert "With cells half as long" in result.checks.query("passed and name == 'Resolution'")["text"].item()
    [finer] = result.repeats.values()
    assert (finer.record["time_step"], len(finer.network.cell_lengths)) == (0.05, 24 * 8)


def test_a_model_with_cells_of_its_own_cannot_check_the_resolution():
    with pytest.raises(sensi.InputError, match="check_resolution: this model can't be given other cells"):
        sensi.Study.from_file(ROOT / "studies/own_model/fields.yaml", {"check_resolution": True})


@pytest.mark.long
def test_whole_studies_of_rare_events_seldom_call_a_leader_fixable(run):
    """The event moves a packet so far that its true ST is over 0.5, and that of "a" over 0.1."""
    wrong = 0
    for seed in range(200):
        probability, samples = [0.001, 0.003, 0.01, 0.03, 0.1][seed % 5], 16 << (seed // 5 % 6)
        event = {"type": "choice", "values": [False, True], "weights": [1 - probability, probability]}
        spec = on_a_line(
            lambda x, p=probability: 20 * x["event"] + 60 * p * x["a"], {"a": UNIT, "event": event}, samples
        )
        spec["design"]["seed"] = seed
        wrong += "can be fixed" in said(run(spec, f"{seed}.zarr"))
    assert wrong < 2
