"""Several hosts on this machine: network namespaces on a bridge of their own, which leads nowhere else."""

import os
import shutil
import signal
import subprocess
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.needs import missing, program
from tests.study.launching import wait_until

_SWITCH = "switch"


class Hosts:
    def __init__(self, names, folder, stack):
        self.address = {name: f"10.77.0.{place + 1}" for place, name in enumerate(names)}
        self._prefix, self._folder, self._stack = f"sensi-{uuid.uuid4().hex[:6]}", folder, stack
        for name in [_SWITCH, *names]:
            if subprocess.run([program("ip"), "netns", "add", self._space(name)], capture_output=True).returncode:
                missing("needs the right to make network namespaces")
            stack.callback(subprocess.run, ["ip", "netns", "delete", self._space(name)])
        self._ip(_SWITCH, "link add network up type bridge")
        for name, address in self.address.items():
            self._ip(_SWITCH, f"link add {name} up master network type veth peer eth0 netns {self._space(name)}")
            self._ip(name, f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up")

    def _space(self, host):
        return f"{self._prefix}-{host}"

    def _ip(self, host, *commands):
        subprocess.run(["ip", "-n", self._space(host), "-batch", "-"], input="\n".join(commands), text=True, check=True)

    def on(self, host, *command):
        """A command as it runs on a host, under that host's name."""
        named = ["unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', host]
        return ["nsenter", f"--net=/run/netns/{self._space(host)}", *named, *map(str, command)]

    def start(self, host, *command, **options):
        """A process, whose output is added to HOST.log. It ends with the hosts, and so do its children."""
        with (self._folder / f"{host}.log").open("a") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, "cwd": self._folder} | options
            process = subprocess.Popen(self.on(host, *command), start_new_session=True, **options)
        self._stack.callback(end, process)
        return process

    @contextmanager
    def partition(self, host, others, resets=False):
        """No packet passes between a host and the others. With `resets`, their connections are broken at once."""
        table, addresses = f"cut{uuid.uuid4().hex[:8]}", ", ".join(self.address[other] for other in others)
        verdict = "meta l4proto tcp reject with tcp reset" if resets else "drop"
        chains = "".join(
            f"chain {hook} {{ type filter hook {hook} priority 0; {'tcp flags & rst == rst accept;' * resets}"
            f" ip {side} {{ {addresses} }} {verdict}; }};"
            for hook, side in (("input", "saddr"), ("output", "daddr"))
        )
        subprocess.run(self.on(host, program("nft"), f"table ip {table} {{ {chains} }}"), check=True)
        try:
            yield
        finally:
            subprocess.run(self.on(host, "nft", f"delete table ip {table}"), check=True)

    @contextmanager
    def delay(self, host, milliseconds):
        """In each direction, with a quarter of it as jitter. It goes through VDE, as not every kernel has netem."""
        name = f"d{uuid.uuid4().hex[:8]}"
        self._ip(
            _SWITCH,
            f"link add {name} up type bridge",
            *(f"tuntap add {name}{side} mode tap" for side in "ab"),
            f"link set {name}a up master {name}",
            f"link set {name}b up master network",
        )
        socket = f"/tmp/{self._prefix}-{name}"  # the test's folder may be too long for a socket's name
        hub = self.start(
            _SWITCH, program("vde_switch"), "--hub", "--tap", f"{name}a", "--sock", socket, stdin=subprocess.PIPE
        )
        wait_until(lambda: Path(socket, "ctl").exists())
        wire = [program("wirefilter"), "-v", f"{socket}:tap://{name}b", "-d", f"{milliseconds}+{milliseconds // 4}"]
        filter_ = self.start(_SWITCH, *wire, stdin=subprocess.PIPE)
        self._ip(_SWITCH, f"link set {host} master {name}")
        try:
            yield
        finally:
            self._ip(_SWITCH, f"link set {host} master network")
            end(filter_), end(hub)
            self._ip(_SWITCH, *(f"link delete {name}{side}" for side in ("", "a", "b")))
            shutil.rmtree(socket, ignore_errors=True)


def end(process):
    """Kill a process that `start` gave, with its group."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@contextmanager
def hosts(names, folder):
    with ExitStack() as stack:
        yield Hosts(names, folder, stack)
