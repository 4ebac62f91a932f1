"""A client, a scheduler, three workers and an S3 server, each on a host of its own, with TLS between Dask's parts."""

import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import psutil

import sensi
from sensi.cluster.tls import flags_for
from sensi.cluster.workers import SCHEDULER_SETTINGS
from tests.cluster.hosts import end, hosts
from tests.needs import ROOT, program
from tests.study.launching import wait_until
from tests.study.specs import COMMAND

WORKERS = ("one", "two", "three")
WITH_A_NANNY = "one"
STORE = "s3://bucket/study.zarr"
_S3 = """
import sys, s3fs
files = s3fs.S3FileSystem()
files.get(sys.argv[1], sys.argv[2], recursive=True) if sys.argv[1:] else files.mkdir("bucket")
"""


class Site:
    """A scheduler or a worker that ends is started again, as by a service manager. A client that ends is not."""

    def __init__(self, network, folder, settings, environment):
        self.hosts, self.folder, self.processes = network, folder, {}
        s3 = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "EC2_METADATA_DISABLED": "true"}
        s3 |= {"ENDPOINT_URL": f"http://{network.address['s3']}:9000", "DEFAULT_REGION": "us-east-1"}
        self._environment = (
            {name: value for name, value in os.environ.items() if not re.search("(?i)_proxy$|^AWS_", name)}
            | {f"AWS_{name}": value for name, value in s3.items()}
            | {f"DASK_{name.upper().replace('.', '__').replace('-', '_')}": str(one) for name, one in settings.items()}
            | environment
        )
        self._lock, self._is_over = threading.RLock(), threading.Event()
        self._keeper = threading.Thread(target=self._keep)

    def _command(self, host):
        address, dask = self.hosts.address, [sys.executable, "-m", "dask"]
        scheduler = f"tls://{address['scheduler']}:8786"
        listening = ["--host", address[host], "--dashboard-address", "127.0.0.1:0", *flags_for(self.folder / "keys")]
        if host == "s3":
            return [sys.executable, "-m", "moto.server", "-H", address[host], "-p", "9000"]
        if host == "client":
            return [
                *COMMAND,
                "run",
                "study.yaml",
                "--no-report",
                "--out",
                STORE,
                "--scheduler",
                scheduler,
                "--tls=keys",
            ]
        if host == "scheduler":
            return [*dask, "scheduler", "--protocol", "tls", "--no-dashboard", *listening]
        nanny = "--nanny" if host == WITH_A_NANNY else "--no-nanny"
        return [*dask, "worker", scheduler, nanny, "--nthreads=1", "--memory-limit=0", "--no-dashboard", *listening]

    def start(self, host):
        with self._lock:
            self.processes[host] = self.hosts.start(host, *self._command(host), env=self._environment)

    def restart(self, *names):
        with self._lock:
            for host in names:
                end(self.processes[host])
            for host in names:
                self.start(host)

    def _keep(self):
        while not self._is_over.wait(0.2):
            with self._lock:
                for host in ("scheduler", *WORKERS):
                    if self.processes[host].poll() is not None:
                        self.start(host)

    def open(self):
        program("openssl")
        subprocess.run([ROOT / "deploy/make-keys.sh", self.folder / "keys"], check=True)
        for host in ("s3", "scheduler", *WORKERS):
            self.start(host)
        self._keeper.start()
        wait_until(lambda: "Running on" in self.log("s3"))
        self._use_s3()

    def close(self):
        self._is_over.set()
        if self._keeper.is_alive():
            self._keeper.join()

    def _use_s3(self, *arguments):
        subprocess.run(
            self.hosts.on("client", sys.executable, "-c", _S3, *arguments), env=self._environment, check=True
        )

    def log(self, host):
        return (self.folder / f"{host}.log").read_text(errors="replace")

    def writers(self):
        """The worker behind each write to the store so far."""
        by_address = {self.hosts.address[host]: host for host in WORKERS}
        puts = re.findall(r"(?m)^(\S+) - - .*PUT /bucket/(?!\S*preflight)", self.log("s3"))
        return [by_address[address] for address in puts if address in by_address]

    def process(self, host):
        """The one that does the host's work: a nanny's is its worker."""
        process = psutil.Process(self.processes[host].pid)
        workers = [one for one in process.children() if "--multiprocessing-fork" in one.cmdline()]
        return workers[0] if workers else process

    @contextmanager
    def stopped(self, host):
        process = None
        with self._lock, suppress(psutil.NoSuchProcess):  # it may be ending by itself
            (process := self.process(host)).send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            with suppress(psutil.NoSuchProcess):
                process and process.send_signal(signal.SIGCONT)

    def result(self, seconds=600):
        """Once the client has ended well. It is read from a copy, as this process is on none of the hosts."""
        assert self.processes["client"].wait(seconds) == 0, self.log("client")
        assert "Traceback" not in self.log("client")
        self._use_s3(STORE, self.folder / "copy.zarr")
        return sensi.open_result(self.folder / "copy.zarr")


@contextmanager
def site(folder, settings=None, **environment):
    """`settings` are Dask's, for all hosts. The client, once started, runs the folder's study.yaml."""
    advised = {f"distributed.scheduler.{name}": value for name, value in SCHEDULER_SETTINGS.items()}
    with hosts(["client", "scheduler", "s3", *WORKERS], folder) as network:
        made = Site(network, folder, advised | (settings or {}), environment)
        try:
            made.open()
            yield made
        finally:
            made.close()
