"""The tasks that reduce fields to statistics per road, while the fields are in memory.

A statistic is a sum of terms (kind, row, other row), each about the difference in vehicles between two runs. The
kind is DRAW, NOMINAL or the place of a factor; or for a term about the runs' traffic, TRAFFIC less the place of a
scheme. Sums are stored with their terms, so a study that resumes or grows
adds just the others. Each has a file of its own: a running total would make Dask repeat all that went into it, if
its worker died.
"""

import uuid
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from sensi.arrays import Floats
from sensi.sensitivity.methods.bootstrap import ratio
from sensi.store.maps import SUMS_FOLDER, Maps
from sensi.store.tables import read_archive, write_archive
from sensi.study.prepare import Prepared
from sensi.study.schemes import scheme_count
from sensi.study.tasks.blocks import Block
from sensi.study.tasks.job import Job
from sensi.traffic.quantities import QUANTITIES, QUEUE

MAPPED_RUNS = 4096  # the first so many; more would change no picture
MAPPED_VALUES = 1 << 24  # over all factors' maps; those that matter least are left out first
DRAW, NOMINAL, TRAFFIC = -1, -2, -3
QUEUE_METRES, QUEUE_SHARE = 50.0, 0.1  # a road has a queue if that is this long on average, or this share of it
_JOINED = "all.npz"  # which is read before any part

Terms = Counter[tuple[int, int, int]]


class Sums:
    """By kind, vehicles as (time, road). DRAW has two such arrays: a mean, and the sum of squares about it.

    A kind of traffic has (2, quantity, time, road): a sum, and the number of its terms that had a value.
    """

    def __init__(self) -> None:
        self.terms, self.counts, self.arrays = Terms(), Counter[int](), dict[int, Floats]()

    def add(self, terms: Terms, arrays: dict[int, Floats]) -> None:
        """Draws are joined by Chan's update: for n and m of them with means d apart, the squares gain d² nm/(n+m)."""
        before = self.counts[DRAW]
        self.terms.update(terms)
        for (kind, _, _), times in terms.items():
            self.counts[kind] += times
        for kind, values in arrays.items():
            total = self.arrays.get(kind)
            if total is not None and kind == DRAW:
                offset, share = values[0] - total[0], 1 - before / self.counts[DRAW]
                values = np.stack([share * offset, values[1] + before * share * offset**2])
            self.arrays[kind] = values if total is None else total + values


