"""Workers as jobs on Slurm, PBS, LSF or SGE: keeps enough of them in the queue, and leaves none behind."""

import shlex
import sys
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

from sensi.cluster.allocation import folder_of, reachable_scheduler
from sensi.cluster.files import JobQueue
from sensi.cluster.jobscript import lacks_slots, log_of, renames_jobs, write_script
from sensi.cluster.queues import QUEUES, NoAnswer, Refused, State
from sensi.cluster.workers import Workers, last_lines, own_dashboard, scheduler_of
from sensi.errors import StudyError
from sensi.inputs.urls import redact

_FAILED_STARTS = 2  # per job that is wanted, in a row
_GRACE_SECONDS = 10.0  # in which a job may restart a crashed worker itself
_SHORT_SECONDS = 120.0  # for which a job may lack some of its workers before that is said
_LOOKS = 3  # for a job whose submission got no answer: a busy controller may take it after the first look
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0  # seconds between two queries, or two tries
_FINISH_SECONDS, _CANCEL_SECONDS = 5.0, 30.0  # at the end: for a command that is running, and to cancel the jobs


def dry_run(spec: JobQueue) -> str:
    return write_script(spec, "JOB", "SCHEDULER", folder_of(spec) / "keys" if spec.tls else None).text


@dataclass(eq=False)
class _Job:
    name: str
    workers: int
    id: str = ""
    state: State | None = None
    connected: int = 0
    last_seen: float | None = None  # when one of its workers was last connected
    last_whole: float = 0.0  # when all were, or the first arrived
    looks: int = 0


@dataclass
class _Backoff:
    due: float = 0.0
    pause: float = _FIRST_PAUSE

    def put_off(self, now: float) -> None:
        self.due, self.pause = now + self.pause, min(2 * self.pause, _LONGEST_PAUSE)


