"""What the client itself writes to a store: the record, the tables, and the shapes of the arrays that tasks fill."""

import platform
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.models.base import Dimensions, shape_of
from sensi.network.record import to_record
from sensi.store.chunks import KEPT_TOGETHER, read_receipt, write_receipt
from sensi.store.contents import Contents, array_of
from sensi.store.files import DamageError, Store, checksum, to_json
from sensi.store.maps import SUMS_FOLDER
from sensi.store.raw import chunk_file
from sensi.store.record import MEASURE, Record
from sensi.store.tables import Tables, read_tables, write_tables
from sensi.study.identity import measure_digests
from sensi.study.prepare import Prepared
from sensi.study.sizes import chunk_sizes, held_blocks
from sensi.study.spec import plain
from sensi.study.tasks.job import Job
from sensi.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "SALib", "zarr", "dask")
_DECISIVE = ("factors", "design", "analysis", "methods", "metrics", "kept_runs")


def _entries(study: Prepared) -> dict[str, Any]:
    return {
        "name": study.name,
        "spec": study.spec,
        "factors": {name: plain(law) for name, law in study.factors.items()},
        "design": study.design.model_dump(mode="json"),
        "analysis": study.analysis.model_dump(mode="json"),
        "methods": list(study.methods),
        "metrics": list(study.metrics),
        "kept_runs": study.kept_runs,
        "scenarios": {name: int(run) for name, run in study.sample.names.items()},
    }


def is_current(record: Record, study: Prepared) -> bool:
    """Whether a store's indices, if it has any, are those that this study asks for."""
    measures = {name: digest for name, digest in record.identity.items() if name.startswith(MEASURE)}
    is_same = all(getattr(record, key) == value for key, value in _entries(study).items() if key in _DECISIVE)
    return is_same and measures == measure_digests(study)


