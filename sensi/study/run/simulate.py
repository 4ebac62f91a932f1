"""The task that simulates a block of runs."""

import time
from typing import Any, NamedTuple

import numpy as np

from sensi.models.base import OwnModel, Simulated
from sensi.models.isolation import simulate_isolated
from sensi.store.chunks import Mask, Receipt, read_if_intact, read_receipt, write_chunk, write_receipt
from sensi.study.run.job import Job


class Done(NamedTuple):
    """All that a task sends back."""

    receipt: Receipt
    computed: int = 0
    kernel_seconds: float = 0.0


def simulate_block(job: Job, block: int, wanted: Mask, isolate: bool = False) -> Done:
    """Compute those wanted rows that the store lacks, so that running the task twice repeats nothing."""
    store, size = job.store, job.runs_per_block
    receipt = read_receipt(store, "blocks", block)
    model = job.study.model
    assert model is not None
    names = ["symptoms"] * model.has_symptoms + ["fields", "outputs"]
    stored = {name: read_if_intact(store, name, block, size, receipt) for name in names}
    lacking = {name: wanted & ~receipt.done(name, len(wanted)) for name in stored}
    todo = np.flatnonzero(lacking["fields"] | lacking["outputs"])
    if not len(todo):
        return Done(receipt)

    rows = (block * size + todo).tolist()
    started = time.perf_counter()
    batch = _simulate(job, rows, isolate)
    if model.may_be_random and rows[0] == 0 and 0 not in batch.failures:
        receipt.facts["second_run"] = _against(batch, _simulate(job, [0], isolate), model.outputs)
    seconds = time.perf_counter() - started

    succeeded = np.zeros(len(wanted), bool)
    succeeded[todo] = [row not in batch.failures for row in rows]
    for name, old in stored.items():
        values = getattr(batch, name)
        if old is not None or len(todo) < len(wanted):
            merged = np.full((len(wanted), *values.shape[1:]), np.nan) if old is None else old
            merged[todo[lacking[name][todo]]] = values[lacking[name][todo]]
            values = merged
        write_chunk(store, name, block, size, values, receipt.done(name, len(wanted)) | succeeded, receipt)
        if name == "fields":
            job.remember(block, receipt, values)
            if block == 0 and receipt.done(name, 1)[0]:
                receipt.facts["mass"] = float((values[0] @ job.study.network.cell_lengths).max())
    for row in rows:
        receipt.failures.pop(str(row), None)
    receipt.failures |= {str(row): error for row, error in batch.failures.items()}
    write_receipt(store, "blocks", block, receipt)
    return Done(receipt, len(todo), seconds)


def _against(first: Simulated, second: Simulated, outputs: tuple[str, ...]) -> dict[str, Any]:
    """How a second nominal run differs from the first, relative to their size."""
    if second.failures:
        return {"error": second.failures[0]}
    pairs = dict(zip(outputs, zip(first.outputs[0].T, second.outputs[0].T, strict=True), strict=True))
    pairs = {"density": (first.fields[0], second.fields[0]), **pairs}
    sizes = {name: np.maximum(np.abs(a), np.abs(b)).sum() or 1.0 for name, (a, b) in pairs.items()}
    return {"differences": {name: float(np.abs(a - b).sum() / sizes[name]) for name, (a, b) in pairs.items()}}


def _simulate(job: Job, rows: list[int], isolate: bool) -> Simulated:
    model, laws = job.study.model, job.study.factors.items()
    assert model is not None
    runs = {
        row: {name: law.decode(code) for (name, law), code in zip(laws, codes, strict=True)}
        for row, codes in zip(rows, job.tables.factor_values[rows].tolist(), strict=True)
    }
    if isinstance(model, OwnModel) and (isolate or model.timeout):
        return simulate_isolated(model, runs, job.store.url)
    return model.simulate(runs, job.store.url)
