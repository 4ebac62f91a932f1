"""What a store lacks, as the tasks that make it, in an order that keeps few fields in memory."""

from collections import Counter, OrderedDict
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from sensi.arrays import Bools, Ints
from sensi.study import sizes
from sensi.study.graph import Call, TaskKey
from sensi.study.sizes import audits_for, held_blocks
from sensi.study.tasks.blocks import load_block, select_rows, simulate_block, store_block
from sensi.study.tasks.estimate import estimate_method
from sensi.study.tasks.job import Job
from sensi.study.tasks.maps import Terms, join_sums, load_sums, store_sums, sum_terms
from sensi.study.tasks.tiles import measure, store_tile
from sensi.transport.metrics import ALWAYS_STORED

_SLOW_AUDIT_SECONDS = 10.0
_SUMS_AT_ONCE = 16
_FIELDS_PER_SUM = 16  # the map sums are stored again once they have taken in so many times their size in fields

_Step = tuple[Call, Ints]  # a task, and the rows whose fields it takes
_NO_ROWS = np.empty(0, np.int64)


class Plan:
    """The runs, pairs and map terms that a store lacks. Runs that failed are left alone, unless in `retried`."""

    def __init__(self, job: Job, terms: Terms, retried: Collection[int] = ()) -> None:
        self.job, self.contents = job, job.contents()
        excused = self.contents.failed_rows()
        excused[list(retried)] = False
        self.runs, self.pairs = self.contents.lacking(excused, job.study.needed_outputs)
        self._stored = self.contents.runs_done("fields")
        self._size = job.record.runs_per_block
        self._held_blocks = held_blocks(job.study, self._size)

        self._kinds = {kind for kind, _, _ in terms}
        summed = load_sums(job, self._kinds).terms if terms else Terms()
        self._has_sums = bool(summed) and summed <= terms  # a design that grows may drop runs
        usable = ~excused & (self._stored | job.study.model.can_simulate)
        lacking = terms - summed if self._has_sums else terms
        self.terms = Terms({term: times for term, times in lacking.items() if usable[[0, *term[1:]]].all()})

    def is_empty(self) -> bool:
        return not (self.runs.any() or self.pairs.any() or self.terms)

    def calls(self, methods: Sequence[str] = (), isolated: Collection[int] = ()) -> list[Call]:
        """Each after those that it depends on. The runs of the `isolated` blocks get processes of their own."""
        steps = list(self._with_maps(self._distance_steps()))
        last_use = np.where(self.runs, 0, -1)
        for place, (_, rows) in enumerate(steps):
            last_use[rows] = place
        supply = _Supply(self.job, self.runs, self._stored, last_use, isolated)
        for place, (call, rows) in enumerate(steps):
            supply.feed(call, rows, place)
        for block in np.unique(np.flatnonzero(supply.lacking) // self._size).tolist():  # which no pair needs
            supply.make(block, len(steps))
            supply.charge()
        stores = tuple(call.key for call in supply.calls if call.key.name == "store" and call.key.group != "maps")
        estimates = (
            Call(TaskKey("estimate", "", at), estimate_method, (one,), (), stores) for at, one in enumerate(methods)
        )
        return [*supply.calls, *estimates]

    def _distance_steps(self) -> Iterator[_Step]:
        """A tile whose pairs need many blocks is computed in several tasks."""
        study, tables, size = self.job.study, self.job.tables, self.job.record.pairs_per_tile
        if not len(lacking := np.flatnonzero(self.pairs)):
            return
        audited = len(lacking) // 2 + 1 if study.transport.seconds_per_audit > _SLOW_AUDIT_SECONDS else len(lacking)
        # A slow audit shouldn't start when all else has ended.
        audits = np.random.default_rng(study.design.seed).choice(lacking[:audited], audits_for(study, len(lacking)))
        done = {name: self.contents.pairs_done(name) for name in study.metrics}
        for pairs in np.split(lacking, np.flatnonzero(np.diff(lacking // size)) + 1):
            metrics = {name for name in study.metrics if not done[name][pairs].all()}
            metrics |= set(ALWAYS_STORED) if metrics.intersection(ALWAYS_STORED) else set()  # one solve gives both
            keys, tile = [], int(pairs[0] // size)
            for some, rows in self._cuts(np.column_stack([tables.run_a[pairs], tables.run_b[pairs]])):
                first, end = int(pairs[some][0]), int(pairs[some][-1]) + 1
                wanted, count = np.packbits(self.pairs[first:end]), int(((first <= audits) & (audits < end)).sum())
                keys.append(TaskKey("distance", "", first))
                yield Call(keys[-1], measure, (first, wanted, sorted(metrics), count)), rows
            yield Call(TaskKey("store", "tiles", tile), store_tile, (tile,), tuple(keys)), _NO_ROWS

    def _with_maps(self, steps: Iterator[_Step]) -> Iterator[_Step]:
        """Each term is summed right after the first distances of its runs, while their fields are at hand."""
        terms = sorted(self.terms, key=lambda term: term[1])
        rows_of = np.array([term[1:] for term in terms], np.int64).reshape(-1, 2)
        network, sums, stored, start, covered = self.job.study.network, list[TaskKey](), list[TaskKey](), 0, 0
        if terms and self._has_sums:
            sums.append(TaskKey("load", "maps", 0))
            yield Call(sums[0], load_sums, (self._kinds,)), _NO_ROWS
        for step in [*steps, None]:
            if step is not None:
                yield step
            end = len(terms) if step is None else np.searchsorted(rows_of[:, 0], step[1].max(initial=-1), "right")
            for some, rows in self._cuts(rows_of[start:end]):
                taken = terms[start : (start := start + some.stop - some.start)]
                sums.append(TaskKey("map", "", start))
                yield Call(sums[-1], sum_terms, (Terms({term: self.terms[term] for term in taken}),)), rows
                covered += (len(rows) - 1) * len(network.cell_lengths)
                is_due = start == len(terms) or covered > _FIELDS_PER_SUM * (len(self._kinds) + 1) * len(network.roads)
                if len(sums) > 1 and (is_due or len(sums) >= _SUMS_AT_ONCE):
                    yield Call(TaskKey("map", "", -start), join_sums, (), tuple(sums)), _NO_ROWS
                    sums = [TaskKey("map", "", -start)]
                if is_due:
                    yield Call(TaskKey("store", "maps", start), store_sums, (), tuple(sums), tuple(stored)), _NO_ROWS
                    stored, covered = [TaskKey("store", "maps", start)], 0

    def _cuts(self, pairs: Ints) -> Iterator[tuple[slice, Ints]]:
        """Stretches of these (n, 2) pairs of rows, each with its rows and the nominal run's.

        A stretch needs few blocks. If blocks are large it has one of its own, so that it can run where that one is.
        """
        start, own = 0, max(1, sizes.BLOCK_BYTES // (self._size * self.job.study.run_bytes))
        while start < len(pairs):
            blocks = pairs[start:] // self._size
            needed, swept = (pd.Series(one).drop_duplicates() for one in (blocks.ravel(), blocks.max(axis=1)))
            ends = [*(needed.index[needed > 0] // 2)[self._held_blocks // 2 :], *swept.index[own:], len(blocks)]
            some = slice(start, start := start + int(min(ends)))
            yield some, np.union1d(0, np.maximum(pd.unique(pairs[some].ravel()), 0))


class _Supply:
    """Puts before each task those that make its fields. Blocks wait in memory; if too many do, the stalest go."""

    def __init__(self, job: Job, lacking: Bools, stored: Bools, last_use: Ints, isolated: Collection[int]) -> None:
        self.calls: list[Call] = []
        self.lacking, self._stored, self._last_use, self._isolated = lacking.copy(), stored.copy(), last_use, isolated
        self._size, self._run_bytes = job.record.runs_per_block, job.study.run_bytes
        self._room = held_blocks(job.study, self._size) * self._size  # rows
        self._is_tight = len(stored) > self._room
        self._kept = np.isin(np.arange(len(stored)), job.tables.run_rows[: job.record.kept_runs])
        self._held = OrderedDict[int, tuple[TaskKey, Ints]]()
        self._simulations, self._new_rows = Counter[int](), 0

    def feed(self, call: Call, rows: Ints, step: int) -> None:
        blocks = np.unique(rows // self._size).tolist()
        for block in blocks:
            if block not in self._held:
                self._hold(block, self.make(block, step))
            self._held.move_to_end(block)
        self.calls.append(call._replace(inputs=(*call.inputs, *(self._held[block][0] for block in blocks))))
        self.charge()
        for block in blocks:
            self._thin_out(block, step)
        while self._room < 0:
            self._hold(next(iter(self._held)), None)

    def charge(self) -> None:
        """The fields that were made for the last task stay in memory until it ends."""
        self.calls[-1] = self.calls[-1]._replace(new_bytes=self._new_rows * self._run_bytes)
        self._new_rows = 0

    def make(self, block: int, step: int) -> tuple[TaskKey, Ints]:
        """Load or simulate those rows of a block that are needed from this step on."""
        span = slice(block * self._size, (block + 1) * self._size)
        rows = span.start + np.flatnonzero((self._last_use[span] >= step) | self.lacking[span])
        self._new_rows += len(rows)
        # Each time has groups of its own, as the dashboard can't draw groups that depend on each other.
        times = self._simulations[block]
        after = (TaskKey("store", str(times - 1), block),) if times else ()
        if self._stored[rows].all() and not self.lacking[span].any():
            key = TaskKey("load", "", len(self.calls))
            self.calls.append(Call(key, load_block, (block, rows), (), after))
            return key, rows
        key = TaskKey("simulate", str(times), block)
        self.calls.append(Call(key, simulate_block, (block, rows, not times, block in self._isolated), (), after))
        self.calls.append(Call(TaskKey("store", str(times), block), store_block, (), (key,)))
        self._simulations[block] += 1
        self._stored[rows] |= self._kept[rows]
        self.lacking[span] = False
        return key, rows

    def _thin_out(self, block: int, step: int) -> None:
        key, rows = self._held[block]
        if not len(live := rows[self._last_use[rows] > step]):
            self._hold(block, None)
        elif self._is_tight and len(live) <= len(rows) / 3:
            self.calls.append(Call(TaskKey("select", "", len(self.calls)), select_rows, (live,), (key,)))
            self._hold(block, (self.calls[-1].key, live))

    def _hold(self, block: int, value: tuple[TaskKey, Ints] | None) -> None:
        self._room += len(self._held.pop(block, (None, ()))[1])
        if value is not None:
            self._held[block] = value
            self._room -= len(value[1])
