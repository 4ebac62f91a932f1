"""Workers on Kubernetes: a DaskCluster for the Dask operator, made and reached through kubectl."""

import io
import socket
import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes
from distributed import Client
from ruamel.yaml import YAML

from sensi.cluster.files import Kubernetes
from sensi.cluster.remote import connect_to
from sensi.cluster.tls import FLAGS, flags_for, temporary_keys
from sensi.cluster.workers import LOOPBACK, SCHEDULER_SETTINGS, Workers, free_port
from sensi.errors import StudyError

_COMM_PORT, _DASHBOARD_PORT, _USER = 8786, 8787, 10001
_KEYS = Path("/tls")
_ENVIRONMENT = {
    f"DASK_DISTRIBUTED__SCHEDULER__{name.upper().replace('-', '_')}": str(one)
    for name, one in SCHEDULER_SETTINGS.items()
}


def _pod(spec: Kubernetes, name: str, role: str, arguments: list[str]) -> dict[str, Any]:
    volumes: dict[str, tuple[str, dict[str, Any]]] = {"scratch": ("/tmp", {"emptyDir": {}})}
    if spec.tls:
        volumes["tls"] = (str(_KEYS), {"secret": {"secretName": name}})
    if spec.volume:
        volumes["store"] = (spec.mount, {"persistentVolumeClaim": {"claimName": spec.volume}})
    resources = {"cpu": "1", "memory": str(parse_bytes(spec.memory))}
    container = {
        "name": role,
        "image": spec.image,
        "command": ["dask", role, *arguments, *(flags_for(_KEYS) if spec.tls else [])],
        "ports": [{"name": "tcp-comm", "containerPort": _COMM_PORT, "protocol": "TCP"}] * (role == "scheduler"),
        "env": [{"name": name, "value": value} for name, value in _ENVIRONMENT.items()] * (role == "scheduler"),
        "envFrom": [{"secretRef": {"name": spec.secret}}] if spec.secret else [],
        "resources": {"requests": resources, "limits": dict(resources)},
        "securityContext": {"readOnlyRootFilesystem": True, "allowPrivilegeEscalation": False},
        "volumeMounts": [{"name": volume, "mountPath": path} for volume, (path, _) in volumes.items()],
    }
    return {
        "securityContext": {"runAsNonRoot": True, "runAsUser": _USER, "fsGroup": _USER},
        "containers": [container],
        "volumes": [{"name": volume, **source} for volume, (_, source) in volumes.items()],
    }


def _manifests(spec: Kubernetes, name: str, keys: dict[str, str]) -> str:
    protocol = "tls" if spec.tls else "tcp"
    # The address is spelt out, as the one that the operator provides is always tcp://.
    address = f"{protocol}://{name}-scheduler.{spec.namespace}:{_COMM_PORT}"
    worker = [address, "--name", "$(DASK_WORKER_NAME)", "--nthreads", "1", "--dashboard-address", f"{LOOPBACK}:0"]
    scheduler = ["--protocol", protocol, "--dashboard-address", f"{LOOPBACK}:{_DASHBOARD_PORT}"]
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [{"name": "tcp-comm", "protocol": "TCP", "port": _COMM_PORT, "targetPort": "tcp-comm"}],
    }
    cluster = {
        "scheduler": {"spec": _pod(spec, name, "scheduler", scheduler), "service": service},
        "worker": {"replicas": spec.workers, "spec": _pod(spec, name, "worker", worker)},
    }
    metadata = {"name": name, "namespace": spec.namespace}
    documents = [{"apiVersion": "kubernetes.dask.org/v1", "kind": "DaskCluster", "metadata": metadata, "spec": cluster}]
    if spec.tls:
        documents.insert(0, {"apiVersion": "v1", "kind": "Secret", "metadata": dict(metadata), "stringData": keys})
    YAML().dump_all(documents, text := io.StringIO())
    return text.getvalue()


def dry_run(spec: Kubernetes) -> str:
    return _manifests(spec, spec.name, dict.fromkeys(FLAGS, "made at launch"))


class _Pods(Workers):
    def __init__(self, spec: Kubernetes) -> None:
        self.threads, self.patience = spec.workers, spec.wait
        self.name, self._namespace = f"{spec.name}-{uuid.uuid4().hex[:6]}", spec.namespace

    def command(self, *arguments: str) -> list[str]:
        return ["kubectl", "--namespace", self._namespace, *arguments]

    def kubectl(self, *arguments: str, text: str = "") -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(self.command(*arguments), input=text, capture_output=True, text=True, timeout=120)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise StudyError(f"kubectl failed: {error}. Install it, and check `kubectl get daskclusters`.") from None

    def why_absent(self) -> str:
        ours = f"--selector=dask.org/cluster-name={self.name}"
        answers = [self.kubectl("get", "pods", ours), self.kubectl("logs", ours, "--tail=10", "--prefix")]
        said = "".join(one.stdout + one.stderr for one in answers)
        return f"Is the Dask operator installed? Its pods and their logs:\n{said}"


@contextmanager
def start(spec: Kubernetes) -> Iterator[tuple[Client, Workers]]:
    pods = _Pods(spec)
    with ExitStack() as stack:
        keys = stack.enter_context(temporary_keys()) if spec.tls else None
        manifests = _manifests(spec, pods.name, {name: (keys / name).read_text() for name in FLAGS} if keys else {})
        stack.callback(pods.kubectl, "delete", "--ignore-not-found", "--wait=false", "-f", "-", text=manifests)
        if (made := pods.kubectl("create", "-f", "-", text=manifests)).returncode:
            raise StudyError(f"the cluster was rejected: {made.stderr.strip()}\nSee its manifest with --dry-run.")
        port, pods.dashboard = stack.enter_context(_forwarded(pods))
        yield stack.enter_context(connect_to(f"{LOOPBACK}:{port}", keys)), pods


@contextmanager
def _forwarded(pods: _Pods) -> Iterator[tuple[int, str]]:
    """The scheduler's port on loopback, and its dashboard's address. kubectl fails until the pod runs."""
    deadline = time.monotonic() + pods.patience
    while time.monotonic() < deadline:
        port, dashboard = free_port(), free_port()
        ports = [f"{port}:{_COMM_PORT}", f"{dashboard}:{_DASHBOARD_PORT}"]
        command = pods.command("port-forward", "--address", LOOPBACK, f"deployment/{pods.name}-scheduler", *ports)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as tunnel:
            try:
                if _answers(port, tunnel, deadline):
                    yield port, f"http://{LOOPBACK}:{dashboard}"
                    return
            finally:
                tunnel.terminate()
        time.sleep(1)
    raise StudyError(f"the scheduler didn't start within {pods.patience:g} s. {pods.why_absent()}")


def _answers(port: int, tunnel: subprocess.Popen[bytes], deadline: float) -> bool:
    """A tunnel to a pod that doesn't listen yet accepts a connection, and then ends."""
    while tunnel.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=2):
            time.sleep(1)
            return tunnel.poll() is None
        time.sleep(0.2)
    return False
