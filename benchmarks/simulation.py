"""An ensemble of simulations on the grid, beside the processor's arithmetic limit and the scheme in plain NumPy."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.arithmetic import operations_per_second
from sensi.network.network import Network
from sensi.traffic.model import LwrModel
from sensi.traffic.symptoms import SHAPE
from tests.traffic.transcription import transcribe

TIME_STEP = 0.025
TIMES = np.arange(1.0, 21.0)
SPEC = {
    "diagram": {"type": "triangular", "critical_density": "$sigma", "max_flux": "$flux"},
    "initial": [{"density": 0.25}, {"roads": "rightward", "span": [0, 0.5], "density": 0.75}],
    "time_step": TIME_STEP,
}
RANGES = {"sigma": [0.3, 0.2, 0.4], "flux": [0.25, 0.2, 0.3]}

CASES = [(7, 128, 4), (50, 8, 1)]  # grid size, runs, and runs of the peer


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.thread_time()
        work()
        seconds.append(time.thread_time() - start)
    return min(seconds)


def operations_per_step(network: Network) -> int:
    """The additions, multiplications, divisions, minima and maxima of `godunov/scheme.py` on plain roads, for a run.

    Between two cells: demand 2, supply 2, their minimum 1, the new vehicles 2, and their sum on the road 1.
    A turn: those who wait 2, its flow 5, and handing it on 3.
    A road: receiving 3, its supply 3, its time spent 2, the share that is ready to leave 6, and the last cell's cap 1.
    Scaling the diagram to the step, looking for queues, outputs and set-up are timed, and not counted.
    """
    roads = len(network.roads)
    return 8 * (network.cell_lengths.size - roads) + 10 * len(network.turns) + 15 * roads


def compare(size: int, count: int, peer_count: int) -> None:
    network, rng = Network.manhattan(size), np.random.default_rng(0)
    runs = [{name: rng.uniform(*bounds[1:]) for name, bounds in RANGES.items()} for _ in range(count)]
    model = LwrModel(SPEC, network, TIMES, RANGES, Path())
    steps = set(np.rint(TIMES / TIME_STEP).astype(int).tolist())
    start = np.full((len(network.roads), 10), 0.25)
    start[: size * (size - 1), :5] = 0.75

    def ours() -> None:
        for first in range(0, count, model.batch):
            model.simulate(batch := runs[first : first + model.batch], np.empty((len(batch), *SHAPE)))

    def peer() -> list[np.ndarray]:
        return [
            transcribe(network, start.ravel(), TIME_STEP, steps, capacity=flux, free_speed=flux / sigma)
            for sigma, flux in (run.values() for run in runs[:peer_count])
        ]

    difference = abs(model.simulate(runs[:peer_count])[0] - peer()).max()
    if not difference < 1e-10:
        raise SystemExit(f"size {size}: the fields differ from the transcription's by {difference:.1e}")
    seconds, peer_seconds = best_seconds(ours) / count, best_seconds(peer) / peer_count
    updates = max(steps) * network.cell_lengths.size / 1e6
    rate, limit = operations_per_step(network) * max(steps) / seconds, operations_per_second()
    print(
        f"simulation, size {size}: {rate / limit:.0%} of the arithmetic limit; {rate / 1e9:.1f} of {limit / 1e9:.1f} "
        f"billion operations a second\n  {updates / seconds:,.0f} million cell updates a second, "
        f"{peer_seconds / seconds:.0f} times NumPy; {seconds * 1e3:.3g} ms a run against {peer_seconds * 1e3:.3g}; "
        f"fields agree to {difference:.0e}"
    )


def main() -> None:
    for case in CASES:
        compare(*case)


if __name__ == "__main__":
    main()
