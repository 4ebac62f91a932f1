"""The studies of tests/faults/files, and others of their kinds, from the spec to the result."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sensi
from sensi.inputs.yamlfile import parse_yaml
from tests.needs import ROOT

FILES = ROOT / "tests/faults/files"
FORK = {"type": "file", "path": str(FILES / "clock-times/roads.csv")}


def study(name, **overrides):
    return sensi.Study.from_file(FILES / name / "study.yaml", overrides)


def fork(folder, model, tables=(), **more):
    for name, text in dict(tables).items():
        (folder / name).write_text(text.replace(" / ", "\n"))
    spec = {"network": FORK, "model": {"type": "lwr", **model}, "times": ["15 min", "30 min"], **more}
    return sensi.Study.from_dict(spec, folder)


def nominal(study, **values):
    """The vehicles that have entered at each time, and each road's mean density at the last."""
    prepared = study._study
    arrays, network = prepared.model.simulate({0: values}, "").arrays, prepared.network
    density = pd.Series(arrays["fields"][0, -1]).groupby(network.roads.index.repeat(network.roads["cells"])).mean()
    return arrays["outputs"][0, :, prepared.outputs.index("entered")].round(6).tolist(), density


@pytest.mark.parametrize(
    ("name", "overrides", "entered"),
    [
        ("demand-link-id-header", {}, [150, 300]),
        ("ids-12.0-in-both-files", {}, [150, 300]),
        ("demand-time-column-ignored", {}, [0, 150]),
        ("flow-per-15-min", {}, [150, 300]),
        ("clock-times", {"start": "07:30"}, [150, 450]),
        ("demand-hhmm", {"start": "07:30"}, [150, 450]),
        ("demand-hhmm", {"start": "07:50"}, [275, 500]),
        ("demand-wide-table", {"start": "07:00", "model.demand.unit": "veh"}, [150, 450]),
        ("demand-wide-table", {"start": "07:30", "model.demand.unit": "veh/h"}, [50, 50]),
        ("thousands-point-tabs", {"model.demand.decimal": ","}, [150, 450]),
    ],
)
def test_the_right_demand_enters(name, overrides, entered):
    assert nominal(study(name, **overrides))[0] == entered


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("clock-times", 'start: "07:30"'),
        ("demand-hhmm", 'start: "07:30"'),
        ("demand-wide-table", "unit: veh if they are counts.*needs a start"),
        ("thousands-point-tabs", r"line 3.*could mean 1200 or 1\.200"),
    ],
)
def test_what_is_lacking_is_named(name, cause):
    with pytest.raises(sensi.InputError, match=cause):
        study(name)


@pytest.mark.parametrize(
    ("table", "start", "rule", "entered"),
    [
        ("road,from,to,flow (veh/h) / 12,1,2,600", None, {}, [150, 300]),
        ("road,from,to,time (min),flow (veh/h) / 12,1,2,15,600", None, {}, [0, 150]),
        ("road,period,flow (veh/h) / 12,2030,600", None, {}, [150, 300]),
        ("road,time,flow (veh/h) / 12,0,0 / 12,30,0 / 12,100,0 / 12,130,360", None, {}, [77, 167]),
        ("road,time,flow (veh/h) / 12,600,360 / 12,630,0", None, {}, [3, 3]),
        ("road,time,count" + "".join(f" / 12,{100 * k},{100 + 10 * k}" for k in range(24)), "07:00", {}, [42.5, 85]),
        ("road,07:00,08:00,Volume / 12,600,1200,1800", "07:45", {"unit": "veh/h"}, [150, 450]),
        ("road,930,945,1000,1015 / 12,100,200,300,400", "09:45", {"unit": "veh"}, [200, 500]),
        ("road,time (UTC),count / 12,0600,150 / 12,0615,300", "2026-05-14T07:00+01:00", {}, [150, 450]),
        ("road,hour,count / 12,07.00,150 / 12,07.15,300", "07:00", {}, [150, 450]),
        ("road,period ending,count / 12,07:14,150 / 12,07:29,300 / 12,07:44,900", "07:00", {}, [150, 450]),
        ("road,time,AM/PM,count / 12,12:45,PM,150 / 12,1:00,PM,300", "12:45", {}, [150, 450]),
        ("time,12 / 07:00,150 / 07:15,300 / Total,450", "07:00", {"unit": "veh"}, [150, 450]),
    ],
)
def test_other_tables_of_demand(tmp_path, table, start, rule, entered):
    assert nominal(fork(tmp_path, {"demand": {"table": "d.csv", **rule}}, {"d.csv": table}, start=start))[0] == entered


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("road,from,to,flow (veh/h) / 12,101,1502,600", "can't be told"),
        ("road,Hour (ending),count / 12,7,600 / 12,8,1200", "what 'ending' means"),
        ("road,time,count / 12,12:45,150 / 12,1:00,300", "twelve-hour clock"),
        ("road,time,time zone,flow (veh/h) / 12,07:00,UTC,600", "looks like a time zone"),
        ("road,07:00,07:15,7h30 / 12,1 veh,2 veh,3 veh", "'7h30' is none"),
    ],
)
def test_other_tables_that_would_be_misread(tmp_path, table, cause):
    with pytest.raises(sensi.InputError, match=cause):
        fork(tmp_path, {"demand": {"table": "d.csv"}}, {"d.csv": table}, start="07:00")


