"""Everything inside one Slurm allocation: the scheduler here, and a worker per task through srun."""

import os
import shlex
import socket
import subprocess
import sys
import uuid
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client

from sensi.cluster.files import Allocation
from sensi.cluster.tls import flags_for, security_from, temporary_keys
from sensi.cluster.workers import LOOPBACK, Workers, last_lines, own_dashboard, own_scheduler, scheduler_of
from sensi.errors import InputError, StudyError


@contextmanager
def reachable_scheduler(spec: Allocation) -> Iterator[tuple[Client, Path | None]]:
    """A scheduler that other machines can reach, and the folder of its keys."""
    folder = folder_of(spec)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        keys = stack.enter_context(temporary_keys(folder)) if spec.tls else None
        host = spec.host or socket.gethostname()
        place = {"interface": spec.interface, "host": None} if spec.interface else {"host": host}
        yield stack.enter_context(own_scheduler(**place, security=security_from(keys) if keys else None)), keys


def folder_of(spec: Allocation) -> Path:
    return Path(spec.folder).expanduser().absolute()


def worker_flags(spec: Allocation, keys: Path | None) -> list[str]:
    flags = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", *(flags_for(keys) if keys else [])]
    return flags + (["--interface", spec.interface] if spec.interface else [])


def _command(spec: Allocation, address: str, keys: Path | None) -> list[str]:
    worker = [spec.python or sys.executable, "-m", "dask", "worker", address, "--nthreads", "1", "--memory-limit", "0"]
    return ["srun", "--overlap", "--kill-on-bad-exit=0", *worker, "--death-timeout", "60", *worker_flags(spec, keys)]


def dry_run(spec: Allocation) -> str:
    return shlex.join(_command(spec, "SCHEDULER", folder_of(spec) / "keys" if spec.tls else None))


class _Step(Workers):
    def __init__(self, spec: Allocation, client: Client, step: subprocess.Popen[bytes], log: Path) -> None:
        self.threads, self.patience = int(os.environ.get("SLURM_NTASKS", "1")), spec.wait
        self._step, self._log, self.dashboard = step, log, own_dashboard(client)

    def maintain(self, present: Collection[str]) -> None:
        if self._step.poll() is not None:
            raise StudyError(f"srun ended with status {self._step.returncode}. {self.why_absent()}")

    def why_absent(self) -> str:
        return last_lines(self._log)


@contextmanager
def start(spec: Allocation) -> Iterator[tuple[Client, Workers]]:
    if "SLURM_JOB_ID" not in os.environ:
        message = "a cluster of type allocation needs a Slurm job around it. Use sbatch, as deploy/study.sbatch does."
        raise InputError(message)
    log = folder_of(spec) / f"workers-{uuid.uuid4().hex[:8]}.log"
    with reachable_scheduler(spec) as (client, keys), log.open("wb") as stream:
        command = _command(spec, scheduler_of(client).address, keys)
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream) as step:
            try:
                yield client, _Step(spec, client, step, log)
            finally:
                step.terminate()
