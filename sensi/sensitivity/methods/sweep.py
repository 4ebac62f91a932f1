"""Plain distances between runs, for the designs in which nothing is sampled."""

from itertools import combinations

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.methods.base import Case, Findings, Index, Method, all_pairs


class SweepDistances(Method):
    """The mean distance to the nominal run over each factor's values. The interval is their range."""

    designs = ("sweep",)
    leading = "distance"
    allows_groups = False
    converges = False
    replicate_name = "values"

    def estimate(self, case: Case) -> Findings:
        distances = _from_nominal(case)
        columns, names = case.sample.layout["columns"], list(case.sample.factors)
        indices, notes = [], []
        for column in np.unique(columns):
            if len(own := distances[columns[case.kept] == column]):
                low, high = own.min(axis=0), own.max(axis=0)
                indices.append(Index("distance", names[column], own.mean(axis=0).clip(low, high), low, high))
            else:
                notes.append(f"'{names[column]}' has no index, because all its runs failed.")
        return Findings(indices, distances[:, :-1].max(axis=0) > 0, notes=notes)


class ScenarioDistances(SweepDistances):
    """Each scenario's `distance` to the nominal run, and that `between` each two."""

    designs = ("scenarios",)
    allows_groups = True
    replicate_name = "scenarios"

    def pairs(self, sample: Sample) -> list[Ints]:
        return [all_pairs(sample.rows)]

    def estimate(self, case: Case) -> Findings:
        declared = list(case.sample.names)
        names = [declared[place] for place in case.kept]
        distances = _from_nominal(case)
        indices = [Index("distance", name, row, row, row) for name, row in zip(names, distances, strict=True)]
        if len(names) > 1:
            between = _clean_distances(case, *all_pairs(case.replicates[:, 0]).T)
            for (a, b), row in zip(combinations(names, 2), between, strict=True):
                indices.append(Index("between", f"{a}, {b}", row, row, row))
        return Findings(indices, distances[:, :-1].max(axis=0) > 0)


def _from_nominal(case: Case) -> Floats:
    case.target.need_nominal()
    runs = case.replicates[:, 0]
    return _clean_distances(case, np.zeros_like(runs), runs)


def _clean_distances(case: Case, a: Ints, b: Ints) -> Floats:
    """(pair, time and period) distances, with rounding noise as 0."""
    distances = case.target.between(a, b)
    return case.with_period(np.where(distances > case.target.noise, distances, 0))
