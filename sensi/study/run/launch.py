"""One launch on one store, from taking its lock to its completion record."""

import errno
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from sensi.cluster.connect import Cluster
from sensi.cluster.preflight import Ticket
from sensi.errors import StudyError
from sensi.inputs.urls import redact
from sensi.sensitivity.analysis import Estimate
from sensi.store.chunks import Kind, read_receipts, write_receipt
from sensi.store.contents import Contents, check_audit
from sensi.store.estimates import from_document, to_document
from sensi.store.files import DamageError, Store, to_json
from sensi.store.lock import locked
from sensi.store.maps import read_maps
from sensi.store.record import Record
from sensi.study.prepare import Prepared
from sensi.study.ranking import ranking_of
from sensi.study.run.display import Display
from sensi.study.run.estimate import estimate_method
from sensi.study.run.failures import failure_message
from sensi.study.run.forecast import choose_layout, pair_seconds, run_seconds
from sensi.study.run.growth import next_step, resumed
from sensi.study.run.identity import refuse_another_study
from sensi.study.run.job import Job
from sensi.study.run.maps import map_roads
from sensi.study.run.opening import lay_out, record_for, stored_tables, with_stored_analysis
from sensi.study.run.pipeline import Pipeline
from sensi.study.run.planner import Plan, plan, require_no_simulation
from sensi.study.run.progress import Progress, Stage
from sensi.study.run.tasks import verify_chunks
from sensi.study.run.waves import Task, Waves, waves_of

_REPAIRS = 3
_REPORT_SECONDS = 0.25
_CHUNKS_PER_CHECK = 32


class Watcher:
    """The link between a launch and whoever started it."""

    def __init__(self, shows_progress: bool) -> None:
        self.shows_progress, self.display = shows_progress, Display()
        self.cancelled = threading.Event()
        self.status = Progress("").status() | {"state": "starting"}


