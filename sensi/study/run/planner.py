"""What a store lacks, as blocks to simulate and tiles to measure. Resuming, growing and re-analysing are all this."""

from dataclasses import dataclass

import numpy as np

from sensi.errors import InputError
from sensi.store.chunks import Mask, failures_in
from sensi.store.contents import Contents
from sensi.store.tables import OBSERVED_RUN
from sensi.study.prepare import Prepared
from sensi.study.run.forecast import audits_for

_SLOW_AUDIT_SECONDS = 10.0


@dataclass
class Tile:
    wanted: Mask
    blocks: list[int]  # whose fields it reads
    audits: int = 0


@dataclass
class Plan:
    blocks: dict[int, Mask]  # the rows to simulate
    tiles: dict[int, Tile]
    kept_blocks: set[int]  # the others' fields go once their tiles are done


def plan(study: Prepared, contents: Contents, retry: bool) -> Plan:
    """With `retry`, runs that failed are tried again."""
    tables, size = contents.tables, contents.runs_per_block
    rows = len(tables.factor_values)
    given_up = _mask(rows, [] if retry else list(failures_in(contents.blocks)))
    pairs = _mask(len(tables.run_a), tables.pair_rows) & ~contents.pairs_done(*study.metrics)
    pairs &= ~given_up[tables.run_b] & ~(given_up[tables.run_a] & (tables.run_a != OBSERVED_RUN))

    kept = tables.run_rows[: study.kept_runs]
    compared = np.concatenate([tables.run_a[pairs], tables.run_b[pairs]])
    runs = _mask(rows, np.concatenate([kept, compared[compared != OBSERVED_RUN]])) & ~contents.runs_done("fields")
    runs |= _mask(rows, tables.run_rows) & ~contents.runs_done("outputs")

    tiles = {}
    for index, wanted in _cut(pairs, contents.pairs_per_tile).items():
        places = index * contents.pairs_per_tile + np.flatnonzero(wanted)
        read = np.unique(np.concatenate([tables.run_a[places], tables.run_b[places]]) // size)
        tiles[index] = Tile(wanted, read[read >= 0].tolist())
    _assign_audits(study, tiles, np.flatnonzero(pairs) // contents.pairs_per_tile)
    return Plan(_cut(runs & ~given_up, size), tiles, set((kept // size).tolist()))


def require_no_simulation(lacking: Plan, url: str) -> None:
    if lacking.blocks:
        raise InputError(
            f"{url} lacks fields that this needs: they weren't kept, or are unfinished or damaged. "
            "Put the method under 'analysis' in the spec, and use sensi run."
        )


def _mask(size: int, places: object) -> Mask:
    mask = np.zeros(size, bool)
    mask[np.asarray(places, np.int64)] = True
    return mask


def _cut(mask: Mask, size: int) -> dict[int, Mask]:
    return {
        index: mask[index * size : (index + 1) * size] for index in np.unique(np.flatnonzero(mask) // size).tolist()
    }


def _assign_audits(study: Prepared, tiles: dict[int, Tile], tile_of_pair: np.ndarray) -> None:
    if not tiles:
        return
    count = audits_for(study, len(tile_of_pair))
    if study.transport.seconds_per_audit > _SLOW_AUDIT_SECONDS:  # it shouldn't start when all else has ended
        tile_of_pair = tile_of_pair[: len(tile_of_pair) // 2 + 1]
    for index in np.random.default_rng(study.design.seed).choice(tile_of_pair, count):
        tiles[index].audits += 1
