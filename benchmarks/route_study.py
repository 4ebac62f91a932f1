"""A whole Sobol' study of Anaheim with routes, beside SALib and UXsim's C++ engine on the same two cores.

The peer makes the same runs, but only for the first rows of the sample; its time is scaled up to all rows. Its
processes, distances and estimators are free of charge, while Sensi pays for its whole command.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from SALib.sample import sobol

from benchmarks.closures import anaheim_spec
from benchmarks.measure import measure
from benchmarks.route_peers import END, uxsim
from tests.traffic.test_routes_in_a_city import AN_HOUR, anaheim

SAMPLES, PEER_SAMPLES = 256, 8
BOUNDS = {"demand": [0.8, 1.2], "capacity": [0.85, 1.15], "free_speed": [0.85, 1.15]}  # as `sensi init` writes them


def spec_of(samples):
    return {
        "network": anaheim_spec(),
        "model": {
            "type": "lwr",
            "trips": AN_HOUR,
            "roads": {"capacity_scale": "$capacity", "speed_scale": "$free_speed"},
        },
        "times": {"start": 900, "stop": END, "step": 900},
        "factors": {name: {"type": "uniform", "low": low, "high": high} for name, (low, high) in BOUNDS.items()},
        "design": {"type": "sobol", "samples": samples, "seed": 1},
    }


def by_uxsim(run):
    (demand, capacity, free_speed), network = run, anaheim()
    roads = network.roads
    roads = roads.assign(capacity=roads["capacity"] * capacity, free_speed=roads["free_speed"] * free_speed)
    return uxsim(replace(network, roads=roads), network.trips, demand)


def main():
    for samples in (2, SAMPLES):  # the first compiles
        with tempfile.TemporaryDirectory() as folder:
            ours = measure(spec_of(samples), folder)
            runs, hours = ours.result.runs.to_numpy(), np.asarray(ours.result.outputs["vehicle_hours"])[:, -1]

    problem = {"num_vars": len(BOUNDS), "names": list(BOUNDS), "bounds": list(BOUNDS.values())}
    rows = sobol.sample(problem, PEER_SAMPLES, calc_second_order=False, seed=1)
    np.testing.assert_allclose(runs[1 : 1 + len(rows)], rows, rtol=1e-14)
    with ProcessPoolExecutor(2) as pool:
        theirs = list(pool.map(by_uxsim, rows))
    own, other = hours[1 : 1 + len(rows)], np.array([one.vehicle_hours for one in theirs])
    if not (correlation := np.corrcoef(own, other)[0, 1]) > 0.9:
        raise SystemExit(f"the two models' vehicle-hours correlate at only {correlation:.2f}")
    engine, with_set_up = np.mean([(one.seconds, one.seconds + one.set_up) for one in theirs], axis=0) * len(runs) / 2
    print(
        f"Sobol' on Anaheim with routes, {SAMPLES} samples, 10 times: {engine / ours.seconds:.1f} times SALib + "
        f"UXsim's main loop, and {with_set_up / ours.seconds:.1f} times with its set-up\n  {ours.seconds:.1f} s "
        f"against {engine:,.0f} and {with_set_up:,.0f} s, scaled from its first {len(rows)} of {len(runs):,} runs\n"
        f"  their vehicle-hours correlate at {correlation:.3f}, with a ratio of {own.sum() / other.sum():.2f}\n"
        f"  {ours.against_forecast()}"
    )


if __name__ == "__main__":
    main()