def most_factors(study: Prepared) -> int:
    return max(1, MAPPED_VALUES // (len(study.times) * len(study.network.roads)))


def mapped_at_once(study: Prepared) -> list[str]:
    """All factors, or none if they are so many that the indices must first show which are worth a map."""
    return factors if len(factors := list(study.sample.redrawn())) <= most_factors(study) else []


def terms_for(job: Job, factors: Collection[str]) -> Terms:
    """Those of the nominal run, of the spread, of these factors' effects, and of each scheme's traffic."""
    sample, rows, terms = job.study.sample, job.tables.run_rows, Terms({(NOMINAL, 0, 0): 1})
    schemes = scheme_count(job.study.schemes)
    draws = sample.draws() if len(sample.draws()) else np.arange(0, len(rows), schemes)
    pairs = {kind: pairs for kind, (name, pairs) in enumerate(sample.redrawn().items()) if name in factors}
    pairs |= {TRAFFIC - place: np.column_stack([draws + place, draws]) for place in range(schemes)}
    for kind, runs in (pairs | {DRAW: np.column_stack([draws, 0 * draws])}).items():
        terms.update((kind, max(pair), min(pair)) for pair in rows[runs[(runs < MAPPED_RUNS).all(axis=1)]].tolist())
    return terms


def sum_terms(job: Job, terms: Terms, *inputs: Block) -> Sums:
    """Without those that have a failed run."""
    network, blocks, sums = job.study.network, {block.index: block for block in inputs}, Sums()
    starts = network.cell_starts[:-1]

    @cache
    def vehicles(row: int) -> Floats:
        block = blocks[row // job.record.runs_per_block]
        field = block.fields[np.searchsorted(block.rows, row)]
        return np.asarray(np.add.reduceat(field, starts, axis=-1) * network.cell_lengths[starts])

    lengths = network.roads["length"].to_numpy()
    shortest = np.minimum(QUEUE_SHARE * lengths, QUEUE_METRES if network.physical else np.inf)

    def traffic(row: int, first: int) -> Floats:
        """(quantity, time, road) from the quantity `first` on, with 1 or 0 for whether there is a queue."""
        block = blocks[row // job.record.runs_per_block]
        if block.traffic is None:
            return np.full((len(QUANTITIES) - first, len(job.study.times), len(lengths)), np.nan)
        own = block.traffic[np.searchsorted(block.rows, row), :, first:].swapaxes(0, 1).copy()
        own[-1] = np.heaviside(own[-1] - shortest, 1.0)
        return own

    for (kind, row, other), times in terms.items():
        if kind <= TRAFFIC:
            values = traffic(row, QUEUE) if kind == TRAFFIC else traffic(row, 0) - traffic(other, 0)
            is_known = ~np.isnan(values)
            sums.add(
                Terms({(kind, row, other): times}), {kind: times * np.stack([np.where(is_known, values, 0), is_known])}
            )
            continue
        change = vehicles(row) - (0 if kind == NOMINAL else vehicles(other))
        if not np.isnan(change[0, 0]):
            values = np.stack([change, 0 * change]) if kind == DRAW else times * np.abs(change)
            sums.add(Terms({(kind, row, other): times}), {kind: values})
    return sums


def store_sums(job: Job, *parts: Sums, file: str = "") -> None:
    total, file = Sums(), file or f"part-{uuid.uuid4().hex}.npz"
    for part in parts:
        total.add(part.terms, part.arrays)
    terms = np.array([[*term, times] for term, times in total.terms.items()], np.int64)
    arrays = {str(kind): values for kind, values in total.arrays.items()}
    write_archive(job.store, f"{SUMS_FOLDER}/{file}", {"terms": terms, **arrays})


def read_sums(job: Job) -> Sums:
    """The stored sums, apart from damaged ones and any with a term too many for the design."""
    total, left = Sums(), terms_for(job, job.study.sample.redrawn())
    for file in sorted(job.store.list(SUMS_FOLDER)):
        arrays = read_archive(job.store, f"{SUMS_FOLDER}/{file}")
        terms = Terms({(kind, a, b): times for kind, a, b, times in arrays.pop("terms", np.empty(0)).tolist()})
        if terms <= left and arrays.keys() == {str(kind) for kind, _, _ in terms}:
            left -= terms
            total.add(terms, {int(kind): values for kind, values in arrays.items()})
    return total


def join_sums(job: Job) -> None:
    """Put one file in the place of all."""
    store_sums(job, read_sums(job), file=_JOINED)
    for file in set(job.store.list(SUMS_FOLDER)) - {_JOINED}:
        job.store.delete_file(f"{SUMS_FOLDER}/{file}")


def traffic_maps_from(job: Job, sums: Sums) -> tuple[Floats, Floats] | None:
    """The chance of a queue (time, road), and each option's mean changes (option, quantity, time, road)."""
    kinds = range(TRAFFIC, TRAFFIC - scheme_count(job.study.schemes), -1)
    if not all(kind in sums.arrays for kind in kinds) or not any(sums.arrays[kind][1].any() for kind in kinds):
        return None
    [chance], *changes = (ratio(*sums.arrays[kind]) for kind in kinds)
    return chance, np.reshape(changes, (-1, len(QUANTITIES), *chance.shape))


def maps_from(job: Job, sums: Sums, ranked: Sequence[str]) -> Maps:
    """`ranked` lists the mapped factors, the most important first."""
    lengths = job.study.network.roads["length"].to_numpy()
    kinds = {name: kind for kind, name in enumerate(job.study.sample.redrawn()) if kind in sums.arrays}
    names, nominal, draws = [name for name in ranked if name in kinds], sums.arrays[NOMINAL], sums.counts[DRAW]
    spread = np.sqrt(sums.arrays[DRAW][1] / (draws - 1)) if draws > 1 else np.full_like(nominal, np.nan)
    effect = np.reshape([sums.arrays[kinds[name]] / sums.counts[kinds[name]] for name in names], (-1, *nominal.shape))
    return Maps(nominal / lengths, spread / lengths, effect, np.array(names, object), np.array([draws]))
