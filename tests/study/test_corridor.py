"""A corridor from a table of detectors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sensi
from sensi.study.starters.write import write_starter
from tests.needs import ROOT

EXAMPLE = pd.read_csv(ROOT / "studies/corridor/detectors.csv")


@pytest.fixture
def built(tmp_path):
    """The study of a table, and the text of each table that it got."""

    def built(table, name="study", **options):
        table.to_csv(tmp_path / "day.csv", index=False)
        write_starter(tmp_path / f"{name}.yaml", tmp_path / "day.csv", options)
        files = {path.stem: path.read_text() for path in (tmp_path / f"{name}-corridor").iterdir()}
        return sensi.Study.from_file(tmp_path / f"{name}.yaml")._study, files

    return built


def steady(flows):
    """Stations a kilometre apart, with these hourly flows on average, for an hour."""
    rng = np.random.default_rng(0)
    rows = [
        [f"s{place}", place, f"08:{minute:02}", 3, flow + (-1) ** minute * 12, round(rng.normal(100, 0.2), 2)]
        for place, flow in enumerate(flows)
        for minute in range(0, 60, 5)
    ]
    return pd.DataFrame(rows, columns=["detector", "position (km)", "time", "lanes", "flow (veh/h)", "speed (km/h)"])


@pytest.mark.slow
def test_the_inferred_ramps_give_each_station_its_flow(built):
    study, _ = built(steady([3000, 3900, 3120, 3120]))
    roads = study.network.roads
    assert roads.query("road_class == 'section'")["length"].tolist() == [1000] * 4
    assert_allclose(3.6 * roads["free_speed"][:4], 100, atol=0.3)
    nominal = {name: law.nominal_value() for name, law in study.factors.items()}
    readings = study.model.simulate({0: nominal}, "").arrays[study.model.sites.array][0]
    later = study.measurements.table["start"] > 0
    assert_allclose(readings[later], study.measurements.table["measured"][later], rtol=0.01)
    assert "off_1" not in roads.index
    assert "off_2" in roads.index


@pytest.mark.slow
def test_a_held_out_station_has_no_say_in_the_model(built, tmp_path):
    other = EXAMPLE.copy()
    other.loc[other["detector"] == "D4", ["count", "speed (km/h)"]] //= 2
    (study, files), (_, other_files) = built(EXAMPLE), built(other, "other")
    assert set(study.measurements.table.query("held_out")["detector"]) == {"D4"}
    assert [name for name in files if files[name] != other_files[name]] == ["measurements"]
    assert (tmp_path / "other.yaml").read_text().replace("other-", "study-") == (tmp_path / "study.yaml").read_text()
    assert study.measurements.faults == ["Dead, with nothing but zeros or blanks: D2."]


@pytest.mark.slow
def test_a_table_gives_the_same_corridor_however_it_is_written(built):
    expected = built(EXAMPLE)[1]
    mirrored = EXAMPLE.assign(**{"position (km)": (50 - EXAMPLE["position (km)"]).round(2)})
    days = pd.concat(EXAMPLE.assign(date=f"2026-05-{day}", count=EXAMPLE["count"] * (day - 13)) for day in (14, 15, 16))
    assert built(EXAMPLE.sample(frac=1, random_state=0), "shuffled")[1] == expected
    assert built(mirrored, "mirrored", downstream="falling")[1] == expected
    assert built(days, "days", date="2026-05-14")[1] == expected
    with pytest.raises(sensi.InputError, match=r"has 3 days .* --set date=2026-05-14"):
        built(days, "refused")


@pytest.mark.slow
def test_stations_that_are_in_a_queue_throughout_do_not_get_its_speed(built, tmp_path):
    study, _ = built(EXAMPLE[EXAMPLE["time"].between("07:10", "07:55")])
    assert_allclose(3.6 * study.network.roads["free_speed"][:8], 108, atol=6)
    assert "seldom fast" in (tmp_path / "study.yaml").read_text()


@pytest.mark.slow
def test_the_station_beyond_a_bottleneck_reads_past_it(built):
    study, _ = built(EXAMPLE)
    nominal = {name: law.nominal_value() for name, law in study.factors.items()}
    readings = study.model.simulate({0: nominal}, "").arrays[study.model.sites.array][0]
    assert_allclose(3.6 * readings[study.measurements.table.eval("detector == 'D8' and quantity == 1")], 108, atol=3)


@pytest.mark.long
def test_a_posterior_warns_on_a_corridor_whose_sections_are_others(built, run, tmp_path):
    built(EXAMPLE)
    built(EXAMPLE[EXAMPLE["detector"] != "D3"], "other")
    run(sensi.Study.from_file(tmp_path / "study.yaml", {"design.samples": 16, "design.rounds": 1}))
    for name, is_other in (("study", False), ("other", True)):
        study = sensi.Study.from_file(
            tmp_path / f"{name}.yaml", {"design": {"type": "posterior", "store": "study.zarr"}}
        )
        assert ("Some roads have another name" in " ".join(study.check().warnings)) == is_other


@pytest.mark.slow
def test_a_corridor_may_run_past_midnight_or_have_no_clock(built):
    minutes = np.tile(np.arange(0, 180, 5), 9)
    late = built(EXAMPLE.assign(time=[f"{(22 + one // 60) % 24}:{one % 60:02}" for one in minutes]), "late")[0]
    elapsed = built(EXAMPLE.assign(time=minutes).rename(columns={"time": "time (min)"}), "elapsed")[0]
    for study in (late, elapsed):
        pd.testing.assert_frame_equal(
            study.measurements.table, built(EXAMPLE, f"plain{len(study.spec)}")[0].measurements.table
        )


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (EXAMPLE.drop(columns="lanes"), {}, "no column 'lanes'"),
        (EXAMPLE.drop(columns="position (km)"), {}, "no column 'position'"),
        (EXAMPLE.drop(columns="count"), {}, "needs counts or flows"),
        (EXAMPLE.rename(columns={"position (km)": "position"}), {}, "'position' needs a unit"),
        (EXAMPLE.replace({"position (km)": {13.75: 14.46}}), {}, "D4 and D3 are under 50 m apart"),
        (EXAMPLE[~EXAMPLE["time"].between("06:40", "07:55")], {}, "no readings at all for 80 min"),
        (EXAMPLE.assign(**{"position (km)": 50 - EXAMPLE["position (km)"]}), {}, "as if traffic ran the other way"),
        (EXAMPLE.rename(columns={"count": "flow (veh/h)"}), {}, "no lane carries over"),
        (EXAMPLE, {"keep": ["X"]}, "keep: there is no detector 'X'"),
        (EXAMPLE[:72], {}, "needs 2 stations.*Dead.*D2"),
        (EXAMPLE, {"hold_out": ["D1"]}, "at an end of the corridor"),
        (EXAMPLE, {"hold_out": ["X"]}, "no detector 'X'"),
        (EXAMPLE, {"cell_length": 50}, "unknown key"),
    ],
)
def test_what_is_no_corridor_is_refused_and_nothing_is_written(built, tmp_path, table, options, message):
    with pytest.raises(sensi.InputError, match=message):
        built(table, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["day.csv"]


@pytest.mark.long
def test_the_example_goes_from_its_table_to_a_report(cli, tmp_path):
    assert "Dead, with nothing but zeros or blanks: D2" in cli("init", ROOT / "studies/corridor/detectors.csv")[1]
    assert cli("run", "study.yaml", "--set", "design.samples=128", "--set", "design.rounds=8")[0] == 0
    result = sensi.open_result(tmp_path / "study.zarr")
    speeds = result.validation.query("quantity == 'speed'")
    assert 3.6 * (speeds["modelled"] - speeds["measured"]).std() < 7  # they vary by 29 km/h, and their noise is 3
    measured, modelled = (ax.collections[0].get_array() for ax in sensi.plot.speeds(result).axes[:2])
    assert_allclose(measured[0], EXAMPLE["speed (km/h)"][:36])
    assert_allclose(modelled[-1], 3.6 * speeds["modelled"][-36:])
    assert "Speeds along “corridor”" in (tmp_path / "study.html").read_text()
