"""What runs and pairs cost, and the sizes that follow: of blocks, of tiles, and of what is held in memory."""

import math
from typing import NamedTuple

from sensi.study.prepare import Prepared

TASK_SECONDS = 2.0  # short enough to lose, and long beside the few milliseconds that a task costs
COORDINATOR_SECONDS = 0.02  # of a task's time, per worker, so that many workers never wait for the client
BLOCK_BYTES = 1 << 25
LARGEST_BLOCK_BYTES = 1 << 28
HELD_BYTES = 1 << 28  # of fields that wait in memory for later pairs
FEWEST_HELD_BLOCKS = 5
MOST_PIECES = 1200  # blocks, and tiles too, unless a large cluster needs more; each is three or four files
PIECES_PER_THREAD = 4
BLOCKS_AT_RISK = 4
AUDIT_SHARE = 0.02  # of a study's time
MOST_AUDITS = 32

_STORE_BYTES_PER_SECOND = 6e8


class ChunkSizes(NamedTuple):
    runs_per_block: int
    pairs_per_tile: int


def run_seconds(study: Prepared) -> float:
    return study.model.seconds_per_run + study.run_bytes / _STORE_BYTES_PER_SECOND


def pair_seconds(study: Prepared) -> float:
    return len(study.times) * study.transport.seconds_per_distance


def audits_for(study: Prepared, pairs: int) -> int:
    affordable = max(0.25, AUDIT_SHARE * pairs * pair_seconds(study)) / study.transport.seconds_per_audit
    return min(max(1, int(affordable)), MOST_AUDITS, pairs * len(study.times))


def held_blocks(study: Prepared, runs_per_block: int) -> int:
    return max(FEWEST_HELD_BLOCKS, HELD_BYTES // (runs_per_block * study.run_bytes))


def chunk_sizes(study: Prepared, runs: int, pairs: int, threads: int) -> ChunkSizes:
    seconds = max(TASK_SECONDS, COORDINATOR_SECONDS * threads)
    share, batch = 1 / (PIECES_PER_THREAD * threads), study.model.batch

    def least(items: int, seconds_each: float) -> int:
        most_pieces = max(MOST_PIECES, min(PIECES_PER_THREAD * threads, items * seconds_each / seconds))
        return math.ceil(items / most_pieces)

    block = min(seconds / run_seconds(study), BLOCK_BYTES / study.run_bytes, math.ceil(runs * share))
    block = max(1, int(block), min(least(runs, run_seconds(study)), LARGEST_BLOCK_BYTES // study.run_bytes))
    if batch * study.run_bytes <= LARGEST_BLOCK_BYTES:  # a part of a batch costs as much as a whole one
        block = math.ceil(block / batch) * batch if runs >= batch else runs
    tile = min(seconds / pair_seconds(study), math.ceil(pairs * share))
    if study.kept_runs is not None:  # until a tile is stored, a kill costs its simulations too
        tile = min(tile, BLOCKS_AT_RISK * block * pairs / runs)
    return ChunkSizes(block, max(1, int(tile), least(pairs, pair_seconds(study))))
