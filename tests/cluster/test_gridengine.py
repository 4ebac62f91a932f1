"""Debian's Grid Engine on one node, in a network of its own, into which each launch goes too."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

import sensi
from sensi.cluster.jobscript import Script
from sensi.cluster.queues import QUEUES
from sensi.inputs.yamlfile import read_yaml
from tests.needs import ROOT, missing, program
from tests.study import launching
from tests.study.launching import calls, launched, wait_until
from tests.study.specs import assert_same_result

CLUSTER = ("--cluster", "cluster.yaml")


class Cell:
    def __init__(self, folder, pid):
        self.enter = ["nsenter", f"--target={pid}", "--net", "--uts", "env", f"SGE_ROOT={folder}", "SGE_CELL=default"]

    def run(self, *command):
        return subprocess.run([*self.enter, *command], capture_output=True, text=True, check=True).stdout

    def jobs(self):
        """Those that aren't being deleted, with their states."""
        rows = [line.split() for line in self.run("qstat").splitlines()[2:]]
        return {row[0]: row[4] for row in rows if "d" not in row[4]}


@pytest.fixture(scope="module")
def cell():
    for name in ("sge_qmaster", "sge_execd", "qconf", "csh", "ip", "nsenter"):
        program(name)
    if not Path("/usr/share/gridengine").is_dir() or subprocess.run(["unshare", "--net", "true"]).returncode:
        missing("needs Debian's Grid Engine, and root to give it a network of its own")
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        command = [ROOT / ".ci/gridengine.sh", folder]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log) as daemons:
            assert daemons.stdout.readline() == b"ready\n", Path(log.name).read_text()
            yield Cell(folder, daemons.pid)


@pytest.fixture
def sge(cell, tmp_path, slow_study, monkeypatch):
    """Writes a cluster file: the shipped one, with one job."""
    monkeypatch.setattr(launching, "COMMAND", [*cell.enter, *launching.COMMAND])

    def write(**keys):
        shipped = read_yaml(ROOT / "deploy/sge.yaml").data
        prologue = [f"export CALLS={tmp_path}/calls PAUSE=0.04"]
        keys = shipped | {"jobs": 1, "host": "127.0.0.1", "wait": 90, "prologue": prologue} | keys
        (tmp_path / "cluster.yaml").write_text(json.dumps(keys))
        return CLUSTER

    yield write
    assert not cell.jobs()


@pytest.mark.slow
def test_a_study_survives_qdel_of_its_only_job(sge, cell, slow_study, run, tmp_path):
    with launched(tmp_path, *sge(walltime="1-12:00")) as process:
        wait_until(lambda: len(calls(tmp_path)) > 20 or process.poll() is not None)
        [job] = cell.jobs()
        assert "h_rt=129600" in cell.run("qstat", "-j", job)
        cell.run("qdel", job)
        _, errors = process.communicate(timeout=150)
    assert process.returncode == 0, errors
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))
    logs = list((tmp_path / "sensi-jobs").iterdir())
    assert ["tls://127.0.0.1" in log.read_text() for log in logs] == [True, True]
    assert not list(tmp_path.glob("*.o[0-9]*"))


@pytest.mark.long
def test_a_job_of_several_cores_runs_in_a_parallel_environment(sge, cell, slow_study, run, tmp_path):
    with launched(tmp_path, *sge(cores=2, memory="4 GB", directives=["-pe smp 2"], walltime="30:00")) as process:
        wait_until(lambda: calls(tmp_path) or process.poll() is not None)
        assert re.search(r"(?s)h_rt=1800\b.*smp range: 2", cell.run("qstat", "-j", *cell.jobs()))
        _, errors = process.communicate(timeout=150)
    assert process.returncode == 0, errors
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"directives": ["-wd /absent"]}, r"2 jobs ended.*in state Eqw \(.*can't chdir to /absent"),
        pytest.param({"queue": "absent"}, 'rejected: .*unknown queue "absent"', marks=pytest.mark.long),
        pytest.param({"prologue": ["echo no such module", "exit 1"]}, "(?s)is over.*no such", marks=pytest.mark.long),
        pytest.param({"directives": ["-h"], "wait": 3}, "no worker for 3 s.*in state hqw", marks=pytest.mark.long),
    ],
    ids=["error", "rejected", "dying", "held"],
)
def test_workers_that_never_arrive_end_in_the_reason(sge, tmp_path, keys, cause):
    with launched(tmp_path, *sge(**keys)) as process:
        _, errors = process.communicate(timeout=90)
    assert process.returncode == 1
    assert re.search(cause, errors), errors
    assert "Traceback" not in errors
    assert "could not be cancelled" not in errors


@pytest.mark.long
def test_ctrl_c_leaves_no_job_and_no_key(sge, cell, tmp_path):
    with launched(tmp_path, *sge(jobs=2, directives=["-h"])) as process:
        wait_until(lambda: len(cell.jobs()) == 2)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    assert not list(tmp_path.rglob("*.pem"))


@pytest.mark.long
def test_a_deleted_job_is_told_from_one_that_the_sites_defaults_hide(cell, tmp_path, monkeypatch):
    for name in ("qsub", "qstat", "qdel"):
        (tmp_path / name).write_text(f'#!/bin/sh\nexec {" ".join(cell.enter)} {shutil.which(name)} "$@"\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    queue = QUEUES["sge"]()
    kept, deleted = (queue.submit(Script(f"#$ -h -N {name}\ntrue\n", 1, False)) for name in ("kept", "deleted"))
    assert queue.cancel([deleted]) == {}
    defaults = Path(cell.run("printenv", "SGE_ROOT").strip()) / "default/common/sge_qstat"
    defaults.write_text("-s r\n")
    try:
        assert not cell.jobs()
        states = queue.states([kept, deleted])
        assert (states[kept].is_over, states[deleted].is_over) == (False, True)
        assert (queue.find("kept"), queue.find("deleted")) == (kept, None)
    finally:
        defaults.unlink()
        assert queue.cancel([kept, deleted]) == {}
