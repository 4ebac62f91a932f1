"""The mean distance to the nominal run over each factor's values. The interval is their range."""

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.sensitivity.methods.base import Case, Findings, Index, Method


class SweepDistances(Method):
    designs = ("sweep",)
    leading = "distance"
    allows_groups = False
    converges = False
    replicate_name = "values"

    def estimate(self, case: Case) -> Findings:
        distances = from_nominal(case)
        columns, names = case.sample.layout["columns"], list(case.sample.factors)
        indices, notes = [], []
        for column in np.unique(columns):
            own = distances[columns[case.kept] == column]
            if len(own):
                low, high = own.min(axis=0), own.max(axis=0)
                indices.append(Index("distance", names[column], own.mean(axis=0).clip(low, high), low, high))
            else:
                notes.append(f"'{names[column]}' has no index, because all its runs failed.")
        return Findings(indices, distances[:, :-1].max(axis=0) > 0, notes=notes)


def from_nominal(case: Case) -> Floats:
    case.target.need_nominal()
    runs = case.replicates[:, 0]
    return clean_distances(case, np.zeros_like(runs), runs)


def clean_distances(case: Case, a: Ints, b: Ints) -> Floats:
    """(pair, time and period) distances, with rounding noise as 0."""
    distances = case.target.between(a, b)
    return case.with_period(np.where(distances > case.target.noise, distances, 0))
