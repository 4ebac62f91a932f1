import os
import sys
import time
from concurrent.futures import CancelledError

import numpy as np
import psutil
import pytest

import sensi
from tests.study.specs import UNIT, assert_same_result, computed, line, on_a_line, packet

SWEEP = {"design": {"type": "sweep", "values": {"a": [0.1, 0.9]}}, "factors": {"a": UNIT}}


def faulty(fault, flag):
    def model(x, network, times):
        density = packet(network, 30 + x["a"] + x["b"])[None]
        return fault(density) if x["a"] > 0.9 and flag.exists() else density

    flag.touch()
    return on_a_line(None, {"a": UNIT, "b": UNIT}, 32) | {"model": model}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda density: 1 / 0, "ZeroDivisionError"),
        (lambda density: sys.exit(3), "SystemExit"),
        (lambda density: density * np.nan, "NaN"),
        (lambda density: -density, "negative"),
        (lambda density: density[0], "shape"),
        (lambda density: None, "no 'density'"),
    ],
)
def test_a_failed_run_is_named_and_alone_retried(run, tmp_path, fault, cause):
    spec = faulty(fault, tmp_path / "flag")
    with pytest.raises(sensi.StudyError, match=rf"run \d+ \(a=0\.9.*{cause}"):
        run(spec)
    with pytest.warns(UserWarning, match="incomplete"):
        failed = sensi.open_result(tmp_path / "study.zarr")
    bad = failed.runs.index[failed.runs["a"] > 0.9]
    assert failed.failures.index.tolist() == bad.tolist()
    assert failed.fields.isnull().any(["time", "cell"]).values.nonzero()[0].tolist() == bad.tolist()
    with pytest.raises(sensi.StudyError, match="incomplete"):
        _ = failed.indices

    (tmp_path / "flag").unlink()
    mended = run(spec)
    assert computed(mended)[0] == len(bad)
    assert_same_result(mended, run(spec, "fresh.zarr"))


