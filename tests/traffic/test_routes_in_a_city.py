"""Route choice on Anaheim, against shortest paths and its published equilibrium."""

import numpy as np
import pytest

import sensi
from tests.needs import shared
from tests.traffic.cases import build
from tests.traffic.shortest import busiest, shortest_hours

AN_HOUR = {"scale": "$demand", "profile": [[0, 1], [3600, 0]]}
CLEARED = [9000]


def anaheim():
    return sensi.read_network(
        shared("networks/tntp/Anaheim/Anaheim_net.tntp"), trips=shared("trips/Anaheim_trips.tntp")
    )


def outputs_of(model, runs):
    return dict(zip(model.outputs, model.simulate(runs)[1][:, -1].T, strict=True))


def closure_costs(network, roads, demand):
    """The vehicle-hours with all roads open, and what each closure adds."""
    ranges = {"demand": [demand], "road": [None, *roads]}
    model = build(network, {"trips": AN_HOUR, "closures": {"roads": "$road"}}, CLEARED, ranges)
    outputs = outputs_of(model, [{"demand": demand, "road": road} for road in ranges["road"]])
    assert not outputs["cut_off"].any()
    return outputs["vehicle_hours"][0], outputs["vehicle_hours"][1:] - outputs["vehicle_hours"][0]


def hourly_counts(network, demand):
    """The vehicles that pass between the first two cells of each road, from the diagram at every 20 s."""
    model = build(network, {"trips": AN_HOUR}, np.arange(20, 9001, 20), {"demand": [demand]})
    fields, roads = model.simulate([{"demand": demand}])[0][0], network.roads
    speed, capacity, jam = (roads[name].to_numpy() for name in ("free_speed", "capacity", "jam_density"))
    first, second = (fields[:, np.minimum(network.cell_starts[:-1] + k, network.cell_starts[1:] - 1)] for k in (0, 1))
    supply = (jam - second) * capacity / (jam - capacity / speed)
    return 20 * np.minimum(np.minimum(speed * first, capacity), supply).sum(axis=0)


@pytest.fixture(scope="module")
def network():
    return anaheim()


@pytest.mark.long
def test_in_light_traffic_a_closure_costs_its_detours(network):
    roads = busiest(network, network.trips, 25)
    base, costs = closure_costs(network, roads, 0.05)
    shortest = 0.05 * np.array([shortest_hours(network, network.trips, closed)[0] for closed in [[], *zip(roads)]])
    assert base == pytest.approx(shortest[0], rel=0.02)
    np.testing.assert_allclose(costs, shortest[1:] - shortest[0], rtol=0.1)


@pytest.mark.slow
def test_at_full_demand_every_trip_completes_and_time_is_smooth_in_demand(network):
    demands = 1 + 0.001 * np.arange(8)
    outputs = outputs_of(
        build(network, {"trips": AN_HOUR}, CLEARED, {"demand": [1, 1.01]}), [{"demand": one} for one in demands]
    )
    np.testing.assert_allclose(outputs["completed"], 104_694.4 * demands, rtol=1e-9)
    np.testing.assert_allclose(outputs["trip_time"], 3600 * outputs["vehicle_hours"] / outputs["completed"], rtol=1e-9)
    assert outputs["trip_time"][0] / 60 == pytest.approx(20.8, rel=0.15)  # UXsim 1.15.1, the mean of three seeds
    steps = np.diff(outputs["vehicle_hours"])
    np.testing.assert_allclose(steps, steps.mean(), rtol=0.25)


@pytest.mark.slow
def test_flows_follow_the_published_equilibrium(network):
    assert np.corrcoef(hourly_counts(network, 1.0), network.roads["volume"])[0, 1] > 0.9
