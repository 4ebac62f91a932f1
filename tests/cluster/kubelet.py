"""Runs a pod's command unchanged: as its user, on a read-only root with its volumes, in a network of only loopback.

The image is this Python and this source, with the Dockerfile's environment. Limits and seccomp are not applied.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.cluster.dask_operator import container_of, names_of, pod_of
from tests.needs import ROOT, missing, program

VENV = Path(sys.prefix).resolve()
IMAGE = ["/usr", "/bin", "/lib", "/lib64", sys.base_prefix, VENV, ROOT / "sensi"]


def environment_of(one):
    return {entry["name"]: entry["value"] for entry in container_of(one).get("env", [])}


def command_of(one):
    """$(NAME) stands for a variable of the container's, if there is one, and $$ for $."""
    known = environment_of(one) | {None: "$"}
    return [
        re.sub(r"\$\$|\$\(([^)]*)\)", lambda found: known.get(found[1], found[0]), word)
        for word in container_of(one)["command"]
    ]


def image_environment():
    lines = re.findall(r"^ENV (.*)", (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE)
    declared = dict(word.split("=", 1) for line in lines for word in shlex.split(line))
    return declared | {"PATH": f"{VENV}/bin:/usr/bin:/bin", "PYTHONPATH": str(ROOT)}


def project(folder, files, mode):
    """A secret or a config map: links into a folder whose name differs from pod to pod."""
    data = Path(tempfile.mkdtemp(prefix="..", dir=folder))
    data.chmod(0o755)
    (folder / "..data").symlink_to(data.name)
    for name, text in files.items():
        (data / name).write_text(text)
        (data / name).chmod(mode)
        (folder / name).symlink_to(f"..data/{name}")


class Pod:
    def __init__(self, command, log):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def log(self):
        return self._log.read_text(errors="replace")

    def has_said(self, text):
        assert self.process.poll() is None, self.log()
        return text in self.log()

    def status(self):
        return self.process.wait(600)

    def terminate(self):
        [pause] = psutil.Process(self.process.pid).children()
        pause.children()[0].terminate()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Node:
    def __init__(self, folder, network):
        self.folder, self.network, self.pods = folder, network, []
        self.files, self.claims = {}, {}  # by name: secrets and config maps; folders
        self._hosts = folder / "hosts"
        self._hosts.write_text("127.0.0.1 localhost\n")

    def serve(self, service):
        self._resolve(*names_of(service))

    def _resolve(self, *names):
        with self._hosts.open("a") as hosts:
            print("127.0.0.1", *names, file=hosts)

    def _volume(self, volume, folder):
        if claim := volume.get("persistentVolumeClaim"):
            return self.claims[claim["claimName"]], "rw"
        folder.mkdir()
        if "emptyDir" in volume:
            folder.chmod(0o777)
            return folder, "rw"
        source = volume.get("secret") or volume["configMap"]
        project(folder, self.files[source.get("secretName") or source["name"]], source.get("defaultMode", 0o644))
        return folder, "ro"

    def start(self, one, **environment):
        spec, name = pod_of(one)["spec"], one["metadata"]["name"]
        folder = self.folder / f"{name}-{len(self.pods)}"
        (root := folder / "root").mkdir(parents=True)
        volumes = {volume["name"]: self._volume(volume, folder / volume["name"]) for volume in spec["volumes"]}
        mounts = [(mount["mountPath"], *volumes[mount["name"]]) for mount in container_of(one)["volumeMounts"]]
        mounts += [(path, path, "ro") for path in IMAGE if Path(path).exists()]
        mounts += [("/etc/hosts", self._hosts, "ro"), *((path, path, "rw") for path in ("/dev/null", "/dev/urandom"))]
        steps = [["hostname", name], ["mount", "-t", "tmpfs", "-o", "mode=755", "root", root]]
        for path, source, access in mounts:
            target = Path(f"{root}{path}")
            steps += [
                ["mkdir", "-p", target.parent],
                ["mkdir", "-p", target] if Path(source).is_dir() else ["touch", target],
            ]
            steps.append(["mount", "--bind", "-o", access, source, target])
        for path, kind in ("proc", "proc"), ("dev/shm", "tmpfs"):
            steps += [["mkdir", root / path], ["mount", "-t", kind, kind, root / path]]
        steps.append(["mount", "-o", "remount,ro", root])
        security = spec["securityContext"]
        user = [f"--reuid={security['runAsUser']}", "--regid=0", f"--groups={security.get('fsGroup', 0)}"]
        variables = [
            f"{key}={value}" for key, value in (image_environment() | environment_of(one) | environment).items()
        ]
        steps.append(
            ["chroot", root, "setpriv", *user, "--no-new-privs", "env", "-iC/tmp", *variables, *command_of(one)]
        )
        assert spec["shareProcessNamespace"]  # the shell stays as process 1, as the pause container would
        script = "\n".join(["set -e", "umask 022", *(shlex.join(map(str, step)) for step in steps), "exit"])
        self._resolve(name)
        apart = ["nsenter", f"--net={self.network}", "unshare", "--mount", "--uts", "--pid", "--kill-child"]
        self.pods.append(Pod([*apart, "sh", "-c", script], folder / "log"))
        return self.pods[-1]


@contextmanager
def running_node(folder):
    probe = [program("unshare"), "--mount", "--net", "--pid", "--fork", "mount", "-t", "proc", "proc", "/proc"]
    if os.getuid() or subprocess.run(probe, capture_output=True).returncode:
        missing("needs the right to make namespaces")
    hold = ["unshare", "--net", "sh", "-c", f"{program('ip')} link set lo up && echo up && read end"]
    with subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"up\n"
        folder.mkdir()
        node = Node(folder, f"/proc/{holder.pid}/ns/net")
        try:
            yield node
        finally:
            for pod in node.pods:
                pod.kill()
                print(pod.log())
