"""The tasks that compute a tile's distances, audit some of them with HiGHS, and store them."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.store.chunks import add_rows, read_receipt, write_receipt
from sensi.store.contents import check_audit, joined_audits
from sensi.store.tables import OBSERVED_RUN
from sensi.study.tasks.blocks import Block, nominal_mass
from sensi.study.tasks.job import Job, Report
from sensi.transport.metrics import EXTRA_METRICS


class Distances(NamedTuple):
    pairs: Ints  # of the store, rising
    is_computed: Bools  # which it isn't if a run failed
    values: dict[str, Floats]  # by metric, (pair, time), per vehicle of the nominal run
    facts: dict[str, Any]  # for the record's audit
    kernel_seconds: float
    seconds: float


class _Group(NamedTuple):
    """The pairs that lie between two blocks: pair places[k] is a[rows_a[k]] against b[rows_b[k]]."""

    places: Ints
    a: Floats
    b: Floats
    rows_a: Ints
    rows_b: Ints


def measure(job: Job, first: int, wanted: Any, metrics: Sequence[str], audits: int, *inputs: Block) -> Distances:
    """The distances of the pairs whose bits are set in `wanted`, from the pair `first`. HiGHS audits `audits`."""
    started, study, pairs = time.perf_counter(), job.study, first + np.flatnonzero(np.unpackbits(wanted))
    blocks, facts, is_computed = {block.index: block for block in inputs}, [], np.zeros(len(pairs), bool)
    costs = {name: np.full((len(pairs), len(study.times)), np.nan) for name in metrics}
    mass = nominal_mass(job, blocks[0]) or 1.0
    for group in () if np.isnan(mass) else _groups(job, pairs, blocks):
        is_computed[group.places] = True
        if "wasserstein" in metrics:
            solved = study.transport.between(group.a, group.b, group.rows_a, group.rows_b)
            costs["wasserstein"][group.places], costs["l1"][group.places] = solved.cost, solved.l1
            facts.append({"largest_gap": solved.largest_gap, "fallbacks": solved.fallbacks})
        for name in EXTRA_METRICS.keys() & metrics:
            differences = (group.a[i] - group.b[j] for i, j in zip(group.rows_a, group.rows_b, strict=True))
            costs[name][group.places] = [EXTRA_METRICS[name](one, study.network.cell_lengths) for one in differences]
    kernel_seconds = time.perf_counter() - started
    if audits and "wasserstein" in metrics and is_computed.any():
        facts += _audit(job, pairs[is_computed], costs["wasserstein"][is_computed], audits, blocks)
    for values in costs.values():
        values /= mass
        if study.observed is not None:
            values[np.ix_(job.tables.run_a[pairs] == OBSERVED_RUN, ~study.observed.has_time)] = np.nan
    return Distances(pairs, is_computed, costs, joined_audits(facts), kernel_seconds, time.perf_counter() - started)


def store_tile(job: Job, index: int, *parts: Distances) -> Report:
    """Write what the store lacks of these distances, and the receipt last. Raises if HiGHS disagreed."""
    started, receipt = time.perf_counter(), read_receipt(job.store, "tiles", index)
    places = np.concatenate([part.pairs for part in parts]) % job.record.pairs_per_tile
    is_computed, new = np.concatenate([part.is_computed for part in parts]), 0
    for name in parts[0].values:
        values = np.concatenate([part.values[name] for part in parts])
        new += add_rows(job.store, name, index, places, values, is_computed, receipt)
    if new:
        receipt.facts = joined_audits([receipt.facts, *(part.facts for part in parts)])
        write_receipt(job.store, "tiles", index, receipt)
        check_audit(receipt.facts)
    timing = {
        "kernel_seconds": sum(part.kernel_seconds for part in parts),
        "task_seconds": sum(part.seconds for part in parts) + time.perf_counter() - started,
        "computed_pairs": int(is_computed.sum()),
    }
    return Report("distance", len(places), timing)


def compile_ahead(job: Job) -> None:
    """Meanwhile the other workers compile the traffic kernel. Each then finds the other's in the cache."""
    empty, rows = np.zeros((1, 1, len(job.study.network.cell_lengths))), np.empty(0, np.int64)
    job.study.transport.between(empty, empty, rows, rows)
    job.study.model.compile_ahead()


def _groups(job: Job, pairs: Ints, blocks: Mapping[int, Block]) -> Iterator[_Group]:
    """Without the pairs that have a failed run."""
    run_a, run_b, size = job.tables.run_a[pairs], job.tables.run_b[pairs], job.record.runs_per_block
    changes = np.flatnonzero(np.diff(run_a // size) | np.diff(run_b // size)) + 1
    for places in np.split(np.arange(len(pairs)), changes):
        b = blocks[run_b[places[0]] // size]
        rows_b, usable = b.find(run_b[places])
        if run_a[places[0]] != OBSERVED_RUN:
            a = blocks[run_a[places[0]] // size]
            rows_a, has_a = a.find(run_a[places])
            yield _Group(places[(usable := usable & has_a)], a.fields, b.fields, rows_a[usable], rows_b[usable])
        elif (observed := job.study.observed) is not None:
            seen, order = observed.as_seen(b.fields[rows_b[usable]], job.study.network), np.arange(usable.sum())
            yield _Group(places[usable], np.nan_to_num(observed.density)[None], seen, 0 * order, order)


def _audit(job: Job, pairs: Ints, costs: Floats, count: int, blocks: Mapping[int, Block]) -> Iterator[dict[str, Any]]:
    """Solve a seeded few again from their fields. Equal fields would prove nothing, so they come last."""
    order = np.random.default_rng([job.study.design.seed, pairs[0]]).permutation(costs.size)
    for flat in order[np.argsort(costs.ravel()[order] == 0, kind="stable")][:count]:
        place, moment = divmod(flat, costs.shape[1])
        [group], first = _groups(job, pairs[[place]], blocks), costs[place, moment]
        again = job.study.transport.audit(group.a[group.rows_a[0], moment], group.b[group.rows_b[0], moment])
        disagreement = 0.0 if again == first else float(abs(again - first) / max(abs(again), abs(first)))
        yield {"audited": 1, "largest_disagreement": disagreement if np.isfinite(disagreement) else 1.0}
