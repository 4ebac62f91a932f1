"""Whether the distances behave as squared Euclidean ones, which makes the pairwise indices true shares."""

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.sensitivity.methods.base import Case, all_pairs
from sensi.sensitivity.methods.bootstrap import ratio

FEWEST_RUNS, MOST_RUNS = 8, 32
_WORTH_A_NOTE = 0.01


def negative_type_share(case: Case, runs: Ints, varies: Bools) -> Floats:
    """The share of the double-centred matrix's spectrum that is negative, by time and for the period."""
    costs = np.zeros((len(case.weights), len(runs), len(runs)))
    costs[:, *np.triu_indices(len(runs), 1)] = case.target.between(*all_pairs(runs).T).T ** case.power
    costs = (costs + costs.transpose(0, 2, 1)) * varies[:, None, None]
    costs = np.concatenate([costs, np.tensordot(case.weights, costs, 1)[None]])
    centring = np.eye(len(runs)) - 1 / len(runs)
    spectrum = np.linalg.eigvalsh(-centring @ costs @ centring)
    total = np.abs(spectrum).sum(axis=1)
    return ratio(np.where(spectrum < -1e-10 * total[:, None], -spectrum, 0).sum(axis=1), total)


def negative_type_notes(share: Floats, power: float) -> list[str]:
    worst = np.nanmax(share, initial=0)
    if worst <= _WORTH_A_NOTE:
        return []
    return [
        f"At power {power:g} the distances are not of negative type: up to {worst:.0%} of their spectrum is "
        "negative. Read the indices as a ranking, not as shares." + (" Try power 1." if power > 1 else "")
    ]
