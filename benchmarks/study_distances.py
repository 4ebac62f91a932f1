"""The distances of Sobol' studies of Anaheim and Chicago-Sketch, beside pylmcf (LEMON) at its best.

Sensi solves all pairs of a sample's first rows, at all times, with the call that a study's tasks make. pylmcf solves
a seeded few of them. It may go from time to time of a pair or from pair to pair at a time, and equal fields are free.
"""

import tempfile
from pathlib import Path

import numpy as np

import sensi
from benchmarks.distance import CellGraph, best_of_pylmcf, timed
from sensi.study.starters.write import write_starter
from tests.needs import SHARED
from tests.network.real_networks import NETWORKS

FIXED_SHARES = Path(__file__).parents[1] / "studies/anaheim.yaml"


def starter(name):
    path, options, _ = NETWORKS[name]
    with tempfile.TemporaryDirectory() as folder:
        write_starter(spec := Path(folder, "starter.yaml"), SHARED / "networks" / path, options)
        return sensi.Study.from_file(spec)


def first_rows(study, rows):
    """Their fields (run, time, cell) after the nominal run's, and their pairs."""
    values = np.asarray(study.sample.runs)[: 1 + rows * (len(study.factors) + 2)].tolist()
    laws = study.factors.items()
    runs = [{name: law.decode(code) for (name, law), code in zip(laws, run, strict=True)} for run in values]
    fields = study.model.simulate(dict(enumerate(runs)), "").arrays["fields"]
    return fields, study.pairs[study.pairs.max(axis=1) < len(runs)]


def compare(title, study, rows, peer_pairs):
    fields, pairs = first_rows(study, rows)
    study.transport.between(fields, fields, *pairs[:1].T)
    solved, seconds = timed(study.transport.between, fields, fields, *pairs.T, least=1.0)
    assert not solved.fallbacks
    some = np.sort(np.random.default_rng(0).permutation(len(pairs))[:peer_pairs])
    graph, (a, b), costs = CellGraph(study.network), fields[pairs[some].T], solved.cost[some]
    peer, how = np.inf, ""
    for order, axis in (("by pair", 0), ("by time", 1)):
        one, other, expected = (array.swapaxes(0, axis) for array in (a, b, costs))
        differs = (one != other).any(axis=-1)
        found, took, name = best_of_pylmcf(graph, one[differs], other[differs], limit=peer, only_warm=bool(axis))
        if took < peer:
            np.testing.assert_allclose(found, expected[differs], rtol=1e-6)
            peer, how = took, f"{name}, {order}"
    ours, theirs = seconds / solved.cost.size, peer / costs.size
    print(
        f"{title}: {ours * 1e3:.3f} ms a distance against {theirs * 1e3:.1f} ms, {theirs / ours:.0f} times ({how})\n"
        f"  {len(pairs)} of its {len(study.pairs):,} pairs at {fields.shape[1]} times; "
        f"the peer took {len(some)}, and agrees",
        flush=True,
    )


def main():
    fixed = sensi.Study.from_file(FIXED_SHARES, {"network.path": str(SHARED / "networks" / NETWORKS["Anaheim"][0])})
    compare("Anaheim, fixed turning shares", fixed._study, rows=16, peer_pairs=24)
    compare("Anaheim, starter study", starter("Anaheim")._study, rows=8, peer_pairs=16)
    compare("Chicago-Sketch, starter study", starter("Chicago-Sketch")._study, rows=2, peer_pairs=4)


if __name__ == "__main__":
    main()
