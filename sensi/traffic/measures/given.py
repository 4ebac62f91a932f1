"""The measures of a model of the user's, from the flows, speeds and queues that it gives for each road."""

import numpy as np

from sensi.arrays import Floats
from sensi.network.free_times import crossing_times
from sensi.network.network import Network
from sensi.traffic.measures.read import Measure
from sensi.traffic.measures.totals import Totals, value_of
from sensi.traffic.measures.ways import ways_of
from sensi.traffic.quantities import CURVES, FLOW, FREE, PRESENT, SPEED, SPENT

NEEDED = {
    "flow": ("flow",),
    "queue": ("queue",),
    "speed": ("flow", "speed"),
    "delay": ("flow", "speed"),
    "travel_time": ("speed",),
}


def given_value(
    measure: Measure, network: Network, times: Floats, warm_up: float, density: Floats, traffic: Floats
) -> Floats:
    """(time,), from one run's density (time, cell) and traffic (time, quantity, road). No speed is free speed."""
    if measure.type in ("flow", "queue"):
        return value_of(measure, network, traffic[None], None)[0]
    free_speed, lengths = (network.roads[name].to_numpy(float) for name in ("free_speed", "length"))
    speed = np.where(np.isnan(traffic[:, SPEED]), free_speed, traffic[:, SPEED])
    if measure.type == "travel_time":
        return _journeys(measure, network, times, speed)
    roads, spans = measure.roads, np.ones(len(times))
    if measure.type == "delay":
        spans = np.diff(times.clip(min=warm_up), prepend=warm_up)
    distance = (traffic[:, FLOW] * lengths)[:, roads]
    # Where nobody gets past a road's head, its flow doesn't tell how many are on it.
    present = np.add.reduceat(density * network.cell_lengths, network.cell_starts[:-1], axis=1)[:, roads]
    is_moving = (distance > 0) & (speed[:, roads] > 0)
    spent = np.divide(distance, speed[:, roads], out=present, where=is_moving) * spans[:, None]
    free = spent * speed[:, roads] / free_speed[roads]
    if measure.type == "delay":  # one road's haste makes up for no other's delay
        free = np.minimum(free, spent)
    totals = Totals(spent[None], free[None], np.zeros((1, len(times), 0)), free_speed[None, roads], spans > 0)
    return value_of(measure, network, traffic[None], totals)[0]


def _journeys(measure: Measure, network: Network, times: Floats, speed: Floats) -> Floats:
    """The driver goes at each road's mean speed in each interval."""
    from sensi.traffic.measures.journeys import Conditions, journey_times

    clock, speed, roads = np.append(0.0, times[times > 0]), speed[times > 0], len(network.roads)
    if clock.size < 2:
        return np.full(times.size, np.nan)
    fastest = np.maximum(speed.max(axis=0), network.roads["free_speed"].to_numpy())
    curves = np.zeros((clock.size, roads, CURVES))
    curves[..., PRESENT], curves[..., SPENT] = 1.0, clock[:, None]  # one who never leaves, so only the pace counts
    curves[1:, :, FREE] = np.cumsum(np.diff(clock)[:, None] * speed / fastest, axis=0)
    ways, crossing = ways_of(measure, network, np.zeros(roads, bool)), network.roads["length"].to_numpy() / fastest
    conditions = Conditions(
        times=clock,
        rows=roads * np.arange(clock.size),
        columns=ways.legs,
        curves=curves.reshape(-1, 1),
        run=0,
        crossing_time=crossing,
        speed_up=float((crossing_times(network) / crossing).max()),
        standstill=1.0,
        closed=np.zeros((0, 3)),
        green=np.zeros((0, 4)),
    )
    return journey_times(times.copy(), ways, conditions)
