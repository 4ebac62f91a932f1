"""An ensemble smoother with multiple data assimilation (Emerick and Reynolds, 2013), in square-root form.

Each round takes in a part of the readings' weight, and the parts add up to the whole. Members are normal scores of the
factors. They start with exactly the prior's mean and covariance, so a linear model with normal laws gets the exact
posterior from any number of members beyond that of the factors and the dummies.

Dummies are factors that no model reads. Whatever happens to them is chance, which a small ensemble mistakes for
knowledge: the spread that they lose is given back to all, and how far they drift is reported.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from sensi.arrays import Bools, Floats
from sensi.calibration.errors import Readings

DUMMIES = 12

_FIRST_MISFIT = 100.0  # the most that the first round takes in, as a sum of squared errors
_RULED_OUT = 1e-7  # a probability
_ESTIMATES = 4  # of the errors, each from the fit that the one before would give


class Ensemble(NamedTuple):
    members: Floats  # (member, factor and dummy)
    weights: Floats  # (reading,) the 1 / variance with which each has been taken in so far

    @property
    def scores(self) -> Floats:
        """(member, factor)"""
        return self.members[:, :-DUMMIES]

    @property
    def drift(self) -> float:
        """How far chance has moved the mean of a factor, in standard deviations of its prior."""
        return float(np.sqrt(np.mean(self.members[:, -DUMMIES:].mean(axis=0) ** 2)))


def prior_ensemble(members: int, factors: int, readings: int, rng: np.random.Generator) -> Ensemble:
    return Ensemble(_standard(members, factors + DUMMIES, rng), np.zeros(readings))


def _standard(members: int, columns: int, rng: np.random.Generator) -> Floats:
    """Normal columns with mean 0 and variance 1. Each set of `members` - 1 of them is exactly uncorrelated."""
    parts = []
    for first in range(0, columns, members - 1):
        draws = rng.standard_normal((members, min(members - 1, columns - first)))
        basis, triangle = np.linalg.qr(draws - draws.mean(axis=0))
        parts.append(basis * np.sign(np.diag(triangle)))
    return np.hstack(parts) * np.sqrt(members - 1)


class _Update:
    """With deviations S of the modelled readings (member, reading), weights W, and S W Sᵀ = U Λ Uᵀ:

    the mean of any deviations A gains  dᵀ W Sᵀ U (1 + Λ)⁻¹ Uᵀ A,  for the residual d of the mean
    the deviations become               A + U ((1 + Λ)^-½ - 1) Uᵀ A
    """

    def __init__(self, modelled: Floats, measured: Floats, weights: Floats) -> None:
        roots, mean = np.sqrt(weights / (len(modelled) - 1)), modelled.mean(axis=0)
        scaled = (modelled - mean) * roots
        if scaled.shape[1] > len(scaled):
            squares, self._basis = np.linalg.eigh(scaled @ scaled.T)
        else:
            self._basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
            squares = sizes**2
        self._left = 1 / (1 + squares.clip(0))
        self._shift = self._left * ((scaled @ (roots * (measured - mean))) @ self._basis)

    def of(self, values: Floats) -> tuple[Floats, Floats]:
        """The new mean and deviations of (member, ...)."""
        deviations = values - (mean := values.mean(axis=0))
        along = self._basis.T @ deviations
        return mean + self._shift @ along, deviations + (self._basis * (np.sqrt(self._left) - 1)) @ along


def next_round(
    ensemble: Ensemble,
    modelled: Floats,
    is_usable: Bools,
    readings: Readings,
    rounds_left: int,
    rng: np.random.Generator,
) -> Ensemble:
    """From each member's `modelled` readings. Those that aren't usable are replaced. `rounds_left` counts this one."""
    count, taken = len(is_usable), ensemble.weights
    members, modelled = ensemble.members[is_usable], modelled[is_usable]
    kept = _plausible(members[:, :-DUMMIES], ((modelled - readings.measured) ** 2) @ taken)
    members, modelled = members[kept], modelled[kept]
    readings = readings.at(modelled.mean(axis=0))
    whole = _whole_weights(modelled, readings, taken)
    if rounds_left == 1:
        weights = whole
    elif taken.any():  # the same multiple in each round that is left
        weights = taken * (whole / taken) ** (1 / rounds_left)
    else:  # a small step, since the prior's runs may be far from linear
        misfit = (((modelled - readings.measured) / readings.first_errors) ** 2).mean(axis=0).sum()
        weights = np.minimum(whole / rounds_left, _FIRST_MISFIT / max(misfit, 1.0) / readings.first_errors**2)
    weights = np.maximum(weights, taken)
    mean, deviations = _Update(modelled, readings.measured, weights - taken).of(members)
    deviations /= min(1.0, deviations[:, -DUMMIES:].std(axis=0, ddof=1).mean())
    # Drawn afresh with the same mean and covariance, or a few members would come to hold all the spread.
    _, sizes, directions = np.linalg.svd(deviations / np.sqrt(len(modelled) - 1), full_matrices=False)
    root = (sizes[:, None] * directions)[: len(modelled) - 1]
    root *= np.sign(root[np.arange(len(root)), np.abs(root).argmax(axis=1)])[:, None]
    return Ensemble(mean + _standard(count, len(root), rng) @ root, weights)


def _plausible(scores: Floats, misfits: Floats) -> Bools:
    """Not the members that the weight so far all but rules out, as long as enough are left.

    Beyond a kink of the model, such as a capacity, a regression takes their misfit for noise and never moves them.
    In a linear model, misfit plus squared scores would be its least value plus a chi-square.
    """
    surprise, factors = misfits + (scores**2).sum(axis=1), scores.shape[1]
    fewest = min(len(scores), max(len(scores) // 2, 2 * (factors + DUMMIES)))
    return np.asarray(surprise <= max(surprise.min() + chdtri(factors, _RULED_OUT), np.sort(surprise)[fewest - 1]))


def _whole_weights(modelled: Floats, readings: Readings, taken: Floats) -> Floats:
    """Errors that aren't stated are those that the members would have left once they had taken in all the weight."""
    weights = stated = readings.first_errors**-2.0
    for _ in range(0 if readings.is_stated.all() else _ESTIMATES):
        mean, deviations = _Update(modelled, readings.measured, np.maximum(weights - taken, 0)).of(modelled)
        residuals = readings.measured - mean
        errors = readings.errors_from(residuals**2 + deviations.var(axis=0, ddof=1))
        weights = np.where(readings.is_stated, stated, 1 / (errors**2 * readings.repetition(residuals)))
    return weights
