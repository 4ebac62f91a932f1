"""What the Dask operator makes of our manifests, by its own functions, in the order that its handlers call them."""

import os
import socket
import subprocess
import tempfile

import yaml  # YAML 1.1, as kubectl reads it

from tests.needs import ROOT, program


def kustomized(folder=ROOT / "deploy/kubernetes"):
    """Some builds of kubectl ask the server for its version first, so it is given a closed port of our own."""
    with socket.socket() as closed, tempfile.NamedTemporaryFile("w") as config:
        closed.bind(("127.0.0.1", 0))
        cluster = {"name": "none", "cluster": {"server": f"http://127.0.0.1:{closed.getsockname()[1]}"}}
        context = {"name": "none", "context": {"cluster": "none"}}
        yaml.safe_dump({"clusters": [cluster], "contexts": [context], "current-context": "none"}, config)
        config.flush()
        environment = os.environ | {"KUBECONFIG": config.name}
        return subprocess.check_output([program("kubectl"), "kustomize", folder], text=True, env=environment)


def documents(text):
    return {document["kind"]: document for document in yaml.safe_load_all(text)}


def operated(text):
    """By role, the runner, the scheduler, its service and one worker; by kind, the other objects."""
    from dask_kubernetes.operator.controller import controller

    made = documents(text)
    owner = made.pop("DaskJob", None) or made.pop("DaskCluster")
    name, namespace, spec = owner["metadata"]["name"], owner["metadata"].get("namespace", "default"), owner["spec"]
    if owner["kind"] == "DaskJob":
        made["runner"] = controller.build_job_pod_spec(name, name, namespace, spec["job"]["spec"], {}, {})
        inner = spec["cluster"]["spec"]
        spec = controller.build_cluster_spec(name, inner["worker"], inner["scheduler"], {}, {})["spec"]
    controller.validate_cluster_name(name)
    made["scheduler"] = controller.build_scheduler_deployment_spec(name, spec["scheduler"]["spec"], {}, {})
    made["service"] = controller.build_scheduler_service_spec(name, spec["scheduler"]["service"], {}, {})
    group = controller.build_default_worker_group_spec(name, spec["worker"], {}, {})
    made["worker"] = controller.build_worker_deployment_spec(
        group["metadata"]["name"], namespace, name, "0123456789", group["spec"]["worker"]["spec"], {}, {}
    )
    return made


def pod_of(one):
    return one["spec"]["template"] if one["kind"] == "Deployment" else one


def container_of(one):
    [container] = pod_of(one)["spec"]["containers"]
    return container


def names_of(service, namespace="default"):
    """Those that a pod of its namespace can resolve."""
    name = service["metadata"]["name"]
    return [name, f"{name}.{namespace}", f"{name}.{namespace}.svc", f"{name}.{namespace}.svc.cluster.local"]
