"""Measures and each road's traffic in a study: their store, their indices and their probabilities."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sensi
from sensi.report.findings import findings
from tests.needs import ROOT
from tests.study.specs import UNIT, computed, failed_checks, grid
from tests.traffic.cases import streets

ROUTE = {"type": "travel_time", "roads": ["up", "neck"]}


def bottleneck(**keys):
    """Demand q for 30 min meets 1,200 veh/h: who sets out at t is held up by t (q / 1200 - 1)."""
    up = {"length": 2000.0, "cells": 80, "capacity": 1.0, "demand": 0.0}
    return {
        "network": streets(up=("ab", up), neck=("bc", {"capacity": 1 / 3, "exit_share": 1.0})),
        "model": {
            "type": "lwr",
            "demand": {"flow": "$demand", "profile": [[0, 1], ["30 min", 0]]},
            "roads": {"roads": "neck", "jam_scale": "$idle"},
        },
        "times": ["15 min", "30 min", "60 min"],
        "factors": {
            "demand": {"type": "uniform", "low": "1400 veh/h", "high": "2000 veh/h"},
            "idle": {"type": "uniform", "low": 0.9, "high": 1.1},
        },
        "measures": {"commute": ROUTE | {"threshold": "17.5 min"}, "through": {"type": "flow", "roads": "neck"}},
        "design": {"type": "sobol", "samples": 64, "seed": 1},
        **keys,
    }


@pytest.mark.slow
def test_a_measure_has_its_probability_and_its_indices(run):
    result = run(bottleneck(analysis={"methods": ["sobol:commute", "pawn:commute", "transport:commute"]}))
    half, last = result.measures.query("measure == 'commute'").iloc[1:].itertuples()
    assert half.mean == pytest.approx(150 + 1800 * (1700 / 1200 - 1), rel=0.005)
    assert [half.range_low, half.range_high] == pytest.approx([150 + 1.5 * 230, 150 + 1.5 * 770], rel=0.02)
    assert half.probability == pytest.approx(1 / 3, abs=0.02)  # that demand is over 1,800 veh/h
    assert [half.probability_low, half.probability_high] == pytest.approx([0.26, 0.42], abs=0.02)
    assert last.unfinished == 1
    assert np.isnan([last.nominal, last.mean, last.median, last.range_low, last.probability]).all()

    for method in result.record["methods"]:
        assert result.ranking(method)["factor"][0] == "demand"
    assert result.indices.query("time == 3600")["value"].isna().all()
    assert "Some journeys of 'commute' that set out at time 3600 don't end" in " ".join(result.notes)
    assert "no variation" not in " ".join(result.notes)
    assert "Unfinished journeys" not in failed_checks(result)
    assert findings(result)[0] == (
        f"The journey “commute” takes 15 min at its worst (setting out at 30 min), {half.range_low / 60:.1f} to 22 in "
        "nine futures of ten; that depends most on “demand”."
    )
    assert "The chance that it is over 17.5 min peaks at 33 %" in findings(result)[1]


@pytest.mark.slow
def test_journeys_that_end_in_only_some_runs_give_no_mean_and_no_index(run, tmp_path):
    result = run(bottleneck(times=["30 min", "45 min"], analysis={"methods": ["sobol:commute"]}))
    values, demand = result.outputs["commute"].values[:, 0], 3600 * result.runs["demand"]
    assert np.isnan(values[demand > 1705]).all()
    assert np.isfinite(values[demand < 1695]).all()
    row = result.measures.iloc[0]
    assert row.unfinished == pytest.approx(0.5, abs=0.02)
    assert row.range_low == pytest.approx(495, rel=0.02)
    assert np.isnan([row["mean"], row.range_high, row.probability]).all()  # they may end before 17.5 min or after
    assert row.probability_low == 0
    assert row.probability_high > 0.5
    assert result.overall["value"].isna().all()
    assert (
        "“commute” doesn't end within the run if it sets out at 30 min (in"
        in failed_checks(result)["Unfinished journeys"]
    )
    assert "so it has no time" in findings(result)[0]
    assert "doesn't end" in repr(result)
    sensi.write_report(result, tmp_path / "r.html")


@pytest.mark.slow
def test_a_chance_is_not_called_small_where_journeys_stop_ending(run):
    spec = bottleneck(times=["5 min", "45 min", "60 min"], design={"type": "sobol", "samples": 8})
    spec["model"]["closures"] = {"roads": "neck", "start": "40 min"}
    said = " ".join(findings(run(spec)))
    assert "It may take longer, since some that set out at 45 min don't end" in said
    assert "over 17.5 min peaks at anything from 0 to 100 %" in said


@pytest.mark.slow
def test_smaller_cells_are_checked_against_the_measures(run):
    def checked(store, **keys):
        spec = bottleneck(check_resolution=True, design={"type": "sobol", "samples": 8}, **keys)
        spec["network"] = sensi.Network.from_tables(spec["network"].roads.assign(cells=2))
        return run(spec, store).checks.set_index("name").loc["Resolution of the answers"]

    assert checked("flow.zarr", measures={"through": {"type": "flow", "roads": "neck"}})["passed"]
    early = checked("queue.zarr", times=["6 min"], measures={"tail": {"type": "queue"}})
    assert not early["passed"]
    assert "With cells half as long, “tail” goes from" in early["text"]


def test_a_threshold_that_may_be_a_slip_is_noted():
    measures = {"v": {"type": "speed", "threshold": 30}, "q": {"type": "queue", "roads": "up", "threshold": "3 km"}}
    notes = " ".join(sensi.Study.from_dict(bottleneck(measures=measures)).check().notes)
    assert "“v” has no unit, so it is read as 30 m/s" in notes
    assert "No queue can exceed the threshold of “q”, as its roads are 2,000 m long" in notes


@pytest.mark.slow
def test_measures_come_change_and_go_and_never_give_old_values(run, client):
    def study(roads, **keys):
        measures = roads and {"Main flow": {"type": "flow", "roads": roads, **keys}}
        return grid(measures=measures, analysis={"methods": ["wasserstein", *["sobol:Main flow"] * bool(roads)]})

    runs, overall = len(run(study(None)).runs), {}
    for roads in ([1], [2, 3], [1]):
        result = run(study(roads))
        assert_allclose(result.outputs["Main flow"], result.traffic["flow"].sel(road=roads).sum("road"))
        assert computed(result) == (0 if str(roads) in overall else runs, 0)
        assert result.overall.equals(overall.setdefault(str(roads), result.overall))
    assert not overall["[1]"].equals(overall["[2, 3]"])
    assert run(study([1], threshold=0.1)).measures["threshold"].eq(0.1).all()
    sensi.analyze(result.path, ["correlation:Main flow"], client=client, progress=False)
    assert "Main flow" not in run(study(None)).outputs
    with pytest.raises(sensi.InputError, match="not the same warm_up"):
        run(grid(warm_up=1))


@pytest.mark.long
def test_traffic_is_kept_and_dropped_with_the_fields(run, tmp_path):
    whole = run(grid(), "whole.zarr").traffic
    assert dict(whole.sizes) == {"run": 65, "time": 2, "road": 24}
    assert list(whole) == ["flow", "speed", "queue"]
    assert whole["flow"].chunks
    for kept, count in (("none", 1), (20, 20), ("all", 65), (3, 3)):
        result = run(grid(store__fields=kept))
        assert result.traffic.equals(whole.isel(run=slice(count)))
        files = [
            {path.name[:3] for path in (tmp_path / "study.zarr" / name).glob("c.*")} for name in ("fields", "traffic")
        ]
        assert files[0] == files[1]

    (tmp_path / "whole.zarr/traffic/c.1.0.0.0").write_bytes(b"cut")
    with pytest.raises(sensi.StudyError, match="chunk 1 of 'traffic' is missing or damaged"):
        sensi.open_result(tmp_path / "whole.zarr").traffic.compute()
    assert run(grid(), "whole.zarr").traffic.equals(run(grid()).traffic)


@pytest.mark.slow
def test_a_store_of_the_first_release_gains_traffic_with_its_first_measure(run, tmp_path):
    shutil.copytree(ROOT / "tests/stores/format-1.zarr", tmp_path / "study.zarr")
    old = sensi.open_result(tmp_path / "study.zarr")
    before = old.fields.values
    with pytest.raises(sensi.InputError, match="An earlier version of Sensi simulated it"):
        _ = old.traffic
    result = run(sensi.Study.from_file(ROOT / "tests/stores/format-1.yaml", {"measures.all": {"type": "delay"}}))
    assert_array_equal(result.fields, before)
    assert_allclose(result.outputs["all"], result.outputs["delay"], rtol=1e-7, atol=1e-12)
    assert result.traffic["speed"].notnull().all()


def steady(x, network, times):
    """On both roads 0.2 veh/s; at 10 m/s, and after 200 s at 20 m/s on the first."""
    speed = np.column_stack([np.where(times > 200, 20.0, 10.0), np.full(len(times), 10.0)])
    flow = np.full((len(times), 2), 0.2)
    density = np.repeat(flow / speed, network.roads["cells"], axis=1)
    return {"density": density, "flow": flow, "speed": speed, "queue": 100 * x["a"] * np.ones_like(flow)}


def own(function=steady, **keys):
    design = {"type": "sobol", "samples": 8}
    return bottleneck(model=function, times=[100, 200, 400], factors={"a": UNIT}, design=design) | keys


@pytest.mark.slow
def test_a_model_of_the_users_may_give_the_traffic(run):
    kinds = {f"my_{kind}": {"type": kind, "roads": ["up", "neck"]} for kind in ("flow", "speed", "queue", "delay")}
    result = run(own(measures=kinds | {"commute": ROUTE}, warm_up=150))
    nominal = result.outputs.isel(run=0)
    assert_allclose(nominal["my_flow"], 0.4)
    assert_allclose(nominal["my_queue"], 100)
    assert_allclose(nominal["my_speed"], [10, 10, 3000 / 200])
    assert_allclose(3600 * nominal["my_delay"], np.cumsum([0, 50 * 0.2 * 150, 200 * 0.2 * 50]))
    assert_allclose(nominal["commute"], [100 + 50 + 100, 100 + 100, np.nan])
    assert_allclose(result.traffic["queue"][:, 0, 0], 100 * result.runs["a"])
    assert_allclose(run(own(measures=None), "plain.zarr").maps["queue_chance"], 0.5)


@pytest.mark.slow
def test_a_road_above_free_speed_cancels_no_delay(run):
    def hasty(x, network, times):
        return steady(x, network, times) | {"speed": np.tile([40.0, 10.0], (len(times), 1))}

    assert_allclose(3600 * run(own(hasty, measures={"lost": {"type": "delay"}})).outputs["lost"][0], [1000, 2000, 4000])


@pytest.mark.slow
def test_a_model_that_gives_no_traffic_runs_as_ever_but_has_no_measures(run, tmp_path):
    def model(x, network, times):
        return steady(x, network, times) | {"flow": "its own affair", "speed": 3.0, "queue": None}

    result = run(own(model, measures=None))
    assert not list((tmp_path / "study.zarr/traffic").glob("c.*"))
    with pytest.raises(sensi.InputError, match="Let the model give 'flow', 'speed' and 'queue'"):
        _ = result.traffic
    with pytest.raises(sensi.StudyError, match=r"its 'speed' has shape \(\), and the measure 'commute' needs one as"):
        run(own(model, measures={"commute": ROUTE}), "other.zarr")


def test_ids_and_clock_times_are_read_as_written(tmp_path):
    (tmp_path / "roads.csv").write_text("id,from,to,length (m)\n12.1,a,b,500\n12.10,b,c,500\n")
    (tmp_path / "study.yaml").write_text(
        "network: {type: file, path: roads.csv}\nmodel: {type: lwr}\n"
        "start: '07:00'\nwarm_up: '07:15'\ntimes: ['08:00']\n"
        "measures:\n  a: {type: flow, roads: [12.10], threshold: 900 veh/h}\n  b: {type: delay, threshold: 2 veh-h}\n"
    )
    study = sensi.Study.from_file(tmp_path / "study.yaml")._study
    assert study.warm_up == 900
    assert [(one.roads, one.threshold) for one in study.model.measures] == [([1], 0.25), ([0, 1], 2)]


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"type": "flow", "roads": ["nek"]}, "measures.m.roads: there is no road 'nek'. Did you mean 'neck'"),
        (ROUTE | {"roads": ["up", "nek"]}, r"measures.m.roads\[1\]: there is no road 'nek'"),
        (
            ROUTE | {"roads": ["neck", "up"]},
            r"roads\[1\]: this route isn't connected: neck ends at junction c, and up st",
        ),
        (ROUTE | {"roads": "all"}, "'all' selects 2 roads. List a route's roads by id"),
        (ROUTE | {"roads": []}, "a route needs one road or more"),
        (ROUTE | {"origin": "a"}, "either 'roads', or an 'origin' and a 'destination'"),
        ({"type": "travel_time", "origin": "c", "destination": "a"}, "there is no way from junction c to junction a"),
        ({"type": "travel_time", "origin": "a", "destination": "a"}, "ends where it starts"),
        ({"type": "travel_time", "origin": "a"}, "the key 'destination' is missing"),
        ({"type": "travel_time", "from": "a", "to": "c"}, "has an 'origin' and a 'destination'"),
        ({"type": "flow"}, "this needs its 'roads'"),
        ({"type": "flows"}, "unknown type 'flows'. Did you mean 'flow'"),
        ({"type": "queue", "threshold": "5 min"}, "measures.m.threshold: 'min' is not a unit for a length"),
        ({"type": "flow", "roads": "up", "threshold": 1200}, "If this is hourly, write '1200 veh/h'"),
        ({"type": "speed", "road": "up"}, "measures.m.road: unknown key. Did you mean 'roads'"),
    ],
)
def test_a_bad_measure_names_its_cause(measure, message):
    with pytest.raises(sensi.InputError, match=message):
        sensi.Study.from_dict(bottleneck(measures={"m": measure}))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (bottleneck(measures={"delay": {"type": "delay"}}), "measures.delay: 'delay' already names an output"),
        (bottleneck(warm_up="2 h"), "warm_up: must be at least 0 and before the last output time"),
        (own(measures=None, warm_up=10), "warm_up: this model's outputs are its own"),
        (grid(measures={"m": {"type": "queue", "threshold": "5 m"}}), "this network has no units"),
    ],
)
def test_bad_keys_name_their_cause(spec, message):
    with pytest.raises(sensi.InputError, match=message):
        sensi.Study.from_dict(spec)


def test_a_banned_turn_breaks_a_route():
    network = bottleneck()["network"]
    network = sensi.Network.from_tables(network.roads, turns=pd.DataFrame(columns=["from_road", "to_road"]))
    with pytest.raises(sensi.InputError, match="the turn from up into neck is not allowed"):
        sensi.Study.from_dict(bottleneck(network=network))
