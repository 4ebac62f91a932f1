"""A whole Sobol' study on the grid of size 7, beside SALib, NumPy and pylmcf on the same two cores.

The peer does the same runs and pairs, but only for the first rows of the sample; its time is scaled up to all rows.
It pays only for the processor time of its simulations and of pylmcf's `solve`, with the settings that are quickest
on each row, while Sensi pays for its whole command.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from SALib.sample import sobol

import sensi
from benchmarks.distance import CellGraph, best_of_pylmcf
from benchmarks.measure import GRID_STUDY, grid_study, measure, warm_up
from tests.traffic.transcription import transcribe

SAMPLES, PEER_SAMPLES = 4096, 8
NETWORK = sensi.Network.manhattan(7)
STEPS = set(range(40, 801, 40))
# A row of SALib's sample is A, AB1, AB2, AB3, B. Place 5 stands for the nominal run.
PAIRS = [(0, 4), *((end, mixed) for end in (0, 4) for mixed in (1, 2, 3)), *((5, place) for place in range(5))]


def simulate(sigma, flux, bias):
    start = np.full((len(NETWORK.roads), 10), 0.25)
    start[:42, :5] = 0.75
    turns = NETWORK.turns.copy()
    turns.loc[NETWORK.heads[NETWORK.turn_from] == 24, "share"] += np.tile([bias, -bias], 8)
    return transcribe(
        replace(NETWORK, turns=turns), start.ravel(), 0.025, STEPS, capacity=flux, free_speed=flux / sigma
    )


def one_row(row):
    nominal = simulate(0.3, 0.25, 0.0)
    started = time.process_time()
    fields = np.array([*(simulate(*run) for run in row), nominal])
    simulating = time.process_time() - started
    a, b = fields[np.transpose(PAIRS)].reshape(2, -1, fields.shape[-1])
    costs, solving, _ = best_of_pylmcf(CellGraph(NETWORK), a, b)
    return costs.reshape(len(PAIRS), -1) / (nominal[0] @ NETWORK.cell_lengths), simulating + solving


def main():
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        ours = measure(grid_study(SAMPLES), folder)
        runs, distances = ours.result.runs.to_numpy(), ours.result.distances.query("metric == 'wasserstein'")

    bounds = [[law["low"], law["high"]] for law in GRID_STUDY["factors"].values()]
    problem = {"num_vars": 3, "names": list(GRID_STUDY["factors"]), "bounds": bounds}
    rows = sobol.sample(problem, PEER_SAMPLES, calc_second_order=False, seed=1).reshape(PEER_SAMPLES, 5, 3)
    with ProcessPoolExecutor(2) as pool:
        theirs, seconds = zip(*pool.map(one_row, rows), strict=True)

    first = distances[distances["run_b"] <= 5 * PEER_SAMPLES].groupby(["run_a", "run_b"])["distance"]
    np.testing.assert_allclose(runs[1 : 1 + 5 * PEER_SAMPLES], rows.reshape(-1, 3), rtol=1e-14, atol=1e-16)
    for row, expected in enumerate(theirs):
        numbers = [*range(1 + 5 * row, 6 + 5 * row), 0]
        found = [first.get_group(tuple(sorted((numbers[i], numbers[j])))) for i, j in PAIRS]
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-13)
    peer = sum(seconds) / 2 * SAMPLES / PEER_SAMPLES
    print(
        f"a Sobol' study of {SAMPLES:,} samples, size 7, 20 times: {peer / ours.seconds:.0f} times "
        f"SALib + NumPy + pylmcf\n  {ours.seconds:.1f} s against {peer:,.0f} s, scaled from its first {PEER_SAMPLES} "
        f"samples, whose runs and distances agree\n  {ours.against_forecast()}"
    )


if __name__ == "__main__":
    main()
