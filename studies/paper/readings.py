"""Other readings of the paper's test with all junctions biased, to see whether any grows with the network's size.

Run it as: python studies/paper/readings.py
"""

import tempfile

import numpy as np
import pandas as pd

import sensi

BIAS, SIZES, TIMES = 0.1, (3, 5, 7, 9), [55, 500]
COMPASS = {(1, 0): 0, (-1, 0): 1, (0, 1): 2, (0, -1): 3}  # rightward, leftward, upward, downward


def alternating(exits):
    return np.array([(-1) ** place * (place < len(exits) // 2 * 2) for place in range(len(exits))])


def by_compass(exits, signs=(1, -1, 1, -1)):
    """At a border the signs may not cancel, so their mean is taken off."""
    own = np.array([signs[way] for way in exits])
    return own - own.mean()


def parity(junction):
    return 1 if junction % 2 else -1


# From a junction's number, an arriving road's place there, and its exits' compass directions, to each exit's sign.
READINGS = {
    "as Sensi reads it": lambda at, road, exits: parity(at) * alternating(exits),
    "signs swapped": lambda at, road, exits: -parity(at) * alternating(exits),
    "border: two arriving roads": lambda at, road, exits: (
        parity(at) * alternating(exits) * (len(exits) == 4 or road < 2)
    ),
    "border: unbiased": lambda at, road, exits: parity(at) * alternating(exits) * (len(exits) == 4),
    "signs by compass": lambda at, road, exits: parity(at) * by_compass(exits),
    "exits counted clockwise": lambda at, road, exits: parity(at) * by_compass(exits, (1, 1, -1, -1)),
    "sign by arriving road": lambda at, road, exits: parity(at) * (-1) ** road * alternating(exits),
    "no alternation": lambda at, road, exits: alternating(exits),
    "no alternation, by compass": lambda at, road, exits: by_compass(exits),
}


def rules(network, reading):
    roads, points = network.roads, network.junctions
    ways = points.loc[roads["head"]].to_numpy() - points.loc[roads["tail"]].to_numpy()
    compass = pd.Series([COMPASS[tuple(way)] for way in ways], roads.index)
    for junction, arriving in roads.groupby("head").groups.items():
        exits = roads.index[roads["tail"] == junction]
        for place, road in enumerate(arriving):
            shares = 1 / len(exits) + BIAS * reading(junction, place, compass[exits].tolist())
            yield {"roads": [road], "shares": dict(zip(exits, shares, strict=True))}


def distances(size, store):
    network = sensi.Network.manhattan(size)
    choices = {name: list(rules(network, reading)) for name, reading in READINGS.items()}
    distinct = [rules for place, rules in enumerate(choices.values()) if rules not in list(choices.values())[:place]]
    study = sensi.Study(
        network=network,
        model=sensi.LWR(initial=[{"density": 0.5}], turning="$turning", time_step=0.025),
        times=TIMES,
        factors={"turning": {"type": "choice", "values": [[], *distinct], "nominal": []}},
        design=sensi.Sweep(),
        distance={"solver": "highs"},
    )
    table = study.run(store, workers=1, progress=False).to_nominal()
    return table.loc[[1 + distinct.index(rules) for rules in choices.values()]].set_axis(list(READINGS))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table = pd.concat({size: distances(size, f"{folder}/{size}.zarr") for size in SIZES}, axis=1, names=["size"])
    for time in TIMES:
        print(f"\nAt time {time}\n{table.xs(time, axis=1, level='time').round(2).to_string()}")
