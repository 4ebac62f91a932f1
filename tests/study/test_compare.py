"""Schemes on the same draws, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import sensi
from sensi.report.findings import findings
from tests.needs import ROOT
from tests.study.specs import UNIT, assert_same_result, computed, failed_checks, grid, line
from tests.study.test_measures import ROUTE, bottleneck

NORMAL = {"type": "normal", "mean": 0, "std": 1}
SCHEME = {"type": "choice", "values": ["old", "new"], "nominal": "old"}
SOBOL = {"type": "sobol", "samples": 512, "seed": 1}


def costing(cost, design=SOBOL, scheme=SCHEME, compare="scheme", **keys):
    """The inputs are x1, x2, and `both`, which adds to the cost of every scheme and moves the traffic."""

    def model(x, network, times):
        return {"density": [[10 + x["both"]]], "cost": 100 + 30 * x["both"] + cost(x)}

    return {
        "network": line(1, 1),
        "model": {"type": "python", "function": model, "outputs": ["cost"], "seconds_per_run": 1e-4},
        "times": [1],
        "factors": {"x1": NORMAL, "scheme": scheme, "x2": NORMAL, "both": NORMAL},
        "design": design,
        "compare": compare,
        **keys,
    }


def benefit(x):
    return -(1 + x["x1"] + 2 * x["x2"]) * (x["scheme"] == "new")


def worth(spread):
    """E max(0, 1 + spread Z) - 1."""
    return norm.cdf(1 / spread) + spread * norm.pdf(1 / spread) - 1


def test_the_closed_forms_are_the_published_ones():
    assert_allclose([norm.cdf(5**-0.5), worth(1), worth(2)], [0.6726, 0.0833, 0.3956], atol=5e-5)


def test_a_benefit_of_1_plus_x1_plus_2_x2(run):
    result = run(costing(benefit))
    row = result.comparison.set_index("output").loc["cost"]
    assert (row.option, row.time) == ("new", 1)
    assert row["mean"] == pytest.approx(-1, abs=0.01)
    assert row.high - row["mean"] == row["mean"] - row.low == pytest.approx(1.96 * np.sqrt(5 / 1024), rel=0.02)
    assert row.probability_lower == pytest.approx(0.6726, abs=0.01)
    assert [row.range_low, row.range_high] == pytest.approx(-1 + np.sqrt(5) * norm.ppf([0.05, 0.95]), abs=0.1)

    indices = result.comparison_indices.query("output == 'cost'").set_index(["statistic", "factor"])["value"]
    assert_allclose([indices["ST"], indices["S1"]], [[0.2, 0.8, 0]] * 2, atol=0.02)
    assert indices["ST", "both"] == 0
    values = result.value_of_information.query("output == 'cost'").set_index("factor")
    expected = pd.Series({"all inputs": worth(np.sqrt(5)), "x1": 0.0833, "x2": 0.3956, "both": 0})
    assert_allclose(values["value"], expected, atol=0.01)
    assert ((values["low"] <= expected) & (expected <= values["high"])).all()

    said = " ".join(findings(result))
    assert said.startswith("“new” lowers “cost” by 1.0 against “old” on average, though it ranges from 4.")
    assert "that depends most on “x2”" in said
    assert f"The chance that it is lower with “new” is {100 * row.probability_lower:.0f} %" in said
    assert "Knowing “x2” before choosing would gain 0.40" in said
    assert "can be fixed" not in said  # though neither x1 nor x2 moves the traffic
    assert result.ranking()["factor"].tolist() == ["both", "x1", "x2"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["latin", "rbd_fast"])
def test_any_drawn_design_gives_them_within_its_intervals(run, kind):
    design, analysis = {"type": kind, "samples": 2000, "seed": 2}, {"methods": ["rbd_fast:cost"]}
    result = run(
        costing(benefit, design, compare={"factor": "scheme", "higher_is_better": ["cost"]}, analysis=analysis)
    )
    row = result.comparison.iloc[0]
    assert row.better_low < 1 - 0.6726 < row.better_high
    for table, expected in (
        (result.comparison_indices, [0.2, 0.8, 0]),
        (result.value_of_information, [worth(np.sqrt(5)), 0.0833, 0.3956, 0]),
    ):
        rows = table.query("output == 'cost'")
        assert ((rows["low"] <= expected) & (expected <= rows["high"]) & (rows["high"] - rows["low"] < 0.15)).all()


@pytest.mark.slow
def test_with_three_schemes_information_is_for_the_choice_among_all(run):
    scheme = {"type": "choice", "values": [-1, 0, 1], "nominal": 0}
    compare = {"factor": "scheme", "names": ["left", "stay", "right"], "by": "cost"}
    result = run(costing(lambda x: x["scheme"] * x["x1"], scheme=scheme, compare=compare))
    assert result.comparison["option"].unique().tolist() == ["left", "right"]
    values = result.value_of_information.query("output == 'cost'").set_index("factor")
    assert values["value"]["x1"] == pytest.approx(np.sqrt(2 / np.pi), abs=0.01)  # E |x1|
    assert values["low"]["x2"] == 0
    assert "makes no clear difference" in findings(result)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("lead", "said"), [(0.01, "can't tell which is better"), (0.5, "“b” does best on average")])
def test_a_lead_within_the_sampling_error_names_no_best_scheme(run, lead, said):
    def cost(x):
        return {"old": 0, "a": 10, "b": 10 + lead + x["x1"]}[x["scheme"]]

    scheme = {"type": "choice", "values": ["old", "a", "b"], "nominal": "old"}
    compare = {"factor": "scheme", "higher_is_better": ["cost"]}
    result = run(costing(cost, {"type": "latin", "samples": 64}, scheme, compare, analysis={"methods": ["pawn"]}))
    assert said in " ".join(findings(result))  # the standard error is 1 / 8


@pytest.mark.long
def test_every_row_runs_under_each_scheme_and_the_indices_are_those_of_the_base(run):
    spec = grid(
        model__closures={"roads": [3], "active": "$shut"},
        factors__shut={"type": "choice", "values": [True, False], "nominal": False},
        compare="shut",
    )
    result, plain = run(spec), run(grid(), "plain.zarr")
    assert result.runs["shut"].tolist() == [False, True] * len(plain.runs)
    for place in (0, 1):
        assert_array_equal(result.runs[["sigma", "centre"]][place::2], plain.runs)
    assert_allclose(result.overall["value"], plain.overall["value"], rtol=1e-9)
    assert_allclose(result.maps["effect"], plain.maps["effect"], atol=1e-12)
    delay, flow = result.outputs["delay"].values, result.traffic["flow"].values
    rows = result.comparison.query("output == 'delay'")
    assert rows["option"].tolist() == [True, True]
    assert_allclose(rows["mean"], (delay[result.draws + 1] - delay[result.draws]).mean(axis=0))
    assert_allclose(
        result.maps["flow_change"][0], (flow[result.draws + 1] - flow[result.draws]).mean(axis=0), atol=1e-12
    )
    assert_allclose(result.maps["queue_chance"], (result.traffic["queue"][result.draws] >= 0.1).mean("run"))
    assert findings(result)[0].startswith("“shut = true”")
    assert "These drivers have no destinations" in " ".join(findings(result))

    with pytest.raises(sensi.InputError, match="not the same factor under 'compare'"):
        run({**spec, "compare": None})
    before, larger = len(result.runs), {**spec, "design": {**spec["design"], "samples": 32}}
    grown, fresh = run(larger), run(larger | {"store": {"fields": "none"}}, "fresh.zarr")
    assert computed(grown)[0] == len(grown.runs) - before
    assert_same_result(grown, run(larger, "all.zarr"))
    pd.testing.assert_frame_equal(grown.comparison, fresh.comparison)
    assert_allclose(grown.maps["speed_change"], fresh.maps["speed_change"], atol=1e-12)
    assert len(fresh.fields) == len(fresh.traffic["flow"]) == 2


@pytest.mark.slow
def test_a_stored_comparison_can_be_analysed_again(run, client, tmp_path):
    pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=["x1", "x2", "both"]).to_csv(
        tmp_path / "runs.csv", index=False
    )
    for design in ({"type": "table", "path": "runs.csv"}, {**SOBOL, "samples": 32}):
        result = run(costing(benefit, design), f"{design['type']}.zarr")
        again = sensi.analyze(result.path, ["pawn:cost"], client=client, progress=False)
        assert again.ranking("pawn:cost")["factor"][0] == "both"
        pd.testing.assert_frame_equal(again.comparison, result.comparison)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "leader"),
    [
        ({"type": "sweep", "values": {"x1": [-2, 0, 2], "x2": [3]}}, "x2"),
        ({"type": "scenarios", "scenarios": {"calm": {"x1": 1}, "storm": {"x2": -2}}}, "storm"),
        ({"type": "morris", "samples": 12}, "x2"),
    ],
)
def test_a_design_that_draws_nothing_claims_no_probability(run, tmp_path, design, leader):
    result = run(costing(benefit, design))
    said, row = " ".join(findings(result)), result.comparison.iloc[0]
    assert "futures" not in said
    assert "chance" not in said
    assert f"most {'with' if leader == 'storm' else 'on'} “{leader}”" in said
    assert design["type"] == "morris" or said.startswith("“new” lowers “cost” by 1.0 against “old” in the nominal run")
    assert row.low == row["mean"] == row.high
    assert not len(result.value_of_information)
    sensi.write_report(result, tmp_path / "r.html")


@pytest.mark.slow
def test_schemes_alone_need_no_design(run, tmp_path):
    spec = costing(lambda x: 0, None) | {"factors": {"scheme": SCHEME}}
    spec["model"]["function"] = lambda x, network, times: {
        "density": [[1]],
        "cost": len(x["scheme"]) + (x["scheme"] == "new"),
    }
    result = run(spec)
    assert result.comparison.iloc[0][["mean", "low", "high", "probability_lower"]].tolist() == [1, 1, 1, 0]
    assert findings(result) == ["“new” raises “cost” by 1.0 against “old”."]
    sensi.write_report(result, tmp_path / "r.html")


@pytest.mark.slow
def test_a_future_that_fails_under_one_scheme_is_left_out_under_all(run):
    def cost(x):
        assert x["scheme"] == "old" or x["x1"] < 1
        return x["x1"] * (x["scheme"] == "new")

    result = run(costing(cost, {**SOBOL, "samples": 64}, analysis={"drop_failed": True}))
    x1 = result.runs["x1"][result.draws]
    assert result.comparison["mean"][0] == pytest.approx(x1[x1 < 1].mean())
    assert f"{(x1 >= 1).sum()} of 128 futures failed under only one of the two, mostly “new”" in findings(result)[0]


@pytest.mark.slow
def test_a_queue_that_only_an_option_causes_is_found_at_its_own_worst_time(run):
    spec = bottleneck(measures={"tail": {"type": "queue"}, "commute": ROUTE}, compare="works")
    spec["model"] |= {"incidents": {"roads": "neck", "capacity_scale": 0.1, "start": "20 min", "active": "$works"}}
    spec["factors"] |= {"works": {"type": "choice", "values": [False, True], "nominal": False}}
    spec["factors"]["demand"] = {"type": "uniform", "low": "600 veh/h", "high": "900 veh/h"}
    said = " ".join(findings(run(spec)))
    assert "“works = true” lengthens the queue “tail” by" in said
    assert "no difference to the queue" not in said


def with_works(model, measures, **keys):
    """Demand is below the neck's capacity, and `$works` is compared by the first measure."""
    spec = bottleneck(
        measures=measures, compare={"factor": "works", "by": next(iter(measures), "vehicle_hours")}, **keys
    )
    spec["model"] |= model
    spec["factors"] |= {"works": {"type": "choice", "values": [False, True], "nominal": False}}
    spec["factors"]["demand"] = {"type": "uniform", "low": "600 veh/h", "high": "900 veh/h"}
    return spec | {"design": {"type": "sobol", "samples": 8}}


