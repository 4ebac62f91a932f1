import json
import os
import subprocess

import pytest

from sensi.cluster.connect import dry_run


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def script(kind, **keys):
        (tmp_path / "cluster.yaml").write_text(json.dumps({"type": kind, "folder": str(tmp_path)} | keys))
        return dry_run(tmp_path / "cluster.yaml")

    return script


@pytest.mark.parametrize(
    ("walltime", "clock", "lsf"),
    [
        ("02:00:00", "02:00:00", "02:00"),
        ("02:00:30", "02:00:30", "02:01"),
        ("0:00:20", "00:00:20", "00:01"),
        ("100:00:00", "100:00:00", "100:00"),
        ("1-12:00:00", "36:00:00", "36:00"),
        ("1-12:30", "36:30:00", "36:30"),
        ("30:00", "00:30:00", "30:00"),
        ("90:10", "01:30:10", "90:10"),
    ],
)
def test_each_queue_gets_the_wall_time_in_its_own_form(script, walltime, clock, lsf):
    lines = {
        "slurm": f"#SBATCH -t {walltime}",
        "pbs": f"#PBS -l walltime={clock}",
        "sge": f"#$ -l h_rt={clock}",
        "lsf": f"#BSUB -W {lsf}",
    }
    for kind, line in lines.items():
        assert line in script(kind, walltime=walltime).splitlines()


@pytest.mark.parametrize(
    ("kind", "line", "own"),
    [
        ("slurm", "#SBATCH --output={}/JOB.log", "--output=mine"),
        ("pbs", "#PBS -o {}/JOB.out", "-o mine"),
        ("lsf", "#BSUB -o {}/JOB.log", "-oo mine"),
        ("sge", "#$ -o {}/JOB.log", "-o mine"),
    ],
)
def test_the_queues_own_output_goes_to_the_folder_unless_directed(script, tmp_path, kind, line, own):
    assert line.format(tmp_path) in script(kind).splitlines()
    assert line.format(tmp_path) not in script(kind, directives=[own]).splitlines()


@pytest.mark.parametrize(("prologue", "folder"), [([], "work"), (["cd scratch"], "home/scratch")])
def test_a_pbs_job_gets_the_search_paths_and_the_folder_but_no_secret(script, tmp_path, monkeypatch, prologue, folder):
    for name in ("work", "home/scratch"):
        (tmp_path / name).mkdir(parents=True)
    monkeypatch.setenv("PYTHONPATH", "/my models/$(false)'s")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-for-the-queue")
    text = script("pbs", prologue=prologue, options={"python": "pwd; printenv PYTHONPATH; true"})
    node = {"HOME": f"{tmp_path}/home", "PBS_O_WORKDIR": f"{tmp_path}/work", "PYTHONPATH": "/site", "PATH": os.defpath}
    subprocess.run(["bash"], input=text, text=True, cwd=tmp_path / "home", env=node, check=True)
    assert (tmp_path / "JOB.log").read_text().splitlines() == [str(tmp_path / folder), "/my models/$(false)'s:/site"]
    assert "not-for-the-queue" not in text
    assert "PYTHONPATH" not in script("pbs", python="/opt/other/bin/python")
