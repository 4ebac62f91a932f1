"""What every task of a launch needs. It is sent to each worker once, and tasks carry only its name."""

import pickle
import threading
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np
from distributed import WorkerPlugin, get_worker
from numpy.typing import NDArray

from sensi.cluster.preflight import Ticket
from sensi.store.chunks import Receipt, read_chunk
from sensi.store.contents import Contents, Receipts
from sensi.store.files import Store
from sensi.store.tables import Tables
from sensi.study.prepare import Prepared

CACHED_BYTES = 1 << 28
CACHED_BLOCKS = 4  # at least, however large they are


@dataclass
class Job:
    study: Prepared
    store: Store
    tables: Tables
    runs_per_block: int
    pairs_per_tile: int
    _blocks: OrderedDict[tuple[int, str], NDArray[np.float64]] = field(default_factory=OrderedDict)

    def contents(self, blocks: Receipts, tiles: Receipts) -> Contents:
        return Contents(self.store, self.tables, self.runs_per_block, self.pairs_per_tile, blocks, tiles)

    def fields(self, block: int, receipt: Receipt) -> NDArray[np.float64]:
        """A block's fields, verified, from this worker's memory if it has made or read them lately."""
        fields = self._blocks.get((block, receipt.checksums["fields"]))
        if fields is None:
            fields = read_chunk(self.store, "fields", block, self.runs_per_block, receipt)
        self.remember(block, receipt, fields)
        return fields

    def remember(self, block: int, receipt: Receipt, fields: NDArray[np.float64]) -> None:
        key = (block, receipt.checksums["fields"])
        with _LOCK:
            self._blocks[key] = fields
            self._blocks.move_to_end(key)
            while len(self._blocks) > max(CACHED_BLOCKS, CACHED_BYTES // (fields[0].nbytes * self.runs_per_block)):
                self._blocks.popitem(last=False)


_LOCK = threading.Lock()


class JobPlugin(WorkerPlugin):
    """Reaches workers that join late too. The job is unpickled only once a worker has passed its preflight."""

    def __init__(self, job: Job, ticket: Ticket) -> None:
        self._ticket, self._job = ticket, cloudpickle.dumps(job)

    def open(self) -> Job:
        self._ticket.verify()
        with _LOCK:
            job: Any = self._job
            self._job = job = pickle.loads(job) if isinstance(job, bytes) else job
        return job


def find_job(name: str) -> Job:
    plugin = get_worker().plugins[name]
    assert isinstance(plugin, JobPlugin)
    return plugin.open()