class Jobs:
    """`tend` and `cancel_all` wait for the queue. `see`, `news` and `why_absent` don't, and may run beside `tend`."""

    def __init__(
        self, spec: JobQueue, address: str, keys: Path | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._spec, self._address, self._keys, self._clock = spec, address, keys, clock
        self.queue = QUEUES[spec.type]()
        self.is_closing = False
        self._jobs: list[_Job] = []
        self._unconfirmed: list[_Job] = []  # their submission got no answer
        self._failed: list[_Job] = []  # those that ended before their workers arrived, since any last did
        self._to_cancel: list[str] = []
        self._polls, self._submissions, self._cancellations = _Backoff(), _Backoff(), _Backoff()
        self._submit_failure = self._status_failure = self._cancel_failure = ""
        self._has_submitted = False
        self._seen_at = 0.0
        self._news: deque[str] = deque()
        self._told: set[str] = set()
        if lacks_slots(spec):
            example = f"directives: [-pe smp {spec.cores}]"
            self._tell("slots", f"Each job has {spec.cores} workers but asks for one core. Add, say, `{example}`.")

    def see(self, present: Collection[str]) -> None:
        now = self._clock()
        counts = Counter("-".join(name.split("-")[:2]) for name in present)  # a job's workers are NAME-0, NAME-1, ...
        for job in list(self._jobs):
            job.connected = counts[job.name]
            if not job.connected:
                continue
            if job.last_seen is None:
                self._failed, job.last_whole = [], now
            job.last_seen = now
            if job.connected >= job.workers:
                job.last_whole = now
            elif now - job.last_whole > _SHORT_SECONDS:
                # Its replacement might wait for hours, so that is for the user to choose.
                command = shlex.join(self.queue.cancel_command([job.id]))
                count = f"{job.connected} of its {job.workers} workers"
                self._tell(job.name, f"Job {job.id} goes on with {count}. To have it replaced, run: {command}")
        self._seen_at = now

    def news(self) -> list[str]:
        return [self._news.popleft() for _ in range(len(self._news))]

    def tend(self) -> None:
        for job in list(self._jobs):
            if job.last_seen is not None and self._seen_at - job.last_seen > _GRACE_SECONDS:
                self._drop(job)
        if self._clock() >= self._polls.due:
            self._poll()
        if self._to_cancel and self._clock() >= self._cancellations.due:
            self._cancel()
        if len(failed := self._failed) >= _FAILED_STARTS * self._spec.jobs:
            message = f"{len(failed)} jobs ended before their workers arrived. {self._describe(failed[-1])}"
            if all(job.last_seen is None for job in self._jobs):
                raise StudyError(redact(message))
            self._tell("failed", f"The study goes on, but {message}")
        while len(self._jobs) < self._spec.jobs and self._clock() >= self._submissions.due and not self.is_closing:
            self._submit()

    def why_absent(self) -> str:
        causes = [f"The last submission failed: {self._submit_failure}."] if self._submit_failure else []
        causes += [self._describe(job) for job in (self._jobs[:1] + self._failed[-1:])]
        return "\n".join(causes) or f"{self.queue.submit_program} hasn't answered yet."

    def cancel_all(self) -> None:
        with suppress(NoAnswer):
            self._confirm()
        for job in list(self._jobs):
            self._drop(job)
        for _ in range(2):
            if self._to_cancel:
                self._cancel()

    def left_behind(self) -> list[str]:
        sentences = []
        if ids := [*self._to_cancel, *(job.id for job in self._jobs)]:
            cause, command = self._cancel_failure or "interrupted", shlex.join(self.queue.cancel_command(ids))
            sentences.append(redact(f"Some jobs could not be cancelled ({cause}). Run: {command}"))
        if names := [job.name for job in self._unconfirmed if not job.looks]:
            which = "" if renames_jobs(self._spec) else f", named {' or '.join(names)}"
            sentences.append(f"A submission got no answer, so a job may be in the queue{which}. If so, cancel it.")
        return sentences

    def _poll(self) -> None:
        """One query, for the jobs that have no worker to speak for them."""
        silent = [job for job in self._jobs if not job.connected]
        if not silent and not self._unconfirmed:
            self._polls = _Backoff()
            return
        polls = self._polls  # a job that is taken on starts them afresh
        try:
            self._confirm()
            states = self.queue.states([job.id for job in silent]) if silent else {}
            self._status_failure = ""
        except NoAnswer as error:
            states, self._status_failure = {}, str(error)
            if silent:
                self._tell("status", f"The queue doesn't say how its jobs are, so they are kept: {error}.")
        polls.put_off(self._clock())
        for job in silent:
            job.state = states.get(job.id)
            if job.state and job.state.is_over:
                self._failed = self._failed + [job] * (job.last_seen is None)
                self._drop(job)

    def _confirm(self) -> None:
        """Take on the jobs whose submission did go through, or cancel them if others have their place."""
        for job in [] if renames_jobs(self._spec) else list(self._unconfirmed):
            job.id, job.looks = self.queue.find(job.name) or "", job.looks + 1
            if job.id and len(self._jobs) < self._spec.jobs:
                self._accept(job)
            elif job.id:
                self._to_cancel.append(job.id)
            if job.id or job.looks >= _LOOKS:
                self._unconfirmed.remove(job)

    def _submit(self) -> None:
        try:
            if not all(job.looks for job in self._unconfirmed):
                self._confirm()  # first, or each try at a stalled controller would leave one more job
            if len(self._jobs) < self._spec.jobs:
                self._submit_another()
        except (Refused, NoAnswer) as error:
            if isinstance(error, Refused) and not self._has_submitted:
                raise StudyError(redact(f"the job was rejected: {error}.\nSee its script with --dry-run.")) from None
            self._submit_failure = str(error)
            self._submissions.put_off(self._clock())
            count = f"With {len(self._jobs)} of {self._spec.jobs} jobs in the queue"
            self._tell(type(error).__name__, f"{count}, a submission failed, and will be tried again: {error}.")

    def _submit_another(self) -> None:
        name = f"sensi-{uuid.uuid4().hex[:8]}"  # PBS may allow only 15 letters
        script = write_script(self._spec, name, self._address, self._keys)
        job = _Job(name, script.workers)
        self._unconfirmed.append(job)
        try:
            job.id = self.queue.submit(script)
        except Refused:
            self._unconfirmed.remove(job)
            raise
        self._accept(job)
        self._unconfirmed.remove(job)

    def _accept(self, job: _Job) -> None:
        self._jobs.append(job)
        self._has_submitted, self._submit_failure = True, ""
        self._polls, self._submissions = _Backoff(), _Backoff()
        if len(self._failed) >= _FAILED_STARTS * self._spec.jobs:
            self._submissions.due = self._clock() + _LONGEST_PAUSE

    def _drop(self, job: _Job) -> None:
        self._to_cancel.append(job.id)  # even one that has ended, which the queue might start again
        self._jobs.remove(job)
        if job.last_seen is not None:
            self._submissions = _Backoff()  # it may have made room under a limit

    def _cancel(self) -> None:
        left = self.queue.cancel(self._to_cancel)
        self._to_cancel = list(left)
        if left:
            self._cancellations.put_off(self._clock())
            job, self._cancel_failure = next(iter(left.items()))
            self._tell("cancel", f"Cancelling job {job} failed, and will be tried again: {self._cancel_failure}.")
        else:
            self._cancellations, self._cancel_failure = _Backoff(), ""

    def _describe(self, job: _Job) -> str:
        unknown = f"in an unknown state ({self._status_failure})" if self._status_failure else "in an unknown state"
        log = log_of(self._spec, job.name)
        logs = "\n".join(last_lines(file) for file in [log, *filter(Path.exists, [log.with_suffix(".out")])])
        return f"Job {job.id} is {job.state.text if job.state else unknown}. Its log is {logs}"

    def _tell(self, topic: str, sentence: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self._news.append(redact(sentence))


class QueueWorkers(Workers):
    """Tends the jobs on a thread of its own, since a queue's commands can take a minute."""

    def __init__(self, spec: JobQueue, address: str, keys: Path | None) -> None:
        self.threads, self.patience = spec.jobs * spec.cores, spec.wait
        self._jobs = Jobs(spec, address, keys)
        self._thread = ThreadPoolExecutor(1, "sensi-queue")
        self._round: Future[None] | None = None

    def begin(self, seconds: float) -> None:
        """Submit the first jobs. Raises if they are rejected within so many seconds; later, `maintain` does."""
        self._round = self._thread.submit(self._jobs.tend)
        if wait([self._round], seconds).done:
            self._round.result()

    def maintain(self, present: Collection[str]) -> list[str]:
        self._jobs.see(present)
        if self._round and self._round.done():
            self._round.result()
            self._round = self._thread.submit(self._jobs.tend)
        return self._jobs.news()

    def why_absent(self) -> str:
        if self._round:
            wait([self._round], _FINISH_SECONDS)  # for the latest state
        return self._jobs.why_absent()

    def stop(self) -> None:
        self._jobs.is_closing = True
        try:
            self._jobs.queue.deadline = time.monotonic() + _FINISH_SECONDS
            self._thread.shutdown()
            self._jobs.queue.deadline = time.monotonic() + _CANCEL_SECONDS
            self._jobs.cancel_all()
        finally:  # after a second Ctrl-C too
            for sentence in self._jobs.left_behind():
                print(sentence, file=sys.stderr)


@contextmanager
def start(spec: JobQueue) -> Iterator[tuple[Client, Workers]]:
    dry_run(spec)  # refuses a bad file before anything is written
    with reachable_scheduler(spec) as (client, keys):
        workers = QueueWorkers(spec, scheduler_of(client).address, keys)
        workers.dashboard = own_dashboard(client)
        try:
            workers.begin(_FINISH_SECONDS)
            yield client, workers
        finally:
            workers.stop()
