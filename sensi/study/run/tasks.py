"""What runs on a worker: a function applied to the job that the worker holds."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from sensi.store.chunks import Kind, Receipt, read_if_intact
from sensi.study.run.job import Job, find_job


class Call:
    """Not a tuple, which Dask would search for keys and futures."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments


def perform(job_name: str, call: Call, after: object) -> tuple[Any, float]:
    """The call's result and the seconds it took. `after` only places the task in Dask's graph."""
    job = find_job(job_name)
    started = time.perf_counter()
    return call.function(job, *call.arguments), time.perf_counter() - started


def verify_chunks(job: Job, kind: Kind, receipts: Mapping[int, Receipt]) -> list[tuple[int, str]]:
    """Which of these chunks, as (index, array), are missing, cut or altered."""
    size = job.runs_per_block if kind == "blocks" else job.pairs_per_tile
    claimed = [(index, name) for index, receipt in receipts.items() for name in receipt.rows]
    return [
        (index, name)
        for index, name in claimed
        if read_if_intact(job.store, name, index, size, receipts[index]) is None
    ]
