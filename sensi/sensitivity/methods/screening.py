"""Morris screening of whole fields: an elementary effect is the distance across one step, over its length."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.designs.morris import Morris
from sensi.sensitivity.methods.base import Case, Findings, Index, Method
from sensi.sensitivity.methods.bootstrap import Bootstrap


class Screening(Method):
    designs = ("morris",)
    leading = "mu_star"
    replicate_name = "trajectories"

    def pairs(self, sample: Sample) -> list[Ints]:
        return list(sample.redrawn().values())

    def changes(self, case: Case, group: int, before: Ints, after: Ints) -> Floats:
        """(trajectory, time) changes across the steps of one factor or group."""
        return case.target.between(before, after)

    def statistics(self, case: Case, name: str) -> tuple[str, ...]:
        return ("mu_star", "sigma")

    def estimate(self, case: Case) -> Findings:
        bootstrap, step = Bootstrap(case), cast(Morris, case.sample.design).step
        indices, varies = [], np.zeros(len(case.weights), bool)
        for group, (name, pairs) in enumerate(case.sample.redrawn().items()):
            changes = self.changes(case, group, *pairs[case.kept].T)
            acts = np.abs(changes).max(axis=0) > case.target.noise
            varies |= acts
            for statistic, values in _summaries(changes * acts / step, bootstrap):
                if statistic in self.statistics(case, name):
                    indices.append(Index(statistic, name, *bootstrap.percentile(case.with_period(values))))
        return Findings(indices, varies)


def _summaries(effects: Floats, bootstrap: Bootstrap) -> Iterator[tuple[str, Floats]]:
    centre, count = effects.mean(axis=0), len(effects)
    shift = bootstrap.means(effects - centre)
    variance = (bootstrap.means((effects - centre) ** 2) - shift**2) * count / (count - 1)
    yield "mu_star", bootstrap.means(np.abs(effects))
    yield "mu", centre + shift
    yield "sigma", np.sqrt(np.maximum(variance, 0))
