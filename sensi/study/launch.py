"""One launch on one store, and its one operation: evaluate these runs and these pairs."""

import errno
import math
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import chain, count
from typing import TYPE_CHECKING, Any, NamedTuple

from sensi.arrays import Floats, Ints
from sensi.cluster.on_demand import OnDemand
from sensi.cluster.placement import cores
from sensi.errors import ConnectionLostError, StudyError
from sensi.inputs.outages import expect, give_up
from sensi.inputs.urls import redact
from sensi.sensitivity.analysis import Estimate
from sensi.store.chunks import Kind, write_receipt
from sensi.store.contents import Contents, check_audit
from sensi.store.files import DamageError, Store
from sensi.store.lock import locked
from sensi.study.calls import Call, TaskKey
from sensi.study.plan import Plan
from sensi.study.prepare import Prepared
from sensi.study.progress import Monitor, Progress
from sensi.study.recording import Recorder, is_current
from sensi.study.tasks.estimate import can_estimate, estimate_so_far, find_damage
from sensi.study.tasks.job import Job
from sensi.study.tasks.maps import Sums, join_sums
from sensi.study.tasks.tiles import compile_ahead
from sensi.wording import counted

if TYPE_CHECKING:
    from sensi.cluster.cluster import Cluster
    from sensi.study.graph import Computation

MOST_KILLS = 8  # of one task's workers
_MOST_TRIES = 3  # when a store stays damaged or short though no worker died
_REPORT_SECONDS = 0.25
_CHUNKS_PER_CHECK = 32
_MOST_CHECKED_HERE = 2e9  # bytes of a finished store, beyond which workers elsewhere read it sooner than the client


class Evaluated(NamedTuple):
    job: Job
    contents: Contents  # fields, outputs, distances and failures
    estimates: list[Estimate]  # by method; none if failed runs stand in the way
    sums: Sums  # for the maps, if any were asked for