@pytest.mark.slow
def test_a_queue_that_only_moves_to_another_time_is_no_gain(run):
    early, late = ({"roads": "neck", "capacity_scale": 0.1, "start": at, "duration": 300} for at in (300, 1200))
    incidents = [early | {"active": {"when": "$works", "is": False}}, late | {"active": "$works", "duration": 200}]
    said = findings(
        run(
            with_works(
                {"incidents": incidents}, {"tail": {"type": "queue"}}, times={"start": 300, "stop": 3600, "step": 300}
            )
        )
    )
    assert said[0].startswith("“works = true” shortens the queue “tail” by")
    assert said[1].startswith("But at another time it lengthens the queue “tail” by")
    assert "better in all" not in " ".join(said)


@pytest.mark.slow
def test_a_scheme_whose_journeys_stop_ending_does_not_win(run):
    model = {"roads": {"speed_scale": 1.5, "jam_scale": "$idle", "active": "$works"}}
    model |= {"incidents": {"roads": "neck", "capacity_scale": 0, "start": "20 min", "active": "$works"}}
    result = run(with_works(model, {"commute": ROUTE}))
    assert result.comparison.query("output == 'commute'")["mean"].iloc[0] < 0
    assert (
        "can't be compared by the journey “commute”: with “works = true”, more journeys don't end"
        in findings(result)[0]
    )
    assert "Comparison" in failed_checks(result)
    assert "can't be compared" in repr(result).partition("The measures")[0]