def job_for(study: Prepared, store: Store, runs: Floats, pairs: Ints, threads: int, old: Job | None = None) -> Job:
    """The record and tables that a store needs for these runs and pairs, with all of `old` that still holds."""
    if old is not None:
        added = [method for method in old.record.added_methods if method in study.methods]
        record = replace(old.record, **_entries(study), checksums=dict(old.record.checksums), added_methods=added)
    else:
        record = Record(
            **_entries(study),
            **chunk_sizes(study, len(runs), len(pairs), threads)._asdict(),
            seed=study.design.seed,
            times=study.times.tolist(),
            identity={},
            code="",
            places={name: list(place) for name, place in study.places.items()},
            outputs=list(study.outputs[: len(study.outputs) - len(study.model.measures)]),
            distance={
                "solver": study.distance.solver,
                "reservoir": study.transport.reservoir,
                "price": float(study.transport.price),
                "explanation": study.transport.explanation,
            },
            time_step=study.model.time_step,
            observed_by_road=study.observed and study.observed.by_road,
            versions={"sensi": __version__, "python": platform.python_version()}
            | {name: version(name) for name in _LIBRARIES},
        )
    tables, size = old.tables if old else Tables.empty(len(study.factors)), record.runs_per_block
    tables = tables.with_runs(runs, study.sample.rows, study.sample.draws())
    return Job(study, store, record, tables.with_pairs(pairs, size, (held_blocks(study, size) // 2 - 1) * size))


class Recorder:
    """Writes while it holds the lock. `entries` go into the record as soon as there is one to write."""

    def __init__(self, store: Store, check_lock: Callable[[], None]) -> None:
        self.store, self.check_lock = store, check_lock
        self.found = store.find_record()  # as this launch found it
        self.entries: dict[str, Any] = {}
        self._record: Record | None = None

    @property
    def record(self) -> Record:
        assert self._record is not None
        return self._record

    def save(self, **changes: Any) -> None:
        self.check_lock()
        vars(self.record).update(changes)
        self.store.write_record(self.record)

    def open(self, study: Prepared, runs: Floats, pairs: Ints, threads: int) -> Job:
        """Make the store, or make room in it."""
        before = self._record or self.found
        old = Job(study, self.store, before, self._stored_tables(study, runs)) if before else None
        job = job_for(study, self.store, runs, pairs, threads, old)
        self._record = job.record
        vars(job.record).update(self.entries)
        if not (old and is_current(old.record, study) and all(map(np.array_equal, old.tables, job.tables))):
            self.save(state="incomplete", error=None, stopping=None)
        _lay_out(job)
        self.save()
        return job

    def take_stock(self, contents: Contents) -> None:
        self.record.audit = contents.audit()
        self.record.mass = contents.blocks[0].facts.get("mass") if 0 in contents.blocks else None

    def fail(self, error: str) -> None:
        if self._record is not None and self._record.state != "complete":
            with suppress(DamageError):
                self.take_stock(Contents(self.store, self._record, Tables.empty(0)))
            self.save(state="failed", error=error)

    def _stored_tables(self, study: Prepared, runs: Floats) -> Tables:
        """The first row is the nominal run. That of a calibration changes once, before any run is stored."""
        with suppress(DamageError):
            tables = read_tables(self.store)
            if study.design.type != "calibration" or np.array_equal(tables.factor_values[0], runs[0]):
                return tables
        # Without the tables, nothing can be matched to its runs.
        for folder in ("record/blocks", "record/tiles", SUMS_FOLDER):
            for file in self.store.list(folder):
                self.store.delete_file(f"{folder}/{file}")
        return Tables.empty(len(study.factors))


def discard_unkept(contents: Contents) -> None:
    """Delete the blocks of fields that an earlier launch kept, and this one doesn't."""
    store, record = contents.store, contents.record
    kept = set((contents.tables.run_rows[: record.kept_runs] // record.runs_per_block).tolist())
    for index, receipt in contents.blocks.items():
        if index not in kept and "fields" in receipt.rows:
            receipt.forget("fields")
            write_receipt(store, "blocks", index, receipt)
            for name in KEPT_TOGETHER:
                store.delete_file(chunk_file(store, name, index))


def _lay_out(job: Job) -> None:
    (study, store, record, tables), network = job, job.study.network
    store.make_group("record")
    write_tables(store, tables)
    added = [name for name in study.outputs if name not in record.outputs]
    documents: dict[str, Any] = {"network": to_record(network), "doubts": study.model.doubts, "added_outputs": added}
    documents |= {"table_notes": study.notes, "measures": [measure._asdict() for measure in study.model.measures]}
    documents |= {"nominal": {"capacity": study.model.capacity.tolist(), "warm_up": study.warm_up}}
    documents |= {"measurements": study.measurements and study.measurements.to_document(), "fit": study.fit}
    record.checksums |= {name: store.put_document(name, to_json(content)) for name, content in documents.items()}
    store.put("time", ("time",), study.times)
    store.put("factor", ("factor",), np.array(list(study.factors), object))
    store.put("road", ("road",), np.array([str(road) for road in network.roads.index], object))
    store.put("cell_road", ("cell",), np.repeat(np.arange(len(network.roads)), np.diff(network.cell_starts)))
    store.put("cell_length", ("cell",), network.cell_lengths)
    if study.observed is not None:
        store.put("observed", ("time", "cell"), study.observed.density)
        record.checksums["observed"] = checksum(study.observed.density)
    times: Dimensions = {"time": len(study.times)}
    field_rows = _field_rows(job)
    arrays = study.model.arrays | {"outputs": {**times, "output": tuple(record.outputs)}}
    for name, dimensions in (arrays | {array_of(name, record): times for name in added}).items():
        sizes = {"run": len(tables.factor_values)} | dict(zip(dimensions, shape_of(dimensions), strict=True))
        store.define(name, sizes, field_rows if name in KEPT_TOGETHER else record.runs_per_block)
        for dimension, labels in dimensions.items():
            if isinstance(labels, tuple):
                store.put(dimension, (dimension,), np.array(labels, object))
    for path in (f"{name}/{file}" for name in KEPT_TOGETHER for file in store.list(name)):
        if path.endswith(".partial"):  # left by a killed worker
            store.delete_file(path)
    for metric in study.metrics:
        store.define(metric, {"pair": len(tables.run_a), "time": len(study.times)}, record.pairs_per_tile)


def _field_rows(job: Job) -> int:
    """Of a chunk. zarr writes chunks whole, so they are shorter than a block if only its first runs are kept."""
    store, record, before = job.store, job.record, 0
    rows = record.runs_per_block
    if record.kept_runs is not None:
        rows = min(rows, int(job.tables.run_rows[: record.kept_runs].max()) + 1)
    with suppress(DamageError):
        before = min(store.chunk_rows("fields"), record.runs_per_block)
    if 0 < before < rows:  # the short chunk no longer fits, so its few runs are simulated again
        (receipt := read_receipt(store, "blocks", 0)).forget("fields")
        write_receipt(store, "blocks", 0, receipt)
    return max(before, rows)
