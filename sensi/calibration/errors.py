"""How far a reading may lie from a good model: as stated, or as the residuals show."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sensi.arrays import Bools, Floats, Ints

USUAL_ERROR = 0.1  # of a reading, until the residuals show otherwise
BAND = (0.05, 0.95)

_GUESS_WEIGHT = 2.0  # readings that the usual error counts for
SMALLEST_SHARE = 0.1  # of the mean reading: a smaller one has that one's error
_MOST_ALIKE = 10.0  # readings in a row that may count as one
_HALVINGS, _DRAWS_IN_A_BAND = 18, 1 << 21


class StatedError(NamedTuple):
    """A standard deviation."""

    size: float
    is_share: bool  # of the reading


@dataclass(frozen=True)
class Readings:
    """What was measured, as arrays (reading,) in which each detector's readings of one kind follow in time.

    Args:
        measured: The values.
        kinds: A number for each quantity. One kind has one size of error.
        series: A number for each detector and kind.
        are_counted: Whether its error grows with the root of its detector's mean, as that of a count does.
        stated: The errors of some kinds.
        levels: What an error that grows with the reading goes by. That must be the model's value once there is one:
            by the measured one, readings that are too low would weigh the most.
    """

    measured: Floats
    kinds: Ints
    series: Ints
    are_counted: Bools
    stated: Mapping[int, StatedError]
    levels: Floats

    def at(self, modelled: Floats) -> "Readings":
        return replace(self, levels=modelled)

    @staticmethod
    def _by(groups: Ints, values: Floats, weights: Floats | None = None) -> Floats:
        """The mean of each one's group."""
        weights = np.ones(len(groups)) if weights is None else weights
        return (np.bincount(groups, values * weights) / np.bincount(groups, weights).clip(1e-300))[groups]

    @cached_property
    def is_stated(self) -> Bools:
        return np.isin(self.kinds, list(self.stated))

    @cached_property
    def first_errors(self) -> Floats:
        """The stated ones, and the usual one for the others."""
        typical = self._by(self.kinds, np.abs(self.measured))
        typical[typical == 0] = 1.0
        least = SMALLEST_SHARE * typical
        growth = np.sqrt(np.maximum(self._by(self.series, self.levels), least) / typical) ** self.are_counted
        errors = USUAL_ERROR * typical * growth
        for kind, (size, is_share) in self.stated.items():
            errors[self.kinds == kind] = size * np.maximum(self.levels, least)[self.kinds == kind] if is_share else size
        return errors

    def errors_from(self, squares: Floats, is_used: Bools | None = None, absorbed: float = 0.0) -> Floats:
        """The first errors, scaled by kind to the `squares` of the residuals of those that are used.

        `absorbed` is how many readings' residuals a fit has made vanish: its degrees of freedom.
        """
        weights = np.ones(len(squares)) if is_used is None else is_used.astype(float)
        counts = np.bincount(self.kinds, weights)[self.kinds] * max(0.0, 1 - absorbed / max(weights.sum(), 1))
        totals = np.bincount(self.kinds, weights * squares / self.first_errors**2)[self.kinds]
        return self.first_errors * np.sqrt((totals + _GUESS_WEIGHT) / (counts + _GUESS_WEIGHT))

    def repetition(self, residuals: Floats) -> Floats:
        """How many readings tell as much as one, since a detector's residuals persist.

        For a correlation r from each to the next, that is (1 + r) / (1 - r). What chance would give is taken off r.
        """
        scaled = residuals / self.first_errors
        follows = np.append(False, np.diff(self.series) == 0).astype(float)
        products = self._by(self.kinds, scaled * np.roll(scaled, 1), follows)
        by_chance = 1 / np.sqrt(np.bincount(self.kinds, follows).clip(1))[self.kinds]
        correlation = (products / self._by(self.kinds, scaled**2).clip(1e-300) - by_chance).clip(0, 0.99)
        return np.minimum((1 + correlation) / (1 - correlation), _MOST_ALIKE)


def bands(modelled: Floats, errors: Floats) -> Floats:
    """(low or high, reading): where nine of ten readings lie, for draws (draw, reading) plus normal errors."""
    modelled = modelled[: max(64, _DRAWS_IN_A_BAND // (8 * modelled.shape[1]))]
    ends = np.quantile(modelled, BAND, axis=0)
    own, errors = modelled[:, errors > 0], errors[has_error := errors > 0]
    for end, share in zip(ends, BAND, strict=True):
        low, high = own.min(axis=0) - 2 * errors, own.max(axis=0) + 2 * errors
        for _ in range(_HALVINGS):
            is_below = ndtr(((middle := (low + high) / 2) - own) / errors).mean(axis=0) < share
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        end[has_error] = (low + high) / 2
    return np.maximum(ends, 0.0)
