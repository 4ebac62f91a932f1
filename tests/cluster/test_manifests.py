"""Our manifests, and the objects that the Dask operator makes of them. No API server is involved."""

import json
import logging
import os
import re
import shutil
import subprocess
from importlib.metadata import files

import dask
import jsonschema
import kubernetes_validate
import pytest
from dask.utils import parse_timedelta
from distributed.cli import dask_scheduler, dask_worker
from distributed.worker_memory import parse_memory_limit

import sensi
from sensi.cluster import await_scheduler
from sensi.cluster.connect import dry_run
from tests.cluster.dask_operator import container_of, documents, kustomized, names_of, operated, pod_of
from tests.cluster.kubelet import command_of, environment_of
from tests.needs import ROOT, program

DEPLOY = ROOT / "deploy"


@pytest.fixture(scope="module", params=["DaskJob", "DaskCluster"])
def text(request):
    return kustomized() if request.param == "DaskJob" else dry_run(DEPLOY / "kubernetes.yaml")


def launcher(tmp_path, **keys):
    (tmp_path / "cluster.yaml").write_text(json.dumps({"type": "kubernetes", "image": "sensi", **keys}))
    return dry_run(tmp_path / "cluster.yaml")


def strict(schema):
    if isinstance(schema, dict):
        closed = {"additionalProperties": False} if "properties" in schema and schema.get("type") == "object" else {}
        return closed | {key: strict(value) for key, value in schema.items()}
    return [strict(one) for one in schema] if isinstance(schema, list) else schema


def validator(kind):
    [file] = [one for one in files("dask-kubernetes") if one.name == f"{kind.lower()}.yaml" and "crds" in one.parts]
    [version] = documents(file.read_text())["CustomResourceDefinition"]["spec"]["versions"]
    return jsonschema.Draft4Validator(strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))


def validate(one):
    kubernetes_validate.validate(one, kubernetes_validate.latest_version(), strict=True)


def parsed(one):
    """The options of a pod's command, as Dask reads them."""
    _, role, *words = command_of(one)
    main = {"worker": dask_worker, "scheduler": dask_scheduler}[role].main
    words = [re.sub("/tls/.*", os.devnull, word) for word in words]  # it checks that the keys exist
    return main.make_context(role, words).params


@pytest.mark.slow
def test_the_manifests_fit_the_operators_schemas(text):
    [(kind, owner)] = [(kind, one) for kind, one in documents(text).items() if kind.startswith("Dask")]
    spec, schema = owner["spec"], validator(kind)
    schema.validate(spec)
    spec.get("cluster", owner)["spec"]["worker"]["spec"]["containers"][0]["comand"] = []
    assert not schema.is_valid(spec)


@pytest.mark.slow
def test_the_operator_makes_valid_and_restricted_pods(text):
    made = operated(text)
    for one in made.values():
        validate(one)
    for one in (made[role] for role in ("runner", "scheduler", "worker") if role in made):
        pod, container = pod_of(one)["spec"], container_of(one)
        assert {mount["name"] for mount in container["volumeMounts"]} == {volume["name"] for volume in pod["volumes"]}
        assert any(word.startswith("--tls") for word in container["command"])
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        hardened = {
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        }
        assert container["securityContext"] == hardened


def test_the_service_leads_from_the_workers_to_the_scheduler_alone(text):
    made = operated(text)
    service = made["service"]["spec"]
    labels = {
        role: pod_of(made[role])["metadata"]["labels"] for role in ("runner", "scheduler", "worker") if role in made
    }
    assert [role for role, own in labels.items() if service["selector"].items() <= own.items()] == ["scheduler"]
    [port], [target] = service["ports"], container_of(made["scheduler"])["ports"]
    assert (port["targetPort"], target["containerPort"]) == (target["name"], parsed(made["scheduler"])["port"] or 8786)
    worker = parsed(made["worker"])
    assert worker["scheduler"] in [f"tls://{name}:{port['port']}" for name in names_of(made["service"])]
    assert worker["preload_nanny"] == (await_scheduler.__name__,)
    assert worker["name"] == made["worker"]["metadata"]["name"]


def test_a_worker_on_a_large_node_is_not_held_to_one_cores_share_of_memory(text):
    worker = parsed(operated(text)["worker"])
    assert worker["nthreads"] == 1
    assert parse_memory_limit(worker["memory_limit"], 1, total_cores=64, logger=logging.getLogger()) is None


def test_the_scheduler_has_sensis_settings(text):
    settings = dask.config.collect_env(environment_of(operated(text)["scheduler"]))
    assert dask.config.get("distributed.scheduler.allowed-failures", config=settings) == 0
    assert dask.config.get("distributed.scheduler.worker-saturation", config=settings) == 1


def test_the_runner_waits_for_a_new_node_and_is_not_restarted():
    runner = operated(kustomized())["runner"]
    settings = dask.config.collect_env(environment_of(runner))
    assert parse_timedelta(dask.config.get("distributed.comm.timeouts.connect", config=settings)) >= 1800
    assert runner["spec"]["restartPolicy"] == "Never"  # the operator frees the workers only once the pod has ended


def test_deleting_the_kustomization_spares_the_store():
    assert documents(kustomized()).keys() == {"ConfigMap", "DaskJob"}
    [claim] = documents((DEPLOY / "kubernetes/volume.yaml").read_text()).values()
    [results] = documents((DEPLOY / "kubernetes/results.yaml").read_text()).values()
    validate(claim)
    validate(results)
    made = operated(kustomized())
    for one in made["runner"], made["worker"], results:
        assert {"name": "store", "persistentVolumeClaim": {"claimName": claim["metadata"]["name"]}} in pod_of(one)[
            "spec"
        ]["volumes"]


@pytest.mark.parametrize("name", ["no", "on", "2024", "7-" + "x" * 61])
def test_names_stay_text_for_kubectl(tmp_path, name):
    made = operated(launcher(tmp_path, namespace=name, secret=name, volume=f"{name}.claim"))
    assert made["Secret"]["metadata"]["namespace"] == name
    assert container_of(made["worker"])["envFrom"] == [{"secretRef": {"name": name}}]


@pytest.mark.parametrize(("key", "value"), [("mount", "data"), ("mount", "/tmp/"), ("user", 0), ("namespace", "a.b")])
def test_what_kubernetes_would_refuse_in_a_pod_is_refused_before(tmp_path, key, value):
    with pytest.raises(sensi.InputError, match=f"{key}: "):
        launcher(tmp_path, **{key: value})


def test_the_jobs_own_spec_is_valid():
    assert sensi.Study.from_file(DEPLOY / "kubernetes/study.yaml").check().runs == 1 + 4 * 4096


def test_keys_that_cannot_be_made_leave_a_reason_and_no_folder(tmp_path):
    for name in ("mkdir", "rm"):
        (tmp_path / name).symlink_to(shutil.which(name))
    command = [program("sh"), DEPLOY / "make-keys.sh", tmp_path / "keys"]
    answer = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert (answer.returncode, (tmp_path / "keys").exists()) == (1, False)
    assert "not found" in answer.stderr
