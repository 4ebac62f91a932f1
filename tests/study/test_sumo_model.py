"""`type: sumo` against SUMO run directly, and what it does with a user's files and mistakes."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil
import pytest

import sensi
from sensi.models.base import SEED
from sensi.models.sumo.results import SYMPTOMS
from sensi.study.checks.check import EVERY_VERDICT, FIXING
from sensi.study.prepare import prepare
from sensi.traffic.quantities import FLOW, QUEUE, SPEED
from sensi.traffic.symptoms import AMOUNT
from tests.needs import shared, sumo_program
from tests.study.sumo_scenarios import FLOWS, MAIN, one_run, plain_sumo, spec_of, total, write_scenario

UNEVEN = (0, 37, 100, 163, 170, 290)
HEAVY = MAIN.replace('period="4"', 'period="1.5"')
TRAINS = """<vType id="train" vClass="rail" length="20"/>
<flow id="t" type="train" from="track" to="track" end="400" period="3"/>"""
TYPES = """<vTypeDistribution id="cars">
    <vType id="small" length="4" tau="{small}" probability="1"/><vType id="big" length="6" tau="{big}" probability="1"/>
</vTypeDistribution>
<vType id="7" length="9"><carFollowing-IDM tau="{lorry}" delta="3"/></vType>
<vType id="spare"/>"""
TYPED = (
    '<flow id="cars" type="cars" from="a" to="c" begin="0" end="300" period="5"/>'
    '<flow id="lorries" type="7" from="a" to="c" begin="0" end="300" period="20"/>'
    '<flow id="others" from="side" to="c" begin="0" end="300" period="15"/>'
)


@pytest.fixture(autouse=True)
def _sumo():
    sumo_program("sumo")


def symptom(found, name):
    return found["sumo_symptoms"][SYMPTOMS.index(name), AMOUNT]


def assert_totals_match(found, read):
    """At the last output time."""
    trips, (vehicles,) = read("trips", "tripinfo"), read("statistics", "vehicles")
    assert found["vehicle_hours"][-1] * 3600 == pytest.approx(total(trips, "duration", "departDelay"), abs=len(trips))
    assert found["delay"][-1] * 3600 == pytest.approx(total(trips, "timeLoss", "departDelay"), abs=len(trips))
    assert found["entered"][-1] == int(vehicles["inserted"]) > 0
    assert found["throughput"][-1] == int(vehicles["inserted"]) - int(vehicles["running"])
    assert found["queue"][-1] == int(vehicles["waiting"])
    assert found["teleports"][-1] == int(read("statistics", "teleports")[0]["total"])


def assert_same_traffic(found, read):
    """Departures are on whole steps, so the times agree to rounding."""
    assert_totals_match(found, read)
    trips = read("trips", "tripinfo")
    assert found["vehicle_hours"][-1] * 3600 == pytest.approx(total(trips, "duration", "departDelay"))
    assert found["delay"][-1] * 3600 == pytest.approx(total(trips, "timeLoss", "departDelay"), rel=1e-4)


@pytest.mark.slow
def test_densities_are_the_vehicles_in_each_cell(tmp_path):
    config = write_scenario(tmp_path)
    times = [0, *range(37, 100, 3), 163, 170, 290]
    model, found = one_run(spec_of(config, times))
    network, read = model.network, plain_sumo(config, 290)
    assert network.merged == {"e": "m"}
    # By lane: its road, and how far along that it starts. Lanes inside junctions lie at the start of what follows.
    starts = {"e_0": ("m", 4), ":1_0_0": ("m", 0), ":2_0_0": ("m", 4), ":4_0_0": ("c", 0)}
    starts |= {":3_0_0": ("b", 0), ":3_1_0": ("b", 0)}
    expected, lanes = np.zeros_like(found["fields"]), Counter()
    for row, moment in zip(expected, times, strict=True):
        for vehicle in read("fcd", f"timestep[@time='{moment - 1:.3f}']/vehicle"):
            road, start = starts.get(lane := vehicle["lane"], (lane[:-2], 0))
            cell = network.cell_starts[network.road_places[road]]
            row[cell + int((start + float(vehicle["pos"]) * (lane[0] != ":")) / network.cell_lengths[cell])] += 1
            lanes[lane[:2]] += 1
    assert lanes["m_"]
    assert lanes[":3"]
    np.testing.assert_allclose(found["fields"] * network.cell_lengths, expected)


@pytest.mark.slow
@pytest.mark.parametrize(("routes", "step"), [(FLOWS, 1), (MAIN.replace('"4"', '"2"'), 0.5)])
def test_outputs_are_those_of_sumos_trips(tmp_path, routes, step):
    config = write_scenario(tmp_path, routes, options={"step-length": step})
    found = one_run(spec_of(config, UNEVEN))[1]
    assert_same_traffic(found, plain_sumo(config, 290))
    assert_same_traffic({name: values[:3] for name, values in found.items()}, plain_sumo(config, 100))
    assert not found["outputs"][0].any()
    assert step == 1 or found["queue"][-1] > 10


@pytest.mark.slow
def test_flows_and_speeds_are_those_of_detectors(tmp_path):
    ends = {"a": ("a_0", 300), "m": ("e_0", 100), "side": ("side_0", 200), "b": ("b_0", 300)}
    loops = "".join(
        f'<inductionLoop id="{road}" lane="{lane}" pos="{end}" period="1" file="loops.xml"/>'
        for road, (lane, end) in ends.items()
    )
    config = write_scenario(tmp_path, additional=loops)
    model, found = one_run(spec_of(config, UNEVEN))
    read, places, spans = plain_sumo(config, 290), model.network.road_places, np.diff(UNEVEN)
    for road in ends:
        counts = np.cumsum([0, *(int(one["nVehEntered"]) for one in read("loops", f"interval[@id='{road}']"))])
        np.testing.assert_allclose(found["traffic"][1:, FLOW, places[road]] * spans, np.diff(counts[list(UNEVEN)]))
    np.testing.assert_allclose(found["traffic"][1:, FLOW, places["c"]] * spans, np.diff(found["throughput"]))
    for road, lanes in {"m": ("m_0", "e_0"), "b": ("b_0",)}.items():
        steps = (read("fcd", f"timestep[@time='{moment}.000']/vehicle") for moment in range(170, 290))
        speeds = [float(one["speed"]) for step in steps for one in step if one["lane"] in lanes]
        # The dump sees only whole steps.
        assert found["traffic"][-1, SPEED, places[road]] == pytest.approx(np.mean(speeds), rel=0.02)
    np.testing.assert_array_equal(found["traffic"][0, SPEED], model.network.roads["free_speed"])


@pytest.mark.slow
@pytest.mark.parametrize("is_moving", [False, True])
def test_a_queue_is_about_as_long_as_the_slow_vehicles_reach(tmp_path, is_moving):
    crawl = '<variableSpeedSign id="v" lanes="c_0"><step time="0" speed="2"/></variableSpeedSign>' * is_moving
    config = write_scenario(tmp_path, MAIN.replace('"4"', '"3"'), crawl, green=900 if is_moving else 1, red=900)
    first, last = (140, 200) if is_moving else (90, 130)
    model, found = one_run(spec_of(config, [first, last]))
    read = plain_sumo(config, last)
    steps = (read("fcd", f"timestep[@time='{moment}.000']/vehicle[@lane='b_0']") for moment in range(first, last))
    reach = np.mean([305 - min(float(one["pos"]) for one in step if float(one["speed"]) < 7) for step in steps])
    assert 50 < reach < 280
    assert found["traffic"][1, QUEUE, model.network.road_places["b"]] == pytest.approx(reach, rel=0.1)


@pytest.mark.slow
def test_measures_count_those_who_are_still_on_a_road_or_wait_for_it(tmp_path):
    config = write_scenario(tmp_path, MAIN.replace('"4"', '"1"'), options={"no-internal-links": "true"})
    measures = {"pace": {"type": "speed", "roads": ["a", "m", "b"]}, "lost": {"type": "delay"}}
    measures["aside"] = {"type": "delay", "roads": ["side"]}
    found, read = one_run(spec_of(config, [60, 120, 240], measures=measures))[1], plain_sumo(config, 240)
    steps = (read("fcd", f"timestep[@time='{moment}.000']/vehicle") for moment in range(60, 120))
    speeds = [float(one["speed"]) for step in steps for one in step if one["lane"] != "c_0"]
    assert found["pace"][1] == pytest.approx(np.mean(speeds), rel=0.02)
    trips = read("trips", "tripinfo")
    assert found["lost"][-1] * 3600 == pytest.approx(total(trips, "timeLoss", "departDelay"), rel=0.02)
    assert not found["aside"].any()


@pytest.mark.slow
def test_parked_and_teleporting_vehicles_are_counted_once(tmp_path):
    parks = '<trip id="p" depart="0" from="a" to="c"><stop lane="e_0" endPos="50" duration="60" parking="true"/></trip>'
    model, found = one_run(spec_of(write_scenario(tmp_path, parks), [60, 300]))
    road = model.network.road_places["m"]
    assert list(found["vehicles"]) == pytest.approx([1, 0])
    assert found["fields"][0, slice(*model.network.cell_starts[road : road + 2])].any()
    assert list(found["traffic"][:, FLOW, road] * [60, 240]) == pytest.approx([0, 1])

    jam = '<trip id="s" depart="0" from="c" to="c"><stop lane="c_0" endPos="190" duration="900"/></trip>' + HEAVY
    config = write_scenario(tmp_path, jam, options={"time-to-teleport": 20})
    found, read = one_run(spec_of(config, range(200, 401, 10)))[1], plain_sumo(config, 400)
    np.testing.assert_allclose(found["vehicles"], found["entered"] - found["throughput"])
    seen = [len(read("fcd", f"timestep[@time='{moment - 1}.000']/vehicle")) for moment in range(200, 401, 10)]
    assert (found["vehicles"] > np.add(seen, 0.5)).any()  # some are between two places
    assert found["teleports"][-1] == int(read("statistics", "teleports")[0]["total"]) == symptom(found, "teleports")


@pytest.mark.slow
def test_totals_and_means_count_from_the_warm_up(tmp_path):
    config, measures = write_scenario(tmp_path), {"out": {"type": "flow", "roads": ["c"]}}
    whole = one_run(spec_of(config, [50, 130, 200], measures=measures))[1]
    later = one_run(spec_of(config, [50, 200], measures=measures, warm_up=130))[1]
    for name in ("vehicle_hours", "delay", "throughput", "entered"):
        assert list(later[name]) == pytest.approx([0, whole[name][2] - whole[name][1]])
    assert later["out"][1] == whole["out"][2] > 0
    np.testing.assert_array_equal(later["fields"], whole["fields"][[0, 2]])


@pytest.mark.slow
def test_factors_do_what_editing_the_scenario_does(tmp_path):
    config = write_scenario(tmp_path / "given", TYPED, TYPES.format(small=1, big=1, lorry=1), {"scale": 2})
    model = {
        "scale": "$load",
        "vehicle_types": {"big": {"tau": "2 s"}, "all": {"tau": "$gap", "maxSpeed": "36 km/h"}, "cars": {"tau": 1.2}},
        "options": {"step-length": "$step", "step-method.ballistic": True},
    }
    model["vehicle_types"][7] = {"accel": 1}
    factors = {
        "load": {"type": "uniform", "low": 0.5, "high": 1},
        "gap": {"type": "uniform", "low": "1 s", "high": "2 s"},
        "step": {"type": "choice", "values": ["0.5 s", "1 s"]},
    }
    spec = spec_of(config, model=model, factors=factors, design={"type": "sobol", "samples": 4})
    found = one_run(spec, load=0.5, gap=1.7, step=0.5)[1]
    edited = TYPES.format(small=1.2, big=2, lorry=1.7).replace('delta="3"', 'delta="3" accel="1"')
    edited = (edited + '<vType id="DEFAULT_VEHTYPE" tau="1.7"/>').replace("<vType ", '<vType maxSpeed="10" ')
    options = {"step-length": 0.5, "step-method.ballistic": "true"}
    assert_same_traffic(found, plain_sumo(write_scenario(tmp_path / "edited", TYPED, edited, options), 400))


@pytest.mark.slow
def test_the_seed_alone_decides_chance(tmp_path):
    spec = spec_of(write_scenario(tmp_path, options={"random": "true", "seed": 3}))
    first, again, other = (one_run(spec, seed)[1]["fields"] for seed in (1, 1, 2**31 - 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.slow
def test_flows_keep_the_scenarios_period(tmp_path):
    """Sixty vehicles over its 600 s are one in 10 s, whichever part of that the study takes."""
    config = write_scenario(tmp_path, '<flow id="f" from="a" to="c" number="60"/>', "", {"b": 25200, "e": 25800})
    assert list(one_run(spec_of(config, [100, 300]))[1]["entered"]) == [10, 30]
    model, found = one_run(spec_of(config, [0, 100, 900], start="07:05"))
    assert list(found["entered"]) == [0, 10, 30]
    assert "starts 5 min after the scenario begins" in " ".join(model.notes)
    assert "10 min after the scenario's end" in " ".join(model.notes)
    assert list(one_run(spec_of(config, [60, 120, 220], start="06:58"))[1]["entered"]) == [0, 0, 10]


@pytest.mark.slow
def test_times_between_steps_are_taken_at_the_nearest(tmp_path):
    config = write_scenario(tmp_path)
    model, found = one_run(spec_of(config, [50.4, 99.6]))
    assert "taken at the nearest" in " ".join(model.notes)
    np.testing.assert_array_equal(found["fields"], one_run(spec_of(config, [50, 100]))[1]["fields"])
    assert not one_run(spec_of(config, [0]))[1]["fields"].any()


@pytest.mark.slow
def test_dropped_vehicles_are_told_from_those_that_a_scale_leaves_out(tmp_path):
    trips = "".join(f'<trip id="{number}" depart="{number}" from="a" to="c"/>' for number in range(200))
    config = write_scenario(tmp_path, trips, options={"max-depart-delay": 5})
    found = one_run(spec_of(config))[1]
    assert symptom(found, "dropped") == symptom(found, "never_inserted") == 200 - found["entered"][-1] > 0
    found = one_run(spec_of(config, model={"scale": 0.8}))[1]
    assert symptom(found, "dropped") == 160 - found["entered"][-1] > 0
    found = one_run(spec_of(config, model={"scale": 0.2}))[1]
    assert (found["entered"][-1], symptom(found, "dropped")) == (40, 0)
    calibrator = """<route id="r" edges="b c"/>
        <calibrator id="k" edge="b" pos="50"><flow begin="0" end="100" vehsPerHour="3000" route="r"/></calibrator>"""
    assert symptom(one_run(spec_of(write_scenario(tmp_path, MAIN, calibrator)))[1], "dropped") == 0


@pytest.mark.slow
def test_vehicles_that_run_or_wait_on_no_road_are_counted_and_can_be_left_out(tmp_path):
    config = write_scenario(tmp_path, TRAINS)
    found = one_run(spec_of(config, [60]))[1]
    assert found["queue"][0] > 0
    assert (symptom(found, "off_roads"), found["vehicles"][0]) == (20, 0)
    found = one_run(spec_of(config, [60], {"vehicle_types": {"train": {"scale": 0}}}))[1]
    assert not found["outputs"].any()


def files_under(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_nothing_is_written_beside_the_scenario_or_left_behind(tmp_path, monkeypatch):
    home, scratch = tmp_path / "my town, old", tmp_path / "scratch, here"
    out = tmp_path / "out"
    additional = f"""
        <inductionLoop id="1" lane="a_0" pos="9" period="60" file="{out}/loop.xml"/>
        <laneAreaDetector id="2" lane="b_0" pos="9" length="50" period="60" file="../out/area.xml"/>
        <edgeData id="3" file="{out}/edges.xml"/>
        <timedEvent type="SaveTLSStates" source="4" dest="{out}/signal.xml"/>
        <calibrator id="5" edge="c" pos="9" output="{out}/calibrator.xml"/>
        <tlLogic id="4" programID="actuated" type="actuated"><param key="file" value="{out}/actuated.xml"/>
            <phase duration="30" minDur="9" maxDur="40" state="G"/><phase duration="3" state="y"/>
            <phase duration="30" state="r"/></tlLogic>
        <vType id="DEFAULT_VEHTYPE"><param key="has.ssm.device" value="true"/>
            <param key="device.ssm.file" value="{out}/ssm.xml"/></vType>
        <include href="more/inner.xml"/>"""
    options = {"summary": f"{out}/summary.xml", "log": f"{out}/log.txt", "device.rerouting.output": f"{out}/r.xml"}
    for folder in (out, scratch, home / "more"):
        folder.mkdir(parents=True)
    (home / "more/inner.xml").write_text(
        f'<additional><routeProbe id="6" edge="a" period="60" file="{out}/probe.xml"/>'
        '<variableSpeedSign id="7" lanes="a_0" file="slow steps.xml"/></additional>'
    )
    (home / "more/slow steps.xml").write_text('<vss><step time="0" speed="5"/></vss>')
    config = write_scenario(home, MAIN, additional, options | {"output-prefix": "x_", "human-readable-time": "true"})
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = files_under(tmp_path)
    model, found = one_run(spec_of(config, [100]))
    assert files_under(tmp_path) == before
    assert not list(scratch.iterdir())
    assert found["traffic"][0, SPEED, model.network.road_places["a"]] < 6  # the included files were read


@pytest.mark.slow
def test_workers_need_not_see_the_files_but_must_have_the_same_sumo(tmp_path, monkeypatch):
    model, found = one_run(spec_of(write_scenario(tmp_path / "town")))
    shutil.rmtree(tmp_path / "town")
    model = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(model.simulate({0: {SEED: 7}}, "").arrays["fields"][0], found["fields"])
    monkeypatch.setattr(metadata, "version", lambda name: "9.0.0")
    assert "this worker has SUMO 9.0.0" in model.simulate({0: {SEED: 7}}, "").failures[0]


@pytest.mark.slow
def test_the_identity_follows_every_file_and_sumos_version(tmp_path, monkeypatch):
    def identity(folder, speed=5, routes=FLOWS, **model):
        config = write_scenario(tmp_path / folder, routes, '<variableSpeedSign id="v" lanes="a_0" file="v.xml"/>')
        (config.parent / "v.xml").write_text(f'<vss><step time="0" speed="{speed}"/></vss>')
        return prepare(spec_of(config, model=model), tmp_path).model.identity

    first = identity("here")
    assert identity("moved", timeout="1 h", seconds_per_run=3) == first
    assert first not in (identity("here", speed=6), identity("here", routes=MAIN), identity("here", scale=2))
    monkeypatch.setattr(metadata, "version", lambda name: "9.0.0")
    assert identity("here") != first


def failure_of(spec):
    return prepare(spec, Path()).model.simulate({0: {SEED: 1}}, "").failures[0]


@pytest.mark.slow
def test_a_failed_run_says_what_sumo_said(tmp_path):
    config = write_scenario(tmp_path, additional='<inductionLoop id="d" lane="gone_0" pos="1" file="d.xml"/>')
    assert "SUMO exited with status 1. Error: The lane with the id 'gone_0' is not known" in failure_of(spec_of(config))
    config = write_scenario(tmp_path, options={"max-num-teleports": 1, "time-to-teleport": 5})
    assert "SUMO stopped before the last output time" in failure_of(spec_of(config))
    assert failure_of(spec_of(write_scenario(tmp_path), [1e8], {"timeout": 0.2})) == "SUMO timed out after 0.2 s."


@pytest.mark.long
def test_a_killed_worker_leaves_no_sumo_and_no_folder(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    spec = spec_of(write_scenario(tmp_path), [1e8])
    code = f"from tests.study.sumo_scenarios import one_run; one_run({spec!r})"

    def wait_until(condition):
        deadline = time.monotonic() + 120
        while not (value := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return value

    def working_there():
        return [one for one in psutil.process_iter(["cwd"]) if str(scratch) in (one.info["cwd"] or "")]

    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(scratch)}) as worker:
        try:
            wait_until(lambda: list(scratch.glob("*/summary.xml")) and working_there())
        finally:
            worker.send_signal(signal.SIGKILL)
    wait_until(lambda: not working_there() and not list(scratch.iterdir()))


LOAD = {"type": "uniform", "low": 0.5, "high": 1.5}


@pytest.mark.parametrize(
    ("model", "law", "message"),
    [
        ({"vehicle_type": {}}, None, "Did you mean 'vehicle_types'"),
        ({"vehicle_types": {"car": {"tau": 1}}}, None, "vehicle_types.car: .* no such type .* Did you mean 'cars'"),
        ({"vehicle_types": {"spare": {"tau": 1}}}, None, "no vehicle of the scenario has this type"),
        ({"vehicle_types": {"all": {"mingap": 1}}}, None, "all.mingap: .* Did you mean 'minGap'"),
        ({"vehicle_types": {"all": {"tau": "5 m"}}}, None, "'m' is not a unit for a time"),
        ({"vehicle_types": {"all": {"sigma": "$x"}}}, LOAD, r"at most 1, not 1.5. Change the values of \$x"),
        ({"vehicle_types": {name: {"tau": 1} for name in ("cars", "big", "small")}}, None, "cars.tau: each of its"),
        ({"scale": "$x"}, {"type": "normal", "mean": 1, "std": 0.5}, "model.scale: must be at least 0"),
        ({"scale": "$x"}, LOAD | {"per": "road"}, "has a 'per' key"),
        ({"scale": "$y"}, LOAD, "no factor is named 'y'"),
        ({}, LOAD, "factors.x: this factor is never used"),
        ({"options": {"time-to-teleprot": 1}}, None, "Did you mean 'time-to-teleport'"),
        ({"options": {"carfollow.model": "IDM"}}, None, "long name, 'default.carfollowmodel'"),
        ({"options": {"max-num-vehicles": "$x"}}, LOAD, "an integer or a choice"),
        ({"options": {"eager-insert": "maybe"}}, None, "expected true or false"),
        ({"options": {"fcd-output": "f.xml"}}, None, "Sensi chooses what SUMO writes"),
        ({"options": {"device.ssm.file": "f.xml"}}, None, "Sensi chooses what SUMO writes"),
        ({"options": {"route-files": "f.xml"}}, None, "Name this one in its .sumocfg"),
        ({"options": {"end": 5}}, None, "'start' and 'times' set the period"),
        ({"options": {"seed": 5}}, None, "gives each run its seed"),
        ({"options": {"remote-port": 5}}, None, "no TraCI client"),
        ({"options": {"scale": 2}}, None, "model.scale"),
        ({"options": {"mesosim": True}}, None, "mesoscopic runs give their vehicles no positions"),
        ({"options": {"step-length": 150}}, None, "times: some are closer than SUMO's step"),
    ],
)
def test_mistakes_are_refused_before_any_run(tmp_path, model, law, message):
    config = write_scenario(tmp_path, TYPED, TYPES.format(small=1, big=1, lorry=1))
    keys = {"factors": {"x": law}, "design": {"type": "sobol", "samples": 4}} if law else {}
    with pytest.raises(sensi.InputError, match=message):
        sensi.Study.from_dict(spec_of(config, model=model, **keys))


@pytest.mark.slow
def test_what_cannot_run_is_refused(tmp_path, monkeypatch):
    for option, message in {"mesosim": "sets mesosim", "load-state": "saved state", "speeed": "no option"}.items():
        with pytest.raises(sensi.InputError, match=message):
            sensi.Study.from_dict(spec_of(write_scenario(tmp_path, options={option: "true"})))
    with pytest.raises(sensi.InputError, match="network: SUMO runs a whole scenario"):
        sensi.Study.from_dict(spec_of(tmp_path / "town.net.xml"))
    spec = spec_of(write_scenario(tmp_path))
    monkeypatch.setattr("sensi.models.sumo.program._PACKAGE", "a-package-that-is-missing")
    with pytest.raises(sensi.InputError, match=r'pip install "\.\[sumo\]"'):
        sensi.Study.from_dict(spec)


def test_check_warns_of_a_missing_controller_and_short_headways(tmp_path):
    config = write_scenario(tmp_path, options={"remote-port": 8813})
    spec = spec_of(config, [20], {"vehicle_types": {"all": {"tau": 0.8}}})
    first, second = sensi.Study.from_dict(spec).check().warnings
    assert "steer it through TraCI" in first
    assert "tau goes down to 0.8 s, below SUMO's step of 1 s" in second
    assert not sensi.Study.from_dict(spec_of(write_scenario(tmp_path))).check().warnings


def checks_of(run, config, model=None, times=(200, 400)):
    result = run(spec_of(config, times, model, design={"type": "latin", "samples": 2}))
    return result, result.checks.drop_duplicates("name").set_index("name")


@pytest.mark.long
def test_a_study_with_no_traffic_fails_a_check(run, tmp_path):
    config = write_scenario(tmp_path, '<trip id="late" depart="100" from="a" to="c"/>')
    assert not checks_of(run, config, times=[50])[1]["passed"]["No traffic"]


@pytest.mark.slow
def test_a_study_of_sound_traffic_passes_its_checks(run, tmp_path):
    result, checks = checks_of(run, write_scenario(tmp_path, MAIN.replace('"4"', '"8"')))
    assert checks["passed"].all()
    assert list(checks["text"][["Teleports", "Vehicles never inserted"]]) == ["Not in any run."] * 2
    assert (result.outputs["entered"][:, -1] == 38).all()
    assert float(result.traffic["flow"].sel(run=1, road="c").sum() * 200) == pytest.approx(38)


@pytest.mark.slow
def test_teleports_and_vehicles_never_inserted_fail_their_checks(run, tmp_path):
    config = write_scenario(tmp_path, HEAVY, green=1, red=900)
    result, checks = checks_of(run, config, {"options": {"time-to-teleport": "1 min"}})
    teleports, waiting = (result.outputs[name].values[:, -1] for name in ("teleports", "queue"))
    assert not checks["passed"][["Teleports", "Vehicles never inserted"]].any()
    assert f"in run {teleports.argmax()}, SUMO's count of teleports is {teleports.max():.0f}," in checks.text.Teleports
    assert "on roads b, m." in checks.text.Teleports
    text = checks["text"]["Vehicles never inserted"]
    assert f"in run {waiting.argmax()}, {waiting.max():.0f} of the vehicles" in text
    assert "on road a." in text


@pytest.mark.long
@pytest.mark.parametrize(("method", "withholds"), [("sobol:delay", FIXING), ("wasserstein", EVERY_VERDICT)])
def test_waiting_vehicles_spoil_only_a_ranking_that_doesnt_count_them(run, tmp_path, method, withholds):
    keys = {"factors": {"load": {"type": "uniform", "low": 1, "high": 2}}, "analysis": {"methods": [method]}}
    config = write_scenario(tmp_path, HEAVY, green=1, red=900)
    result = run(spec_of(config, [400], {"scale": "$load"}, design={"type": "sobol", "samples": 2}, **keys))
    [check] = [one for one in result._checks if one.name == "Vehicles never inserted"]
    assert (check.failed, check.withholds) == (True, withholds)


@pytest.mark.slow
def test_a_standstill_dropped_vehicles_and_those_on_no_road_fail_their_checks(run, tmp_path):
    config = write_scenario(tmp_path, TRAINS + HEAVY, green=1, red=900)
    result, checks = checks_of(run, config, {"options": {"time-to-teleport": -1, "max-depart-delay": 9}}, (30, 60, 450))
    assert checks["passed"]["Teleports"]
    assert not checks["passed"][["Gridlock", "Dropped vehicles"]].any()
    assert not checks["passed"]["Vehicles on no road"]
    assert "no road for 1 of SUMO's edges (track)" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "period"),
    [
        ("scenarios/bologna-acosta/run.sumocfg", 60),
        pytest.param("scenarios/bologna-acosta/run.sumocfg", 900, marks=pytest.mark.long),
        pytest.param("measured/wildau/flow1_Spaet.sumocfg", 900, marks=pytest.mark.long),
    ],
)
def test_real_scenarios_give_what_sumo_itself_does(tmp_path, path, period):
    config = shared(path)
    model, found = one_run(spec_of(config, [period / 2, period], {"scale": 1.1}))
    for file in config.parent.iterdir():  # as it writes beside itself
        shutil.copyfile(file, tmp_path / file.name)
    end = model.network._departures.begin + period
    assert_totals_match(found, plain_sumo(tmp_path / config.name, end, "--scale", 1.1, "--device.fcd.period", 1000))
    if "bologna" in path:  # Wildau's trains are on no road
        np.testing.assert_allclose(found["vehicles"], found["entered"] - found["throughput"])
