"""The tasks that simulate, load and store a block of runs."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.models.base import OwnModel, Simulated
from sensi.models.isolation import simulate_isolated
from sensi.store.chunks import KEPT_TOGETHER, Receipt, add_rows, read_chunk, read_receipt, write_receipt
from sensi.store.contents import array_of
from sensi.study.tasks.job import Job, Report


@dataclass
class Block:
    """Some runs of a block, as they pass from task to task."""

    index: int
    rows: Ints  # of the store, rising
    fields: Floats  # (row, time, cell), NaN for a run that failed
    traffic: Floats | None = None  # (row, time, quantity, road), if any of them has some
    fresh: list[int] = field(default_factory=list)  # the rows that were just simulated, which the rest is about
    others: Simulated = Simulated({}, {})  # noqa: RUF009 - never changed
    facts: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0

    def find(self, rows: Ints) -> tuple[Ints, Bools]:
        """The places of these rows in `fields`, and which of them have a field."""
        places = np.searchsorted(self.rows, rows)
        assert np.array_equal(self.rows[places], rows)
        return places, ~np.isnan(self.fields[places, 0, 0])

    def __sizeof__(self) -> int:
        """Dask goes by this in placing a task beside its inputs."""
        return self.fields.nbytes + (0 if self.traffic is None else self.traffic.nbytes)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """An array from another worker may be unaligned or read-only, for which the kernels aren't compiled."""
        vars(self).update(state, fields=np.require(state["fields"], requirements=["ALIGNED", "WRITEABLE"]))


def load_block(job: Job, index: int, rows: Ints, receipt: Receipt | None = None) -> Block:
    """The stored fields and traffic of these rows, verified."""
    receipt = receipt or read_receipt(job.store, "blocks", index)
    traffic = _load(job, "traffic", index, rows, receipt) if "traffic" in receipt.rows else None
    return Block(index, rows, _load(job, "fields", index, rows, receipt), traffic)


def _load(job: Job, name: str, index: int, rows: Ints, receipt: Receipt) -> Floats:
    places, chunk = rows % job.record.runs_per_block, read_chunk(job.store, name, index, receipt)
    if len(rows) == len(chunk) == places[-1] + 1:
        return chunk
    values = np.full((len(rows), *chunk.shape[1:]), np.nan)
    values[places < len(chunk)] = chunk[places[places < len(chunk)]]  # the nominal run's chunk may be a short one
    return values


def select_rows(job: Job, rows: Ints, block: Block) -> Block:
    """A copy of the few rows that are needed much later, so that the others can go."""
    places = block.find(rows)[0]
    return Block(block.index, rows, block.fields[places], None if block.traffic is None else block.traffic[places])


def simulate_block(job: Job, index: int, rows: Ints, retries: bool, isolates: bool) -> Block:
    """These rows. Those in the store are loaded, so a task that Dask runs again repeats no finished run.

    With `retries`, runs that failed before are tried again. With `isolates`, each has a process of its own.
    """
    model, size, receipt = job.study.model, job.record.runs_per_block, read_receipt(job.store, "blocks", index)
    needed = {"fields", "outputs", *job.needed_arrays}
    is_fresh = ~np.all([receipt.done(name, size)[rows % size] for name in needed], axis=0)
    is_fresh[[str(row) in receipt.failures for row in rows]] = retries
    if not (fresh := rows[is_fresh].tolist()):
        return load_block(job, index, rows, receipt)

    started, facts = time.perf_counter(), dict[str, Any]()
    batch = _simulate(job, fresh, isolates)
    if model.may_be_random and fresh[0] == 0 and 0 not in batch.failures:
        facts["second_run"] = _against(batch, _simulate(job, [0], isolates), model.outputs)
    seconds, arrays = time.perf_counter() - started, {name: batch.arrays.pop(name) for name in KEPT_TOGETHER}
    for name, simulated in arrays.items():
        is_stored = receipt.done(name, size)[rows % size]
        if is_stored.any() or not is_fresh.all():
            arrays[name] = _load(job, name, index, rows, receipt)
            arrays[name][is_fresh & ~is_stored] = simulated[~is_stored[is_fresh]]
    traffic = arrays["traffic"] if _has_traffic(arrays["traffic"]).any() else None
    block = Block(index, rows, arrays["fields"], traffic, fresh, batch, facts, seconds)
    if fresh[0] == 0 and 0 not in batch.failures:
        facts["mass"] = nominal_mass(job, block)
    return block


