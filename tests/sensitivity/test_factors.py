import pickle

import numpy as np
import pytest
from SALib.util import scale_samples
from scipy import stats

from sensi.errors import InputError
from sensi.inputs.schema import parse_typed
from sensi.sensitivity import factors as laws
from sensi.sensitivity.factors import FACTORS, Choice, factors_from_salib

SHARES = (np.arange(1000) + 0.5) / 1000


@pytest.mark.parametrize(
    ("factor", "law"),
    [
        (laws.Uniform(low=-1, high=3), stats.uniform(-1, 4)),
        (laws.LogUniform(low=0.01, high=10), stats.loguniform(0.01, 10)),
        (laws.Normal(mean=2, std=3), stats.norm(2, 3)),
        (laws.TruncatedNormal(mean=1, std=2, low=0, high=5), stats.truncnorm(-0.5, 2, 1, 2)),
        (laws.LogNormal(median=3, log_std=0.4), stats.lognorm(0.4, scale=3)),
        (laws.Triangular(low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
        (laws.Triangular(low=1, mode=5, high=5), stats.triang(1, 1, 4)),
        (laws.Weibull(shape=2, scale=3, low=1), stats.weibull_min(2, 1, 3)),
        (laws.Integer(low=-2, high=4), stats.randint(-2, 5)),
    ],
)
def test_laws_equal_scipys(factor, law):
    np.testing.assert_allclose(factor.quantile(SHARES), law.ppf(SHARES), rtol=1e-12, atol=1e-14)
    assert factor.nominal_value() == pytest.approx(law.median())
    ends = law.support() if factor.bounded else law.ppf([1e-9, 1 - 1e-9])
    assert factor.bounds() == pytest.approx(list(ends))
    assert factor.quantile(np.array([0.0, 1.0])).tolist() == factor.bounds()
    assert parse_typed(FACTORS, factor.model_dump()) == factor


def test_the_median_is_tidy():
    assert laws.Uniform(low=0.2, high=0.4).nominal_value() == 0.3


def test_a_choice_follows_its_weights():
    choice = Choice(values=["dry", "wet", "snow"], weights=[7, 2, 1])
    assert np.bincount(choice.quantile(SHARES).astype(int)).tolist() == [700, 200, 100]
    assert choice.nominal_value() == "dry"
    assert Choice(values=[9, 1, 5]).nominal_value() == 5
    assert Choice(values=[True, False]).nominal_value() is False


@pytest.mark.parametrize(
    "values", [[False, True], [3, 0.5], [True, 1, "1", 0, False], [None, [1], [True], {"a": [2]}], [2**60, 2**60 + 1]]
)
def test_any_json_values_come_back_as_they_were(values):
    choice = pickle.loads(pickle.dumps(Choice(values=values)))
    assert repr([choice.decode(choice.encode(value)) for value in values]) == repr(values)


def test_a_model_cannot_change_a_choice():
    choice = Choice(values=[[1], [2]])
    choice.decode(0).append(5)
    assert choice.decode(0) == [1]


@pytest.mark.parametrize(
    ("spec", "key", "words"),
    [
        ({"type": "uniform", "low": 1, "high": 1}, ("low",), "must be below"),
        ({"type": "uniform", "low": 0, "high": True}, ("high",), "expected a number"),
        ({"type": "uniform", "low": 0, "high": 1, "nominal": 2}, ("nominal",), "outside the range"),
        ({"type": "uniform", "low": -1e308, "high": 1e308}, (), "too large"),
        ({"type": "loguniform"}, ("type",), "log_uniform"),
        ({"type": "log_uniform", "low": 0, "high": 1}, ("low",), "greater than 0"),
        ({"type": "log_normal", "median": 1, "log_std": 500}, (), "too large"),
        ({"type": "normal", "mean": 0, "sd": 1}, ("sd",), "'std'"),
        ({"type": "triangular", "low": 0, "mode": 2, "high": 1}, ("mode",), "from 0 to 1"),
        ({"type": "integer", "low": 0, "high": 2.5}, ("high",), "whole number"),
        ({"type": "integer", "low": 0, "high": 2, "nominal": True}, ("nominal",), "whole number"),
        ({"type": "choice", "values": [1]}, ("values",), "two values"),
        ({"type": "choice", "values": [1, 2, 1.0]}, ("values", 2), "twice"),
        ({"type": "choice", "values": [1, float("nan")]}, ("values",), "finite"),
        ({"type": "choice", "values": [0, 1], "nominal": True}, ("nominal",), "not one of"),
        ({"type": "choice", "values": [0, 1], "weights": [1]}, ("weights",), "1 weights for 2"),
        ({"type": "choice", "values": [0, 1], "weights": [1, -1]}, ("weights", 1), "greater than 0"),
    ],
)
def test_bad_factors(spec, key, words):
    with pytest.raises(InputError, match=words) as caught:
        parse_typed(FACTORS, spec)
    assert caught.value.key == key


def test_a_salib_problem_means_what_it_means_to_salib():
    problem = {
        "num_vars": 7,
        "names": list("abcdefg"),
        "dists": ["unif", "logunif", "norm", "truncnorm", "lognorm", "triang", "weibull"],
        "bounds": [[1, 2], (0.1, 9), [1, 2], [0, 3, 1, 2], [0.5, 0.2], [1, 5, 0.25], [2, 3, 1]],
        "groups": np.array(["a", "a", "x", "x", "e", "y", "y"]),
    }
    factors = factors_from_salib(problem)
    ours = np.column_stack([factor.quantile(SHARES) for factor in factors.values()])
    np.testing.assert_allclose(ours, scale_samples(np.tile(SHARES[:, None], 7), problem), rtol=1e-12)
    assert [factor.group for factor in factors.values()] == ["a", "a", "x", "x", None, "y", "y"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"names": ["a", "a"]}, "twice"),
        ({"num_vars": 3}, "2 names"),
        ({"bounds": [[0, 1]]}, "one entry per factor"),
        ({"bounds": [[0, 1], [1, 0]]}, "b.low"),
        ({"dists": ["unif", "normal"]}, "'norm'"),
        ({"dists": ["unif", "truncnorm"]}, "4 numbers"),
    ],
)
def test_bad_salib_problems(change, words):
    with pytest.raises(InputError, match=words):
        factors_from_salib({"names": ["a", "b"], "bounds": [[0, 1], [0, 1]], **change})
