"""Launching a cluster, through a stand-in for kubectl. Its errors are in the words of kubectl 1.32."""

import json
import os
import shlex
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil
import pytest

import sensi
from sensi.cluster import kubernetes, port_forward
from sensi.cluster.files import Kubernetes
from tests.cluster.dask_operator import documents, operated
from tests.cluster.kubelet import running_node
from tests.study.launching import calls, wait_until
from tests.study.specs import assert_same_result

PENDING = "error: unable to forward port because pod is not running. Current status=Pending"
REFUSALS = [
    'Error from server (Forbidden): deployments.apps "x" is forbidden: User "u" cannot get resource',
    'error: error upgrading connection: pods "x-1" is forbidden: User "u" cannot create resource "pods/portforward"',
    "error: You must be logged in to the server (Unauthorized)",
]


class Kubectl:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        command = shlex.join([sys.executable, "-IS", str(Path(__file__).with_name("kubectl.py")), str(folder)])
        (folder / "kubectl").write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (folder / "kubectl").chmod(0o755)
        self.set("calls", "")
        self.set("config.output", "my cluster")

    def set(self, name, text):
        (self.folder / "next").write_text(text)
        (self.folder / "next").replace(self.folder / name)

    def calls(self, verb):
        lines = (self.folder / "calls").read_text().split("\n")[:-1]
        return [call for call in map(json.loads, lines) if call["verb"] == verb]

    def signal_the_forward(self, number):
        os.kill(self.calls("port-forward")[-1]["pid"], number)

    def assert_all_is_gone(self):
        made = documents((self.folder / "created").read_text())
        ours = ["--namespace=default", "--context=my cluster", "delete"]
        expected = [[*ours, kind.lower(), one["metadata"]["name"]] for kind, one in sorted(made.items())]
        assert [call["arguments"][:5] for call in self.calls("delete")] == expected
        assert not any(psutil.pid_exists(call["pid"]) for call in self.calls("port-forward"))


@pytest.fixture
def kubectl(tmp_path, monkeypatch):
    kubectl = Kubectl(tmp_path / "kubectl")
    monkeypatch.setenv("PATH", f"{kubectl.folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(port_forward, "_RESTART_SECONDS", 0.1)
    return kubectl


def failure_of_a_launch(wait=600):
    with (
        pytest.raises(sensi.StudyError) as caught,
        kubernetes.start(Kubernetes(type="kubernetes", image="x", wait=wait)),
    ):
        pass
    return str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize("refusal", REFUSALS)
def test_a_refused_port_forward_ends_the_launch_at_once(kubectl, refusal):
    kubectl.set("port-forward.error", refusal)
    assert failure_of_a_launch(wait=20).startswith(f"the port-forward to the scheduler was refused: {refusal}")
    kubectl.assert_all_is_gone()


@pytest.mark.slow
def test_a_scheduler_that_never_starts_is_explained(kubectl, monkeypatch, caplog):
    monkeypatch.setattr(kubernetes, "_QUIET_SECONDS", 0)
    kubectl.set("port-forward.error", PENDING)
    kubectl.set("get.output", pods := "sensi-scheduler-1   0/1   ImagePullBackOff")
    message = failure_of_a_launch(wait=2)
    assert message.startswith("the scheduler didn't start within 2 s")
    assert all(part in message for part in (PENDING, pods))
    assert pods in caplog.text
    kubectl.assert_all_is_gone()


@pytest.mark.slow
@pytest.mark.parametrize(("created", "left"), [(None, "daskcluster,secret"), ("secret/x", "secret"), ("", None)])
def test_a_failed_deletion_gives_the_command_for_what_was_made(kubectl, caplog, created, left):
    kubectl.set("port-forward.error", REFUSALS[0])
    kubectl.set("delete.error", "Unable to connect to the server")
    if created is not None:
        kubectl.set("create.output", created)
        kubectl.set("create.error", 'no matches for kind "DaskCluster"')
    assert ("was refused" if created is None else "rejected: no matches for kind") in failure_of_a_launch()
    name = documents((kubectl.folder / "created").read_text())["Secret"]["metadata"]["name"]
    command = f"kubectl --namespace=default '--context=my cluster' delete {left} {name}"
    told = f"The cluster was not deleted: Unable to connect to the server\nTo free it, run: {command}"
    assert caplog.messages == [told] * bool(left)


def test_a_missing_kubectl_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert failure_of_a_launch().startswith("kubectl is not on PATH")


class Health(BaseHTTPRequestHandler):
    def do_GET(self):
        self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\nok")


@pytest.fixture
def tunnel(kubectl, monkeypatch):
    """One that works, and what it has told."""
    monkeypatch.setattr(port_forward, "_PROBE_SECONDS", 0.05)
    with ThreadingHTTPServer(("127.0.0.1", 0), Health) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        kubectl.set("port", str(server.server_port))
        told = []
        with closing(port_forward.PortForward(["kubectl", "port-forward", "deployment/x"], told.append)) as tunnel:
            wait_until(lambda: tunnel.is_working)
            yield tunnel, told
        server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "cause"), [(signal.SIGKILL, "no reason"), (signal.SIGSTOP, "forwarded nothing")])
