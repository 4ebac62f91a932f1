"""The peers of route choice: UXsim's C++ engine, and a static user equilibrium.

Trips are a table of origin and destination (junction ids) and flow (veh/s). They last for an hour. Closed roads, given
by id, are closed throughout.
"""

import time
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from sensi.arrays import Floats, Ints
from sensi.network.network import Network
from tests.traffic.shortest import HOUR, free_seconds, open_roads, shortest_paths, shortest_seconds, trip_ends

END = 2.5 * HOUR
PLATOON = 5
REACTION_TIME = 1.0  # s; UXsim's default
ITERATIONS = 10_000


class Simulated(NamedTuple):
    made: int
    completed: int
    cut_off: int  # trips that have no path, and aren't made
    vehicle_hours: float  # with the wait at origins, and with unfinished trips up to the end
    trip_seconds: float  # the mean of the completed trips, with that wait
    counts: Floats  # the vehicles that entered each road
    seconds: float  # of one core, in the simulation and its routing alone
    set_up: float  # the seconds before that, in which its roads and vehicles are made


class Assigned(NamedTuple):
    vehicle_hours: float
    flows: Floats  # veh/s on each road
    cut_off: float  # trips that have no path, and aren't assigned
    gap: float


def arrival_nodes(network: Network) -> Ints:
    """The node at which vehicles reach each junction: its own place, or a new one past the last if it has no turns.

    UXsim routes on nodes, so a zone carries no through traffic only if its sink is apart from its source.
    """
    count = len(network.junctions)
    is_through = np.bincount(network.heads[network.turn_from], minlength=count) > 0
    # On nodes no turn can be banned. A U-turn is on no shortest path, so only its ban can be done without.
    pairs = pd.DataFrame({"at": network.heads, "start": network.tails}).merge(
        pd.DataFrame({"at": network.tails, "end": network.heads})
    )
    possible = (is_through[pairs["at"]] & (pairs["start"] != pairs["end"])).sum()
    if banned := possible - (network.tails[network.turn_from] != network.heads[network.turn_to]).sum():
        raise ValueError(f"UXsim can't ban turns, and this network bans {banned:,} that aren't U-turns.")
    return np.arange(count) + count * ~is_through


