"""Whether a sample has seen enough of each factor to support a verdict.

An event that no row holds scores 0 with an interval of [0, 0], and no resampling can show what is missing.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.sensitivity.designs.base import Design, Factors
from sensi.sensitivity.factors import Factor

FEWEST_CHANGES = 8  # an effect that shows in only half of the changes is then missed once in 256 studies


class Shortfall(NamedTuple):
    """A factor that changed in too few rows; or, with a `code`, a value that too few of its changes involve."""

    factor: str
    changes: int
    rows: int
    rows_needed: int | None  # at the factor's probabilities
    code: float | None = None


def shortfalls(design: Design, factors: Factors, runs: Floats, rows: Ints, failed: Bools) -> Iterator[Shortfall]:
    """`runs`, `rows` are as in a Sample. Rows with a `failed` run don't count."""
    if not design.is_drawn:
        return
    for column, (name, law) in enumerate(factors.items()):
        replicates = design.replicates_for(rows, column)
        replicates = replicates[~failed[replicates].any(axis=1)] if failed.any() else replicates
        if replicates.shape[1] > 1:
            ends = runs[replicates[:, [0, -1]], column]
            changed = ends[ends[:, 0] != ends[:, 1]]
            changes, (codes, counts) = len(changed), np.unique(changed, return_counts=True)
        else:  # with no pairs, a change is any value but the commonest
            codes, counts = np.unique(runs[replicates, column], return_counts=True)
            changes = len(replicates) - int(counts.max(initial=0))
        needed = _rows_needed(law, is_paired=replicates.shape[1] > 1)
        if changes < FEWEST_CHANGES:
            yield Shortfall(name, changes, len(replicates), needed)
        elif probabilities := law._probabilities():
            seen = dict.fromkeys(probabilities, 0) | dict(zip(codes.tolist(), counts.tolist(), strict=True))
            if seen[rarest := min(probabilities, key=seen.__getitem__)] < FEWEST_CHANGES:
                yield Shortfall(name, seen[rarest], len(replicates), needed, rarest)


def seldom_together(factors: Factors, rows: int) -> dict[str, str]:
    """The factors whose rarest value changes too seldom beside that of another, each with that other factor.

    An effect that needs both, such as rain during roadworks, may then be missed, and both would seem harmless.
    """
    least = {name: min(chances.values()) for name, law in factors.items() if (chances := law._probabilities())}
    rarest = sorted(least, key=least.__getitem__)[:2]
    partners = {name: other for name in least for other in [one for one in rarest if one != name][:1]}
    expected = {name: rows * 2 * least[name] * (1 - least[name]) * least[other] for name, other in partners.items()}
    return {name: other for name, other in partners.items() if expected[name] < FEWEST_CHANGES}


def _rows_needed(law: Factor, is_paired: bool) -> int | None:
    """A power of 2 at which the rarest value can be expected half as often again as it must be."""
    if not (probabilities := law._probabilities()):
        return None
    least = max(min(probabilities.values()), 1e-300)
    return 2 ** math.ceil(math.log2(1.5 * FEWEST_CHANGES / (2 * least * (1 - least) if is_paired else least)))