class Launch:
    """Holds a store and a cluster. Running, growing and analysing are all callers of `evaluate`."""

    def __init__(self, recorder: Recorder, on_demand: OnDemand, monitor: Monitor, name: str) -> None:
        self.recorder, self.progress, self.say = recorder, Progress(name), monitor.display.say
        self.retried: set[int] = set()  # rows that failed in an earlier launch, and get another try
        self.admission = ExitStack()  # of the workers, once they are needed
        self._on_demand, self._monitor = on_demand, monitor
        self._cluster: Cluster | None = None
        self._is_verified, self._checks, self._next_report = False, count(), 0.0
        self._results: dict[TaskKey, Any] = {}

    def on(self, store: Store) -> "Launch":
        """The same launch on a store that lies inside its own, and so under its lock."""
        inner = Launch(Recorder(store, self.recorder.check_lock), self._on_demand, self._monitor, "")
        inner.progress, inner._cluster = self.progress, self.cluster()
        return inner

    def cluster(self) -> "Cluster":
        """With a worker that has passed its preflight."""
        if self._cluster is None:
            self._cluster = self._on_demand.start()
            self.admission.enter_context(self._cluster.admitted(self.recorder.store.url, self.tick))
        return self._cluster

    def open(self, study: Prepared) -> None:
        """Make the store for a study's sample, and compute nothing."""
        self.recorder.open(study, study.sample.runs, study.pairs, self.cluster().threads())

    def evaluate(
        self,
        study: Prepared,
        runs: Floats,
        pairs: Ints,
        methods: Sequence[str] = (),
        mapped: Collection[str] | None = None,
    ) -> Evaluated:
        """Make the store hold these runs and pairs, computing only what it lacks.

        What is stored is found by its factor values. So a caller may choose further runs from the results and call
        again: after a kill it makes the same calls, and the finished ones cost no computing.

        Args:
            study: Gives the model, the network and the metrics.
            runs: (run, factor) codes. The first is the nominal run.
            pairs: (pair, 2) places in `runs`.
            methods: To estimate as well, if the runs are the study's sample.
            mapped: Then also the factors whose effects to sum per road; None for no maps at all.
        """
        if not methods and mapped is None and (evaluated := self._if_all_is_there(study, runs, pairs)):
            return evaluated
        from sensi.study.graph import computation

        job = self.recorder.open(study, runs, pairs, (cluster := self.cluster()).threads())
        kills, tries = Counter[tuple[str, int]](), 0
        while True:
            self._results.clear()
            cause = StudyError(f"some of what the workers wrote isn't in {job.store.url}. Do all machines share it?")
            try:
                with computation(cluster, job, self._take) as tasks:
                    if self._is_verified or self._verify(job, tasks):
                        self._compute(Plan(job, mapped, self.retried), tasks, methods, kills)
                        # A worker that was given up for lost may have woken, and written an older chunk.
                        is_sound = not cluster.has_lost_touch or self._verify(job, tasks)
                        if is_sound and (evaluated := self._if_finished(Plan(job, mapped, self.retried), methods)):
                            return evaluated
            except DamageError as error:
                self._is_verified, cause = False, error
            except ConnectionLostError as loss:
                cluster.reconnect(loss)
                continue
            kills.update(tasks.lost)
            tries += not tasks.lost
            if tries == _MOST_TRIES:
                raise cause
            if worst := next((name for (name, _), times in kills.items() if times > MOST_KILLS), None):
                raise StudyError(
                    f"a '{worst}' task lost its worker {MOST_KILLS + 1} times. It may need more memory or wall time; "
                    "`sensi check` estimates both."
                )

    def _if_all_is_there(self, study: Prepared, runs: Floats, pairs: Ints) -> Evaluated | None:
        """Verify a finished store in this process, so that it needs no cluster."""
        found, kept = self.recorder.found, min(len(runs), study.kept_runs or len(runs))
        if self._cluster or self.retried or not (found and found.state == "complete" and is_current(found, study)):
            return None
        if not self._on_demand.placement.is_local and kept * study.run_bytes > _MOST_CHECKED_HERE:
            return None
        with suppress(DamageError), ThreadPoolExecutor(cores()) as threads, ExitStack() as stack:
            stack.callback(threads.shutdown, cancel_futures=True)
            plan = Plan(job := self.recorder.open(study, runs, pairs, 1))
            chunks = [dict([one]) for one in (*plan.contents.blocks.items(), *plan.contents.tiles.items())]
            for damaged in threads.map(partial(find_damage, job), chunks):
                self.tick()
                if damaged:
                    return None
            self._is_verified = True
            if plan.is_empty():
                self._begin(plan, ())
                return self._if_finished(plan, ())
        return None

    def _if_finished(self, plan: Plan, methods: Sequence[str]) -> Evaluated | None:
        self.recorder.take_stock(plan.contents)
        self.progress.failures = plan.contents.failures()
        estimates = [one for at in range(len(methods)) if (one := self._results.get(TaskKey("estimate", "", at)))]
        is_estimated = len(estimates) == len(methods) or not can_estimate(plan.job, plan.contents)
        return Evaluated(plan.job, plan.contents, estimates, plan.sums) if plan.is_empty() and is_estimated else None

    def _verify(self, job: Job, tasks: "Computation") -> bool:
        """Strike damaged chunks from their receipts: once in a launch, and whenever there may be new damage."""
        contents, calls, kinds = job.contents(), [], list[Kind](("blocks", "tiles"))
        for kind in kinds:
            receipts = list(getattr(contents, kind).items())
            step = min(_CHUNKS_PER_CHECK, math.ceil(len(receipts) / self.cluster().threads())) or 1
            for start in range(0, len(receipts), step):
                key = TaskKey("verify", kind, next(self._checks))
                calls.append(Call(key, find_damage, (dict(receipts[start : start + step]),)))
        tasks.run(calls, self.tick)
        for kind in kinds:
            found = [self._results.pop(call.key, ()) for call in calls if call.key.group == kind]
            for index, name in chain.from_iterable(found):
                self.recorder.save(state="incomplete")
                self.say(f"Chunk {index} of '{name}' is damaged, and will be computed again.")
                getattr(contents, kind)[index].forget(name)
                write_receipt(job.store, kind, index, getattr(contents, kind)[index])
        self._is_verified = not any(name == "verify" for name, _ in tasks.lost)
        return self._is_verified

    def _compute(
        self, plan: Plan, tasks: "Computation", methods: Sequence[str], kills: Collection[tuple[str, int]]
    ) -> None:
        def tick() -> None:
            self.tick()
            if self._monitor.wanted_after:
                with suppress(Exception):  # it is raised again after the study
                    import_module(self._monitor.wanted_after.pop(0))
            if methods and self.progress.wants_a_preview():
                tasks.submit([(Call(TaskKey("preview", "", time.monotonic_ns()), estimate_so_far, ()), 0)])

        self._begin(plan, methods)
        calls = plan.calls(methods, isolated=[block for name, block in kills if name == "simulate"])
        if again := plan.repeated(calls):
            self.say(f"Repeating {counted(again, 'simulation')} for fields that aren't kept.")
        if plan.runs.any() and plan.pairs.any() and plan.job.study.distance.solver != "highs":
            tasks.submit([(Call(TaskKey("compile", "", 0), compile_ahead, ()), 0)])
        # For a task that waits on others, Dask redoes those of a dead worker, and fields that are gone with them.
        last = [call for call in calls if call.key.name == "estimate" and plan.job.record.kept_runs is not None]
        tasks.run(calls[: len(calls) - len(last)], tick)
        tasks.run(() if tasks.lost else last, tick)
        if plan.terms:
            tasks.run([Call(TaskKey("map", "joined", 0), join_sums, ())], self.tick)

    def _begin(self, plan: Plan, methods: Sequence[str]) -> None:
        check_audit(plan.contents.audit())
        if not plan.is_empty():
            self.recorder.save(state="incomplete", error=None)
        if reused := self.progress.begin(plan, len(methods)):
            self.say(reused)

    def _take(self, key: TaskKey, result: Any) -> None:
        self.progress.take(key, result)
        if key.name in ("verify", "estimate"):
            self._results[key] = result
        elif key.name == "store" and result is not None:
            self.retried.difference_update(result.rows)

    def tick(self) -> None:
        if self._monitor.cancelled.is_set():
            raise CancelledError
        self.recorder.check_lock()
        if time.monotonic() > self._next_report:
            self.report("running")

    def report(self, state: str) -> None:
        self._next_report = time.monotonic() + _REPORT_SECONDS
        if state == "running" and self._cluster:
            self.progress.threads = self._cluster.threads()
            if self._cluster.is_compiling:
                self.progress.note_compiling()
        self._monitor.status = self.progress.status(state)
        self._monitor.display.update(self._monitor.status)
        if self._cluster:
            self._cluster.publish(self._monitor.status)


@contextmanager
def launched(name: str, store: Store, cluster: OnDemand, monitor: Monitor) -> Iterator[Launch]:
    """Lock a store and wait for a worker, unless it is complete. If the caller fails, the store's record says why."""
    if is_unfinished := (record := store.find_record()) is None or record.state != "complete":
        cluster.start()  # first, so that no store is made if that fails
    try:
        with locked(store, monitor.display.say) as check_lock:
            launch = Launch(Recorder(store, check_lock), cluster, monitor, name)
            expect(store.url, monitor.display.say)
            try:
                with launch.admission:
                    if is_unfinished:
                        import_module("zarr")  # while the workers start
                        launch.cluster()
                    yield launch
            except (KeyboardInterrupt, CancelledError):
                give_up(store.url)
                launch.report("cancelled")
                raise
            except BaseException as error:
                give_up(store.url)
                launch.report("failed")
                with suppress(Exception):  # the disk may be full, or the store someone else's by now
                    launch.recorder.fail(redact(str(error)))
                raise
            launch.report("complete")
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space, or keep fewer fields with --set store.fields=none." if is_full else "Check it."
        raise StudyError(redact(f"can't use {store.url}: {error.strerror or error}. {fix}")) from error