@pytest.mark.slow
def test_failed_rows_are_dropped_only_when_asked_and_are_counted(run, tmp_path, client):
    spec = faulty(lambda density: 1 / 0, tmp_path / "flag")
    with pytest.raises(sensi.StudyError):
        run(spec)
    result = sensi.analyze(tmp_path / "study.zarr", drop_failed=True, client=client, progress=False)
    # A row of two factors has four runs; each of its two values of `a` is in two of them.
    rows = len(set((result.failures.index - 1) // 4))
    assert set(result.diagnostics.query("name == 'dropped_rows'")["value"]) == {rows}
    assert f"{rows} of" in " ".join(result.notes)
    assert result.indices["value"].notna().all()


@pytest.mark.slow
def test_a_failed_nominal_run_cannot_be_dropped(run):
    with pytest.raises(sensi.StudyError, match="nominal run"):
        run(on_a_line(lambda x: 0.001 / (x["a"] - 0.5), {"a": UNIT}, analysis={"drop_failed": True}))


@pytest.mark.long
def test_a_hang_or_a_crash_costs_one_run(run, tmp_path):
    def model(x, network, times):
        time.sleep(60 * (x["a"] == 0.1))
        return os._exit(7) if x["a"] == 0.9 else np.ones((1, 30))

    spec = on_a_line(None, {}) | SWEEP | {"model": {"type": "python", "function": model, "timeout": 2}}
    with pytest.raises(sensi.StudyError, match=r"(?s)2 of 3 runs.*timed out after 2 s.*status 7"):
        run(spec)


@pytest.mark.slow
def test_a_module_beside_the_spec_travels_with_its_imports(tmp_path, client):
    for number in (1, 2):
        folder = tmp_path / str(number)
        folder.mkdir()
        (folder / "my_helper.py").write_text(f"def level(): return {number}")
        (folder / "my_model.py").write_text(
            "import my_helper\ndef run(x, network, times): return [[my_helper.level() * x['a']] * 30]"
        )
        spec = on_a_line(None, {}) | SWEEP | {"model": {"type": "python", "function": "my_model:run"}}
        study = sensi.Study.from_dict(spec, folder)
        folder.rename(tmp_path / f"out of reach {number}")
        result = study.run(tmp_path / f"{number}.zarr", client=client, progress=False)
        assert result.fields[:, 0, 0].values.tolist() == [0.5 * number, 0.1 * number, 0.9 * number]


@pytest.mark.slow
def test_changed_code_is_another_study_unless_it_mends_failed_runs(run):
    def scaled(scale):
        return on_a_line(lambda x: x["a"] / scale if x["a"] > 0.8 else 0, {}) | SWEEP

    with pytest.raises(sensi.StudyError):
        run(scaled(0))
    assert "code changed" in " ".join(run(scaled(1)).notes)
    with pytest.raises(sensi.InputError, match="code has changed"):
        run(scaled(2))


@pytest.mark.slow
def test_scalar_outputs_of_a_function_are_stored(run):
    def model(x, network, times):
        return {"density": np.ones((2, 30)), "cost": x["a"] * times}

    spec = (
        on_a_line(None, {})
        | SWEEP
        | {"times": [1, 2], "model": {"type": "python", "function": model, "outputs": ["cost"]}}
    )
    outputs = run(spec).outputs
    assert outputs["cost"].values.tolist() == [[0.5, 1], [0.1, 0.2], [0.9, 1.8]]
    assert (outputs["vehicles"] == 60).all()


PROGRAM = """
import json, subprocess, sys, time
word, output = sys.argv[1].removeprefix("--word="), sys.argv[2]
assert json.load(open("factors.json")) == {"word": word}
print("got", word, flush=True)
if word == "hang":
    print(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"]).pid, flush=True)
    time.sleep(60)
if word == "fail":
    sys.exit("it went wrong")
if word != "silent":
    open(output, "w").write(f"{len(word)},1")
"""


def command_study(tmp_path, words):
    (tmp_path / "program.py").write_text(PROGRAM)
    return {
        "network": line(2, 2),
        "model": {"type": "command", "command": ["{python}", "program.py", "--word=$word", "{output}"], "timeout": 3},
        "times": [1],
        "factors": {"word": {"type": "choice", "values": words, "nominal": words[0]}},
        "design": {"type": "sweep"},
    }


@pytest.mark.slow
def test_values_reach_a_command_as_text(run, tmp_path):
    words = ["plain", "; touch oops", "$(touch oops) `touch oops` *", "{output} $word"]
    result = run(command_study(tmp_path, words))
    assert result.fields[:, 0, 0].values.tolist() == [len(word) for word in words]
    assert (tmp_path / "study.zarr/record/runs/1/log.txt").read_text() == "got ; touch oops\n"
    assert not list(tmp_path.rglob("oops"))


@pytest.mark.slow
def test_a_command_that_fails_hangs_or_writes_nothing(run, tmp_path):
    with pytest.raises(sensi.StudyError, match=r"(?s)3 of 4.*status 1.*it went wrong.*timed out.*wrote no density.csv"):
        run(command_study(tmp_path, ["plain", "fail", "hang", "silent"]))
    grandchild = int((tmp_path / "study.zarr/record/runs/2/log.txt").read_text().split()[-1])
    assert not psutil.pid_exists(grandchild) or psutil.Process(grandchild).status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_fields_from_elsewhere(run, tmp_path, client):
    positions = np.random.default_rng(0).uniform(10, 50, 40)
    spec = on_a_line(None, {"a": {"type": "uniform", "low": 10, "high": 50}}) | {
        "model": {"type": "fields", "path": "fields.npy"},
        "design": {"type": "table", "path": "runs.csv"},
    }
    (tmp_path / "runs.csv").write_text("a\n" + "\n".join(map(repr, positions.tolist())))
    fields = np.array([[packet(spec["network"], position)] for position in positions])
    np.save(tmp_path / "fields.npy", fields)
    result = run(spec)
    rows = result.distances.query("metric == 'wasserstein'")
    assert len(rows) == 40 * 39 / 2
    np.testing.assert_allclose(rows["distance"], abs(positions[rows["run_a"]] - positions[rows["run_b"]]), atol=1e-12)

    np.save(tmp_path / "fields.npy", fields[::-1])
    with pytest.raises(sensi.InputError, match="different study"):
        run(spec)
    np.save(tmp_path / "fields.npy", fields[1:])
    with pytest.raises(sensi.InputError, match=r"shape \(39, 1, 30\)"):
        run(spec)
    (tmp_path / "runs.csv").unlink()
    assert "pawn" in sensi.analyze(result.path, ["pawn"], client=client, progress=False).record["methods"]


@pytest.mark.long
def test_a_submitted_study_can_be_polled_cancelled_and_resumed(run, client, tmp_path):
    gate = tmp_path / "gate"

    def position(x):
        time.sleep(0.05 * (not gate.exists()))
        return x["a"]

    study = sensi.Study.from_dict(on_a_line(position, {"a": UNIT}, 64))
    submission = study.submit(tmp_path / "study.zarr", client=client)
    while not any(stage["done"] for stage in submission.status()["stages"]):
        assert not submission.done()
        time.sleep(0.02)
    with pytest.raises(TimeoutError):
        submission.wait(0)
    with pytest.raises(sensi.InputError, match="in use by another launch"):
        run(study)
    submission.cancel()
    assert submission.status()["state"] == "cancelled"
    with pytest.raises(CancelledError):
        submission.wait()

    gate.touch()
    resumed = study.submit(tmp_path / "study.zarr", client=client).wait()
    assert 0 < computed(resumed)[0] < len(resumed.runs)
    assert_same_result(resumed, run(study, "fresh.zarr"))


@pytest.mark.slow
def test_a_commands_files_go_once_they_are_read_unless_the_run_failed(run, tmp_path):
    script = 'echo "$0,1" > density.csv; [ "$0" != 2 ] || echo mine > notes.txt'
    model = {"type": "command", "command": ["sh", "-c", script, "$level"]}
    factors = {"level": {"type": "choice", "values": [1, 2, -3], "nominal": 1}}
    with pytest.raises(sensi.StudyError, match="negative"):
        run(command_study(tmp_path, ["unused"]) | {"model": model, "factors": factors})
    folder = tmp_path / "study.zarr/record/runs"
    left = {path.name: sorted(file.name for file in path.iterdir()) for path in folder.iterdir()}
    assert left == {"1": ["notes.txt"], "2": ["density.csv", "factors.json", "log.txt", "study.json"]}
