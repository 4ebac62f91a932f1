"""Latin hypercubes that stay Latin, and keep their rows, when `samples` doubles."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, under
from sensi.inputs.units import Number
from sensi.sensitivity.designs.base import Factors, Sample, Sampled, check_size, codes_at, collect, column_of
from sensi.sensitivity.values import Whole


class Latin(Sampled):
    """A Latin hypercube, for the methods that take any sample. Its factors may be correlated.

    Args:
        samples: How many runs. Doubling it reuses every run.
        correlation: `{"a": {"b": 0.5}}` is that of the normal scores of the factors a and b: a Gaussian copula.
        tolerance: If given, `samples` doubles until the intervals are this narrow.
        max_samples: Where the doubling stops.
        seed: Of the rows, and of the resampling behind the intervals.

    >>> factors = {"x": sensi.Uniform(low=0, high=1), "y": sensi.Uniform(low=0, high=1)}
    >>> len(sensi.Latin(samples=100, correlation={"x": {"y": 0.5}}).sample(factors).rows)
    100
    """

    type: Literal["latin"] = "latin"
    correlation: dict[str, dict[str, Number]] = Field(default_factory=dict)

    default_methods = ("transport", "correlation")

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        check_size(self.samples, factors, "samples")
        with under("correlation"):
            mixing = self._mixing(factors) if self.correlation else None
        return collect(self, factors, codes_at(hypercube(self.samples, self.seed, len(factors), mixing), factors))

    def _mixing(self, factors: Factors) -> Floats:
        """The Cholesky factor of the correlation matrix."""
        matrix = np.eye(len(factors))
        for a, row in self.correlation.items():
            first = column_of(a, factors)
            for b, value in row.items():
                with under(a):
                    second = column_of(b, factors)
                if not (value == 1 if a == b else -1 < value < 1):
                    raise InputError("expected a number between -1 and 1, for two different factors.", (a, b))
                if self.correlation.get(b, {}).get(a, value) != value:
                    raise InputError(f"this pair has another value under '{b}'. Keep one.", (a, b))
                matrix[first, second] = matrix[second, first] = value
        try:
            return np.asarray(np.linalg.cholesky(matrix), np.float64)
        except np.linalg.LinAlgError:
            message = "these can't all hold at once: the matrix is not positive definite. Weaken some."
            raise InputError(message) from None


class RbdFast(Sampled):
    """A Latin hypercube of independent factors, for first-order indices by the random balance estimator.

    Args:
        samples: How many runs, however many factors there are. Doubling it reuses every run.
        harmonics: How many of the lowest frequencies count as a factor's effect.
        tolerance: If given, `samples` doubles until the intervals are this narrow.
        max_samples: Where the doubling stops.
        seed: Of the rows, and of the resampling behind the intervals.

    >>> factors = {"x": sensi.Uniform(low=0, high=1), "y": sensi.Uniform(low=0, high=1)}
    >>> len(sensi.RbdFast(samples=100).sample(factors).rows)
    100
    """

    type: Literal["rbd_fast"] = "rbd_fast"
    harmonics: Whole = Field(default=10, ge=1)

    default_methods = ("rbd_fast",)

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        check_size(self.samples, factors, "samples")
        return collect(self, factors, codes_at(hypercube(self.samples, self.seed, len(factors)), factors))


def hypercube(samples: int, seed: int, columns: int, mixing: Floats | None = None) -> Floats:
    """Start from the odd part of `samples`. Each doubling halves the strata, and fills the empty halves."""
    rng = np.random.default_rng(seed)

    def fill(empty: Ints, strata: int) -> Floats:
        scores = rng.standard_normal(empty.shape)
        ranks = (scores if mixing is None else scores @ mixing.T).argsort(axis=0).argsort(axis=0)
        return (np.take_along_axis(np.sort(empty, axis=0), ranks, axis=0) + rng.random(empty.shape)) / strata

    odd = samples // (samples & -samples)
    shares = fill(np.tile(np.arange(odd)[:, None], columns), odd)
    while (strata := 2 * len(shares)) <= samples:
        shares = np.vstack([shares, fill((shares * strata).astype(np.int64) ^ 1, strata)])
    return shares