def test_a_flow_that_is_left_from_another_day_fails_a_check(tmp_path):
    table = {"d.csv": "road,time,flow (veh/h) / 12,2026-05-13 07:00,600 / 12,2026-05-15 07:00,900"}
    [warning] = fork(tmp_path, {"demand": {"table": "d.csv"}}, table, start="2026-05-14 07:00").check().warnings
    assert "for an earlier day" in warning


@pytest.mark.parametrize("table", ["road,flow,unit / 12,10,veh/min", "road,flow (veh/h),duration (min) / 12,600,15"])
def test_what_an_earlier_store_passed_over_is_known(tmp_path, table):
    assert fork(tmp_path, {"demand": {"table": "d.csv"}}, {"d.csv": table})._study.model.corrections
    assert not study("flow-per-15-min")._study.model.corrections


def test_hhmm_in_a_spec(tmp_path):
    assert fork(tmp_path, {}, start="07:00", times=["0715", 1800])._study.times.tolist() == [900, 1800]
    assert fork(tmp_path, {}, start="0945", times=["0950", 1000])._study.times.tolist() == [300, 900]


@pytest.mark.slow
def test_demand_that_misses_the_period_fails_a_check(run):
    late = study("demand-time-of-day")
    assert "after the last output time" in str(late.check())
    checks = run(late).checks.set_index("name")
    assert not checks.at["Demand outside the period", "passed"]
    assert "before the study's start, 09:00" in study("clock-times", start="09:00").check().warnings[0]
    assert not study("clock-times", start="07:40").check().warnings


def test_counts_with_a_unit_give_shares():
    density = nominal(study("count-with-unit"))[1]
    assert (density[[13, 14]] / density[12]).tolist() == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    ("table", "more", "share"),
    [
        ("from,to,time,count / 12,13,07:00,30 / 12,14,07:00,10 / 12,13,16:00,10 / 12,14,16:00,50", {}, 0.4),
        (
            "from,to,time,count / 12,13,07:00,30 / 12,14,07:00,10 / 12,13,16:00,10 / 12,14,16:00,50",
            {"start": "7:00"},
            0.75,
        ),
        ("from,to,start (min),end (min),flow (vph) / 12,13,0,10,900 / 12,14,0,30,300 / 12,13,10,30,0", {}, 0.5),
        ("from,to,start,end,count / 12,13,07:00,08:00,120 / 12,14,07:00,07:15,10", {}, 0.75),
        ("from_road,to_road,from,to,share / 12,13,North,East,0.75 / 12,14,North,West,0.25", {}, 0.75),
        ("from_road,to_road,from,to,share / 12,13,1,3,0.75 / 12,14,1,4,0.25", {}, 0.75),
        (
            "from,to,time,flow (vph) / 12,13,07:00,300 / 12,14,07:00,100 / 12,13,07:15,100 / 12,14,07:15,300 / "
            "12,13,16:00,0 / 12,14,16:00,900",
            {"start": "07:00"},
            0.5,
        ),
        ("from,to,duration (min),count / 12,13,60,120 / 12,14,15,10", {}, 0.75),
        ("from,to,direction,count / 12,13,left,33.333 / 12,14,right,66.667", {}, 0.33333),
    ],
)
def test_turning_counts_of_several_times_are_pooled(tmp_path, table, more, share):
    model = {"demand": {"flow": "600 veh/h"}, "turning": {"table": "t.csv"}}
    density = nominal(fork(tmp_path, model, {"t.csv": table}, **more))[1]
    assert density[13] / density[12] == pytest.approx(share)


def test_a_row_that_ends_in_a_delimiter_is_a_density(run):
    assert run(study("density-trailing-comma")).fields.values.ravel().tolist() == [0.1, 0.2, 0.1, 0, 0, 0, 0, 0.3]


