"""Route choice on real networks, beside UXsim's C++ engine and a static equilibrium."""

import resource
import time
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import sensi
from benchmarks.route_peers import equilibrium, uxsim
from sensi.network.network import Network
from sensi.traffic.model import LwrModel
from sensi.traffic.symptoms import SHAPE
from tests.needs import shared
from tests.traffic.shortest import busiest, shortest_hours
from tests.traffic.test_routes_in_a_city import AN_HOUR, anaheim, closure_costs, hourly_counts

TIMES = np.arange(1800.0, 9001, 1800)
SEEDS = 5


def ensemble(network: Network, count: int) -> tuple[float, dict[str, float]]:
    """The seconds of a run among some within 5 % of full demand, and the outputs of that at full demand."""
    model = LwrModel({"trips": AN_HOUR}, network, TIMES, {"demand": [1, 0.95, 1.05]}, Path())
    runs = [{"demand": demand} for demand in [1.0, *np.linspace(0.95, 1.05, count - 1)]]
    start = time.thread_time()
    batches = [runs[first : first + model.batch] for first in range(0, count, model.batch)]
    outputs = [model.simulate(batch, np.empty((len(batch), *SHAPE)))[1] for batch in batches]
    return (time.thread_time() - start) / count, dict(zip(model.outputs, outputs[0][0, -1], strict=True))


def speed(name: str, network: Network, count: int, rounds: int) -> None:
    """The two take turns, as this machine's speed may drift."""
    ours, peers = [], []
    for seed in range(rounds):
        ours.append(ensemble(network, count))
        if not seed:  # before the peer raises the peak
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        peers.append(uxsim(network, network.trips, seed=seed))
    seconds, peer_seconds = np.median([one for one, _ in ours]), np.median([one.seconds for one in peers])
    outputs, trips = ours[0][1], 3600 * network.trips["flow"].sum()
    print(
        f"{name}: {peer_seconds / seconds:.1f} times UXsim; {seconds:.3g} s a run against "
        f"{peer_seconds:.3g}; this process has used {peak:.2f} GB at most\n"
        f"  {outputs['completed'] / trips:.1%} of trips complete, in {outputs['trip_time'] / 60:.1f} min; in UXsim "
        f"{np.mean([one.completed / one.made for one in peers]):.1%}, in "
        f"{np.mean([one.trip_seconds for one in peers]) / 60:.1f} min",
        flush=True,
    )


def closures(network: Network) -> None:
    trips, roads = network.trips, busiest(network, network.trips, 25)
    shortest = 0.05 * np.array([shortest_hours(network, trips, closed)[0] for closed in [(), *zip(roads)]])
    errors = abs(closure_costs(network, roads, 0.05)[1] / (shortest[1:] - shortest[0]) - 1)
    print(f"At 0.05 of demand, 25 closures cost within {errors.max():.1%} of trips times extra shortest time")

    cases = [(), *zip(roads[:20])]
    static = np.array([equilibrium(network, trips, 0.5, closed).vehicle_hours for closed in cases])
    seeded = [[uxsim(network, trips, 0.5, closed, seed).vehicle_hours for closed in cases] for seed in range(SEEDS)]
    costs = {"Sensi": closure_costs(network, roads[:20], 0.5)[1], "the equilibrium": static[1:] - static[0]}
    costs["UXsim"] = (hours := np.mean(seeded, axis=0))[1:] - hours[0]
    medians = ", ".join(f"{np.median(one):.0f} by {name}" for name, one in costs.items())
    print(f"At half demand, the median of 20 closures costs, in vehicle-hours: {medians}")
    for one, other in (("Sensi", "UXsim"), ("Sensi", "the equilibrium"), ("UXsim", "the equilibrium")):
        print(f"  the ranks of {one} and {other} correlate at {spearmanr(costs[one], costs[other])[0]:.2f}")


def main() -> None:
    network = anaheim()
    counts = hourly_counts(network, 1.0)  # this compiles the kernel too
    print(
        f"Anaheim's flows correlate with the published ones at {np.corrcoef(counts, network.roads['volume'])[0, 1]:.3f}"
    )
    speed("Anaheim", network, 16, 7)
    closures(network)
    path, trips = (
        shared("networks/tntp/Chicago-Sketch/ChicagoSketch_net.tntp"),
        shared("trips/ChicagoSketch_trips.tntp.gz"),
    )
    speed("Chicago-Sketch", sensi.read_network(path, trips=trips), 4, 1)


if __name__ == "__main__":
    main()
