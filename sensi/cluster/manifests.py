"""The DaskCluster, and the secret with its keys, that a Kubernetes cluster file describes."""

import io
from pathlib import Path
from typing import Any

from dask.utils import parse_bytes
from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import SingleQuotedScalarString as Quoted  # to kubectl, a bare no or on is a boolean

from sensi.cluster.files import Kubernetes
from sensi.cluster.tls import flags_for
from sensi.cluster.workers import LOOPBACK, SCHEDULER_SETTINGS

COMM_PORT, DASHBOARD_PORT = 8786, 8787
_KEYS = Path("/tls")
_ENVIRONMENT = {
    f"DASK_DISTRIBUTED__SCHEDULER__{name.upper().replace('-', '_')}": str(one)
    for name, one in SCHEDULER_SETTINGS.items()
}
_WORKER_FLAGS = [
    "--name=$(DASK_WORKER_NAME)",
    "--nthreads=1",
    "--memory-limit=0",  # Dask would allow one core's share of the pod's limit, and pause for good near it
    "--preload-nanny=sensi.cluster.await_scheduler",
    f"--dashboard-address={LOOPBACK}:0",
]


def _pod(spec: Kubernetes, name: str, role: str, arguments: list[str]) -> dict[str, Any]:
    volumes: dict[str, tuple[str, dict[str, Any]]] = {"scratch": ("/tmp", {"emptyDir": {}})}
    if spec.tls:
        volumes["tls"] = (str(_KEYS), {"secret": {"secretName": name}})
    if spec.volume:
        volumes["store"] = (spec.mount, {"persistentVolumeClaim": {"claimName": Quoted(spec.volume)}})
    resources = {"cpu": "1", "memory": str(parse_bytes(spec.memory))}
    container = {
        "name": role,
        "image": Quoted(spec.image),
        "command": ["dask", role, *arguments, *(flags_for(_KEYS) if spec.tls else [])],
        "ports": [{"name": "tcp-comm", "containerPort": COMM_PORT, "protocol": "TCP"}] * (role == "scheduler"),
        "env": [{"name": name, "value": value} for name, value in _ENVIRONMENT.items()] * (role == "scheduler"),
        "envFrom": [{"secretRef": {"name": Quoted(spec.secret)}}] if spec.secret else [],
        "resources": {"requests": resources, "limits": dict(resources)},
        "securityContext": {
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [{"name": volume, "mountPath": path} for volume, (path, _) in volumes.items()],
    }
    return {
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": spec.user,
            "fsGroup": spec.user,
            "fsGroupChangePolicy": "OnRootMismatch",  # or each pod's start visits every file of the store
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "shareProcessNamespace": True,  # as process 1, a nanny would never reap what a model's commands leave behind
        "containers": [container],
        "volumes": [{"name": volume, **source} for volume, (_, source) in volumes.items()],
    }


def manifests(spec: Kubernetes, name: str, keys: dict[str, str]) -> str:
    protocol = "tls" if spec.tls else "tcp"
    # The address is spelt out, as the one that the operator provides is always tcp://.
    worker = [f"{protocol}://{name}-scheduler.{spec.namespace}:{COMM_PORT}", *_WORKER_FLAGS]
    scheduler = [f"--protocol={protocol}", f"--dashboard-address={LOOPBACK}:{DASHBOARD_PORT}"]
    service = {
        "type": "ClusterIP",
        "selector": {"dask.org/cluster-name": name, "dask.org/component": "scheduler"},
        "ports": [{"name": "tcp-comm", "protocol": "TCP", "port": COMM_PORT, "targetPort": "tcp-comm"}],
    }
    cluster = {
        "scheduler": {"spec": _pod(spec, name, "scheduler", scheduler), "service": service},
        "worker": {"replicas": spec.workers, "spec": _pod(spec, name, "worker", worker)},
    }
    metadata = {"name": name, "namespace": Quoted(spec.namespace)}
    documents = [{"apiVersion": "kubernetes.dask.org/v1", "kind": "DaskCluster", "metadata": metadata, "spec": cluster}]
    if spec.tls:
        documents.insert(0, {"apiVersion": "v1", "kind": "Secret", "metadata": dict(metadata), "stringData": keys})
    YAML().dump_all(documents, text := io.StringIO())
    return text.getvalue()
