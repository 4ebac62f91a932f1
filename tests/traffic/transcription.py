"""The scheme of Briani, Cristiani and Iacomini in plain NumPy, one run at a time: the kernel's peer.

It shares no code with sensi.traffic. As in the paper it works on densities, with a sub-density for each turn.
"""

import numpy as np

DIAGRAM = ("free_speed", "capacity", "jam_density")


def transcribe(network, density, dt, steps, *, flux="triangular", count=None, **roads):
    """Densities (time, cell) after each number of `steps`.

    `roads` replaces columns of the network's roads. `flux` is "triangular", "greenshields", or for a
    trapezoid the fraction of jam density at which its plateau ends. `count` is given each step's flows out of
    each road and into it.
    """
    table = network.roads.assign(**roads)
    cells = table["cells"].to_numpy()
    speed, capacity, jam = (np.repeat(table[name].to_numpy(float), cells) for name in DIAGRAM)
    if flux == "greenshields":
        capacity = speed * jam / 4
    else:
        wave = capacity / (jam - (capacity / speed if flux == "triangular" else flux * jam))
    first, last = network.cell_starts[:-1], network.cell_starts[1:] - 1
    source, target, size = network.turn_from, network.turn_to, len(table)
    ratio = dt / network.cell_lengths
    turn_cell, target_cell = last[source], first[target]
    turn_ratio, widening = ratio[turn_cell], np.maximum(1, capacity[turn_cell] / capacity[target_cell])

    exit_share, arrivals = table["exit_share"].to_numpy(float), table["demand"].to_numpy(float)
    ending = np.where(np.bincount(source, minlength=size) > 0, exit_share, 1.0)  # leave, or stop at a dead end
    is_open = ending.any() or arrivals.any()
    alpha = network.turns["share"].to_numpy() * (1 - exit_share[source])
    rho = np.array(density, float)
    mu, mu_exit, queue = alpha * rho[turn_cell], exit_share * rho[last], np.zeros(size)
    mu_stuck = (ending - exit_share) * rho[last]
    inflow, outflow, fields = np.zeros_like(rho), np.zeros_like(rho), []

    for step in range(max(steps) + 1):
        if step in steps:
            fields.append(rho.copy())
        if flux == "greenshields":
            low, high = np.minimum(rho, jam / 2), np.maximum(rho, jam / 2)
            demand, supply = speed * low * (1 - low / jam), speed * high * (1 - high / jam)
        else:
            demand, supply = np.minimum(speed * rho, capacity), np.minimum(wave * (jam - rho), capacity)
        np.minimum(demand[:-1], supply[1:], out=outflow[:-1])
        inflow[1:] = outflow[:-1]

        total, room = np.maximum(rho[last], 1e-300), supply[target_cell]
        turning = np.minimum(mu / total[source] * np.minimum(demand[turn_cell], room * widening), room)
        joining = np.bincount(target, turning, size)
        if is_open:
            exiting = mu_exit / total * demand[last]
            entering = np.minimum(queue / dt + arrivals, supply[first])
            queue += (arrivals - entering) * dt
            joining = joining + entering
        inflow[first] = joining
        if count:
            count(np.bincount(source, turning, size) + (exiting if is_open else 0), joining)

        mu += turn_ratio * (alpha * inflow[turn_cell] - turning)
        rho += ratio * (inflow - outflow)
        rho[last] = np.bincount(source, mu, size)
        if is_open:
            mu_exit += ratio[last] * (exit_share * inflow[last] - exiting)
            mu_stuck += ratio[last] * (ending - exit_share) * inflow[last]
            rho[last] += mu_exit + mu_stuck
    return np.array(fields)
