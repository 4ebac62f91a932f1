"""Indices known in closed form, through whole studies."""

import math

import numpy as np
import pytest

from tests.study.specs import UNIT, line, on_a_line, packet

NORMAL = {"type": "normal", "mean": 0, "std": 1}
COIN = {"type": "choice", "values": [0, 1]}


def assert_within_intervals(result, method, **expected):
    for statistic, values in expected.items():
        rows = result.indices[(result.indices["method"] == method) & (result.indices["statistic"] == statistic)]
        assert rows["factor"].tolist() == list(result.runs.columns)
        assert (rows["low"] <= values).all(), rows
        assert (values <= rows["high"]).all(), rows
        assert (rows["high"] - rows["low"]).max() < 0.25, rows


@pytest.mark.parametrize(
    ("power", "first", "total"),
    [(1, [1 - 2 / 5**0.5, 1 - 1 / 5**0.5], [1 / 5**0.5, 2 / 5**0.5]), (2, [0.2, 0.8], [0.2, 0.8])],
)
def test_one_packet_at_a_sum_of_normals(run, power, first, total):
    spec = on_a_line(lambda x: x["a"] + 2 * x["b"], {"a": NORMAL, "b": NORMAL}, 1024, analysis={"power": power})
    assert_within_intervals(run(spec), "wasserstein", S1=first, ST=total)


@pytest.mark.slow
def test_one_packet_at_ishigamis_function_has_its_sobol_indices(run):
    def ishigami(x):
        return math.sin(x["a"]) + 7 * math.sin(x["b"]) ** 2 + 0.1 * x["c"] ** 4 * math.sin(x["a"])

    angle = {"type": "uniform", "low": -math.pi, "high": math.pi}
    a, b, ac = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
    result = run(on_a_line(ishigami, dict.fromkeys("abc", angle), 1024, analysis={"power": 2}))
    variance = a + b + ac
    assert_within_intervals(
        result, "wasserstein", S1=np.array([a, b, 0]) / variance, ST=np.array([a + ac, b, ac]) / variance
    )


@pytest.mark.slow
def test_two_packets_that_never_meet(run):
    def model(x, network, times):
        return [packet(network, 10 + x["a"]) + packet(network, 40 + x["b"])]

    result = run(on_a_line(None, {"a": UNIT, "b": UNIT}, 1024) | {"model": model})
    assert_within_intervals(result, "wasserstein", S1=[0.5, 0.5], ST=[0.5, 0.5])


@pytest.mark.slow
def test_a_uniform_mass_of_random_width_and_identical_runs_are_simulated_once(run):
    def model(x, network, times):
        width = 1 + x["a"] + x["b"] + x["a"] * x["c"]
        return [(np.arange(4) < width) / width]

    result = run(on_a_line(None, dict.fromkeys("abc", COIN), 1024) | {"model": model, "network": line(4, 4)})
    assert_within_intervals(result, "wasserstein", S1=np.array([7, 3, 1]) / 17, ST=np.array([12, 8, 4]) / 17)
    assert len(result.runs) == result.record["timing"]["computed_runs"] == 8


@pytest.mark.slow
def test_the_optimal_transport_index_of_a_correlated_linear_model(run):
    def model(x, network, times):
        return [100 + np.array([[4, -2, 1], [2, 5, -1]]) @ [x["a"], x["b"], x["c"]]]

    correlation = {"a": {"b": 0.5, "c": 0.5}, "b": {"c": 0.5}}
    spec = on_a_line(None, dict.fromkeys("abc", NORMAL)) | {
        "model": model,
        "network": line(2, 2),
        "design": {"type": "latin", "samples": 400, "seed": 1, "correlation": correlation},
        "analysis": {"methods": ["transport:l2"], "power": 2},
    }
    assert_within_intervals(run(spec), "transport:l2", OT=[0.492, 0.507, 0.117])


@pytest.mark.slow
def test_salibs_indices_of_the_distance_to_the_nominal_run(run):
    # From a nominal run at the low end, the distance is a + 2b itself.
    factors = {"a": UNIT | {"nominal": 0}, "b": UNIT | {"nominal": 0}}
    result = run(on_a_line(lambda x: x["a"] + 2 * x["b"], factors, 1024))
    assert_within_intervals(result, "sobol", S1=[0.2, 0.8], ST=[0.2, 0.8])


@pytest.mark.slow
def test_an_inert_factor_scores_zero_and_maps_hold_the_mean_change(run):
    def model(x, network, times):
        return [[x["a"] + 1, 0.0, 0.0, 0.0]]

    result = run(on_a_line(None, {"a": UNIT, "idle": UNIT}, 512) | {"model": model, "network": line(8, 4)})
    assert result.ranking().set_index("factor")["value"].to_dict() == {"a": pytest.approx(1), "idle": 0}
    # Two vehicles per unit of a, on a road of length 8; two draws of U(0, 1) differ by 1/3 on average.
    maps = result.maps.squeeze(["time", "road"])
    assert maps["effect"].sel(factor=["a", "idle"]).values == pytest.approx([2 / 3, 0], abs=0.02)
    assert float(maps["nominal"]) == pytest.approx(1.5 * 2 / 8)
    assert float(maps["spread"]) == pytest.approx(12**-0.5 * 2 / 8, rel=0.01)


@pytest.mark.slow
def test_rounding_noise_is_no_variation(run):
    result = run(on_a_line(lambda x: (x["a"] + 0.1) - x["a"], {"a": UNIT}, 32))
    assert result.indices["value"].isna().all()
    assert "no variation" in repr(result).lower()
