import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

import sensi
from sensi.cluster.connect import dry_run
from sensi.cluster.jobscript import Script
from sensi.cluster.queues import QUEUES
from tests.needs import ROOT, missing, program
from tests.study.launching import calls, is_alive, launched, wait_until
from tests.study.specs import assert_same_result


@pytest.fixture
def slurm(tmp_path, slow_study):
    """Writes a cluster file for the Slurm of .ci/services.sh. Tests never submit to any other."""
    program("sbatch")
    if "ClusterName=sensi" not in Path(os.environ.get("SLURM_CONF", os.devnull)).read_text():
        missing("needs the one-node Slurm of .ci/services.sh")

    def write(**keys):
        (tmp_path / "cluster.yaml").write_text(json.dumps({"type": "slurm", "host": "127.0.0.1", "wait": 90} | keys))
        return "--cluster", "cluster.yaml"

    return write


def jobs(folder):
    queue = subprocess.run(["squeue", "-h", "-t", "PD,R", "-o", "%i %Z"], capture_output=True, text=True, check=True)
    return [line.split()[0] for line in queue.stdout.splitlines() if line.endswith(str(folder))]


@pytest.mark.slow
def test_a_study_survives_scancel_of_its_only_job(slurm, slow_study, run, tmp_path):
    with launched(tmp_path, *slurm(cores=2)) as process:
        wait_until(lambda: len(calls(tmp_path)) > 20)
        [job] = jobs(tmp_path)
        subprocess.run(["scancel", job], check=True)
        _, errors = process.communicate(timeout=150)
    assert process.returncode == 0, errors
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))
    logs = list((tmp_path / "sensi-jobs").iterdir())
    assert [log.suffix for log in logs] == [".log", ".log"]
    assert all("tls://127.0.0.1" in log.read_text() for log in logs)
    assert not jobs(tmp_path)


@contextmanager
def controller_out(how):
    """Only for long tests, which run one at a time."""
    controller = psutil.Process(int(Path(os.environ["SLURM_CONF"]).with_name("controller.pid").read_text()))
    if how == "stalled":
        controller.suspend()
    else:
        controller.terminate()
        wait_until(lambda: not is_alive(controller))
    try:
        yield
    finally:
        if how == "stalled":
            controller.resume()
        else:
            subprocess.run(["slurmctld"], check=True)
        wait_until(lambda: subprocess.run(["squeue"], capture_output=True).returncode == 0)


def read_until(process, words):
    said = ""
    while words not in said:
        line = process.stderr.readline()
        assert line, said
        said += line


@pytest.mark.long
@pytest.mark.parametrize("how", ["stalled", "restarted"])
def test_a_queued_job_keeps_its_place_while_the_controller_is_out(slurm, slow_study, run, tmp_path, how):
    with launched(tmp_path, *slurm(directives=["--hold"], wait=300)) as process:
        read_until(process, "Dashboard")  # by then, sbatch has answered
        [job] = jobs(tmp_path)
        with controller_out(how):
            read_until(process, "so they are kept")
        assert jobs(tmp_path) == [job]
        subprocess.run(["scontrol", "release", job], check=True)
        _, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    assert len(list((tmp_path / "sensi-jobs").iterdir())) == 1
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))


@pytest.mark.long
@pytest.mark.parametrize("how", ["stalled", "restarted"])
def test_a_job_that_dies_while_the_controller_is_out_is_replaced_once(slurm, slow_study, run, tmp_path, how):
    with launched(tmp_path, *slurm(wait=300, prologue=["echo $$ >job.pid"]), PAUSE="0.1") as process:
        wait_until(lambda: len(calls(tmp_path)) > 5)
        script = psutil.Process(int((tmp_path / "job.pid").read_text()))
        with controller_out(how):
            for one in script.children(recursive=True):
                one.kill()
            read_until(process, "a submission failed")
        _, errors = process.communicate(timeout=250)
    assert process.returncode == 0, errors
    assert len(list((tmp_path / "sensi-jobs").iterdir())) == 2
    assert not jobs(tmp_path)
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))


def test_slurm_is_understood_whatever_filters_the_user_has_set(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    queue = QUEUES["slurm"]()
    job = queue.submit(Script(f"#!/bin/sh\n#SBATCH --hold -J {tmp_path.name}\n", 1, False))
    with monkeypatch.context() as filters:
        filters.setenv("SQUEUE_PARTITION", "other")
        filters.setenv("SCANCEL_PARTITION", "other")
        states = queue.states([job, "999999"])
        assert (states[job].text, states[job].is_over) == ("PENDING JobHeldUser", False)
        assert states["999999"].is_over
        assert (queue.find(tmp_path.name), queue.find("absent")) == (job, None)
        assert queue.cancel([job]) == {}
    assert not jobs(tmp_path)
    assert queue.states([job])[job].is_over


@pytest.mark.slow
def test_a_study_runs_inside_one_allocation(slurm, slow_study, run, tmp_path):
    slurm(type="allocation")
    command = ["sbatch", "--ntasks=2", ROOT / "deploy/study.sbatch", "study.yaml", "study.zarr", "cluster.yaml"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    wait_until(lambda: not jobs(tmp_path), 150)
    assert "Report:" in next(tmp_path.glob("slurm-*.out")).read_text()
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"queue": "absent"}, "rejected: sbatch: error: invalid partition"),
        ({"prologue": ["echo no such module", "exit 1"]}, "no such module"),
        ({"directives": ["--hold"], "wait": 2}, "PENDING JobHeld"),
    ],
)
def test_workers_that_never_arrive_end_in_the_reason(slurm, tmp_path, keys, cause):
    with launched(tmp_path, *slurm(**keys)) as process:
        _, errors = process.communicate(timeout=90)
    assert process.returncode == 1
    assert cause in errors
    assert "Traceback" not in errors
    assert not jobs(tmp_path)


@pytest.mark.slow
def test_ctrl_c_leaves_no_job_and_no_key(slurm, tmp_path):
    with launched(tmp_path, *slurm(jobs=2, directives=["--hold"])) as process:
        wait_until(lambda: len(jobs(tmp_path)) == 2)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert not jobs(tmp_path)
    assert not list(tmp_path.rglob("*.pem"))


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("slurm", "#SBATCH -t 02:00:00"),
        ("pbs", "#PBS -l walltime=02:00:00"),
        ("lsf", "#BSUB -W 02:00\n"),
        ("sge", "#$ -l h_rt=02:00:00"),
    ],
)
def test_the_shipped_files_give_valid_scripts_with_tls(name, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGINT)
    script = dry_run(ROOT / f"deploy/{name}.yaml")
    assert line in script
    assert "--tls-key" in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert signal.getsignal(signal.SIGINT) is handler
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("queue: a; reboot", "job script"),
        ("core: 4", "'cores'"),
        ("memory: 16", "memory"),
        ("walltime: 2h", "walltime"),
    ],
)
def test_a_bad_cluster_file_names_its_line(tmp_path, line, cause):
    (tmp_path / "cluster.yaml").write_text(f"type: slurm\n{line}\n")
    with pytest.raises(sensi.InputError, match=f"line 2.*{cause}"):
        dry_run(tmp_path / "cluster.yaml")
