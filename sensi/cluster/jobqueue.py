"""Workers as jobs on Slurm, PBS, LSF or SGE. dask-jobqueue writes, submits and cancels them; this watches over them."""

import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

from distributed import Client

from sensi.cluster.allocation import folder_of, reachable_scheduler, worker_flags
from sensi.cluster.files import JobQueue, plain_word
from sensi.cluster.workers import Workers, last_lines, own_dashboard, scheduler_of
from sensi.errors import InputError, StudyError, under

POLL_SECONDS = 5.0
_FAILED_STARTS = 2  # per job that is wanted, in a row
_GRACE_SECONDS = 10.0  # in which a job may restart a crashed worker itself
_STATUS = {"slurm": ["squeue", "-h", "-o", "%T %r", "-j"], "pbs": ["qstat"], "lsf": ["bjobs"], "sge": ["qstat", "-j"]}
_ENDED = ("COMPLETING", " EXIT ", " DONE ")


def _job_class(kind: str) -> Any:
    try:
        # Importing it would take over Ctrl-C, and fail outside the main thread.
        with mock.patch.object(signal, "signal"):
            return getattr(import_module(f"dask_jobqueue.{kind}"), f"{kind.upper()}Job")
    except ImportError:
        raise InputError('job queues need dask-jobqueue. In Sensi\'s folder, run: pip install ".[hpc]"') from None


def _make_job(spec: JobQueue, name: str, address: str, keys: Path | None) -> Any:
    with under("folder"):
        folder = plain_word(str(folder_of(spec)))
    drops_seconds = spec.type == "lsf" and spec.walltime.count(":") == 2
    options = {
        "queue": spec.queue,
        "account" if spec.type in ("slurm", "pbs") else "project": spec.account,
        "cores": spec.cores,
        "processes": spec.cores,
        "memory": spec.memory or f"{2 * spec.cores} GB",
        "walltime": spec.walltime.rpartition(":")[0] if drops_seconds else spec.walltime,
        "python": spec.python or plain_word(sys.executable),
        "job_name": "sensi",
        "job_extra_directives": ["--output=/dev/null", *spec.directives] if spec.type == "slurm" else spec.directives,
        "job_script_prologue": [f"exec >{folder}/{name}.log 2>&1", *spec.prologue],
        "worker_extra_args": worker_flags(spec, keys),
    }
    try:
        return _job_class(spec.type)(scheduler=address, name=name, **(options | spec.options))
    except (TypeError, ValueError) as error:
        raise InputError(f"dask-jobqueue refuses this cluster file: {error}") from None


def dry_run(spec: JobQueue) -> str:
    return str(_make_job(spec, "JOB", "SCHEDULER", folder_of(spec) / "keys" if spec.tls else None).job_script())


@dataclass
class _Submitted:
    name: str
    job: Any
    last_seen: float | None = None  # when one of its workers was last connected


class _Jobs(Workers):
    def __init__(self, spec: JobQueue, client: Client, keys: Path | None) -> None:
        self.threads, self.patience = spec.jobs * spec.cores, spec.wait
        self.dashboard = own_dashboard(client)
        self._spec, self._client, self._keys = spec, client, keys
        self._jobs: list[_Submitted] = []
        self._failed: list[_Submitted] = []
        self._next_poll = 0.0

    def maintain(self, present: Collection[str]) -> None:
        now = time.monotonic()
        is_due = now > self._next_poll
        for one in list(self._jobs):
            if any(name.startswith(one.name) for name in present):
                self._failed = [] if one.last_seen is None else self._failed
                one.last_seen = now
            elif (one.last_seen and now - one.last_seen > _GRACE_SECONDS) or (is_due and self._state(one) is None):
                self._failed += [one] * (one.last_seen is None)
                self._cancel(one)
        self._next_poll = now + POLL_SECONDS if is_due else self._next_poll
        if len(self._failed) < _FAILED_STARTS * self._spec.jobs:
            while len(self._jobs) < self._spec.jobs:
                self._submit()
        elif not present:
            raise StudyError(f"{len(self._failed)} jobs ended before their workers arrived. {self.why_absent()}")

    def why_absent(self) -> str:
        one = (self._failed or self._jobs)[-1]
        log = last_lines(folder_of(self._spec) / f"{one.name}.log")
        return f"Job {one.job.job_id} is {self._state(one) or 'over'}. Its log is {log}"

    def _submit(self) -> None:
        name = f"job-{uuid.uuid4().hex[:8]}"
        job = _make_job(self._spec, name, scheduler_of(self._client).address, self._keys)
        self._jobs.append(_Submitted(name, job))  # first, so that Ctrl-C can't lose it
        try:
            self._client.sync(job.start)
        except FileNotFoundError:
            raise StudyError(f"'{job.submit_command}' isn't here. Run this on the cluster's login node.") from None
        except (RuntimeError, ValueError) as error:
            cause = str(error).rpartition("stderr:")[2].strip()
            raise StudyError(f"the job was rejected: {cause}\nSee its script with --dry-run.") from None

    def _state(self, one: _Submitted) -> str | None:
        """What the queue says of a job; None once it is over."""
        try:
            command = [*_STATUS[self._spec.type], one.job.job_id]
            answer = subprocess.run(command, capture_output=True, text=True, timeout=20)
        except (OSError, subprocess.TimeoutExpired):
            return "unknown"
        state = answer.stdout.strip()
        return None if answer.returncode or not state or any(word in state for word in _ENDED) else state

    def _cancel(self, one: _Submitted) -> None:
        self._jobs.remove(one)
        with suppress(OSError, RuntimeError):
            self._client.sync(one.job.close)

    def stop(self) -> None:
        for one in list(self._jobs):
            self._cancel(one)


@contextmanager
def start(spec: JobQueue) -> Iterator[tuple[Client, Workers]]:
    dry_run(spec)  # refuses a bad file before anything is written
    with reachable_scheduler(spec) as (client, keys):
        jobs = _Jobs(spec, client, keys)
        try:
            jobs.maintain(())
            yield client, jobs
        finally:
            jobs.stop()
