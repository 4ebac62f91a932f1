"""The smoother and its errors, against Bayes' rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sensi.calibration.errors import Readings, StatedError, bands
from sensi.calibration.smoother import next_round, prior_ensemble


def readings_of(measured, error=None, series=None, is_share=False):
    kinds = np.zeros(len(measured), int)
    series = np.arange(len(measured)) if series is None else series
    return Readings(
        measured, kinds, series, kinds > 0, {} if error is None else {0: StatedError(error, is_share)}, measured
    )


def fitted(model, factors, readings, members=64, rounds=6, seed=0):
    rng = np.random.default_rng(seed)
    ensemble = prior_ensemble(members, factors, len(readings.measured), rng)
    for done in range(rounds):
        ensemble = next_round(ensemble, model(ensemble.scores), np.ones(members, bool), readings, rounds - done, rng)
    return ensemble


def by_bayes(slopes, measured, error):
    covariance = np.linalg.inv(np.eye(len(slopes)) + slopes @ slopes.T / error**2)
    return covariance @ slopes @ measured / error**2, covariance


@pytest.mark.parametrize(
    ("factors", "count", "members", "rounds"), [(1, 1, 16, 1), (5, 3, 32, 4), (8, 90, 40, 7), (300, 500, 320, 3)]
)
def test_a_linear_model_gets_the_exact_posterior(factors, count, members, rounds):
    rng = np.random.default_rng(factors)
    slopes, measured = rng.normal(size=(factors, count)), rng.normal(size=count)
    ensemble = fitted(lambda scores: scores @ slopes, factors, readings_of(measured, 0.7), members, rounds)
    mean, covariance = by_bayes(slopes, measured, 0.7)
    assert_allclose(ensemble.scores.mean(axis=0), mean, atol=1e-9)
    assert_allclose(np.atleast_2d(np.cov(ensemble.scores.T)), covariance, atol=1e-9)
    assert ensemble.drift < 1e-9


def test_a_bent_model_agrees_with_importance_sampling():
    def model(scores):
        a, b = scores.T
        return np.column_stack([np.exp(0.4 * a) + 0.3 * b, np.minimum(a + b, 2.0), np.tanh(b / 2)])

    measured, plain = model(np.array([[1.0, -0.5]]))[0], np.random.default_rng(1).standard_normal((400_000, 2))
    weights = np.exp(-((model(plain) - measured) ** 2).sum(axis=1) / (2 * 0.1**2))
    scores = fitted(model, 2, readings_of(measured, 0.1), 256, 8).scores
    spread = np.sqrt(np.diag(np.cov(plain.T, aweights=weights)))
    assert_allclose(scores.mean(axis=0), np.average(plain, 0, weights), atol=0.25 * spread.min())
    assert_allclose(scores.std(axis=0), spread, rtol=0.15)


def test_with_fewer_members_than_factors_an_unread_one_keeps_its_spread_and_the_drift_shows():
    rng = np.random.default_rng(2)
    slopes = rng.normal(size=(200, 20)) * (np.arange(200) < 100)[:, None]
    ensemble = fitted(lambda scores: scores @ slopes, 200, readings_of(rng.normal(size=200) @ slopes, 0.3), 48)
    assert ensemble.scores[:, 100:].std(axis=0).mean() == pytest.approx(1, abs=0.12)  # it would be about 0.75
    assert ensemble.drift == pytest.approx(np.sqrt((ensemble.scores[:, 100:].mean(axis=0) ** 2).mean()), rel=0.4)


@pytest.mark.parametrize("error", [0.5, 8.0])
def test_an_error_that_is_not_stated_is_found(error):
    rng = np.random.default_rng(3)
    slopes = 10 * rng.normal(size=(4, 600))
    measured = rng.normal(size=4) @ slopes + error * rng.normal(size=600)
    scores = fitted(lambda scores: 30 + scores @ slopes, 4, readings_of(30 + measured)).scores
    mean, covariance = by_bayes(slopes, measured, error)
    assert_allclose(scores.std(axis=0), np.sqrt(np.diag(covariance)), rtol=0.12)
    assert_allclose(scores.mean(axis=0), mean, atol=0.1 * np.sqrt(covariance[0, 0]))


def test_an_error_in_percent_does_not_favour_low_readings():
    measured = 14 * np.random.default_rng(6).normal(1, 0.2, 400)
    values = (
        10
        + 3
        * fitted(
            lambda scores: 10 + 3 * scores @ np.ones((1, 400)), 1, readings_of(measured, 0.2, is_share=True)
        ).scores
    )
    assert (values.mean(), values.std()) == pytest.approx((measured.mean(), 0.2 * 14 / 20), abs=0.02)


def test_members_beyond_a_jump_of_the_model_are_ruled_out():
    def model(scores):
        share, is_shut = 0.3 + 0.15 * scores[:, :1], scores[:, 1:] > 0.3
        return np.where(is_shut, 0, 1400 * (1 - share)) * np.ones(6)

    scores = fitted(model, 2, readings_of(np.full(6, 980.0), 30), 256, 8).scores
    assert (scores[:, 1] > 0.3).mean() < 0.05
    assert scores[:, 0].std() == pytest.approx(30 / np.sqrt(6) / 210, rel=0.3)


def test_residuals_that_persist_count_as_fewer_readings():
    rng, noise = np.random.default_rng(4), np.zeros(4000)
    for place in range(1, len(noise)):
        noise[place] = 0.6 * noise[place - 1] + 0.8 * rng.normal()
    readings = readings_of(20 + noise, series=np.zeros(len(noise), int))
    scores = fitted(lambda scores: 20 + scores @ np.ones((1, len(noise))), 1, readings).scores
    assert scores.std() == pytest.approx(np.sqrt((1 + 0.6) / (1 - 0.6) / len(noise)), rel=0.1)


def test_members_that_failed_are_replaced():
    rng, readings = np.random.default_rng(5), readings_of(np.array([1.0]), 1.0)
    ensemble = prior_ensemble(400, 1, 1, rng)
    is_usable = rng.random(400) < 0.8
    scores = next_round(
        ensemble, np.where(is_usable[:, None], ensemble.scores, np.nan), is_usable, readings, 1, rng
    ).scores
    assert (len(scores), scores.mean(), scores.var()) == pytest.approx((400, 0.5, 0.5), abs=0.05)


def test_a_band_spans_the_draws_and_the_error():
    draws = 50 + 3 * norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None] * [1, 1, 0]
    assert_allclose(
        bands(draws, np.array([4.0, 0, 40])).T, [[50 - 8.224, 58.224], [50 - 4.935, 54.935], [0, 115.79]], atol=0.02
    )
    two_states = np.array([[20.0]] * 50 + [[100.0]] * 50)  # a normal band would be 60 either way of 66
    assert_allclose(bands(two_states, np.array([1.0]))[:, 0], [20 - 1.2816, 101.2816], atol=0.001)
