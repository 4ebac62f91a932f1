"""A sweep of 200 closures on Anaheim that start halfway through the run, beside simulating each from the start.

Trips go on for the whole run, so the half that can't be shared is the busier one. For the peer, each closure gets a
twin that lasts no time at the start: it changes no traffic, and leaves the runs no steps in common.
"""

import tempfile
import time

import numpy as np

from benchmarks.measure import measure, warm_up
from sensi.traffic.symptoms import SHAPE
from tests.needs import shared
from tests.traffic.cases import build
from tests.traffic.shortest import busiest
from tests.traffic.test_routes_in_a_city import anaheim

CLOSURES, HALFWAY = 200, 3600
TIMES = list(range(900, 2 * HALFWAY + 1, 900))


def anaheim_spec():
    path, trips = shared("networks/tntp/Anaheim/Anaheim_net.tntp"), shared("trips/Anaheim_trips.tntp")
    return {"type": "file", "path": str(path), "trips": str(trips)}


def model_spec(is_shared):
    closures = [{"roads": "$road", "start": HALFWAY}, *[{"roads": "$road", "duration": 0}] * (not is_shared)]
    return {"type": "lwr", "trips": {"scale": 0.5}, "closures": closures}


def simulations(network, roads):
    """On one core, in batches as a study makes them. The two take turns, as the machine's speed may drift."""
    models = [build(network, model_spec(is_shared), TIMES, {"road": roads}) for is_shared in (True, False)]
    build(network, model_spec(True), [60], {"road": roads}).simulate([{"road": None}])  # compiles
    seconds, size = np.zeros(2), models[0].batch
    for first in range(0, len(roads), size):
        runs, found = [{"road": road} for road in roads[first : first + size]], []
        for place, model in enumerate(models):
            symptoms, traffic = np.empty((len(runs), *SHAPE)), np.empty((len(runs), len(TIMES), 3, len(network.roads)))
            started = time.thread_time()
            found.append((*model.simulate(runs, symptoms, traffic), symptoms, traffic))
            seconds[place] += time.thread_time() - started
        for ours, theirs in zip(*found, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    print(
        f"{CLOSURES} closures halfway through two hours of Anaheim, with routes\n  the simulations: "
        f"{seconds[1] / seconds[0]:.2f} times as fast as from the start; {seconds[0]:.1f} s against {seconds[1]:.1f}",
        flush=True,
    )


def study(roads, is_shared):
    spec = {"network": anaheim_spec(), "model": model_spec(is_shared), "times": TIMES, "design": {"type": "sweep"}}
    spec["factors"] = {"road": {"type": "choice", "values": roads, "nominal": None}}
    with tempfile.TemporaryDirectory() as folder:
        run = measure(spec, folder)
        return run, run.result.distances["distance"].to_numpy()


def main():
    warm_up()
    network = anaheim()
    roads = [None, *np.array(busiest(network, network.trips, CLOSURES)).tolist()]
    simulations(network, roads)
    (ours, found), (theirs, expected) = (study(roads, is_shared) for is_shared in (True, False))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    print(
        f"  the whole study: {theirs.seconds / ours.seconds:.2f} times; {ours.seconds:.1f} s against "
        f"{theirs.seconds:.1f}; fields, outputs and distances agree\n  {ours.against_forecast()}"
    )


if __name__ == "__main__":
    main()
