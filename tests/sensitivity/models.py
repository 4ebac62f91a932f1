"""Models whose distances are known in closed form, run through a design and a method."""

import numpy as np

from sensi.sensitivity.analysis import Analysis, Evidence, estimate, pairs_needed
from sensi.sensitivity.factors import Uniform

ISHIGAMI_FACTORS = {name: Uniform(low=-np.pi, high=np.pi) for name in ("x1", "x2", "x3")}
_V1, _V2, _V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225
ISHIGAMI_S1 = np.array([_V1, _V2, 0]) / (_V1 + _V2 + _V13)
ISHIGAMI_ST = np.array([_V1 + _V13, _V2, _V13]) / (_V1 + _V2 + _V13)


def ishigami(x):
    return np.sin(x[:, 0]) + 7 * np.sin(x[:, 1]) ** 2 + 0.1 * x[:, 2] ** 4 * np.sin(x[:, 0])


def unit_factors(count):
    return {f"x{number}": Uniform(low=0, high=1) for number in range(1, count + 1)}


def evidence_of(sample, method, places, *, times=None, failed=(), norm=1):
    """Packets of equal mass at `places`, (run[, time[, packet]]). The first packet's place is the output y.

    Like a store, it knows only the pairs that were planned.
    """
    places = np.array(places, float)
    places = places.reshape(*places.shape, *[1] * (3 - places.ndim))
    places[list(failed)] = np.nan
    count = len(sample.runs)
    planned = pairs_needed(sample, [method], ["y"]) @ [count, 1]

    def distances(metric, pairs):
        a, b = np.sort(pairs, axis=1).T
        assert np.isin((a * count + b)[a != b], planned).all()
        return np.linalg.norm(places[a] - places[b], norm, axis=2) / places.shape[2]

    times = np.arange(places.shape[1], dtype=float) if times is None else np.array(times, float)
    failures = np.isin(np.arange(count), failed)
    return Evidence(times, distances, {"y": places[:, :, 0]}, failures, {"wasserstein": 1e-13})


def analyse(method, design, factors, model, *, times=None, failed=(), norm=1, **settings):
    sample = design.sample(factors)
    evidence = evidence_of(sample, method, model(sample.runs), times=times, failed=failed, norm=norm)
    return estimate(method, sample, evidence, Analysis(**settings))


def column(frame, statistic, name="value"):
    return frame.loc[frame["statistic"] == statistic, name].to_numpy()


def covers(frame, statistic, truth):
    return (column(frame, statistic, "low") <= truth) & (truth <= column(frame, statistic, "high"))


def diagnostic(result, name):
    return result.diagnostics[result.diagnostics["name"] == name]
