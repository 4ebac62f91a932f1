"""The commands of Slurm, PBS, LSF and Grid Engine, and what their answers mean."""

import getpass
import math
import os
import re
import signal
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from sensi.cluster.jobscript import Script

COMMAND_SECONDS = 60.0
_BUSY = re.compile(
    "unable to contact|timed out|zero bytes were|standby mode|temporarily|communication \\w+ failure"  # Slurm
    "|unable to create job record"
    "|cannot connect to|unable to communicate|connection refused|end of file|premature end of message"  # PBS
    "|lsf is down|not responding|communication timeout|timeout on connect"  # LSF
    "|commlib error|unable to send message|failed receiving gdi",  # Grid Engine
    re.IGNORECASE,
)


class Refused(Exception):
    """The queue didn't take a job."""


class NoAnswer(Exception):
    """The queue is busy, down or not understood. What was asked of it may have been done all the same."""


class State(NamedTuple):
    text: str
    is_over: bool = False  # it will bring no workers
    is_stuck: bool = False  # over, but in the queue until it is cancelled


_FORGOTTEN = State("over", is_over=True)


class _Reply(NamedTuple):
    program: str
    status: int
    output: str
    errors: str

    @property
    def text(self) -> str:
        return f"{self.errors}\n{self.output}"

    @property
    def cause(self) -> str:
        lines = dict.fromkeys(filter(None, map(str.strip, self.text.splitlines())))
        return " ".join(lines)[:600].rstrip(".") or f"{self.program} ended with status {self.status} and no output"

    def require_contact(self) -> None:
        if self.status < 0 or (self.status and _BUSY.search(self.text)):
            raise NoAnswer(self.cause)


class Queue(ABC):
    submit_program: str
    cancel_program: str
    _receipt: str  # finds the id in the answer to a submission

    def __init__(self) -> None:
        self.deadline = math.inf  # on the monotonic clock; it also cuts short a command that is running

    def submit(self, script: Script) -> str:
        """The new job's id."""
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "sensi.sh"
            file.write_text(script.text)
            if script.is_piped:
                reply = self._run(self.submit_program, source=file)
            else:
                reply = self._run(self.submit_program, str(file))
        if job := self._read_receipt(reply.output):
            return job
        reply.require_contact()
        if reply.status:
            raise Refused(reply.cause)
        raise NoAnswer(f"{self.submit_program} gave no job id: {reply.cause}")

    def states(self, jobs: Sequence[str]) -> dict[str, State]:
        """Of those jobs that the queue says anything about. Its silence never means that a job is over."""
        states, reply = self._ask_states(jobs)
        if not (known := {job: states[job] for job in jobs if job in states}):
            raise NoAnswer(reply.cause)
        return known

    def find(self, name: str) -> str | None:
        """The id of the job of this name."""
        reply, pattern = self._ask_name(name)
        reply.require_contact()
        return match[1] if (match := re.search(pattern, reply.output, re.MULTILINE)) else None

    def cancel(self, jobs: Sequence[str]) -> dict[str, str]:
        """Gives the jobs that may still be there, each with the cause."""
        try:
            reply = self._run(*self.cancel_command(jobs))
            reply.require_contact()
        except NoAnswer as error:
            return dict.fromkeys(jobs, str(error))
        if not reply.status:
            return {}
        with suppress(NoAnswer):  # most queues also fail on a job that has ended
            gone = {job for job, state in self.states(jobs).items() if state.is_over and not state.is_stuck}
            jobs = [job for job in jobs if job not in gone]
        return dict.fromkeys(jobs, reply.cause)

    def cancel_command(self, jobs: Sequence[str]) -> list[str]:
        return [self.cancel_program, *jobs]

    def _read_receipt(self, output: str) -> str | None:
        return match[1] if (match := re.search(self._receipt, output, re.MULTILINE)) else None

    @abstractmethod
    def _ask_states(self, jobs: Sequence[str]) -> tuple[dict[str, State], _Reply]: ...

    @abstractmethod
    def _ask_name(self, name: str) -> tuple[_Reply, str]:
        """The reply, and the pattern of an id in it."""

    def _environment(self) -> dict[str, str]:
        return dict(os.environ)

    def _run(self, *command: str, source: Path = Path(os.devnull)) -> _Reply:
        program, began = command[0], time.monotonic()
        if began > self.deadline:
            raise NoAnswer(f"there was no time left for {program}")
        # Files, not pipes, which a daemon that the command starts would hold open.
        with source.open("rb") as stdin, tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            try:
                # In a session of its own, so that Ctrl-C doesn't cut it off between a submission and its receipt.
                process = subprocess.Popen(
                    command, stdin=stdin, stdout=output, stderr=errors, env=self._environment(), start_new_session=True
                )
            except FileNotFoundError:
                return _Reply(program, 127, "", f"'{program}' isn't here. Run this on the cluster's login node")
            except OSError as error:
                return _Reply(program, 126, "", f"{program} didn't start: {error}")
            try:
                while process.poll() is None and time.monotonic() < min(began + COMMAND_SECONDS, self.deadline):
                    time.sleep(0.01)
            finally:
                if is_late := process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
                    process.wait()
            output.seek(0)
            errors.seek(0)
            note = f"{program} took over {time.monotonic() - began:.0f} s.\n" if is_late else ""
            said, complained = (stream.read().decode(errors="replace") for stream in (output, errors))
        return _Reply(program, process.returncode, said, note + complained)


