"""The store's tables of runs and pairs. They only grow, so a row keeps its place when a study does."""

import io
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.store.files import Store

OBSERVED_RUN = -1  # stands for the observation in the table of pairs

_FILE = "record/tables.npz"


class Tables(NamedTuple):
    """A "row" is a place in the store; a "run" is a place in the present design."""

    factor_values: Floats  # (row, factor) codes
    run_a: Ints  # (pair,) rows
    run_b: Ints
    run_rows: Ints  # the row of each run
    pair_rows: Ints  # the pairs that the design needs
    sample_runs: Ints  # the run behind each line of the design's sample
    draws: Ints  # the runs that are plain draws of all factors

    @staticmethod
    def empty(factors: int) -> "Tables":
        return Tables(np.empty((0, factors)), *[np.empty(0, np.int64)] * 6)

    def pair_finder(self) -> Callable[[Ints, Ints], Ints]:
        """A function that gives the place of each pair of rows, in either order, or -1. Making it sorts all pairs."""
        known = np.append(_pair_keys(self.run_a, self.run_b), np.iinfo(np.int64).max)
        order = np.argsort(known, kind="stable")
        known = known[order]

        def find(a: Ints, b: Ints) -> Ints:
            nearest = np.searchsorted(known, asked := _pair_keys(a, b))
            return np.where(known[nearest] == asked, order[nearest], -1)

        return find

    def with_runs(self, codes: Floats, sample_runs: Ints, draws: Ints) -> "Tables":
        """The tables for a design with these runs, of which the new ones are appended."""
        known = len(self.factor_values)
        rows, values = np.arange(len(codes)), codes
        if not np.array_equal(codes[:known], self.factor_values):
            both = np.concatenate([self.factor_values, codes])
            _, first, inverse = np.unique(both, axis=0, return_index=True, return_inverse=True)
            first = first[inverse.ravel()[known:]]
            stays = np.union1d(np.arange(known), first)
            rows, values = np.searchsorted(stays, first), both[stays]
        return self._replace(factor_values=values, run_rows=rows, sample_runs=sample_runs, draws=draws)

    def with_pairs(self, pairs: Ints, runs_per_block: int, held_runs: int) -> "Tables":
        """The tables for these pairs of runs. New ones are appended in the order in which they are best computed.

        That is a sweep through the blocks, with up to `held_runs` runs in memory for their far partners. If more
        runs have such partners, as when all pairs are needed, further sweeps follow.
        """
        a, b = np.append(self.run_rows, OBSERVED_RUN)[pairs.T]
        a, b = np.minimum(a, b), np.maximum(a, b)
        found = self.pair_finder()(a, b) if len(self.run_a) else np.full(len(a), -1)
        a, b, blocks = a[found < 0], b[found < 0], len(self.factor_values) // runs_per_block + 2
        is_far = (b // runs_per_block - a // runs_per_block > 1) & (a != OBSERVED_RUN)
        is_held = np.bincount(a[is_far], minlength=len(self.factor_values)) > 0
        sweep = np.where(is_far, ((is_held.cumsum() - 1) // held_runs)[a], 0)
        order = np.argsort((sweep * blocks + b // runs_per_block) * blocks + a // runs_per_block, kind="stable")
        return self._replace(
            run_a=np.concatenate([self.run_a, a[order]]),
            run_b=np.concatenate([self.run_b, b[order]]),
            pair_rows=np.concatenate([np.sort(found[found >= 0]), len(self.run_a) + np.arange(len(a))]),
        )


def _pair_keys(a: Ints, b: Ints) -> Ints:
    return (np.minimum(a, b).astype(np.int64) << 32) + np.maximum(a, b)


def write_tables(store: Store, tables: Tables) -> None:
    """One file holds them all, so that a kill can't leave half a table. The arrays are for other readers."""
    write_archive(store, _FILE, tables._asdict())
    store.put("factor_values", ("run", "factor"), tables.factor_values)
    store.put("run_a", ("pair",), tables.run_a)
    store.put("run_b", ("pair",), tables.run_b)


def read_tables(store: Store) -> Tables:
    if (arrays := read_archive(store, _FILE)).keys() != set(Tables._fields):
        raise store.damage(_FILE)
    return Tables(**arrays)


def write_archive(store: Store, file: str, arrays: Mapping[str, Any]) -> None:
    np.savez(buffer := io.BytesIO(), **arrays)
    store.update_file(file, buffer.getvalue())


def read_archive(store: Store, file: str) -> dict[str, Any]:
    """The arrays of an .npz file, which checks itself; none if it is absent or damaged."""
    data = store.read_file(file) or b""  # a store that is out of reach raises, as that is no damage
    try:
        with np.load(io.BytesIO(data)) as arrays:
            return dict(arrays)
    except (ValueError, TypeError, EOFError, RuntimeError, BadZipFile):
        return {}
