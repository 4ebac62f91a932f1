import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sensi
from sensi.cluster.connect import dry_run
from tests.needs import ROOT, missing, program
from tests.study.launching import calls, launched, wait_until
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


def test_a_study_runs_inside_one_allocation(slurm, slow_study, run, tmp_path):
    slurm(type="allocation")
    command = ["sbatch", "--ntasks=2", ROOT / "deploy/study.sbatch", "study.yaml", "study.zarr", "cluster.yaml"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    wait_until(lambda: not jobs(tmp_path), 150)
    assert "Report:" in next(tmp_path.glob("slurm-*.out")).read_text()
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), run(slow_study, "undisturbed.zarr"))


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


def test_ctrl_c_leaves_no_job_and_no_key(slurm, tmp_path):
    with launched(tmp_path, *slurm(jobs=2, directives=["--hold"])) as process:
        process.stderr.readline()
        assert len(jobs(tmp_path)) == 2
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
