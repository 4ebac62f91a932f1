"""What draws say of a number: its mean, its range, and the probability of an event, each with an interval."""

import numpy as np

from sensi.arrays import Bools, Floats
from sensi.sensitivity.methods.bootstrap import student

RANGE = (0.05, 0.95)  # nine futures of ten


def mean_with_interval(values: Floats, confidence: float) -> tuple[Floats, Floats, Floats]:
    """Of (draw, ...), by Student's t. Draws that are spread evenly, as Sobol' points are, err less than it says."""
    mean, count = values.mean(axis=0), len(values)
    reach = student(confidence, count - 1) * values.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return mean, mean - reach, mean + reach


def probability_with_interval(events: Bools, confidence: float) -> tuple[Floats, Floats, Floats]:
    """Of (draw, ...), by Wilson's score, which stays honest where no draw or every draw has the event."""
    share, count = events.mean(axis=0), len(events)
    weight = student(confidence, np.inf) ** 2 / count
    middle, reach = share + weight / 2, np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = (middle - reach) / (1 + weight), (middle + reach) / (1 + weight)
    return share, np.where(share > 0, low, 0.0), np.where(share < 1, high, 1.0)


def quantiles_of_journeys(values: Floats, shares: tuple[float, ...]) -> Floats:
    """(share, ...) of (draw, ...), where NaN is longer than any number. A quantile that rests on one is NaN."""
    ordered, places = np.sort(values, axis=0), np.multiply(shares, len(values) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    return below + (above - below) * (places % 1).reshape(-1, *[1] * (values.ndim - 1))
