"""The choice of detectors, against closed forms."""

import numpy as np
import pytest

from sensi.calibration.advice import best_readings


def advised(forecasts, readings, count):
    distances = np.abs(forecasts[:, None] - forecasts)
    return best_readings(distances, np.stack(readings, axis=1)[..., None], count, np.random.default_rng(0))


@pytest.mark.slow
def test_each_detector_adds_what_the_others_have_not_told():
    a, b, idle = np.random.default_rng(1).standard_normal((3, 1000))
    chosen, shares = advised(2 * a + 3 * b, [idle, 3 * a, 3 * b, 2.9 * b], 2)
    assert chosen == [2, 1]  # and not the second reading of b, though it alone is worth more than that of a
    assert shares == pytest.approx([1 - np.sqrt((4 + 0.9) / 13), 1 - np.sqrt(0.1)], abs=0.03)


def test_a_reading_that_no_straight_line_relates_to_the_forecast_is_found():
    a, b = np.random.default_rng(2).standard_normal((2, 600))
    chosen, shares = advised(np.abs(a) + 0.15 * b, [b, 10 * a], 1)
    assert chosen == [1]
    assert shares[0] == pytest.approx(1 - np.sqrt((0.02 / 2 + 0.15**2) / (1 - 2 / np.pi + 0.15**2)), abs=0.05)


@pytest.mark.slow
def test_among_many_useless_readings_the_luckiest_is_promised_nothing():
    forecasts, *readings = np.random.default_rng(3).standard_normal((501, 128))
    assert advised(forecasts, [5 * one for one in readings], 4)[1].max() < 0.06


def test_many_readings_together_are_not_lost_on_a_small_sample():
    factors = np.random.default_rng(4).standard_normal((10, 200))
    assert advised(factors.sum(axis=0), list(5 * factors), 10)[1][-1] == pytest.approx(1 - np.sqrt(1 / 26), abs=0.04)
