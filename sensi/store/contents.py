"""The finished rows of a store, read whole and verified."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import StudyError
from sensi.store.chunks import Receipt, done_rows, failures_in, read_chunk, read_receipts
from sensi.store.files import Store, checksum
from sensi.store.record import MEASURE, Record
from sensi.store.tables import Tables
from sensi.transport.distance import AUDIT_TOLERANCE


class Contents:
    """A store, with the receipts that say what it holds. They are read on first use."""

    def __init__(self, store: Store, record: Record, tables: Tables) -> None:
        self.store, self.record, self.tables = store, record, tables

    @cached_property
    def blocks(self) -> dict[int, Receipt]:
        return read_receipts(self.store, "blocks")

    @cached_property
    def tiles(self) -> dict[int, Receipt]:
        return read_receipts(self.store, "tiles")

    def audit(self) -> dict[str, Any]:
        return joined_audits([receipt.facts for receipt in self.tiles.values()]) | {"tolerance": AUDIT_TOLERANCE}

    def runs_done(self, *arrays: str) -> Bools:
        """By row of the store."""
        size, total = self.record.runs_per_block, len(self.tables.factor_values)
        return np.asarray(np.all([done_rows(self.blocks, name, size, total) for name in arrays], axis=0))

    def pairs_done(self, *metrics: str) -> Bools:
        """By pair of the store; without `metrics`, in all that it has."""
        size, total = self.record.pairs_per_tile, len(self.tables.run_a)
        done = [done_rows(self.tiles, name, size, total) for name in metrics or self.record.metrics]
        return np.asarray(np.all(done, axis=0))

    def failed_rows(self) -> Bools:
        return np.isin(np.arange(len(self.tables.factor_values)), list(failures_in(self.blocks)))

    def failed_runs(self) -> Bools:
        return self.failed_rows()[self.tables.run_rows]

    def failures(self) -> dict[int, str]:
        """By run of the design."""
        by_row = failures_in(self.blocks)
        return {int(run): by_row[self.tables.run_rows[run]] for run in np.flatnonzero(self.failed_runs())}

    def lacking(self, excused: Bools, arrays: Collection[str] = ()) -> tuple[Bools, Bools]:
        """The rows and the pairs that the design needs and no receipt covers, apart from the `excused` rows'.

        Of the arrays that may be added after a store was made, a run needs only those in `arrays`.
        """
        tables, kept = self.tables, self.tables.run_rows[: self.record.kept_runs]
        rows, pairs = np.zeros(len(excused), bool), np.zeros(len(tables.run_a), bool)
        rows[tables.run_rows] = ~self.runs_done("outputs", *arrays)[tables.run_rows]
        rows[kept] |= ~self.runs_done("fields")[kept]
        pairs[tables.pair_rows] = not excused[0]  # the nominal run's mass divides every distance
        usable = np.append(~excused, True)  # the last is the observation
        return rows & ~excused, pairs & ~self.pairs_done() & usable[tables.run_a] & usable[tables.run_b]

    def is_whole(self, arrays: Collection[str] = ()) -> bool:
        return not any(lacking.any() for lacking in self.lacking(self.failed_rows(), arrays))

    def array(self, name: str, *at: int) -> Floats:
        """(run of the design, ...) one of the model's arrays, or its part `at` some places; NaN where it lacks."""
        values, rows = self._whole(name, self.blocks, *at), self.tables.run_rows
        return values if np.array_equal(rows, np.arange(len(values))) else values[rows]  # which is a copy

    def of_runs(self, name: str, runs: Ints) -> Floats:
        """As `array` for some runs, reading only their chunks."""
        blocks, places = np.divmod(self.tables.run_rows[runs], self.store.chunk_rows(name))
        values = np.empty((len(runs), *self.store.shape(name)[1:]))
        for index in np.unique(blocks).tolist():
            chunk = read_chunk(self.store, name, index, self.blocks.get(index, Receipt()))
            values[blocks == index] = chunk[places[blocks == index]]
        return values

    def distances(self, metric: str) -> Floats:
        """(pair of the store, time)"""
        return self._whole(metric, self.tiles)

    def _whole(self, name: str, receipts: Mapping[int, Receipt], *at: int) -> Floats:
        (rows, *shape), size = self.store.shape(name), self.store.chunk_rows(name)
        values = np.full((rows, *shape[len(at) :]), np.nan)
        part: Any = np.s_[:, *at]
        for index, receipt in receipts.items():
            if name in receipt.rows:
                values[index * size : (index + 1) * size] = read_chunk(self.store, name, index, receipt)[part]
        return values


class Outputs(Mapping[str, Floats]):
    """The model's scalar outputs by name, each (run of the design, time). They are read on first use."""

    def __init__(self, contents: Contents) -> None:
        self._contents, self._arrays = contents, dict[str, Floats]()
        self._names = output_names(contents.store, contents.record)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Floats:
        record = self._contents.record
        if (array := array_of(name, record)) not in self._arrays:
            self._arrays[array] = self._contents.array(array)
        return self._arrays[array][..., record.outputs.index(name)] if array == "outputs" else self._arrays[array]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def output_names(store: Store, record: Record) -> list[str]:
    return record.outputs + (store.get_document("added_outputs", record) if "added_outputs" in record.checksums else [])


def array_of(output: str, record: Record) -> str:
    """The array that holds an output. `outputs` can't widen, as that would change the shape of its chunks.

    That of a measure is named by its definition too, so that a changed one never finds the old values.
    """
    if output in record.outputs:
        return "outputs"
    name = output if re.fullmatch("[a-z0-9_]{1,80}", output) else checksum(output.encode())
    return f"measure_{name}_{digest}" if (digest := record.identity.get(MEASURE + output)) else f"output_{name}"


def joined_audits(facts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    totals = {key: sum(one.get(key, 0) for one in facts) for key in ("audited", "fallbacks")}
    largest = ("largest_disagreement", "largest_gap")
    return totals | {key: max((one.get(key, 0.0) for one in facts), default=0.0) for key in largest}


def check_audit(facts: Mapping[str, Any]) -> None:
    if (disagreement := facts["largest_disagreement"]) > AUDIT_TOLERANCE:
        raise StudyError(
            f"HiGHS disagrees with a stored distance by {disagreement:.1e}, beyond the tolerance of "
            f"{AUDIT_TOLERANCE:.0e}. Use another store with --set distance.solver=highs, and please report this spec."
        )
