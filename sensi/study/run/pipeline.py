"""One plan carried out: each tile starts as soon as its blocks are there."""

import time
from collections import defaultdict
from functools import partial

from sensi.sensitivity.analysis import Estimate
from sensi.store.chunks import write_receipt
from sensi.store.contents import Contents, check_audit
from sensi.store.raw import chunk_file
from sensi.study.run.distance import compile_solver, measure_tile
from sensi.study.run.estimate import estimate_so_far
from sensi.study.run.planner import Plan
from sensi.study.run.progress import Progress
from sensi.study.run.simulate import Done, simulate_block
from sensi.study.run.waves import Task, Waves

_FIRST_PREVIEW_SECONDS = 2.0
_PREVIEW_SHARE = 0.03  # of one worker's time


class Pipeline:
    def __init__(self, plan: Plan, contents: Contents, waves: Waves, progress: Progress) -> None:
        self._plan, self._contents, self._waves, self._progress = plan, contents, waves, progress
        self._simulating: dict[int, Task] = {}
        self._readers: dict[int, set[int]] = defaultdict(set)  # block -> unfinished tiles that read it
        self._awaited: dict[int, set[int]] = {}  # tile -> blocks that aren't there yet
        self._next_preview = time.monotonic() + _FIRST_PREVIEW_SECONDS
        self._is_compiling = bool(plan.blocks and plan.tiles)

    def run(self) -> None:
        if self._is_compiling:
            self._waves.add(Task("compile", compile_solver, (), self._compiled))
        for block, wanted in self._plan.blocks.items():
            task = Task("simulate", simulate_block, (block, wanted), partial(self._simulated, block))
            task.arguments_after_kill = (block, wanted, True)
            self._simulating[block] = task
            self._waves.add(task)
        for index, tile in self._plan.tiles.items():
            for block in {0, *tile.blocks}:  # the nominal run's mass divides every distance
                self._readers[block].add(index)
            self._awaited[index] = {0, *tile.blocks} & self._simulating.keys()
            self._start_if_ready(index, None)
        for block in list(self._contents.blocks):
            self._discard_if_spent(block)
        self._waves.drain()

    def _compiled(self, _: None, seconds: float) -> None:
        self._is_compiling = False
        for index in self._plan.tiles:
            self._start_if_ready(index, None)

    def _simulated(self, block: int, done: Done, seconds: float) -> None:
        task = self._simulating.pop(block)
        self._contents.blocks[block] = done.receipt
        self._progress.advance("simulate", int(self._plan.blocks[block].sum()), done, seconds)
        self._progress.failures |= {int(row): error for row, error in done.receipt.failures.items()}
        readers = sorted(self._readers[block])
        for index in readers:
            self._awaited[index].discard(block)
            # Following its block keeps a tile where the fields are in memory, but many would crowd one worker.
            self._start_if_ready(index, task if len(readers) <= 4 else None)
        self._discard_if_spent(block)

    def _start_if_ready(self, index: int, after: Task | None) -> None:
        if self._is_compiling or self._awaited[index] or (mass := self._contents.mass) is None:
            return
        tile = self._plan.tiles[index]
        receipts = {block: self._contents.blocks[block] for block in tile.blocks}
        arguments = (index, tile.wanted, receipts, mass, tile.audits)
        on_done = partial(self._measured, index)
        self._waves.add(Task("distance", measure_tile, arguments, on_done, 1, after.future if after else None))

    def _measured(self, index: int, done: Done, seconds: float) -> None:
        tile = self._plan.tiles[index]
        self._contents.tiles[index] = done.receipt
        self._progress.advance("distance", int(tile.wanted.sum()), done, seconds)
        check_audit(done.receipt)
        for block in {0, *tile.blocks}:
            self._readers[block].discard(index)
            self._discard_if_spent(block)
        if time.monotonic() > self._next_preview and self._progress.is_worth_a_preview():
            self._next_preview = float("inf")
            self._waves.add(Task("preview", estimate_so_far, self._contents.receipts, self._previewed, 2))

    def _previewed(self, estimate: Estimate | None, seconds: float) -> None:
        self._next_preview = time.monotonic() + max(_FIRST_PREVIEW_SECONDS, seconds / _PREVIEW_SHARE)
        if estimate is not None:
            self._progress.show_indices(estimate)

    def _discard_if_spent(self, block: int) -> None:
        receipt = self._contents.blocks[block]
        is_needed = block in self._plan.kept_blocks or block in self._simulating or self._readers[block]
        if not is_needed and "fields" in receipt.rows:
            receipt.forget("fields")
            store = self._contents.store
            write_receipt(store, "blocks", block, receipt)
            store.delete_file(chunk_file(store, "fields", block))
