"""Tables of measurements, and any study held against them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sensi
from sensi.report.findings import findings
from tests.study.specs import computed, failed_checks, grid
from tests.traffic.cases import corridor

HEADER = "road,start (min),end (min),count\n"
STEADY = {"network": corridor(0.25), "model": {"type": "lwr", "initial": [{"density": "12.5 veh/km"}]}, "times": [3600]}


@pytest.fixture
def spec(tmp_path):
    """Two roads that carry 900 veh/h at 72 km/h throughout."""

    def spec(text, name="d.csv", keys=None, **options):
        (tmp_path / name).write_text(text)
        return STEADY | (keys or {}) | {"measurements": {"path": name, **options}}

    return spec


@pytest.fixture
def read(spec, tmp_path):
    return lambda *given, **options: sensi.Study.from_dict(spec(*given, **options), tmp_path)._study.measurements


def series(**detectors):
    """Each as (count, speed) for every five minutes, all on one road."""
    rows = (
        f"{name},up,{5 * at},{count},{speed}"
        for name, own in detectors.items()
        for at, (count, speed) in enumerate(own)
    )
    return "detector,road,time (min),count,speed (km/h)\n" + "\n".join(rows)


BUSY = [(70 + at * 7 % 11, 60 + at * 5 % 7) for at in range(12)]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "up,0,15,225\nup,15,30,240",
        "road,start,end,flow (veh/h)\nup,07:00,07:15,900\nup,07:15,07:30,960",
        "link;time;volume (veh/15min)\nup;07:00;225\nup;07:15;240",
        "road,time,lanes,flow (veh/h/lane)\nup,7:00,2,450\nup,7:15,2,480",
        "road,start (s),end (s),count,flow (veh/h)\nup,0,900,225,\nup,900,1800,,960",
        "station,road,period,count\nup,up,07:00-07:15,225\nup,up,07:15-07:30,240\nup,up,07:30-07:45,-1",
    ],
)
def test_flows_are_read_in_any_form(read, text):
    table = read(text, keys={"start": "07:00"}).table
    assert_allclose(table[["start", "end", "measured"]], [[0, 900, 0.25], [900, 1800, 240 / 900]])


def test_bare_numbers_are_read_only_where_they_can_mean_one_thing(read):
    found = read("road,start,end,flow,density\nup,0,1800,0.25,0.0125")
    assert_allclose(found.table[["end", "measured"]], [[1800, 0.25], [1800, 0.0125]])
    assert len([note for note in found.notes if "no unit" in note]) == 3


def test_rows_may_be_missing_and_each_detector_have_its_own_interval(read):
    found = read("road,time (min),count\nup,0,75\nup,5,75\nup,15,75\nup,20,75\ndown,0,225\ndown,15,225")
    assert_allclose(found.table["measured"], 0.25)
    assert "down (900 s)" in found.notes[0]


def test_a_limit_is_not_taken_for_a_measured_speed(read):
    assert read("road,start (min),end (min),count,speed limit (km/h)\nup,0,15,225,50").table["quantity"].tolist() == [0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + "upp,0,15,1", {}, r"line 2: there is no road 'upp'. Did you mean 'up'\?"),
        (HEADER + "up,0,15,1\nup,50,65,1", {}, "line 3: .* is outside the simulated period, 0 s to 60 min.*trim: true"),
        (HEADER + "up,420,435,1", {"trim": True}, "outside the simulated period.*give the study a start"),
        (HEADER + "up,0,15,1\nup,10,20,1", {}, "line 3: an earlier row covers this place and time"),
        (HEADER + "up,0,15,-3", {}, "can't be negative"),
        (HEADER + "up,0,15,", {}, "0 readings to use"),
        (HEADER + "up,0,1,200", {}, "6.7 times the capacity"),
        (HEADER, {}, "no rows"),
        ("road,time (min),count\nup,0,1\nup,5,1\nup,10,1\nup,17,1", {}, "line 5: this time isn't a whole number"),
        ("road,start,end,count\nup,0,15,1", {}, "what the numbers in 'start' mean can't be told"),
        ("road,count\nup,1", {}, "doesn't say when"),
        ("road,start (min),end (min)\nup,0,15", {}, "no readings"),
        ("road,start (min),end (min),flow\nup,0,15,900", {}, "'flow' needs a unit"),
        ("road,start (min),end (min),flow\nup,0,1,12", {}, "'flow' needs a unit"),
        ("road,start (min),end (min),speed\nup,0,15,20", {}, "'speed' needs a unit"),
        ("road,start (min),end (min),speed (m/s)\nup,0,15,60", {}, "3.0 times the free speed"),
        ("road,start (min),end (min),density\nup,0,15,25", {}, "can't be per metre"),
        ("road,start (min),end (min),count,flow (veh/h)\nup,0,15,225,225", {}, "count and its flow disagree"),
        (
            "road,position (km),start (min),end (min),count\nup,1.4,0,15,1",
            {},
            "beyond the end of road up, 1,000 m long",
        ),
        ("road,position,start (min),end (min),count\nup,0.4,0,15,1", {}, "metres, kilometres or shares"),
        ("detector,road,time (min),count\nd,up,0,1\nd,down,5,1", {}, "somewhere else in an earlier row"),
        ("detector,position (km),time (min),count\nd,1,0,1", {}, "sensi init d.csv"),
        (HEADER + "up,0,15,1", {"hold_out": ["ap"]}, r"hold_out\[0\]: there is no detector 'ap'"),
        (HEADER + "up,0,15,1", {"error": {"flow": 60}}, "error.flow: this needs its unit"),
        (HEADER + "up,0,15,1", {"error": {"flow": "5 km/h"}}, "not a unit for a flow"),
        (HEADER + "up,0,15,1", {"error": {"speed": 0}}, "must be above 0"),
        (HEADER + "up,0,15,1", {"error": {"count": 5}}, "counts are taken as flows"),
    ],
)
def test_doubtful_measurements_are_refused(read, text, options, message):
    with pytest.raises(sensi.InputError, match=message):
        read(text, **options)


def test_rows_outside_the_study_or_in_its_warm_up_can_be_left_out(read):
    found = read(HEADER + "up,0,15,1\nup,15,30,2\nup,50,65,3", keys={"warm_up": "10 min"}, trim=True)
    assert found.table["start"].tolist() == [900]
    assert "1 row of the warm-up" in " ".join(found.notes)


def test_faulty_detectors_are_named_and_left_out(read):
    detectors = {name: BUSY[at:] + BUSY[:at] for at, name in enumerate("abcde")}
    detectors |= {"dead": [(0, 0)] * 12, "blank": [("", "")] * 12, "cut": BUSY[:3] + [(0, 0)] * 6 + BUSY[:3]}
    detectors |= {"stuck": BUSY[:5] + [(50, 88)] * 7, "65": [(count, 65) for count, _ in BUSY]}
    found = read(series(**detectors))
    assert found.faults == [
        "Dead, with nothing but zeros or blanks: blank, dead, cut (6 of its 18 readings).",
        "Stuck, with one value over and over: 65 (12 of its 24 readings), stuck (14 of its 24 readings).",
    ]
    assert found.table["detector"].value_counts().to_dict() == dict.fromkeys("abcde", 24) | {
        "cut": 12,
        "65": 12,
        "stuck": 10,
    }
    assert (read(series(**detectors), keep=["dead", 65]).table["detector"].isin(["dead", "65"])).sum() == 12 + 24


@pytest.mark.parametrize(
    "detectors",
    [
        {"a": [(75, 72)] * 12, "b": [(80, 70)] * 12},  # all is steady
        {"a": BUSY, "b": BUSY, "quiet": [(1, "")] * 6 + [(0, "")] * 6},
        {"a": BUSY, "b": BUSY, "late": [(0, "")] * 6 + BUSY[:6]},
    ],
)
def test_sound_detectors_are_kept(read, detectors):
    assert read(series(**detectors)).faults == []


def test_imputed_readings_and_speeds_at_odds_with_the_occupancy_are_left_out(read):
    rows = [f"up,{5 * at},{count},{speed},{100 * (at > 2)},0.1" for at, (count, speed) in enumerate(BUSY)]
    rows += [f"down,{5 * at},{count},{speed},100,{0.1 if at < 8 else 0.4}" for at, (count, speed) in enumerate(BUSY)]
    found = read("road,time (min),count,speed (km/h),pct_observed,occupancy\n" + "\n".join(rows))
    assert found.faults == [
        "Imputed, and not measured: up (6 of its 24 readings).",
        "Too fast for the occupancy that it reports: down.",
    ]


EDGES = """<meandata><interval begin="{}" end="{}">
<edge id="up" entered="200" departed="25" left="1" speed="19.5" density="12"/><edge id=":b_0" entered="1"/>
<edge id="down" left="180" speed="-1"/></interval></meandata>"""


@pytest.mark.parametrize(("begin", "start"), [(900, None), (900, "07:00"), (26100, "07:00")])
def test_sumos_edge_data_is_read(read, begin, start):
    table = read(EDGES.format(begin, begin + 900), "d.xml", {"start": start} if start else {}).table
    assert table["detector"].tolist() == ["up", "up", "up", "down"]
    assert_allclose(
        table[["start", "position", "measured"]],
        [[900, 0, 0.25], [900, np.nan, 19.5], [900, np.nan, 0.012], [900, 1, 0.2]],
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EDGES.format(0, 900).replace("down", "dawn"), "there is no road 'dawn'"),
        (EDGES.format(0, 900).replace("200", "many"), "entered of <edge> 'up' is 'many'"),
        (EDGES.format(25200, 26100), "edge 'up'.* outside the simulated period"),
        ("<net/>", "isn't SUMO's edge data"),
    ],
)
def test_faulty_edge_data_is_refused(read, text, message):
    with pytest.raises(sensi.InputError, match=message):
        read(text, "d.xml")


@pytest.mark.slow
def test_a_study_is_held_against_its_measurements_by_the_professions_tests(spec, run, tmp_path):
    rows = [
        f"{road},{at},{at + 15},{count},{speed}"
        for road, count in (("up", 250), ("down", 275))
        for at, speed in ((0, 72), (15, 70), (30, 60), (45, 36))
    ]
    keys = {"measures": {"through": {"type": "travel_time", "roads": ["up", "down"]}}, "times": [1800, 3600]}
    result = run(spec("road,start (min),end (min),count,speed (km/h)\n" + "\n".join(rows), keys=keys))
    table = result.validation
    assert " ".join(table) == "detector road start end quantity measured modelled low high held_out"
    assert_allclose(table["modelled"], table["quantity"].map({"flow": 0.25, "speed": 20}))
    failed = failed_checks(result)
    assert "GEH is under 5 for 1 of 2 hourly flows" in failed["Flows"]
    assert "The worst are at down" in failed["Flows"]
    assert "off by 19 km/h" in failed["Speeds"]  # the root of (0 + 4 + 144 + 1296) / 4
    assert "in 3 of 4 spells" in failed["Journey times"]  # 120 s is within a minute of 100 s, and 200 s is not
    assert "the nominal run has speeds off by 19 km/h and GEH under 5 for 50 %" in findings(result)[-1]
    with pytest.warns(UserWarning, match="not in WGS 84"):
        sensi.export_tables(result, tmp_path / "tables")
    assert_allclose(pd.read_csv(tmp_path / "tables/hourly_flows.csv")["geh"], [3.2444, 6.3246], rtol=1e-4)
    assert_allclose(pd.read_csv(tmp_path / "tables/journey_times.csv")["measured"], [100, 7200 / 70, 120, 200])
    assert "Speeds along “through”" in sensi.write_report(result, tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_the_band_of_an_unfitted_study_spans_its_draws_and_the_stated_error(spec, run):
    keys = {"model": {"type": "lwr", "demand": {"flow": "$flow"}}, "design": {"type": "latin", "samples": 256}}
    keys |= {
        "factors": {"flow": {"type": "normal", "mean": 0.25, "std": 0.03, "nominal": 0.2}},
        "analysis": {"methods": ["pawn"]},
    }
    row = run(spec(HEADER + "up,15,30,225", keys=keys, error={"flow": "144 veh/h"})).validation.iloc[0]
    assert [row.modelled, row.low, row.high] == pytest.approx(
        [0.2, 0.25 - 1.645 * 0.05, 0.25 + 1.645 * 0.05], abs=0.001
    )


@pytest.mark.slow
def test_measurements_may_come_change_and_go_in_one_store(run, tmp_path):
    def with_rows(text):
        (tmp_path / "d.csv").write_text("road,start,end,density\n" + text)
        return run(grid(measurements="d.csv"))

    plain = run(grid())
    indices, runs = plain.indices, len(plain.runs)
    first = with_rows("1,0,1,0.4")
    assert computed(first) == (runs, 0)
    modelled = first.validation["modelled"][0]
    assert with_rows("1,0,1,0.5").validation[["measured", "modelled"]].values.tolist() == [[0.5, modelled]]
    assert with_rows("24,0,1,0.5").validation["modelled"][0] != modelled
    pd.testing.assert_frame_equal((last := run(grid())).indices, indices)
    with pytest.raises(sensi.InputError, match="has no measurements"):
        _ = last.validation


@pytest.mark.slow
def test_a_users_model_must_give_what_is_measured(spec, run):
    def model(values, network, times):
        return np.full((len(times), len(network.cell_lengths)), 0.01)

    assert run(spec("road,start (s),end (s),density\nup,0,60,0.02", keys={"model": model})).validation["modelled"][
        0
    ] == pytest.approx(0.01)
    with pytest.raises(sensi.StudyError, match="it gave no 'speed', and the measurements need one"):
        run(spec("road,start (s),end (s),speed (m/s)\nup,0,60,9", keys={"model": model}), "other.zarr")
