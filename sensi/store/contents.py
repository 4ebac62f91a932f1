"""The finished rows of a store, read whole and verified."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sensi.errors import StudyError
from sensi.store.chunks import Mask, Receipt, done_rows, failures_in, read_chunk
from sensi.store.files import Store
from sensi.store.tables import Tables
from sensi.traffic import symptoms
from sensi.transport.distance import AUDIT_TOLERANCE

Receipts = dict[int, Receipt]


@dataclass
class Contents:
    """A store, with the receipts that say what it holds."""

    store: Store
    tables: Tables
    runs_per_block: int
    pairs_per_tile: int
    blocks: Receipts
    tiles: Receipts

    @property
    def receipts(self) -> tuple[Receipts, Receipts]:
        return dict(self.blocks), dict(self.tiles)

    @property
    def nominal_mass(self) -> float | None:
        """The nominal run's vehicles at their peak; None until that run is there."""
        return self.blocks.get(0, Receipt()).facts.get("mass")

    @property
    def mass(self) -> float | None:
        """What every distance is divided by: the nominal mass, or 1 if that is 0."""
        return 1.0 if self.nominal_mass == 0 else self.nominal_mass

    def audit(self) -> dict[str, Any]:
        facts = [receipt.facts for receipt in self.tiles.values()]
        totals = {key: sum(one.get(key, 0) for one in facts) for key in ("audited", "fallbacks")}
        for key in ("largest_disagreement", "largest_gap"):
            totals[key] = max((one.get(key, 0.0) for one in facts), default=0.0)
        return totals | {"tolerance": AUDIT_TOLERANCE}

    def runs_done(self, name: str) -> Mask:
        """By row of the store."""
        return done_rows(self.blocks, name, self.runs_per_block, len(self.tables.factor_values))

    def pairs_done(self, *metrics: str) -> Mask:
        done = [done_rows(self.tiles, name, self.pairs_per_tile, len(self.tables.run_a)) for name in metrics]
        return np.asarray(np.all(done, axis=0))

    def is_whole(self, metrics: Sequence[str], kept_runs: int | None) -> bool:
        """Whether receipts cover all that the design needs, apart from failed runs."""
        tables = self.tables
        failed = np.isin(np.arange(len(tables.factor_values)), list(failures_in(self.blocks)))
        excused = failed[tables.run_b] | (failed[tables.run_a] & (tables.run_a >= 0))
        return bool(
            (self.runs_done("outputs") | failed)[tables.run_rows].all()
            and (self.runs_done("fields") | failed)[tables.run_rows[:kept_runs]].all()
            and (self.pairs_done(*metrics) | excused)[tables.pair_rows].all()
        )

    def failures(self) -> dict[int, str]:
        """By run of the design."""
        by_row = failures_in(self.blocks)
        return {int(run): by_row[self.tables.run_rows[run]] for run in np.flatnonzero(self.failed_runs())}

    def failed_runs(self) -> Mask:
        return np.isin(self.tables.run_rows, list(failures_in(self.blocks)))

    def symptoms(self) -> NDArray[np.float64]:
        """(run of the design, symptom, item); NaN for runs that were stored without them."""
        if not self.runs_done("symptoms").any():
            return np.full((len(self.tables.run_rows), *symptoms.SHAPE), np.nan)
        return self._by_run("symptoms")

    def outputs(self) -> NDArray[np.float64]:
        """(run of the design, time, output)"""
        return self._by_run("outputs")

    def distances(self, metric: str) -> NDArray[np.float64]:
        """(pair of the store, time)"""
        return self._whole(metric, self.tiles, self.pairs_per_tile)

    def _by_run(self, name: str) -> NDArray[np.float64]:
        values, rows = self._whole(name, self.blocks, self.runs_per_block), self.tables.run_rows
        return values if np.array_equal(rows, np.arange(len(values))) else values[rows]  # which is a copy

    def _whole(self, name: str, receipts: Receipts, size: int) -> NDArray[np.float64]:
        values = np.full(self.store.shape(name), np.nan)
        for index, receipt in receipts.items():
            if name in receipt.rows:
                values[index * size : (index + 1) * size] = read_chunk(self.store, name, index, size, receipt)
        return values


def check_audit(receipt: Receipt) -> None:
    if (disagreement := receipt.facts.get("largest_disagreement", 0.0)) > AUDIT_TOLERANCE:
        raise StudyError(
            f"HiGHS disagrees with a stored distance by {disagreement:.1e}, beyond the tolerance of "
            f"{AUDIT_TOLERANCE:.0e}. Use another store with --set distance.solver=highs, and please report this spec."
        )
