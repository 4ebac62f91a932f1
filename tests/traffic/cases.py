"""Small networks, and the model run on them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sensi.network.network import Network
from sensi.traffic.measures.read import read_measures
from sensi.traffic.model import LwrModel

# Critical density 0.025 veh/m, backward waves at 4 m/s.
STREET = {"length": 1000.0, "cells": 20, "free_speed": 20.0, "capacity": 0.5, "jam_density": 0.15}


def streets(**roads):
    """Roads by id, as ("ab", {columns}) for one from junction a to junction b."""
    plain = STREET | {"entry": False, "demand": 0.0, "exit_share": 0.0}
    rows = {
        road: plain | {"tail": ends[0], "head": ends[1], "entry": "demand" in own} | own
        for road, (ends, own) in roads.items()
    }
    return Network.from_tables(pd.DataFrame.from_dict(rows, orient="index"))


def corridor(demand, **columns):
    return streets(up=("ab", {"demand": demand, **columns}), down=("bc", {"exit_share": 1.0, **columns}))


def fork(demand=0.3):
    exits = {name: ("b" + head, {"exit_share": 1.0}) for name, head in (("p", "c"), ("q", "d"), ("r", "e"))}
    network = streets(main=("ab", {"demand": demand}), **exits)
    return replace(network, turns=network.turns.assign(share=[0.5, 0.3, 0.2]))


def random_network(seed):
    """With loops, parallel roads, dead ends, roads of one cell, partial exits and banned turns."""
    rng = np.random.default_rng(seed)
    count, junctions = rng.integers(1, 25), rng.integers(1, 9)
    cells, entry = rng.integers(1, 7, count), rng.random(count) < 0.3
    speed, capacity = rng.uniform(8, 30, count), rng.uniform(0.2, 2, count)
    roads = {
        "tail": rng.integers(junctions, size=count),
        "head": rng.integers(junctions, size=count),
        "length": cells * rng.uniform(40, 90, count),
        "cells": cells,
        "free_speed": speed,
        "capacity": capacity,
        "jam_density": capacity / speed * rng.uniform(2.5, 8, count),
        "entry": entry,
        "demand": entry * rng.uniform(0, 1.5, count),
        "exit_share": rng.choice([0, 0, 0, 0.3, 1], count),
    }
    network = Network.from_tables(pd.DataFrame(roads))
    turns = network.turns[rng.random(len(network.turns)) < 0.8].reset_index(drop=True)
    weights = pd.Series(rng.random(len(turns)))
    turns = turns.assign(share=weights / weights.groupby(turns["from_road"]).transform("sum"))
    return replace(network, turns=turns)


def build(network, spec, times=(1,), ranges=None, folder=".", measures=None, warm_up=0.0, sites=None):
    measures = read_measures(measures or {}, network)
    return LwrModel(spec, network, np.array(times, float), ranges or {}, Path(folder), None, measures, warm_up, sites)


def counted(network, spec, times, measures=None, warm_up=0.0):
    """Fields, outputs by name, and flow, speed and queue by name as tables (time, road), of a model without factors."""
    model = build(network, spec, times, measures=measures, warm_up=warm_up)
    traffic = np.empty((1, len(times), 3, len(network.roads)))
    fields, outputs = model.simulate([{}], traffic=traffic)
    tables = [pd.DataFrame(values, times, network.roads.index) for values in traffic[0].swapaxes(0, 1)]
    return (
        fields[0],
        pd.DataFrame(outputs[0], times, model.outputs),
        dict(zip(("flow", "speed", "queue"), tables, strict=True)),
    )


def run(network, spec, times, folder="."):
    """Fields (time, cell) and outputs by name, of a model without factors."""
    model = build(network, spec, times, folder=folder)
    fields, outputs = model.simulate([{}])
    return fields[0], dict(zip(model.outputs, outputs[0].T, strict=True))


def on(network, field, road):
    position = network.roads.index.get_loc(road)
    return field[..., network.cell_starts[position] : network.cell_starts[position + 1]]


def free_flows(network, spec, roads, folder=".", time=1000):
    """The steady flows on uncongested roads of the plain kind."""
    [field], _ = run(network, spec, [time], folder)
    return [on(network, field, road)[-1] * STREET["free_speed"] for road in roads]