@pytest.mark.slow
def test_an_id_in_a_spec_is_taken_as_it_is_written():
    def closed(study, **values):
        density = nominal(study, **values)[1]
        return density.index[density == 0].tolist()

    def spec(text):
        return parse_yaml(text, "").data

    assert closed(study("yaml-id-12.10")) == ["12.10"]
    choice = {"model.closures.roads": "$road", "factors": spec("road: {type: choice, values: [12.1, 12.10]}")}
    chosen = study("yaml-id-12.10", **choice, design={"type": "sobol", "samples": 8})
    assert [closed(chosen, road=road) for road in chosen._study.factors["road"].values] == [["12.1"], ["12.10"]]
    repeated = study("yaml-id-12.10", repeat=spec("model.closures.roads: [12.10, 12.1]"))._repeats
    assert [one.label.partition("=")[2] for one in repeated] == ["12.10", "12.1"]
    assert study("yaml-id-12.10", **{"model.demand.flow": spec("0.10")})._study.spec["model"]["demand"] == {"flow": 0.1}


@pytest.mark.parametrize(("word", "road"), [("AB", "a"), ("reverse", "a:reverse"), ("EB", "a"), ("West", "a:reverse")])
def test_a_direction_chooses_between_a_links_two_roads(tmp_path, word, road):
    tables = {"r.csv": "id,from,to,two_way / a,1,2,yes", "nodes.csv": "id,x (m),y (m) / 1,0,0 / 2,500,100"}
    tables["d.csv"] = f"road,direction,flow (veh/h) / a,{word},600"
    model, network = {"demand": {"table": "d.csv"}}, {"type": "file", "path": "r.csv"}
    density = nominal(fork(tmp_path, model, tables, network=network))[1]
    assert density.index[density > 0].tolist() == [road]
    with pytest.raises(sensi.InputError, match="whether 'nb' is road a or a:reverse"):
        fork(tmp_path, model, {"d.csv": "road,direction,flow (veh/h) / a,NB,600"}, network=network)


@pytest.mark.parametrize(
    ("model", "table", "entered"),
    [
        ({"profile": "t.csv"}, "time,factor / 06:00,3 / 06:45,1 / 07:15,2", [150, 450]),
        ({"profile": "t.csv"}, "period,scale / 07:00-07:10,1 / 07:20-07:30,3", [100, 400]),
        ({"profile": [["07:00", 1], ["7:15 am", 0]]}, "", [150, 150]),
    ],
)
def test_a_profile_by_the_clock(tmp_path, model, table, entered):
    made = fork(tmp_path, {"demand": {"flow": "600 veh/h", **model}}, {"t.csv": table}, start="07:00")
    assert nominal(made)[0] == entered


def test_densities_by_the_clock_and_per_lane(tmp_path):
    table = "Link,Time,Density (veh/km/ln),Lanes / 12,07:00,10,2 / 12,07:15,30,2 / 13,07:15,40,1"
    more = {"start": "07:00", "times": ["07:00", "07:15"], "observed": {"path": "t.csv"}}
    prepared = fork(tmp_path, {"initial": {"table": "t.csv"}}, {"t.csv": table}, **more)._study
    first_cells = prepared.network.cell_starts[:2]
    np.testing.assert_allclose(prepared.observed.density[:, first_cells], [[0.02, np.nan], [0.06, 0.04]])
    np.testing.assert_allclose(prepared.model.simulate({0: {}}, "").arrays["fields"][0, 0, first_cells], [0.02, 0])


@pytest.mark.parametrize(
    ("model", "more", "cause"),
    [
        ({"closures": {"roads": 13, "start": "07:10"}}, {}, r'closures\.start: .*start: "07:00"'),
        ({"closures": {"roads": 13, "start": "06:50"}}, {"start": "07:00"}, "before the start, 07:00"),
        ({"closures": {"roads": 13, "duration": "07:10"}}, {"start": "07:00"}, "duration: expected a number"),
        ({}, {"start": 420}, "start: expected a clock time"),
        ({"demand": {"flow": 0.1, "sheet": "AM"}}, {}, "sheet: .*the rule has none"),
        ({"demand": {"table": "bare.csv"}}, {"start": "07:00"}, "'flow' needs a unit"),
        ({"demand": {"table": "overlap.csv"}}, {}, "line 2: this interval overlaps"),
        ({"turning": {"table": "shares.csv"}}, {}, "'hour' varies"),
    ],
)
def test_a_time_that_cant_be_placed_is_refused(tmp_path, model, more, cause):
    tables = {
        "bare.csv": "road,time,flow / 12,07:00,12",
        "overlap.csv": "road,from (min),to (min),count / 12,0,15,10 / 12,10,30,10",
        "shares.csv": "from,to,hour,share / 12,13,7,0.5 / 12,14,8,0.5",
    }
    with pytest.raises(sensi.InputError, match=cause):
        fork(tmp_path, model, tables, **more)


