"""The tasks that reduce fields to statistics per road, while the fields are in memory.

A statistic is a sum of terms (kind, row, other row), each about the difference in vehicles between two runs. The
kind is DRAW, NOMINAL or the place of a factor. Sums carry their terms, so a study that resumes adds just the others.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sensi.arrays import Floats
from sensi.store.maps import SUMS_FILE, Maps
from sensi.store.tables import read_archive, write_archive
from sensi.study.prepare import Prepared
from sensi.study.tasks.blocks import Block
from sensi.study.tasks.job import Job

MAPPED_RUNS = 4096  # the first so many; more would change no picture
MAPPED_VALUES = 1 << 24  # over all factors' maps; those that matter least are left out first
DRAW, NOMINAL = -1, -2

Terms = Counter[tuple[int, int, int]]


class Sums(NamedTuple):
    """Each array is (time, road), in vehicles. That of DRAW holds two: a mean, and the sum of squares about it."""

    terms: Terms
    arrays: dict[int, Floats]  # by kind

    def weight(self, kind: int) -> int:
        return sum(times for term, times in self.terms.items() if term[0] == kind)


def most_factors(study: Prepared) -> int:
    return max(1, MAPPED_VALUES // (len(study.times) * len(study.network.roads)))


def mapped_at_once(study: Prepared) -> list[str]:
    """All factors, or none if they are so many that the indices must first show which are worth a map."""
    return factors if len(factors := list(study.sample.redrawn())) <= most_factors(study) else []


def terms_for(job: Job, factors: Collection[str]) -> Terms:
    """Those of the spread, and of these factors' effects."""
    sample, rows = job.study.sample, job.tables.run_rows
    draws = sample.draws() if len(sample.draws()) else np.arange(len(rows))
    pairs = {kind: pairs for kind, (name, pairs) in enumerate(sample.redrawn().items()) if name in factors}
    terms: Terms = Counter({(NOMINAL, 0, 0): 1})
    for kind, runs in (pairs | {DRAW: np.column_stack([draws, 0 * draws])}).items():
        terms.update((kind, max(pair), min(pair)) for pair in rows[runs[(runs < MAPPED_RUNS).all(axis=1)]].tolist())
    return terms


def sum_terms(job: Job, terms: Terms, *inputs: Block) -> Sums:
    """Without those that have a failed run."""
    network, blocks, found = job.study.network, {block.index: block for block in inputs}, Sums(Counter(), {})
    starts, counts = network.cell_starts[:-1], Counter[int]()

    @cache
    def vehicles(row: int) -> Floats:
        block = blocks[row // job.record.runs_per_block]
        field = block.fields[np.searchsorted(block.rows, row)]
        return np.asarray(np.add.reduceat(field, starts, axis=-1) * network.cell_lengths[starts])

    for (kind, row, other), times in terms.items():
        change = vehicles(row) - (0 if kind == NOMINAL else vehicles(other))
        if not np.isnan(change[0, 0]):
            values = np.stack([change, 0 * change]) if kind == DRAW else times * np.abs(change)
            found.arrays[kind] = _added(kind, found.arrays.get(kind), counts[kind], values, times)
            found.terms[kind, row, other], counts[kind] = times, counts[kind] + times
    return found


def join_sums(job: Job, *parts: Sums) -> Sums:
    total, draws = Sums(Counter(), {}), 0
    for part in parts:
        more = part.weight(DRAW)
        for kind, values in part.arrays.items():
            total.arrays[kind] = _added(kind, total.arrays.get(kind), draws, values, more)
        total.terms.update(part.terms)
        draws += more
    return total


def _added(kind: int, total: Floats | None, count: int, values: Floats, more: int) -> Floats:
    """For draws, by Chan's update: with d the difference of the means, the squares gain d² n m / (n + m)."""
    if total is None or kind != DRAW:
        return values if total is None else total + values
    offset, share = values[0] - total[0], more / (count + more)
    return np.stack([total[0] + share * offset, total[1] + values[1] + count * share * offset**2])


def store_sums(job: Job, sums: Sums) -> None:
    terms = np.array([[*term, times] for term, times in sums.terms.items()], np.int64)
    write_archive(job.store, SUMS_FILE, {"terms": terms} | {str(kind): one for kind, one in sums.arrays.items()})


def load_sums(job: Job, kinds: Collection[int]) -> Sums:
    """Those of these kinds; none if the file is absent or damaged."""
    stored = read_archive(job.store, SUMS_FILE)
    arrays = {kind: stored[str(kind)] for kind in kinds if str(kind) in stored}
    terms = stored["terms"].tolist() if "terms" in stored else []
    return Sums(Counter({(kind, a, b): times for kind, a, b, times in terms if kind in arrays}), arrays)


def maps_from(job: Job, ranked: Sequence[str]) -> Maps:
    """From the stored sums. `ranked` lists the mapped factors, the most important first."""
    kinds: Mapping[str, int] = {name: kind for kind, name in enumerate(job.study.sample.redrawn())}
    sums, lengths = load_sums(job, [NOMINAL, DRAW, *kinds.values()]), job.study.network.roads["length"].to_numpy()
    names, nominal, draws = (
        [name for name in ranked if kinds[name] in sums.arrays],
        sums.arrays[NOMINAL],
        sums.weight(DRAW),
    )
    spread = np.sqrt(sums.arrays[DRAW][1] / (draws - 1)) if draws > 1 else np.full_like(nominal, np.nan)
    effect = np.reshape([sums.arrays[kinds[name]] / sums.weight(kinds[name]) for name in names], (-1, *nominal.shape))
    return Maps(nominal / lengths, spread / lengths, effect, np.array(names, object), np.array([draws]))
