"""The commands of the DaskJob's pods, run as a kubelet would."""

import shutil
import subprocess
import time

import pytest

import sensi
from tests.cluster.dask_operator import kustomized, operated
from tests.cluster.kubelet import running_node
from tests.needs import ROOT, program
from tests.study.launching import wait_until
from tests.study.specs import assert_same_result, computed

WAITING = "Waiting for the scheduler"


@pytest.fixture
def node(tmp_path):
    """With the secret and the claim that a user makes first."""
    program("openssl")
    with running_node(tmp_path / "node") as node:
        subprocess.run([ROOT / "deploy/make-keys.sh", tmp_path / "keys"], check=True)
        node.files["sensi-tls"] = {file.name: file.read_text() for file in (tmp_path / "keys").iterdir()}
        node.claims["sensi-store"] = tmp_path / "data"
        (tmp_path / "data").mkdir()
        shutil.chown(tmp_path / "data", group=10001)
        (tmp_path / "data").chmod(0o2775)  # as fsGroup leaves it
        yield node


def applied(node, folder, *files):
    """The objects of the kustomization, with these files in it."""
    shutil.copytree(ROOT / "deploy/kubernetes", folder)
    for file in files:
        shutil.copy(file, folder)
    names, kustomization = ", ".join(file.name for file in files), folder / "kustomization.yaml"
    kustomization.write_text(kustomization.read_text().replace("[study.yaml]", f"[{names}]"))
    made = operated(kustomized(folder))
    node.files[made["ConfigMap"]["metadata"]["name"]] = made["ConfigMap"]["data"]
    return made


@pytest.mark.long
def test_a_job_outwaits_its_scheduler_and_leaves_a_report(node, run, tmp_path):
    spec = tmp_path / "study.yaml"
    spec.write_text((ROOT / "deploy/kubernetes/study.yaml").read_text().replace("samples: 4096", "samples: 16"))
    made = applied(node, tmp_path / "job", spec)
    runner, worker = node.start(made["runner"]), node.start(made["worker"])
    wait_until(lambda: worker.has_said(WAITING))
    time.sleep(25)  # while the name doesn't resolve
    node.serve(made["service"])
    time.sleep(25)  # while nothing listens; Dask's own patience is 30 s
    node.start(made["scheduler"])
    assert runner.status() == 0
    assert worker.has_said("Registered to")
    assert_same_result(sensi.Result(tmp_path / "data/study.zarr"), run(sensi.Study.from_file(spec)))
    assert "Report: /data/study.html" in runner.log()
    assert "on Kubernetes" in (tmp_path / "data/study.html").read_text()


@pytest.mark.long
def test_a_job_that_is_deleted_and_applied_again_resumes(node, run, slow_study, tmp_path):
    made = applied(node, tmp_path / "job", tmp_path / "study.yaml", tmp_path / "slow_model.py")
    node.serve(made["service"])
    pods = [node.start(made[role], PAUSE="0.1") for role in ("runner", "worker", "scheduler")]
    wait_until(lambda: pods[0].has_said("") and any((tmp_path / "data/study.zarr").glob("record/blocks/*")), 300)
    for pod in pods:
        pod.terminate()
    assert [pod.status() for pod in pods] == [130, 0, 0]
    runner, *_ = [node.start(made[role]) for role in ("runner", "worker", "scheduler")]
    assert runner.status() == 0
    result = sensi.Result(tmp_path / "data/study.zarr")
    assert 0 < computed(result)[0] < len(result.runs)
    assert_same_result(result, run(slow_study))