@pytest.mark.slow
def test_results_show_clock_times_and_the_tables_notes(run, tmp_path, client):
    model = {"demand": {"table": "d.csv"}, "closures": {"roads": 13, "start": "$shut", "end": "00:10"}}
    more = {"start": "23:45", "times": {"start": "23:50", "stop": "00:15", "step": "5 min"}}
    more |= {"factors": {"shut": {"type": "uniform", "low": "23:50", "high": "00:05"}}}
    table = {"d.csv": "road,time,flow (veh/h),weather / 12,23:45,600,dry"}
    made = fork(tmp_path, model, table, design={"type": "sobol", "samples": 8}, **more)
    result, note = run(made), "d.csv: these columns are not used: weather."
    assert result.times.tolist() == [300, 600, 900, 1200, 1500, 1800]
    assert result.runs["shut"][0] == 750
    assert note in str(made.check())
    assert all(text in str(result) for text in ("23:55", "00:15 +1 d", note))
    assert note in sensi.analyze(result.path, ["sobol:delay"], client=client, progress=False).notes
    axis = sensi.plot.spread_over_time(result).axes[0]
    ticks = {label.get_text(): label.get_position()[0] for label in axis.get_xticklabels()}
    assert (ticks["23:55"], ticks["00:05 +1 d"]) == pytest.approx((10, 20))
    assert "23:55" in [
        one.get_text() for one in sensi.plot.distance_over_factor(result, "shut").axes[0].get_xticklabels()
    ]
    assert "23:55" in sensi.plot.density(result, time="23:55").axes[0].get_title()
    assert "00:05 +1 d" in sensi.write_report(result, tmp_path / "page.html").read_text()
    sensi.export_tables(result, tmp_path / "tables")
    roads = pd.read_csv(tmp_path / "tables/roads.csv")
    assert dict(zip(roads["time"], roads["clock"], strict=True))[1200] == "24:05:00"
    with pytest.raises(sensi.InputError, match="different study"):
        run(
            fork(
                tmp_path, model, {"d.csv": table["d.csv"].replace("23:45", "23:50")}, design=made._study.design, **more
            )
        )


@pytest.mark.slow
def test_another_start_is_another_study_only_where_a_table_is_by_the_clock(run):
    run(study("clock-times", start="07:30"), "clock.zarr")
    with pytest.raises(sensi.InputError, match="not the same model"):
        run(study("clock-times", start="07:35"), "clock.zarr")
    run(study("flow-per-15-min"))
    assert run(study("flow-per-15-min", start="07:30")).record["spec"]["start"] == "07:30"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "network", "model", "cause"),
    [
        ("demand-time-column-ignored", "caffcd98660407d5", "dca9954cd9a04514", r"corrected: in demand\.csv, its times"),
        ("yaml-id-12.10", "6e98b7475985588c", "4205834ad7a22cd8", "reading of some files has been corrected"),
        ("two-way-demand-copied", "a027988f532df442", "d5f0e627398683fb", "same network.*files has been corrected"),
    ],
)
def test_a_store_of_a_misread_study_is_refused_with_the_cause(run, tmp_path, name, network, model, cause):
    """The hashes were written by commit 16bd027."""
    shutil.copytree(FILES / name, tmp_path / "files")
    if not (spec := tmp_path / "files/study.yaml").exists():
        spec.write_text("{network: {type: file, path: roads.csv}, model: {type: lwr}, times: [60]}")
    run(made := sensi.Study.from_file(spec))
    root = json.loads((tmp_path / "study.zarr/zarr.json").read_text())
    root["attributes"]["identity"] = {"network": network, "model": model}
    (tmp_path / "study.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(sensi.InputError, match=cause):
        run(made)


@pytest.mark.slow
def test_an_output_named_start_is_not_taken_for_the_clock(run, tmp_path):
    more = {"start": "07:00", "times": [60], "measures": {"start": {"type": "flow", "roads": [12]}}}
    result = run(fork(tmp_path, {"demand": {"roads": 12, "flow": "600 veh/h"}}, {}, **more))
    with pytest.warns(UserWarning, match="WGS 84"):
        sensi.export_tables(result, tmp_path / "tables")
    assert set(pd.read_csv(tmp_path / "tables/outputs.csv")["clock"]) == {"07:01:00"}