@pytest.mark.slow
def test_traffic_that_is_only_put_off_to_the_end_is_no_saving(run):
    late = {"profile": [[0, 0], ["59 min", 10]], "active": "$works"}
    model = {
        "demand": [
            {"flow": "$demand"},
            {"profile": [[0, 1], ["10 min", 0]], "active": {"when": "$works", "is": False}},
            late,
        ]
    }
    result = run(with_works(model, {}))
    assert result.comparison.query("output == 'vehicle_hours'")["mean"].iloc[-1] < 0
    assert "“works = true” seems quicker, but leaves 120 more vehicles on their way at the end" in findings(result)[0]


@pytest.mark.slow
def test_ties_are_not_taken_for_losses_and_values_keep_their_units(run):
    spec = bottleneck(measures=None, compare="width", design={"type": "sobol", "samples": 32})
    spec["model"]["roads"]["capacity"] = "$width"
    spec["factors"]["width"] = {"type": "choice", "values": ["1800 veh/h", "2100 veh/h"], "nominal": "1800 veh/h"}
    said = findings(run(spec))
    assert said[0].startswith("“width = 2100 veh/h” saves")
    assert "It is the same in 67 % of the futures, and worse in 0 %." in " ".join(said)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["09:30", "07:10"])  # the second is within the warm-up