def platoons(trips: pd.DataFrame, scale: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The row of `trips` and the departure time of each platoon, earliest first.

    UXsim's `adddemand` rounds each pair down. Here a pair's remainder passes to the next, from a random start, so
    each pair is right on average, and each origin and the total are right to within a platoon.
    """
    order = np.argsort(pd.factorize(trips["origin"])[0], kind="stable")
    asked = np.cumsum(trips["flow"].to_numpy()[order]) * scale * HOUR / PLATOON
    counts = np.diff(np.floor(asked + rng.random()).astype(int), prepend=0)
    pairs = np.repeat(np.arange(len(trips)), counts)
    ranks = np.arange(len(pairs)) - (np.cumsum(counts) - counts)[pairs]
    # Evenly spaced, at a phase of the pair's own, or the small pairs would all leave at once.
    departures = HOUR * (ranks + rng.random(len(trips))[pairs]) / counts[pairs]
    by_time = np.argsort(departures)
    return order[pairs[by_time]], departures[by_time]


def lanes_for(roads: pd.DataFrame) -> Ints:
    """The fewest lanes with which UXsim's own diagram, at each road's speed and jam density, reaches its capacity."""
    headway = 1 / roads["capacity"] - 1 / (roads["free_speed"] * roads["jam_density"])
    needed = np.ceil(REACTION_TIME / headway)
    return np.fmax(needed, np.round(roads.get("lanes", 1))).to_numpy(int)


def uxsim(
    network: Network, trips: pd.DataFrame, scale: float = 1.0, closed: Collection[object] = (), seed: int = 0
) -> Simulated:
    """An hour of trips and 1.5 hours to clear, with UXsim's default route choice, on one thread."""
    from uxsim import World  # here, so that the equilibrium runs without it

    begun = time.thread_time()
    world = World(
        cpp=True,
        deltan=PLATOON,
        reaction_time=REACTION_TIME,
        tmax=END,
        random_seed=seed,
        print_mode=0,
        save_mode=0,
        show_progress=0,
        vehicle_logging_timestep_interval=-1,
    )
    arrivals, is_open = arrival_nodes(network), open_roads(network, closed)
    for node in np.union1d(network.tails, arrivals[network.heads]):
        world.addNode(str(node), 0, 0)
    roads = network.roads.assign(tail=network.tails, head=arrivals[network.heads], lanes=lanes_for(network.roads))
    links = [
        world.addLink(
            str(road.Index),
            str(road.tail),
            str(road.head),
            length=road.length,
            free_flow_speed=road.free_speed,
            jam_density=road.jam_density,
            number_of_lanes=road.lanes,
            # Its diagram takes no capacity, so both ends hold the flow to ours.
            capacity_in=road.capacity,
            capacity_out=road.capacity,
        )
        for road in roads[is_open].itertuples()
    ]

    # Drawn before those that are cut off are dropped, so that a seed has the same departures under every closure.
    rows, departures = platoons(trips, scale, np.random.default_rng(seed))
    origins, destinations = trip_ends(network, trips)
    if (origins == destinations).any():
        raise ValueError("UXsim has no trips that end where they start.")
    # With no path, a vehicle would wander at random, in the way of the others.
    has_path = np.isfinite(shortest_seconds(network, trips, closed))[rows]
    for row, departure in zip(rows[has_path], departures[has_path], strict=True):
        world.addVehicle(str(origins[row]), str(arrivals[destinations[row]]), departure // world.DELTAT * world.DELTAT)
    vehicles, cut_off = list(world.VEHICLES.values()), PLATOON * int((~has_path).sum())
    made, asked = PLATOON * len(vehicles), trips["flow"].sum() * scale * HOUR
    if not abs(made + cut_off - asked) <= PLATOON:
        raise RuntimeError(f"UXsim made {made:,} trips and {cut_off:,} are cut off, but {asked:,.0f} were asked for.")

    world.finalize_scenario()
    # `exec_simulation` is this call and then an analysis in Python, which mustn't count against the engine.
    started = time.thread_time()
    world._cpp_world.main_loop(-1.0, END)
    seconds = time.thread_time() - started

    is_done = np.array([vehicle.state == "end" for vehicle in vehicles], bool)
    spent = np.where(
        is_done,
        [vehicle.travel_time for vehicle in vehicles],
        [END - vehicle.departure_time_in_second for vehicle in vehicles],
    )
    counts = np.zeros(len(roads))
    counts[is_open] = [link.cum_arrival[-1] for link in links]
    mean = float(spent[is_done].mean()) if is_done.any() else np.nan
    hours = float(PLATOON * spent.sum() / HOUR)
    return Simulated(made, PLATOON * int(is_done.sum()), cut_off, hours, mean, counts, seconds, started - begun)


def equilibrium(
    network: Network, trips: pd.DataFrame, scale: float = 1.0, closed: Collection[object] = (), gap: float = 1e-6
) -> Assigned:
    """The static user equilibrium with BPR times (0.15, 4) on the graph of turns, by conjugate Frank-Wolfe.

    The relative gap is tight because a closure's cost is a small difference of large sums. AequilibraE 1.7.2 won't
    do: where a closure leaves a junction two ways in and none out, it drives through, and reports convergence.
    """
    free, capacity = free_seconds(network), network.roads["capacity"].to_numpy()
    is_open, has_path = open_roads(network, closed), np.isfinite(shortest_seconds(network, trips, closed))
    origins, destinations = trip_ends(network, trips[has_path])
    asked = trips["flow"].to_numpy() * scale
    demand = asked[has_path]

    def seconds(flows: Floats) -> Floats:
        return free * (1 + 0.15 * (flows / capacity) ** 4)

    def all_or_nothing(times: Floats) -> Floats:
        _, steps = shortest_paths(network, origins, destinations, np.where(is_open, times, np.inf))
        return sum((np.bincount(roads, demand[pairs], len(free)) for pairs, roads in steps), np.zeros(len(free)))

    def slope(step: float, flows: Floats, direction: Floats) -> float:
        return seconds(flows + step * direction) @ direction

    flows = target = all_or_nothing(free)
    for _ in range(ITERATIONS):
        times = seconds(flows)
        best, hours = all_or_nothing(times), float(times @ flows)
        reached = float(times @ (flows - best)) / hours if hours else 0.0
        if reached <= gap:
            return Assigned(hours, flows, float(asked[~has_path].sum() * HOUR), reached)
        # Mix in the last target, so that this direction is conjugate to the last under the objective's Hessian.
        bent = (target - flows) * free * flows**3 / capacity**4
        kept = bent @ (best - flows) / across if (across := bent @ (best - target)) else 0.0
        mixed = best + kept * (target - best)
        target = mixed if 0 < kept < 0.999 and times @ (mixed - flows) < 0 else best
        line = (flows, target - flows)
        flows = target if slope(1, *line) <= 0 else flows + brentq(slope, 0, 1, line) * (target - flows)
    raise RuntimeError(f"After {ITERATIONS:,} iterations the relative gap is {reached:.1e}. Ask for a wider one.")