def _has_traffic(traffic: Floats) -> Bools:
    """By row. A model may give only some of it."""
    has = ~np.isnan(traffic[:, 0, 0, 0])
    has[~has] = ~np.isnan(traffic[~has]).all(axis=(1, 2, 3))
    return has


def nominal_mass(job: Job, first: Block) -> float:
    """The nominal run's vehicles at their peak, from block 0; NaN if it failed."""
    return float((first.fields[0] @ job.study.network.cell_lengths).max())


def store_block(job: Job, block: Block) -> Report:
    """Write what the store lacks of the fresh runs, with fields and traffic only if kept, and the receipt last."""
    started, store, record, failures = time.perf_counter(), job.store, job.record, block.others.failures
    if not block.fresh:
        return Report("simulate", 0, {})
    receipt, size, fresh = read_receipt(store, "blocks", block.index), record.runs_per_block, np.array(block.fresh)
    succeeded = ~np.isin(fresh, list(failures))
    arrays = {name: values for name, values in block.others.arrays.items() if name != "outputs"}
    outputs = dict(zip(job.study.outputs, np.moveaxis(block.others.arrays["outputs"], -1, 0), strict=True))
    arrays["outputs"] = np.stack([outputs.pop(name) for name in record.outputs], axis=-1)
    arrays |= {array_of(name, record): values for name, values in outputs.items()}

    is_kept = np.isin(block.rows, fresh[succeeded]) & np.isin(block.rows, job.tables.run_rows[: record.kept_runs])
    new = [add_rows(store, "fields", block.index, block.rows % size, block.fields, is_kept, receipt)]
    if block.traffic is not None:
        is_kept &= _has_traffic(block.traffic)
        new.append(add_rows(store, "traffic", block.index, block.rows % size, block.traffic, is_kept, receipt))
    new += [add_rows(store, name, block.index, fresh % size, one, succeeded, receipt) for name, one in arrays.items()]
    before = receipt.failures
    receipt.failures = {row: error for row, error in before.items() if int(row) not in block.fresh}
    receipt.failures |= {str(row): error for row, error in failures.items()}
    if any(new) or receipt.failures != before:
        receipt.facts |= block.facts
        write_receipt(store, "blocks", block.index, receipt)
    seconds = {"kernel_seconds": block.seconds, "task_seconds": block.seconds + time.perf_counter() - started}
    return Report("simulate", max(new) + len(failures), seconds | {"computed_runs": len(fresh)}, block.fresh, failures)


def _against(first: Simulated, second: Simulated, outputs: tuple[str, ...]) -> dict[str, Any]:
    """How a second nominal run differs from the first, relative to their size."""
    if second.failures:
        return {"error": second.failures[0]}
    both = ([one.arrays["fields"][0], *np.nan_to_num(one.arrays["outputs"][0].T)] for one in (first, second))
    return {
        "differences": {
            name: float(np.abs(a - b).sum() / (np.maximum(np.abs(a), np.abs(b)).sum() or 1.0))
            for name, a, b in zip(("density", *outputs), *both, strict=True)
        }
    }


def _simulate(job: Job, rows: list[int], isolates: bool) -> Simulated:
    model, laws = job.study.model, job.study.factors.items()
    runs = {
        row: {name: law.decode(code) for (name, law), code in zip(laws, codes, strict=True)}
        for row, codes in zip(rows, job.tables.factor_values[rows].tolist(), strict=True)
    }
    if isinstance(model, OwnModel) and (isolates or model.timeout):
        return simulate_isolated(model, runs, job.store.url)
    return model.simulate(runs, job.store.url)