class _Slurm(Queue):
    submit_program, cancel_program = "sbatch", "scancel"
    _receipt = r"^(?:Submitted batch job )?(\d+)(?:(?: on cluster |;)(\S+))?\s*$"
    _ENDED = (
        *("BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"),
        *("PREEMPTED", "SPECIAL_EXIT", "STAGE_OUT", "TIMEOUT"),
    )
    _cluster: tuple[str, ...] = ()  # where a directive sends the jobs to another than the login node's

    def cancel_command(self, jobs: Sequence[str]) -> list[str]:
        return [self.cancel_program, *self._cluster, *jobs]

    def _read_receipt(self, output: str) -> str | None:
        if (match := re.search(self._receipt, output, re.MULTILINE)) and match[2]:
            self._cluster = (f"--clusters={match[2]}",)
        return super()._read_receipt(output)

    def _ask_states(self, jobs: Sequence[str]) -> tuple[dict[str, State], _Reply]:
        reply = self._squeue("--states=all", "--format=%i %T %r", f"--jobs={','.join(jobs)}")
        states = {
            job: State(f"{state} {reason}".removesuffix(" None"), state in self._ENDED, state == "SPECIAL_EXIT")
            for job, state, reason in re.findall(r"^(\d+) ([A-Z_]+) (.*)$", reply.output, re.MULTILINE)
        }
        if len(jobs) == 1 and "Invalid job id specified" in reply.errors:
            states[jobs[0]] = _FORGOTTEN
        elif len(jobs) > 1 and not reply.status:
            # Of several jobs, it just leaves out those that it has forgotten, minutes after their end.
            for job in [job for job in jobs if job not in states]:
                more, reply = self._ask_states([job])
                if not more:
                    break
                states |= more
        return states, reply

    def _ask_name(self, name: str) -> tuple[_Reply, str]:
        return self._squeue("--format=%i", f"--name={name}"), r"^(\d+)$"

    def _squeue(self, *options: str) -> _Reply:
        # With a user, the controller doesn't send everyone's jobs.
        return self._run("squeue", *self._cluster, "--noheader", "--all", f"--user={os.getuid()}", *options)

    def _environment(self) -> dict[str, str]:
        # These are filters, with which squeue would hide a job and scancel would pass over it.
        return {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}


