"""The script of a job of workers. dask-jobqueue writes it; this adds what each queue needs."""

import math
import os
import re
import shlex
import signal
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from sensi.cluster.allocation import folder_of, worker_flags
from sensi.cluster.files import JobQueue, plain_word
from sensi.errors import InputError, how_to_install, under

_SEARCH_PATHS = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH")
_NAME_FLAGS = {"slurm": "-J|--job-name", "pbs": "-N", "lsf": "-J", "sge": "-N"}


class Script(NamedTuple):
    text: str
    workers: int
    is_piped: bool  # whether the queue takes it on standard input


def write_script(spec: JobQueue, name: str, address: str, keys: Path | None) -> Script:
    """`name` is that of the job, of its log and of its workers."""
    with under("folder"):
        plain_word(str(folder_of(spec)))
    log = log_of(spec, name)
    options = {
        "queue": spec.queue,
        "account" if spec.type in ("slurm", "pbs") else "project": spec.account,
        "cores": spec.cores,
        "processes": spec.cores,
        "memory": spec.memory or f"{2 * spec.cores} GB",
        "walltime": _walltime(spec),
        "python": spec.python or plain_word(sys.executable),
        "job_name": name,
        "job_extra_directives": [*_own_directives(spec, log), *spec.directives],
        "job_script_prologue": [f"exec >>{log} 2>&1", *_prologue(spec)],
        "worker_extra_args": worker_flags(spec, keys),
    }
    try:
        job = _job_class(spec.type)(scheduler=address, name=name, **(options | spec.options))
    except (TypeError, ValueError) as error:
        raise InputError(f"dask-jobqueue refuses this cluster file: {error}") from None
    return Script(job.job_script(), job.worker_processes, getattr(job, "use_stdin", False))


def log_of(spec: JobQueue, name: str) -> Path:
    return folder_of(spec) / f"{name}.log"


def renames_jobs(spec: JobQueue) -> bool:
    return "job_name" in spec.options or _has_directive(spec, _NAME_FLAGS[spec.type])


def lacks_slots(spec: JobQueue) -> bool:
    """Grid Engine gives a job one core, unless it asks for a parallel environment, whose name differs by site."""
    return spec.type == "sge" and spec.cores > 1 and not _has_directive(spec, "-pe")


@cache
def _job_class(kind: str) -> Any:
    try:
        # Importing it would take over Ctrl-C, and fail outside the main thread.
        with mock.patch.object(signal, "signal"):
            return getattr(import_module(f"dask_jobqueue.{kind}"), f"{kind.upper()}Job")
    except ImportError:
        raise InputError(f"job queues need dask-jobqueue. {how_to_install('hpc')}") from None


def _walltime(spec: JobQueue) -> str:
    """In the queue's own form. Two numbers alone are minutes and seconds, but to LSF hours and minutes."""
    days, _, clock = spec.walltime.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if spec.type == "slurm":
        return spec.walltime
    if len(parts) == 2:
        parts = [*parts, 0] if days or spec.type == "lsf" else [0, *parts]
    seconds = int(days or 0) * 86400 + parts[0] * 3600 + parts[1] * 60 + parts[2]
    if spec.type == "lsf":
        return "{:02}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _has_directive(spec: JobQueue, flags: str) -> bool:
    directives = spec.options.get("job_extra_directives") or spec.directives
    return any(re.search(rf"(^|\s)({flags})", str(line)) for line in directives)


def _own_directives(spec: JobQueue, log: Path) -> list[str]:
    # Grid Engine ignores the script's first line, and its default shell is csh.
    shell = ["-S /bin/bash"] if spec.type == "sge" else []
    if "log_directory" in spec.options or _has_directive(spec, "-o|--output"):
        return shell
    # The queue's own output says why it killed a job. It would otherwise litter the working folder, or be mailed.
    output = {
        "slurm": [f"--output={log}", "--open-mode=append"],
        "pbs": ["-j oe", f"-o {log.with_suffix('.out')}"],  # it is copied over the file when the job ends
        "lsf": [f"-o {log}"],
        "sge": [f"-o {log}"],
    }
    is_misread = spec.type in ("pbs", "sge") and re.search("[,:]", str(log))  # as a list, or as HOST:PATH
    return shell if is_misread else [*shell, *output[spec.type]]


def _prologue(spec: JobQueue) -> list[str]:
    """Slurm and LSF give a job the environment and the working folder of its submission. The others need help."""
    if spec.type in ("slurm", "lsf"):
        return spec.prologue
    # Not the whole environment, as -V would: the queue may show it to other users, with any secrets.
    paths = {} if spec.python else {name: value for name in _SEARCH_PATHS if (value := os.environ.get(name))}
    exports = [f'export {name}={shlex.quote(value)}"${{{name}:+:${name}}}"' for name, value in paths.items()]
    # Last, since a prologue for PBS starts at home, and may go elsewhere itself.
    move = ['if [ . -ef "$HOME" ]; then cd "$PBS_O_WORKDIR"; fi'] if spec.type == "pbs" else []
    return [*exports, *spec.prologue, *move]