def test_a_scheme_that_cuts_trips_off_is_no_saving(run, end):
    changes = {"model.closures[0].roads": ["west_road"], "model.closures[0].active.is": "The bypass"}
    changes |= {"model.closures[0].end": end}
    result = run(sensi.Study.from_file(ROOT / "studies/town/bypass.yaml", changes | {"design.samples": 8}))
    assert result.comparison.query("output == 'vehicle_hours'")["mean"].iloc[-1] < 0
    assert "more trips with no way than “No bypass” does" in findings(result)[0]
    assert "saves" not in " ".join(findings(result))
    assert {"Cut-off trips", "Comparison"} <= failed_checks(result).keys()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"compare": "sigma"}, "compare: 'sigma' is of type uniform, and only a choice can be compared. List the"),
        ({"compare": "plann"}, "compare: no factor is named 'plann'. Did you mean 'plan'"),
        ({"compare": ["plan"]}, "compare: expected the name of one choice factor"),
        ({"compare": {"factor": "plan", "by": "dealy"}}, "compare.by: no output .* Did you mean 'delay'"),
        ({"compare": {"factor": "plan", "names": ["one"]}}, "compare.names: there are 1 names for 2 values"),
        ({"factors__plan__group": "all"}, "compare: 'plan' is chosen, and not drawn with others"),
        ({"design": {"type": "sweep", "values": {"plan": ["b"]}}}, "design: every row runs under each value of 'plan'"),
        ({"model__closures__active__is": "c"}, r"closures.active.is: 'c' is not one of the factor's values"),
        ({"model__closures__active": {"if": "$plan"}}, "closures.active: expected true, false"),
        ({"factors__plan": UNIT, "compare": None}, "closures.active"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    base = {"model__closures": {"roads": [3], "active": {"when": "$plan", "is": "b"}}, "compare": "plan"}
    with pytest.raises(sensi.InputError, match=message):
        sensi.Study.from_dict(grid(**base | {"factors__plan": {"type": "choice", "values": ["a", "b"]}} | changes))
