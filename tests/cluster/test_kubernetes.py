"""No API server is involved: manifests are checked against schemas, and a stand-in plays kubectl."""

import os
import subprocess
import sys
from importlib.metadata import files

import jsonschema
import kubernetes_validate
import pytest
from ruamel.yaml import YAML

import sensi
from sensi.cluster.connect import dry_run
from tests.needs import ROOT, program
from tests.study.specs import assert_same_result, grid


def strict(schema):
    if isinstance(schema, dict):
        closed = {"additionalProperties": False} if "properties" in schema and schema.get("type") == "object" else {}
        return closed | {key: strict(value) for key, value in schema.items()}
    return [strict(one) for one in schema] if isinstance(schema, list) else schema


def validator(kind):
    [file] = [one for one in files("dask-kubernetes") if one.name == f"{kind.lower()}.yaml" and "crds" in one.parts]
    [version] = YAML(typ="safe").load(file.read_text())["spec"]["versions"]
    return jsonschema.Draft4Validator(strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))


def pods(value):
    if isinstance(value, dict):
        yield from [value] if "containers" in value else (pod for one in value.values() for pod in pods(one))


@pytest.mark.parametrize("kind", ["DaskJob", "DaskCluster"])
def test_the_manifests_fit_the_operators_schemas(kind):
    if kind == "DaskJob":
        text = subprocess.check_output([program("kubectl"), "kustomize", ROOT / "deploy/kubernetes"], text=True)
    else:
        text = dry_run(ROOT / "deploy/kubernetes.yaml")
    documents = {document["kind"]: document for document in YAML(typ="safe").load_all(text)}
    spec, schema = documents.pop(kind)["spec"], validator(kind)
    schema.validate(spec)
    for document in documents.values():
        kubernetes_validate.validate(document, kubernetes_validate.latest_version(), strict=True)
    for pod in pods(spec):
        [container] = pod["containers"]
        assert {mount["name"] for mount in container["volumeMounts"]} == {volume["name"] for volume in pod["volumes"]}
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert any(word.startswith("--tls") for word in container["command"])
    container["comand"] = []
    assert not schema.is_valid(spec)


# Runs the pods' own commands on loopback for as long as the port is forwarded.
KUBECTL = """#!{python}
import pathlib, re, signal, subprocess, sys
from ruamel.yaml import YAML
here, verb = pathlib.Path(__file__).parent, sys.argv[3]
if verb in ("create", "delete"):
    (here / verb).write_text(sys.stdin.read())
if verb == "port-forward":
    secret, cluster = YAML(typ="safe").load_all((here / "create").read_text())
    for name, text in secret["stringData"].items():
        (here / name).write_text(text)
    port, started = sys.argv[-2].split(":")[0], []
    for role, extra in ("scheduler", ["--port", port]), ("worker", ["--no-nanny"]):
        words = cluster["spec"][role]["spec"]["containers"][0]["command"]
        words = [re.sub("//.*", "//127.0.0.1:" + port, word).replace("/tls/", str(here) + "/") for word in words]
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        started.append(subprocess.Popen([sys.executable, "-m", *words, *loopback, *extra]))
    signal.signal(signal.SIGTERM, lambda *_: [process.kill() for process in started])
    started[0].wait()
"""


def test_a_launch_creates_reaches_and_deletes_its_cluster(run, tmp_path, monkeypatch):
    (tmp_path / "kubectl").write_text(KUBECTL.format(python=sys.executable))
    (tmp_path / "kubectl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "cluster.yaml").write_text("{type: kubernetes, image: sensi, wait: 60}")
    result = sensi.Study.from_dict(grid()).run(tmp_path / "pods.zarr", cluster=tmp_path / "cluster.yaml")
    assert_same_result(result, run(grid()))
    assert (tmp_path / "delete").read_text() == (tmp_path / "create").read_text()


def test_the_jobs_own_spec_is_valid():
    assert sensi.Study.from_file(ROOT / "deploy/kubernetes/study.yaml").check().runs == 1 + 4 * 4096
