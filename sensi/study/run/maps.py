"""The task that reduces fields to statistics per road, a block at a time."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sensi.store.contents import Receipts
from sensi.store.maps import Maps, write_maps
from sensi.study.run.job import Job

MAPPED_RUNS = 4096  # the first so many; more would change no picture
_MAPPED_VALUES = 1 << 24  # over all factors' maps; those that matter least are left out first


def map_roads(job: Job, blocks: Receipts, ranked: list[str]) -> str:
    """Write the maps, and return their checksum. `ranked` lists factors, the most important first."""
    study, size, rows = job.study, job.runs_per_block, job.tables.run_rows
    network = study.network
    usable = job.contents(blocks, {}).runs_done("fields")[rows]
    usable[min(MAPPED_RUNS, study.kept_runs or MAPPED_RUNS) :] = False

    @lru_cache(maxsize=8)
    def block_vehicles(block: int) -> NDArray[np.float64]:
        sums = np.add.reduceat(job.fields(block, blocks[block]), network.cell_starts[:-1], axis=-1)
        return np.asarray(sums * network.cell_lengths[network.cell_starts[:-1]])

    def vehicles(run: int) -> NDArray[np.float64]:
        return np.asarray(block_vehicles(rows[run] // size)[rows[run] % size])

    nominal = vehicles(0)
    draws = job.tables.draws if len(job.tables.draws) else np.arange(len(rows))
    redrawn = {name: pairs[usable[pairs].all(axis=1)] for name, pairs in study.sample.redrawn().items()}
    names = [name for name in dict.fromkeys([*ranked, *redrawn]) if len(redrawn.get(name, ()))]
    names = names[: max(1, _MAPPED_VALUES // nominal.size)]

    # One pass in the order of the runs. A draw is a pair with the nominal run, under no factor.
    steps = [(run, 0, -1) for run in draws[usable[draws]].tolist()]
    steps += [(max(pair), min(pair), at) for at, name in enumerate(names) for pair in redrawn[name].tolist()]
    effect = np.zeros((len(names), *nominal.shape))
    count, mean, squares = 0, np.zeros_like(nominal), np.zeros_like(nominal)
    for run, other, factor in sorted(steps):
        change = vehicles(run) - (vehicles(other) if other else nominal)
        if factor >= 0:
            effect[factor] += np.abs(change) / len(redrawn[names[factor]])
        else:
            count += 1
            offset = change - mean
            mean += offset / count
            squares += offset * (change - mean)

    lengths = network.roads["length"].to_numpy()
    spread = np.sqrt(squares / (count - 1)) if count > 1 else np.full_like(nominal, np.nan)
    maps = Maps(nominal / lengths, spread / lengths, effect, np.array(names, object), np.array([count]))
    return write_maps(job.store, maps)
