"""Workers on Kubernetes: a DaskCluster for the Dask operator, made and reached through kubectl."""

import logging
import shlex
import shutil
import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from distributed import Client

from sensi.cluster.files import Kubernetes
from sensi.cluster.manifests import manifests
from sensi.cluster.port_forward import PortForward
from sensi.cluster.remote import connect_to
from sensi.cluster.tls import FLAGS, temporary_keys
from sensi.cluster.workers import LOOPBACK, Workers
from sensi.errors import StudyError
from sensi.inputs.urls import redact

_KUBECTL_SECONDS = 120
_QUIET_SECONDS = 15.0
_LINES = 12
# Its warnings reach the user before a study, after it, and while it has no scheduler.
_log = logging.getLogger(__name__)


def dry_run(spec: Kubernetes) -> str:
    return manifests(spec, spec.name, dict.fromkeys(FLAGS, "made at launch"))


class _Kubectl:
    """Keeps to the context that is current now, as the user may switch to another cluster during a study."""

    def __init__(self, namespace: str) -> None:
        if not shutil.which("kubectl"):
            raise StudyError("kubectl is not on PATH. Install it, and check `kubectl get daskclusters`.")
        self.command = ["kubectl", f"--namespace={namespace}"]
        if not (context := self("config", "current-context")).returncode:  # inside a pod there is none
            self.command.append(f"--context={context.stdout.strip()}")

    def __call__(self, *arguments: str, text: str = "") -> subprocess.CompletedProcess[str]:
        command = [*self.command, *arguments]
        try:
            return subprocess.run(
                command, input=text, capture_output=True, text=True, errors="replace", timeout=_KUBECTL_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return subprocess.CompletedProcess(command, -1, "", f"kubectl failed: {error}")


class _Pods(Workers):
    def __init__(self, spec: Kubernetes, name: str, kubectl: _Kubectl) -> None:
        self.threads, self.patience = spec.workers, spec.wait
        self._name, self._kubectl = name, kubectl
        command = [*kubectl.command, "port-forward", f"deployment/{name}-scheduler"]
        self.tunnel = PortForward(command, _log.warning)
        self.dashboard = f"http://{LOOPBACK}:{self.tunnel.dashboard_port}"

    def await_scheduler(self) -> None:
        """kubectl fails until the operator has made the scheduler's pod, and that runs."""
        began, is_told = time.monotonic(), False
        while not self.tunnel.is_working:
            if self.tunnel.is_refused():
                raise StudyError(
                    f"the port-forward to the scheduler was refused: {self.tunnel.complaint}\n"
                    "Log in, or ask for the rights to get deployments, get and list pods, and create pods/portforward."
                )
            if time.monotonic() - began > self.patience:
                raise StudyError(redact(f"the scheduler didn't start within {self.patience:g} s. {self.why_absent()}"))
            if not is_told and time.monotonic() - began > _QUIET_SECONDS:
                is_told = True
                _log.warning(f"Waiting up to {self.patience / 60:g} min for the scheduler.\n{self._pods()}")
            time.sleep(0.05)

    def dismiss(self, name: str) -> None:
        """A worker has the name of its deployment. Kubernetes replaces only those that end."""
        if (answer := self._kubectl("rollout", "restart", f"deployment/{name}")).returncode:
            _log.warning(f"The pod of {name} was not replaced: {answer.stderr.strip()}")

    def why_absent(self) -> str:
        parts = [] if self.tunnel.is_working else [f"The port-forward doesn't work: {self.tunnel.complaint}"]
        parts.append(self._pods())
        events = self._kubectl("get", "events", "--field-selector=type=Warning").stdout.splitlines()
        parts += [line for line in events if self._name in line][-_LINES:]
        for role in ("scheduler", "worker"):
            ours = f"--selector=dask.org/cluster-name={self._name},dask.org/component={role}"
            parts += self._kubectl("logs", ours, f"--tail={_LINES}", "--prefix").stdout.splitlines()[-_LINES:]
        return "\n".join(parts)

    def _pods(self) -> str:
        answer = self._kubectl("get", "pods", f"--selector=dask.org/cluster-name={self._name}")
        if answer.returncode:
            return f"The pods can't be listed: {answer.stderr.strip()}"
        return "\n".join(answer.stdout.splitlines()[:_LINES]) or "There are no pods. Is the Dask operator running?"


@contextmanager
def _created(kubectl: _Kubectl, name: str, kinds: list[str], text: str) -> Iterator[None]:
    """Each kind is deleted on its own, since kubectl deletes nothing if it doesn't know one of them."""
    may_exist = kinds
    try:
        made = kubectl("create", "--output=name", "-f", "-", text=text)
        if made.returncode > 0:
            may_exist = [kind for kind in kinds if any(line.startswith(kind) for line in made.stdout.splitlines())]
        if made.returncode:
            raise StudyError(
                f"the cluster was rejected: {made.stderr.strip()}\n"
                "Check `kubectl get daskclusters`, which needs the Dask operator, and see the manifest with --dry-run."
            )
        yield
    finally:
        left = dict.fromkeys(may_exist, "interrupted")
        try:
            for kind in kinds:
                answer = kubectl("delete", kind, name, "--ignore-not-found", "--wait=false")
                if not answer.returncode:
                    left.pop(kind, None)
                elif kind in left:
                    left[kind] = answer.stderr.strip()
        finally:
            if left:
                command = shlex.join([*kubectl.command, "delete", ",".join(left), name])
                _log.warning(f"The cluster was not deleted: {next(iter(left.values()))}\nTo free it, run: {command}")


@contextmanager
def start(spec: Kubernetes) -> Iterator[tuple[Client, Workers]]:
    kubectl, name = _Kubectl(spec.namespace), f"{spec.name}-{uuid.uuid4().hex[:6]}"
    with ExitStack() as stack:
        keys = stack.enter_context(temporary_keys()) if spec.tls else None
        text = manifests(spec, name, {file: (keys / file).read_text() for file in FLAGS} if keys else {})
        stack.enter_context(_created(kubectl, name, ["daskcluster", *["secret"] * spec.tls], text))
        pods = _Pods(spec, name, kubectl)
        stack.enter_context(closing(pods.tunnel))
        pods.await_scheduler()
        yield stack.enter_context(connect_to(f"{LOOPBACK}:{pods.tunnel.port}", keys)), pods