def test_a_port_forward_that_ends_or_falls_silent_is_replaced_on_its_ports(kubectl, tunnel, monkeypatch, fault, cause):
    tunnel, told = tunnel
    monkeypatch.setattr(port_forward, "_SILENT_SECONDS", 2)
    kubectl.signal_the_forward(fault)
    wait_until(lambda: told and tunnel.is_working)
    first, *_, last = kubectl.calls("port-forward")
    assert cause in told[0]
    assert first["arguments"] == last["arguments"]
    assert not psutil.pid_exists(first["pid"])


@pytest.mark.slow
def test_a_login_that_expires_is_told_once_and_may_be_renewed(kubectl, tunnel):
    tunnel, told = tunnel
    kubectl.set("port-forward.error", REFUSALS[2])
    kubectl.signal_the_forward(signal.SIGKILL)
    wait_until(lambda: len(kubectl.calls("port-forward")) > 4)
    (kubectl.folder / "port-forward.error").unlink()
    wait_until(lambda: tunnel.is_working)
    assert [REFUSALS[2] in news for news in told] == [False, True]


def test_closing_a_port_forward_is_no_news(tunnel):
    tunnel, told = tunnel
    tunnel.close()
    assert (told, tunnel.is_working) == ([], False)


def test_a_silent_workers_pod_is_replaced(kubectl, caplog):
    spec = Kubernetes(type="kubernetes", image="x")
    kubectl.set("port-forward.error", PENDING)
    kubectl.set("rollout.error", REFUSALS[0])
    pods = kubernetes._Pods(spec, "x", kubernetes._Kubectl("default"))
    with closing(pods.tunnel):
        pods.dismiss("x-default-worker-1")
    assert kubectl.calls("rollout")[0]["arguments"][2:] == ["rollout", "restart", "deployment/x-default-worker-1"]
    assert f"was not replaced: {REFUSALS[0]}" in caplog.text


@pytest.fixture
def node(kubectl, tmp_path):
    """With a claim whose files this machine has at the same path."""
    with running_node(tmp_path / "node") as node:
        umask = os.umask(0)  # this client is root, which a pod may not be
        node.claims["store"] = tmp_path / "data"
        node.claims["store"].mkdir()
        kubectl.set("network", node.network)
        yield node
        os.umask(umask)


def kill_the_forward(kubectl, node, made):
    kubectl.signal_the_forward(signal.SIGKILL)


def stop_the_forward(kubectl, node, made):
    kubectl.signal_the_forward(signal.SIGSTOP)


def replace_the_scheduler(kubectl, node, made):
    """Workers end with their scheduler, and Kubernetes starts them again."""
    worker, scheduler = node.pods
    scheduler.kill()
    worker.status()
    node.start(made["worker"])
    node.start(made["scheduler"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        kill_the_forward,
        *(pytest.param(one, marks=pytest.mark.long) for one in (stop_the_forward, replace_the_scheduler)),
    ],
)
def test_a_study_on_the_operators_pods_outlives(fault, kubectl, node, run, slow_study, monkeypatch, caplog):
    data, settings, connect_to = node.claims["store"], [], kubernetes.connect_to

    @contextmanager
    def asking(*arguments):
        with connect_to(*arguments) as client:
            ask = "lambda dask_scheduler: (dask_scheduler.allowed_failures, dask_scheduler.WORKER_SATURATION)"
            settings.extend(client.run_on_scheduler(eval(ask, {})))  # the pods can't import this module
            yield client

    def operate():
        wait_until((kubectl.folder / "created").exists)
        made = operated((kubectl.folder / "created").read_text())
        node.files[made["Secret"]["metadata"]["name"]] = made["Secret"]["stringData"]
        node.serve(made["service"])
        node.start(made["worker"], CALLS=data / "calls", PAUSE=0.02)
        node.start(made["scheduler"])
        wait_until(lambda: len(calls(data)) > 30, 300)
        fault(kubectl, node, made)

    monkeypatch.setattr(kubernetes, "connect_to", asking)
    keys = {"type": "kubernetes", "image": "x", "wait": 180, "volume": "store", "mount": str(data), "user": 1234}
    (data / "cluster.yaml").write_text(json.dumps(keys))
    with ThreadPoolExecutor() as pool:
        operator = pool.submit(operate)
        result = slow_study.run(data / "study.zarr", cluster=data / "cluster.yaml")
        operator.result()
    assert "The port-forward to the scheduler ended" in caplog.text
    assert settings == [0, 1.0]
    assert_same_result(result, run(slow_study))
    kubectl.assert_all_is_gone()