class Launch:
    def __init__(self, study: Prepared, store: Store, cluster: Cluster, watcher: Watcher, **notes: Any) -> None:
        """`notes` are entered in the record as they are."""
        self._study, self._store, self._cluster, self._watcher, self._notes = (
            study,
            store,
            cluster,
            watcher,
            notes,
        )
        self._progress = Progress(study.name)
        self._record: Record | None = None
        self._check_lock: Callable[[], None] = lambda: None
        self._next_report = 0.0

    def run(self) -> None:
        try:
            with locked(self._store, self._watcher.display.say) as self._check_lock:
                if (old := self._store.find_record()) is not None:
                    refuse_another_study(self._store, old, self._study)
                    self._study = with_stored_analysis(resumed(self._study, old), old)
                with self._cluster.admitted(self._store.url, self._tick) as ticket:
                    self._grow(old, ticket)
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            fix = "Free some space, or keep fewer fields with --set store.fields=none." if is_full else "Check it."
            raise StudyError(redact(f"can't use {self._store.url}: {error.strerror or error}. {fix}")) from error

    def _grow(self, old: Record | None, ticket: Ticket) -> None:
        is_first = True
        try:
            while True:
                estimates = self._round(old, ticket, is_first)
                assert self._record is not None
                self._record.finished_samples = self._study.samples
                grown, stopping = next_step(self._study, estimates, list(self._progress.failures))
                if grown is None:
                    break
                self._watcher.display.say(stopping or "")
                self._study, old, is_first = grown, self._record, False
        except BaseException as error:
            was_stopped = isinstance(error, KeyboardInterrupt | CancelledError)
            self._report("cancelled" if was_stopped else "failed")
            if self._record is not None and self._record.state != "complete" and not was_stopped:
                with suppress(Exception):  # the disk may be full, or the store someone else's by now
                    self._save(state="failed", error=redact(str(error)))
            raise
        if self._record.state != "complete":
            elapsed = time.monotonic() - self._progress.started
            self._record.timing = self._progress.timing | {
                "seconds": elapsed,
                "threads": self._progress.threads,
            }
        self._save(state="complete", error=None, stopping=stopping or self._record.stopping, **self._notes)
        self._report("complete")

    def _round(self, old: Record | None, ticket: Ticket, is_first: bool) -> Estimate:
        """Bring the store up to the present number of samples."""
        job = self._open(old)
        contents = job.contents(read_receipts(self._store, "blocks"), read_receipts(self._store, "tiles"))
        for attempt in range(_REPAIRS):
            try:
                with waves_of(self._cluster, job, ticket, self._tick) as waves:
                    if is_first or attempt:
                        self._verify(contents, waves)
                    self._compute(contents, waves, retry=is_first and not attempt and job.study.model is not None)
                    return self._estimate(contents, waves)
            except DamageError:
                if attempt == _REPAIRS - 1:
                    raise
        raise AssertionError

    def _open(self, old: Record | None) -> Job:
        study, pairs = self._study, self._study.pairs()
        layout = choose_layout(study, len(study.sample.runs), len(pairs), self._cluster.threads())
        record = self._record = record_for(study, old, layout)
        tables = stored_tables(self._store, study).with_runs(study.sample.runs, study.sample.rows, study.sample.draws())
        tables = tables.with_pairs(pairs, record.runs_per_block)
        keys = ("factors", "design", "analysis", "methods", "metrics", "kept_runs")
        if old is None or any(getattr(old, key) != getattr(record, key) for key in keys):
            added = [method for method in record.added_methods if method in study.methods]
            self._save(state="incomplete", error=None, stopping=None, added_methods=added)
        lay_out(self._store, study, record, tables)
        self._save()
        return Job(study, self._store, tables, record.runs_per_block, record.pairs_per_tile)

    def _verify(self, contents: Contents, waves: Waves) -> None:
        def strike(kind: Kind, damaged: list[tuple[int, str]], seconds: float) -> None:
            for index, name in damaged:
                self._save(state="incomplete")
                self._watcher.display.say(f"Chunk {index} of '{name}' is damaged, and will be computed again.")
                getattr(contents, kind)[index].forget(name)
                write_receipt(self._store, kind, index, getattr(contents, kind)[index])

        kinds: tuple[Kind, ...] = ("blocks", "tiles")
        for kind in kinds:
            receipts = list(getattr(contents, kind).items())
            step = min(_CHUNKS_PER_CHECK, math.ceil(len(receipts) / self._cluster.threads())) or 1
            for start in range(0, len(receipts), step):
                waves.add(
                    Task(
                        "verify",
                        verify_chunks,
                        (kind, dict(receipts[start : start + step])),
                        partial(strike, kind),
                    )
                )
        waves.drain()

    def _compute(self, contents: Contents, waves: Waves, retry: bool) -> None:
        study, lacking = self._study, plan(self._study, contents, retry)
        if study.model is None:
            require_no_simulation(lacking, self._store.url)
        self._announce(contents, lacking)
        try:
            for receipt in contents.tiles.values():
                check_audit(receipt)
            Pipeline(lacking, contents, waves, self._progress).run()
        finally:
            assert self._record is not None
            self._record.audit, self._record.mass = contents.audit(), contents.nominal_mass
        failures = self._progress.failures = contents.failures()
        if failures and (0 in failures or not study.analysis.drop_failed):
            raise StudyError(failure_message(study, failures))
        as_stored = replace(
            contents, blocks=read_receipts(self._store, "blocks"), tiles=read_receipts(self._store, "tiles")
        )
        if not as_stored.is_whole(study.metrics, study.kept_runs):
            raise StudyError(f"some of what the workers wrote isn't in {self._store.url}. Do all machines share it?")

    def _announce(self, contents: Contents, lacking: Plan) -> None:
        study, runs, pairs = self._study, len(contents.tables.run_rows), len(contents.tables.pair_rows)
        new_runs = sum(int(wanted.sum()) for wanted in lacking.blocks.values())
        new_pairs = sum(int(tile.wanted.sum()) for tile in lacking.tiles.values())
        if new_runs or new_pairs:
            self._save(state="incomplete", error=None)
        self._progress.samples = study.samples
        self._progress.stages = {
            "simulate": Stage("runs", runs, runs - new_runs, run_seconds(study)),
            "distance": Stage("pairs", pairs, pairs - new_pairs, pair_seconds(study)),
            "estimate": Stage("methods", len(study.methods)),
        }
        if new_runs < runs:
            reused = f"{runs - new_runs:,} of {runs:,} runs and {pairs - new_pairs:,} of {pairs:,} pairs"
            self._watcher.display.say(f"Reusing {reused}.")

    def _estimate(self, contents: Contents, waves: Waves) -> Estimate:
        record, stage, methods = self._record, self._progress.stages["estimate"], self._study.methods
        assert record is not None
        if record.state == "complete":
            with suppress(DamageError):
                read_maps(self._store, record)
                stored = from_document(self._store.get_document("estimates", record))
                stage.done = stage.total
                return stored
            self._save(state="incomplete")
        found: dict[str, Estimate] = {}

        def estimated(method: str, estimate: Estimate, seconds: float) -> None:
            found[method] = estimate
            stage.done = len(found)
            if method == methods[0]:
                self._progress.show_indices(estimate)
                draw_maps(ranking_of(estimate.overall)["factor"].tolist())

        def draw_maps(ranked: list[str]) -> None:
            waves.add(
                Task(
                    "map",
                    map_roads,
                    (contents.blocks, ranked),
                    lambda digest, _: record.checksums.update(maps=digest),
                )
            )

        for method in methods:
            waves.add(Task("estimate", estimate_method, (*contents.receipts, method), partial(estimated, method)))
        if not methods:
            draw_maps([])
        waves.drain()
        document = to_document([found[method] for method in methods])
        record.checksums["estimates"] = self._store.put_document("estimates", to_json(document))
        return from_document(document)

    def _save(self, **changes: Any) -> None:
        assert self._record is not None
        self._check_lock()
        vars(self._record).update(changes)
        self._store.write_record(self._record)

    def _tick(self) -> None:
        if self._watcher.cancelled.is_set():
            raise CancelledError
        self._check_lock()
        if time.monotonic() > self._next_report:
            self._report("running")

    def _report(self, state: str) -> None:
        self._next_report = time.monotonic() + _REPORT_SECONDS
        self._progress.state = state
        if state == "running":
            self._progress.threads = self._cluster.threads()
        self._watcher.status = self._progress.status()
        self._watcher.display.update(self._watcher.status)
        self._cluster.publish(self._watcher.status)
