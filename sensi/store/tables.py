"""The store's tables of runs and pairs. They only grow, so a row keeps its place when a study does."""

import io
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from sensi.store.files import Store

Ints = NDArray[np.int64]

OBSERVED_RUN = -1  # stands for the observation in the table of pairs

_FILE = "record/tables.npz"


class Tables(NamedTuple):
    """A "row" is a place in the store; a "run" is a place in the present design."""

    factor_values: NDArray[np.float64]  # (row, factor) codes
    run_a: Ints  # (pair,) rows
    run_b: Ints
    run_rows: Ints  # the row of each run
    pair_rows: Ints  # the pairs that the design needs
    sample_runs: Ints  # the run behind each line of the design's sample
    draws: Ints  # the runs that are plain draws of all factors

    @staticmethod
    def empty(factors: int) -> "Tables":
        return Tables(np.empty((0, factors)), *[np.empty(0, np.int64)] * 6)

    def find_pairs(self, a: Ints, b: Ints) -> Ints:
        """The place of each pair of rows, in either order, or -1."""
        known, asked = _pair_keys(self.run_a, self.run_b), _pair_keys(a, b)
        if not len(known):
            return np.full(len(asked), -1)
        order = np.argsort(known)
        nearest = order[np.minimum(np.searchsorted(known, asked, sorter=order), len(known) - 1)]
        return np.where(known[nearest] == asked, nearest, -1)

    def with_runs(self, codes: NDArray[np.float64], sample_runs: Ints, draws: Ints) -> "Tables":
        """The tables for a design with these distinct runs, of which the new ones are appended."""
        known = len(self.factor_values)
        rows = np.arange(len(codes))
        if not np.array_equal(codes[:known], self.factor_values):
            both = np.concatenate([self.factor_values, codes])
            _, first, inverse = np.unique(both, axis=0, return_index=True, return_inverse=True)
            rows = first[inverse.ravel()[known:]]
            rows[rows >= known] = known + np.arange(np.count_nonzero(rows >= known))
        values = np.concatenate([self.factor_values, codes[rows >= known]])
        return self._replace(factor_values=values, run_rows=rows, sample_runs=sample_runs, draws=draws)

    def with_pairs(self, pairs: Ints, runs_per_block: int) -> "Tables":
        """The tables for these pairs of runs. New ones are appended block by block, so a tile reads few."""
        rows = np.sort(np.where(pairs == OBSERVED_RUN, OBSERVED_RUN, self.run_rows[pairs]), axis=1)
        places = self.find_pairs(rows[:, 0], rows[:, 1])
        new = rows[places < 0]
        new = new[np.lexsort((new[:, 0], new[:, 1], new[:, 0] // runs_per_block, new[:, 1] // runs_per_block))]
        return self._replace(
            run_a=np.concatenate([self.run_a, new[:, 0]]),
            run_b=np.concatenate([self.run_b, new[:, 1]]),
            pair_rows=np.concatenate([np.sort(places[places >= 0]), len(self.run_a) + np.arange(len(new))]),
        )


def _pair_keys(a: Ints, b: Ints) -> Ints:
    return (np.maximum(a, b).astype(np.int64) << 32) + np.minimum(a, b)


def write_tables(store: Store, tables: Tables) -> None:
    """One file holds them all, so that a kill can't leave half a table. The arrays are for other readers."""
    buffer = io.BytesIO()
    np.savez(buffer, **tables._asdict())
    store.update_file(_FILE, buffer.getvalue())
    store.put("factor_values", ("run", "factor"), tables.factor_values)
    store.put("run_a", ("pair",), tables.run_a)
    store.put("run_b", ("pair",), tables.run_b)


def read_tables(store: Store) -> Tables:
    try:
        with np.load(io.BytesIO(store.read_file(_FILE) or b"")) as arrays:  # a zip file checks itself
            return Tables(**arrays)
    except (ValueError, TypeError, EOFError, NotImplementedError, BadZipFile):
        raise store.damage(_FILE) from None
