"""What a command may leave out: a cluster for a finished study, a second report, and libraries that it doesn't need."""

import json
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sensi
from sensi.cluster.placement import Placement
from sensi.study import progress
from sensi.study.calls import TaskKey
from sensi.study.forecast import new_plan
from sensi.study.tasks.job import Report
from tests.needs import ROOT
from tests.study.launching import calls, is_alive, launched, wait_until
from tests.study.specs import UNIT, assert_same_result, grid, snapshot


def packages_imported_by(folder, *arguments):
    command = [sys.executable, "-X", "importtime", "-m", "sensi", *arguments]
    errors = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in errors.splitlines()}


@pytest.mark.long
def test_a_check_and_a_finished_study_import_no_cluster_and_no_kernel(cli, tmp_path):
    assert cli("run", "small.yaml")[0] == 0
    for command, more in [("check", {"zarr"}), ("run", set())]:
        found = packages_imported_by(tmp_path, command, "small.yaml")
        assert "pandas" in found
        assert not found & {"distributed", "numba", "matplotlib", *more}


@pytest.mark.slow
def test_what_is_wanted_after_a_study_is_imported_during_it_and_cannot_spoil_it(client, tmp_path, monkeypatch):
    state = f"import sensi; STATE = sensi.Result({str(tmp_path / 'study.zarr')!r}).record['state']"
    (tmp_path / "wanted_later.py").write_text(state)
    monkeypatch.syspath_prepend(tmp_path)
    study, wanted = sensi.Study.from_dict(grid()), ["no_such_module", "wanted_later"]
    assert study._run(tmp_path / "study.zarr", Placement(client), False, wanted).complete
    assert sys.modules.pop("wanted_later").STATE == "incomplete"


@pytest.mark.long
@pytest.mark.parametrize("name", ["bypass", "calibration"])
def test_a_finished_study_needs_no_cluster_and_stays_as_it_is(run, tmp_path, name):
    smaller = {"design.samples": 16} | ({"design.rounds": 2} if "calibration" in name else {})
    study = sensi.Study.from_file(ROOT / f"studies/town/{name}.yaml", smaller)
    expected, before = run(study), snapshot(tmp_path / "study.zarr")
    assert_same_result(study.run(expected.path, cluster="absent.yaml", progress=False), expected)
    assert snapshot(tmp_path / "study.zarr") == before


@pytest.mark.slow
@pytest.mark.parametrize("change", ["fields/c.1.0.0", "wasserstein/c.0.0", "record/tiles/0.json", "samples", "size"])
def test_whatever_is_left_to_do_asks_for_a_cluster(run, tmp_path, monkeypatch, change):
    expected, spec = run(grid()), grid(design__samples=32) if change == "samples" else grid()
    if change == "size":
        monkeypatch.setattr("sensi.study.launch._MOST_CHECKED_HERE", 1000)
    elif change != "samples":
        (file := tmp_path / "study.zarr" / change).write_bytes(file.read_bytes()[:-9])
    with pytest.raises(sensi.InputError, match=r"absent\.yaml"):
        sensi.Study.from_dict(spec).run(expected.path, cluster="absent.yaml", progress=False)
    assert sensi.Result(expected.path).complete  # it is as it was
    assert_same_result(run(spec), run(spec, "undisturbed.zarr"))


@pytest.mark.long
def test_a_report_is_written_again_only_if_it_is_out_of_date(cli, tmp_path, monkeypatch):
    report, drawn = tmp_path / "small.html", []
    monkeypatch.setattr("sensi.report.page._asset", lambda name: drawn.append(name) or "<p>{{ record.methods }}")
    monkeypatch.setattr("sensi.report.page._contents", lambda result: {})

    def is_drawn(command="run", *more):
        drawn.clear()
        status, output, _ = cli(command, *(more or ["small.yaml"]))
        assert (status, output.splitlines()[-1]) == (0, f"Report: {report}")
        return bool(drawn)

    assert (is_drawn(), is_drawn()) == (True, False)
    assert is_drawn("report", "small.zarr")
    assert cli("analyze", "small.zarr", "--method", "sobol:delay")[0] == 0
    assert (is_drawn(), is_drawn()) == (True, False)
    assert "sobol:delay" in report.read_text()
    for spoilt in (report.read_bytes()[:-3], report.read_bytes()[1:], b"\xff\xfe", b""):
        report.write_bytes(spoilt)
        assert is_drawn()
    monkeypatch.setattr("sensi.report.stamp._SOURCE", Path(__file__).parent)  # as after an upgrade
    assert is_drawn()


