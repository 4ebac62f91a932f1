"""The distances that a study can store beside the Wasserstein distance."""

from collections.abc import Callable

import numpy as np

from sensi.arrays import Floats

ALWAYS_STORED = ("wasserstein", "l1")

# From the difference of two densities (time, cell) and the cell lengths, to a distance per time.
EXTRA_METRICS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "l2": lambda difference, lengths: np.sqrt(difference**2 @ lengths),
    "linf": lambda difference, lengths: np.abs(difference).max(axis=-1),
}

METRICS = (*ALWAYS_STORED, *EXTRA_METRICS)

_FIELD_ROUNDING = 256 * float(np.finfo(np.float64).eps)


def rounding_levels(cell_lengths: Floats, reach: float) -> dict[str, float]:
    """The normalised distance that rounding in a field can cause, if a vehicle moves `reach` at most."""
    shortest = float(cell_lengths.min())
    scales = {"wasserstein": reach, "l1": 1.0, "l2": shortest**-0.5, "linf": 1 / shortest}
    return {metric: _FIELD_ROUNDING * scale for metric, scale in scales.items()}
