"""The task that computes a tile of distances, and audits some of them with HiGHS."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensi.store.chunks import Mask, Receipt, read_if_intact, read_receipt, write_chunk, write_receipt
from sensi.store.tables import OBSERVED_RUN, Ints
from sensi.study.run.job import Job
from sensi.study.run.simulate import Done
from sensi.transport.metrics import EXTRA_METRICS

Array = NDArray[np.float64]


class _Group(NamedTuple):
    """The pairs of a tile that lie between two blocks: pair k is a[rows_a[k]] against b[rows_b[k]]."""

    places: Ints
    a: Array
    b: Array
    rows_a: Ints
    rows_b: Ints


def measure_tile(job: Job, tile: int, wanted: Mask, blocks: Mapping[int, Receipt], mass: float, audits: int) -> Done:
    """Compute those wanted pairs that the store lacks, apart from pairs with a failed run."""
    store, size, study = job.store, job.pairs_per_tile, job.study
    receipt = read_receipt(store, "tiles", tile)
    stored = {name: read_if_intact(store, name, tile, size, receipt) for name in study.metrics}
    lacking = {name: wanted & ~receipt.done(name, len(wanted)) for name in stored}
    todo = np.flatnonzero(np.any(list(lacking.values()), axis=0))
    blank = np.full((len(wanted), len(study.times)), np.nan)
    values = {name: blank.copy() if old is None else old for name, old in stored.items()}

    computed, seconds = np.zeros(len(wanted), bool), 0.0
    for group in _groups(job, tile, todo, blocks):
        started = time.perf_counter()
        names = [name for name in lacking if lacking[name][group.places].any()]
        for name, cost in _measure(job, group, names, receipt).items():
            is_new = lacking[name][group.places]
            values[name][group.places[is_new]] = cost[is_new] / mass
        seconds += time.perf_counter() - started
        computed[group.places] = True
    if not computed.any():
        return Done(receipt)

    candidates = np.flatnonzero(computed & lacking["wasserstein"])
    _audit(job, tile, blocks, values["wasserstein"] * mass, candidates, audits, receipt)
    for name in values:
        if (computed & lacking[name]).any():
            if study.observed is not None:
                against_observed = job.tables.run_a[tile * size :][: len(wanted)] == OBSERVED_RUN
                values[name][np.ix_(against_observed, ~study.observed.has_time)] = np.nan
            write_chunk(store, name, tile, size, values[name], receipt.done(name, len(wanted)) | computed, receipt)
    write_receipt(store, "tiles", tile, receipt)
    return Done(receipt, int(computed.sum()), seconds)


def compile_solver(job: Job) -> None:
    """Meanwhile the other workers compile the traffic kernel. Each then finds the other's in the cache."""
    empty, rows = np.zeros((1, 1, len(job.study.network.cell_lengths))), np.empty(0, np.int64)
    job.study.transport.between(empty, empty, rows, rows)


def _groups(job: Job, tile: int, places: Ints, blocks: Mapping[int, Receipt]) -> Iterator[_Group]:
    size, pairs = job.runs_per_block, tile * job.pairs_per_tile + places
    (blocks_a, rows_a), (blocks_b, rows_b) = (np.divmod(runs[pairs], size) for runs in job.tables[1:3])
    for block_b, block_a in sorted(set(zip(blocks_b.tolist(), blocks_a.tolist(), strict=True))):
        chosen = (blocks_a == block_a) & (blocks_b == block_b) & blocks[block_b].done("fields", size)[rows_b]
        if block_a >= 0:
            chosen &= blocks[block_a].done("fields", size)[rows_a]
        if not chosen.any():
            continue
        b = job.fields(block_b, blocks[block_b])
        if block_a >= 0:
            yield _Group(places[chosen], job.fields(block_a, blocks[block_a]), b, rows_a[chosen], rows_b[chosen])
        elif (observed := job.study.observed) is not None:
            seen, order = observed.as_seen(b[rows_b[chosen]], job.study.network), np.arange(chosen.sum())
            yield _Group(places[chosen], np.nan_to_num(observed.density)[None], seen, 0 * order, order)


def _measure(job: Job, group: _Group, names: list[str], receipt: Receipt) -> dict[str, Array]:
    costs = {}
    if "wasserstein" in names or "l1" in names:
        solved = job.study.transport.between(group.a, group.b, group.rows_a, group.rows_b)
        costs = {"wasserstein": solved.cost, "l1": solved.l1}
        receipt.facts["largest_gap"] = max(receipt.facts.get("largest_gap", 0.0), float(solved.largest_gap))
        receipt.facts["fallbacks"] = receipt.facts.get("fallbacks", 0) + int(solved.fallbacks)
    for name in EXTRA_METRICS.keys() & names:
        differences = (group.a[i] - group.b[j] for i, j in zip(group.rows_a, group.rows_b, strict=True))
        costs[name] = np.array([EXTRA_METRICS[name](one, job.study.network.cell_lengths) for one in differences])
    return costs


def _audit(
    job: Job,
    tile: int,
    blocks: Mapping[int, Receipt],
    costs: Array,
    places: Ints,
    count: int,
    receipt: Receipt,
) -> None:
    """Solve a seeded few again from their fields. Equal fields would prove nothing, so they come last."""
    if not count:
        return
    order = np.random.default_rng([job.study.design.seed, tile]).permutation(costs[places].size)
    for flat in order[np.argsort(costs[places].ravel()[order] == 0, kind="stable")][:count]:
        place, moment = places[flat // costs.shape[1]], flat % costs.shape[1]
        [group] = _groups(job, tile, np.array([place]), blocks)
        again = job.study.transport.audit(group.a[group.rows_a[0], moment], group.b[group.rows_b[0], moment])
        first = costs[place, moment]
        disagreement = 0.0 if again == first else float(abs(again - first) / max(abs(again), abs(first)))
        receipt.facts["audited"] = receipt.facts.get("audited", 0) + 1
        largest = receipt.facts.get("largest_disagreement", 0.0)
        receipt.facts["largest_disagreement"] = max(largest, disagreement if np.isfinite(disagreement) else 1.0)