@pytest.mark.long
def test_workers_come_back_after_their_forker_is_killed(slow_study, run, tmp_path):
    with launched(tmp_path) as process:
        wait_until(lambda: len(calls(tmp_path)) > 10)
        [forker] = psutil.Process(process.pid).children()
        family = forker.children(recursive=True)
        forker.kill()
        assert process.wait(120) == 0, process.stderr.read()
    wait_until(lambda: not any(map(is_alive, family)), 10)
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))


@pytest.mark.slow
def test_a_forker_ends_if_its_client_is_killed_while_it_imports():
    script = """
import os
from sensi.cluster.forker import Forker
(forker := Forker()).keep(1, "tcp://127.0.0.1:" + input())
print(forker.process.pid, flush=True)
os.kill(os.getpid(), 9)
"""
    with socket.create_server(("127.0.0.1", 0)) as scheduler:
        port, pipes = str(scheduler.getsockname()[1]), {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        forker = psutil.Process(
            int(subprocess.run([sys.executable, "-c", script], input=port, text=True, **pipes).stdout)
        )
        try:
            wait_until(lambda: not is_alive(forker), 30)
        finally:
            with suppress(psutil.NoSuchProcess):
                forker.kill()


@pytest.mark.long
@pytest.mark.parametrize("change", ["pass", "sys.path.append('lib')", "os.environ['LOAD'] = '1'", "os.chdir('..')"])
def test_an_early_forker_serves_unless_a_model_changes_what_workers_inherit(tmp_path, change):
    script = f"""
import os, sys
from sensi.cluster import forker
with forker.head_start():
    [early] = forker._early
    import sensi.cluster.connect
    sensi.Study.from_dict({grid()!r})
    {change}
    (chosen := forker.new_forker()).stop()
print(chosen is early, early.process.poll() is not None)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == f"{change == 'pass'} True\n", done.stderr


COMPILING = """
import os, pathlib, time
import numpy as np
from numba.core import event
from sensi.jit import inline

class Slow(event.TimingListener):
    def on_start(self, started):
        while not pathlib.Path("seen").exists():
            time.sleep(0.05)
        super().on_start(started)

def run(x, network, times):
    with open(f"draws-{os.getpid()}", "a") as log:
        print(np.random.random(), file=log)
    if not pathlib.Path("seen").exists():
        with event.install_listener("numba:compile", Slow()):
            inline(lambda: 1.0)()
    return np.full((len(times), len(network.cell_lengths)), x["a"])
"""


@pytest.mark.long
def test_compiling_is_shown_and_forked_workers_draw_their_own_numbers(tmp_path):
    (tmp_path / "model.py").write_text(COMPILING)
    spec = grid(model={"type": "python", "function": "model:run"}, factors={"a": UNIT})
    (tmp_path / "study.yaml").write_text(json.dumps(spec))
    with launched(tmp_path) as process:
        line = next(line for line in process.stderr if "compiling" in line or "no task has ended" in line)
        wait_until(lambda: len([one for one in tmp_path.glob("draws-*") if one.read_text()]) == 2)
        (tmp_path / "seen").touch()
        assert process.wait(120) == 0
    assert line.endswith("; compiling the kernels, which is done once after an install\n")
    assert len({one.read_text().split()[0] for one in tmp_path.glob("draws-*")}) == 2


def test_time_spent_compiling_is_no_guide_to_the_time_left(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    (watched := progress.Progress("")).begin(new_plan(sensi.Study.from_dict(grid())._study, 1), 0)
    now[0] = 1
    forecast, slow = watched.status("running")["remaining"], {"computed_runs": 1, "task_seconds": 30.0}
    now[0] = 28
    watched.note_compiling()
    assert watched.status("running")["remaining"] is None
    now[0] = 30
    watched.take(TaskKey("store", "0", 0), Report("simulate", 0, slow))
    assert watched.status("running")["remaining"] == forecast
    now[0] = 60
    watched.take(TaskKey("store", "0", 1), Report("simulate", 0, slow))
    assert watched.status("running")["remaining"] > 100
