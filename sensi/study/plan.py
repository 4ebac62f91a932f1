"""What a store lacks, as the tasks that make it, in an order that keeps few fields in memory."""

from collections import Counter, OrderedDict
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from sensi.arrays import Bools, Ints
from sensi.study import sizes
from sensi.study.calls import Call, TaskKey
from sensi.study.tasks.blocks import load_block, select_rows, simulate_block, store_block
from sensi.study.tasks.estimate import estimate_method
from sensi.study.tasks.job import Job
from sensi.study.tasks.maps import TRAFFIC, Sums, Terms, read_sums, store_sums, sum_terms, terms_for
from sensi.study.tasks.tiles import measure, store_tile
from sensi.transport.metrics import ALWAYS_STORED

_SLOW_AUDIT_SECONDS = 10.0
_MOST_OWN_BLOCKS = 32
_FIELDS_PER_SUM = 16  # map sums are stored once they have taken in so many times their size in fields

_Step = tuple[Call, Ints]  # a task, and the rows whose fields it takes
_NO_ROWS = np.empty(0, np.int64)


class Plan:
    """The runs, pairs and map terms that a store lacks. Runs that failed are left alone, unless in `retried`."""

    def __init__(self, job: Job, mapped: Collection[str] | None = None, retried: Collection[int] = ()) -> None:
        self.job, self.contents, self._size = job, job.contents(), job.record.runs_per_block
        failed = self.contents.failed_rows()
        excused = failed & ~np.isin(np.arange(len(failed)), list(retried))
        self.runs, self.pairs = self.contents.lacking(excused, job.needed_arrays)
        self.runs[job.tables.run_rows] |= (failed & ~excused)[job.tables.run_rows]  # even if it once succeeded
        self._stored = self.contents.runs_done("fields")
        usable = ~excused & (self._stored | job.study.model.can_simulate)
        sums = Sums() if mapped is None else read_sums(job)
        terms = Terms() if mapped is None else terms_for(job, mapped) - sums.terms
        has_traffic = self.contents.runs_done("traffic") | self.runs | (~self._stored & job.study.model.gives_traffic)
        self.terms = Terms(
            {
                term: times
                for term, times in terms.items()
                if usable[[0, *term[1:]]].all() and (term[0] > TRAFFIC or has_traffic[list(term[1:])].all())
            }
        )
        self.sums = Sums() if self.terms else sums  # once whole; read again, they might have changed

    def is_empty(self) -> bool:
        return not (self.runs.any() or self.pairs.any() or self.terms)

    def repeated(self, calls: Sequence[Call]) -> int:
        """How many simulations these calls make only because fields aren't kept, or a few more."""
        is_simulated = self.runs | ~self._stored
        asked = (call.arguments[1] for call in calls if call.function is simulate_block)
        return int(sum(is_simulated[rows].sum() for rows in asked) - self.runs.sum())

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
        is_slow = study.transport.seconds_per_audit > _SLOW_AUDIT_SECONDS  # then none should start at the very end
        early = lacking[: len(lacking) // 2 + 1] if is_slow else lacking
        audits = np.random.default_rng(study.design.seed).choice(early, sizes.audits_for(study, len(lacking)))
        done = {name: self.contents.pairs_done(name) for name in study.metrics}
        for pairs in np.split(lacking, np.flatnonzero(np.diff(lacking // size)) + 1):
            metrics = {name for name in study.metrics if not done[name][pairs].all()}
            metrics |= set(ALWAYS_STORED) if metrics.intersection(ALWAYS_STORED) else set()  # one solve gives both
            keys, tile = [], int(pairs[0] // size)
            for count, rows in self._cuts(np.column_stack([tables.run_a[pairs], tables.run_b[pairs]])):
                first, end, pairs = int(pairs[0]), int(pairs[count - 1]) + 1, pairs[count:]
                wanted, audited = np.packbits(self.pairs[first:end]), int(((first <= audits) & (audits < end)).sum())
                keys.append(TaskKey("distance", "", first))
                yield Call(keys[-1], measure, (first, wanted, sorted(metrics), audited)), rows
            yield Call(TaskKey("store", "tiles", tile), store_tile, (tile,), tuple(keys)), _NO_ROWS

    def _with_maps(self, steps: Iterator[_Step]) -> Iterator[_Step]:
        """Each term is summed right after the first distances of its runs, while their fields are at hand."""
        terms, network = sorted(self.terms, key=lambda term: term[1]), self.job.study.network
        rows_of = np.array([term[1:] for term in terms], np.int64).reshape(-1, 2)
        sum_size = (len({kind for kind, _, _ in terms}) + 1) * len(network.roads) / len(network.cell_lengths)  # in runs
        parts, start, covered = list[TaskKey](), 0, 0
        for call, reached in [*steps, (None, rows_of[:, 0])]:
            if call is not None:
                yield call, reached
            for count, rows in self._cuts(
                rows_of[start : np.searchsorted(rows_of[:, 0], reached.max(initial=-1), "right")]
            ):
                taken = Terms({term: self.terms[term] for term in terms[start : start + count]})
                start, covered = start + count, covered + len(rows) - 1
                parts.append(TaskKey("map", "", start))
                # Were it ready along with the distances, Dask would send it and the fields to another worker.
                yield Call(parts[-1], sum_terms, (taken,), after=(call.key,) if call else ()), rows
                if start == len(terms) or covered > _FIELDS_PER_SUM * sum_size:
                    yield Call(TaskKey("store", "maps", start), store_sums, (), tuple(parts)), _NO_ROWS
                    parts, covered = [], 0

    def _cuts(self, pairs: Ints) -> Iterator[tuple[int, Ints]]:
        """Stretches of these (n, 2) pairs of rows: the length of each, and its rows with the nominal run's.

        A stretch needs few blocks. If blocks are large it has one of its own, so that it can run where that one is.
        """
        most = sizes.held_blocks(self.job.study, self._size) // 2
        own = np.clip(sizes.BLOCK_BYTES // (self._size * self.job.study.run_bytes), 1, _MOST_OWN_BLOCKS)
        while len(pairs):
            blocks = pairs // self._size
            needed, swept = (pd.Series(one).drop_duplicates() for one in (blocks.ravel(), blocks.max(axis=1)))
            count = int(min([*(needed.index[needed > 0] // 2)[most:], *swept.index[own:], len(pairs)]))
            yield count, np.union1d(0, np.maximum(pd.unique(pairs[:count].ravel()), 0))
            pairs = pairs[count:]


class _Supply:
    """Puts before each task those that make its fields. Blocks wait in memory; if too many do, the stalest go."""

    def __init__(self, job: Job, lacking: Bools, stored: Bools, last_use: Ints, isolated: Collection[int]) -> None:
        self.calls: list[Call] = []
        self.lacking, self._stored, self._last_use, self._isolated = lacking.copy(), stored.copy(), last_use, isolated
        self._size, self._run_bytes = job.record.runs_per_block, job.study.run_bytes
        self._room = sizes.held_blocks(job.study, self._size) * self._size  # rows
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