class _PBS(Queue):
    """PBS Pro, OpenPBS and Torque."""

    submit_program, cancel_program = "qsub", "qdel"
    _receipt = r"^(\d+(?:\.[\w.@-]+)?)\s*$"

    def _ask_states(self, jobs: Sequence[str]) -> tuple[dict[str, State], _Reply]:
        reply = self._run("qstat", "-f", *jobs)
        by_number = {job.partition(".")[0]: job for job in jobs}  # the server's name comes short or long
        gone = re.findall(r"Unknown Job Id (?:Error )?(\d+)|(\d+)\S* Job has finished", reply.errors)
        states = dict.fromkeys(map("".join, gone), _FORGOTTEN)
        for record in reply.output.replace("\n\t", "").split("Job Id: ")[1:]:  # a tab continues a line
            fields = dict(re.findall(r"^ +(job_state|comment) = (.*)$", record, re.MULTILINE))
            if state := fields.get("job_state"):
                text = f"in state {state}" + (f" ({fields['comment']})" if "comment" in fields else "")
                states[re.split(r"[.\s]", record)[0]] = State(text, state in ("C", "E", "F"))
        return {by_number[number]: state for number, state in states.items() if number in by_number}, reply

    def _ask_name(self, name: str) -> tuple[_Reply, str]:
        return self._run("qselect", "-N", name), self._receipt


class _LSF(Queue):
    submit_program, cancel_program = "bsub", "bkill"
    _receipt = r"Job <(\d+)> is submitted"
    _ROW = r"^(\d+) +\S+ +([A-Z]+) "

    def _ask_states(self, jobs: Sequence[str]) -> tuple[dict[str, State], _Reply]:
        reply = self._run("bjobs", "-a", "-w", *jobs)
        states = dict.fromkeys(re.findall(r"Job <(\d+)> is not found", reply.text), _FORGOTTEN)
        for job, state in re.findall(self._ROW, reply.output, re.MULTILINE):
            states[job] = State(state, state in ("DONE", "EXIT", "ZOMBI"))
        return states, reply

    def _ask_name(self, name: str) -> tuple[_Reply, str]:
        return self._run("bjobs", "-w", "-J", name), self._ROW

    def _environment(self) -> dict[str, str]:
        return {"LSB_NTRIES": "1", **os.environ}  # or its commands try for ever


class _GridEngine(Queue):
    submit_program, cancel_program = "qsub", "qdel"
    _receipt = r"^(?:Your job )?(\d+)(?: \(.*\) has been submitted)?\s*$"
    _NUMBER = r"^job_number: +(\d+)"

    def _ask_states(self, jobs: Sequence[str]) -> tuple[dict[str, State], _Reply]:
        reply = self._run("qstat", "-xml", "-u", getpass.getuser())
        try:
            rows = ElementTree.fromstring(reply.output).iter("job_list")
        except ElementTree.ParseError:
            return {}, reply
        letters = {row.findtext("JB_job_number", ""): row.findtext("state", "") for row in rows}
        states = {
            job: State(f"in state {state}", "d" in state or "E" in state, "E" in state and "d" not in state)
            for job, state in letters.items()
        }
        # The list has no reasons, and a site's defaults may hide jobs from it.
        if unclear := [job for job in jobs if job not in states or states[job].is_stuck]:
            reply = self._run("qstat", "-j", ",".join(unclear))
            _, *parts = re.split(self._NUMBER, reply.output, flags=re.MULTILINE)
            records = dict(zip(parts[::2], parts[1::2], strict=True))
            # It says that jobs don't exist only if none does.
            if (records and not reply.status) or "Following jobs do not exist" in reply.text:
                states |= {job: self._detailed(states.get(job), records.get(job)) for job in unclear}
        return states, reply

    @staticmethod
    def _detailed(listed: State | None, record: str | None) -> State:
        if record is None:
            return _FORGOTTEN
        state = listed or State("in the queue")
        reason = re.search(r"^error reason +\d+: +(.*)", record, re.MULTILINE)
        return state._replace(text=f"{state.text} ({reason[1].strip()})") if reason else state

    def _ask_name(self, name: str) -> tuple[_Reply, str]:
        return self._run("qstat", "-j", name), self._NUMBER


QUEUES: dict[str, type[Queue]] = {"slurm": _Slurm, "pbs": _PBS, "lsf": _LSF, "sge": _GridEngine}
