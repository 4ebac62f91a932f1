"""An ensemble of simulations on the grid, beside a plain NumPy transcription of the same scheme."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sensi.network.network import Network
from sensi.traffic.godunov.packed import VECTOR_WIDTH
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

# Grid size, runs, runs of the peer, and the ratio to reach.
CASES = [(7, 128, 4, 100), (50, 8, 1, 40)]


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.thread_time()
        work()
        seconds.append(time.thread_time() - start)
    return min(seconds)


def bytes_per_step(network: Network) -> tuple[int, int]:
    """For one run: the bytes that a step works on, and those that it reads plus those that it writes."""
    cells, turns, roads = network.cell_lengths.size, len(network.turns), len(network.roads)
    return 8 * (cells + 3 * turns + 8 * roads), 8 * (2 * cells + 4 * turns + 11 * roads)


def bandwidth(size: int) -> float:
    """Bytes a second that one core reads and writes when it copies within `size` bytes."""
    source, target = np.ones(size // 16), np.ones(size // 16)
    copies = max(1, 2**29 // size)

    def copy() -> None:
        for _ in range(copies):
            target[:] = source

    return size * copies / best_seconds(copy)


def compare(size: int, count: int, peer_count: int, target: int) -> None:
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
    held, moved = bytes_per_step(network)
    rate, cache, memory = moved * max(steps) / seconds, bandwidth(held * VECTOR_WIDTH), bandwidth(2**28)
    print(
        f"simulation, size {size}: {peer_seconds / seconds:.0f} times NumPy (target {target}); "
        f"{seconds * 1e3:.3g} ms a run against {peer_seconds * 1e3:.3g}; fields agree to {difference:.0e}\n"
        f"  {updates / seconds:,.0f} million cell updates a second against {updates / peer_seconds:,.0f}\n"
        f"  {rate / 1e9:.0f} GB/s: {rate / cache:.0%} of a copy within the same {held * VECTOR_WIDTH / 1e6:.2g} MB "
        f"({cache / 1e9:.0f} GB/s), {rate / memory:.0%} of one in main memory ({memory / 1e9:.0f} GB/s)"
    )


def main() -> None:
    for case in CASES:
        compare(*case)


if __name__ == "__main__":
    main()
