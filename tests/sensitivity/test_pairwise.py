"""Indices from distances, against cases with closed forms."""

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

from sensi.sensitivity.analysis import Analysis, estimate, pairs_needed
from sensi.sensitivity.designs.registry import Latin, Morris, Scenarios, Sobol, Sweep
from sensi.sensitivity.factors import Choice, Normal, Uniform
from sensi.sensitivity.methods.coupling import coupling_cost
from tests.sensitivity.models import (
    ISHIGAMI_FACTORS,
    ISHIGAMI_S1,
    ISHIGAMI_ST,
    analyse,
    column,
    covers,
    diagnostic,
    evidence_of,
    ishigami,
    unit_factors,
)

NORMAL, COIN = Normal(mean=0, std=1), Choice(values=[0, 1])
TWO_NORMALS = dict.fromkeys("ab", NORMAL)
ROOTS = np.sqrt([0.2, 0.8])
# factors, the packets' places, power, S1, ST. Uniform masses on [0, p] and [0, q] are |p - q| / 2 apart.
CASES = {
    "normals": (TWO_NORMALS, lambda x: x @ [1, 2], 1, 1 - ROOTS[::-1], ROOTS),
    "normals squared": (TWO_NORMALS, lambda x: x @ [1, 2], 2, [0.2, 0.8], [0.2, 0.8]),
    "ishigami": (ISHIGAMI_FACTORS, ishigami, 2, ISHIGAMI_S1, ISHIGAMI_ST),
    "two packets": (unit_factors(2), lambda x: x[:, None], 1, [0.5, 0.5], [0.5, 0.5]),
    "coins": (
        dict.fromkeys("abc", COIN),
        lambda x: (1 + x[:, 0] + x[:, 1] + x[:, 0] * x[:, 2]) / 2,
        1,
        np.array([7, 3, 1]) / 17,
        np.array([12, 8, 4]) / 17,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_analytic_cases(case):
    factors, model, power, first, total = CASES[case]
    result = analyse("wasserstein", Sobol(samples=4096, seed=1), factors, model, power=power, resamples=100)
    assert result.indices["statistic"].unique().tolist() == ["S1", "ST"]
    np.testing.assert_allclose(result.indices["value"], [*first, *total], atol=0.01)
    assert covers(result.indices, "S1", first).all()
    assert covers(result.indices, "ST", total).all()
    assert (diagnostic(result, "negative_type_share")["value"] == 0).all()
    assert result.convergence["samples"].unique().tolist() == [512, 1024, 2048, 4096]


@pytest.mark.long
@pytest.mark.parametrize("case", ["normals", *(pytest.param(c, marks=pytest.mark.long) for c in list(CASES)[1:])])
def test_intervals_cover_the_truth(case):
    factors, model, power, first, total = CASES[case]
    hits = []
    for seed in range(200):
        frame = analyse("wasserstein", Sobol(samples=64, seed=seed), factors, model, power=power).indices
        hits.append([*covers(frame, "S1", first), *covers(frame, "ST", total)])
    assert np.mean(hits, axis=0).min() >= 0.9


def test_the_estimator_is_jansens_and_the_period_is_a_ratio_of_sums():
    def model(x):
        return np.column_stack([x[:, 0], 5 * x[:, 0] * x[:, 1], x[:, 1]])

    design = Sobol(samples=16)
    sample = design.sample(unit_factors(2))
    a, ab, _, b = model(sample.runs[sample.rows]).reshape(16, 4, 3).transpose(1, 0, 2)
    moved, left, total = (np.abs(p - q).sum(axis=0) for p, q in ((a, ab), (b, ab), (a, b)))
    result = analyse("wasserstein", design, unit_factors(2), model, times=[0, 1, 5])
    np.testing.assert_allclose(column(result.indices, "ST")[:3], moved / total)
    np.testing.assert_allclose(column(result.indices, "S1")[:3], 1 - left / total, atol=1e-15)
    assert column(result.overall, "ST")[0] == pytest.approx(moved @ [1, 2.5, 4] / (total @ [1, 2.5, 4]))


def test_a_group_is_redrawn_together():
    grouped = Normal(mean=0, std=1, group="both")
    factors = {"a": grouped, "b": NORMAL, "c": grouped}
    result = analyse("wasserstein", Sobol(samples=1024), factors, lambda x: x @ [1, 2, 1], power=2)
    assert result.overall["factor"].tolist() == ["both", "b"] * 2
    np.testing.assert_allclose(result.overall["value"], [1 / 3, 2 / 3] * 2, atol=0.01)


def test_distances_of_the_wrong_type_are_reported_and_indices_are_not_clipped():
    result = analyse("wasserstein", Sobol(samples=256), unit_factors(3), lambda x: x[:, None], power=2)
    assert (diagnostic(result, "negative_type_share")["value"] > 0.02).all()
    assert "not of negative type" in result.notes[0]
    assert (column(result.indices, "S1") > column(result.indices, "ST")).all()
    few = [analyse("wasserstein", Sobol(samples=8, seed=s), ISHIGAMI_FACTORS, ishigami) for s in range(5)]
    assert min(result.indices["value"].min() for result in few) < 0


@pytest.mark.parametrize(("samples", "probed"), [(16, 8), (256, 18), (4096, 32)])
def test_the_diagnostic_adds_few_pairs(samples, probed):
    pairs = pairs_needed(Sobol(samples=samples).sample(unit_factors(3)), ["wasserstein"])
    assert len(pairs) == samples * 5 + samples * 7 + probed * (probed - 1) // 2
    assert (pairs[:, 0] < pairs[:, 1]).all()


def test_screening_finds_the_slopes_among_many_factors():
    slopes = np.arange(120) % 7 - 3.0
    result = analyse("screening", Morris(samples=4), unit_factors(120), lambda x: x @ slopes, resamples=20)
    np.testing.assert_allclose(column(result.indices, "mu_star"), np.abs(slopes), atol=1e-11)
    np.testing.assert_allclose(column(result.indices, "sigma"), 0, atol=1e-11)


@pytest.mark.long
def test_morris_intervals_cover_the_truth():
    # x1's effect on x1 * (x2 + x3) is x2 + x3, each equally often 0, 1/3, 2/3 and 1.
    hits = []
    for seed in range(200):
        design = Morris(samples=20, seed=seed)
        frame = analyse("screening", design, unit_factors(3), lambda x: x[:, 0] * x[:, 1:].sum(1)).indices
        hits.append([covers(frame, "mu_star", 1)[0], covers(frame, "sigma", np.sqrt(10) / 6)[0]])
    assert np.mean(hits, axis=0).min() >= 0.9


def test_a_sweep_gives_the_mean_and_the_range():
    design = Sweep(values={"x1": [0.4, 1.0], "x2": [0.0]})
    result = analyse("sweep", design, unit_factors(3), lambda x: np.outer(x @ [1, 2, 3], [1, 3]))
    assert result.overall["factor"].tolist() == ["x1", "x2"]
    np.testing.assert_allclose(result.overall[["value", "low", "high"]], [[0.6, 0.2, 1.0], [2, 2, 2]])
    np.testing.assert_allclose(result.indices["value"], [0.3, 0.9, 1, 3])


def test_scenarios_are_compared_with_the_nominal_run_and_each_other():
    design = Scenarios(scenarios={"low": {"x1": 0.25}, "high": {"x1": 1}})
    result = analyse("scenarios", design, unit_factors(1), lambda x: x)
    assert result.overall[["statistic", "factor", "value"]].to_numpy().tolist() == [
        ["distance", "low", 0.25],
        ["distance", "high", 0.5],
        ["between", "low, high", 0.75],
    ]


@pytest.mark.parametrize("seed", range(30))
def test_couplings_equal_pots(seed):
    rng = np.random.default_rng(seed)
    cost = rng.random((rng.integers(1, 90), rng.integers(1, 40)))
    cost = np.round(cost * 3) if seed % 2 else cost
    scale = 10.0 ** rng.integers(-9, 9)
    assert coupling_cost(cost * scale) / scale == pytest.approx(ot.emd2([], [], cost), rel=1e-10, abs=1e-14)


def test_the_transport_index_is_its_definition():
    factors = {"x": Uniform(low=0, high=1), "kind": Choice(values=["a", "b", "c"], weights=[1, 2, 4])}
    sample = Latin(samples=90).sample(factors)
    x = sample.runs[sample.rows]
    cost = cdist(x, x, "cityblock")
    expected = []
    for labels in ((x[:, 0] * 6).astype(int), x[:, 1]):
        moved = sum(np.mean(labels == b) * ot.emd2([], [], cost[labels == b]) for b in set(labels))
        expected.append(moved / (cost.sum() / (90 * 89)))
    result = estimate("transport", sample, evidence_of(sample, "transport", sample.runs[:, None]), Analysis())
    np.testing.assert_allclose(result.indices["value"], expected, rtol=1e-10)


GAUSSIAN_INDICES = [0.492, 0.507, 0.117]


def gaussian_case(samples, seed):
    design = Latin(samples=samples, seed=seed, correlation={"a": {"b": 0.5, "c": 0.5}, "b": {"c": 0.5}})
    mixing = np.array([[4, -2, 1], [2, 5, -1]])
    factors = dict.fromkeys("abc", NORMAL)
    return analyse("transport", design, factors, lambda x: (x @ mixing.T)[:, None], norm=2, power=2)


@pytest.mark.slow
def test_the_transport_index_of_correlated_normals():
    result = gaussian_case(1024, 0)
    np.testing.assert_allclose(result.indices["value"], GAUSSIAN_INDICES, atol=0.05)
    assert covers(result.indices, "OT", GAUSSIAN_INDICES).all()
    assert 0 < diagnostic(result, "noise_floor")["value"].max() < 0.07
    assert "correlated" in result.notes[0]


@pytest.mark.long
def test_transport_intervals_cover_the_truth():
    hits = [covers(gaussian_case(256, seed).indices, "OT", GAUSSIAN_INDICES) for seed in range(200)]
    assert np.mean(hits, axis=0).min() >= 0.9


def test_distance_correlation_is_its_definition():
    def centred(values):
        square = cdist(values, values)
        return square - square.mean(0) - square.mean(1)[:, None] + square.mean()

    grouped = Uniform(low=0, high=1, group="g")
    factors = {"x1": NORMAL, "x2": grouped, "x3": grouped, "kind": Choice(values=["a", "b", "c"])}
    design = Latin(samples=60)
    sample = design.sample(factors)
    x = sample.runs[sample.rows]
    y = centred(ishigami(x)[:, None])
    inputs = map(centred, (x[:, :1], x[:, 1:3] / x[:, 1:3].std(0), np.eye(3)[x[:, 3].astype(int)]))
    expected = [np.sqrt((a * y).sum() / np.sqrt((a * a).sum() * (y * y).sum())) for a in inputs]
    np.testing.assert_allclose(analyse("correlation", design, factors, ishigami).indices["value"], expected)


@pytest.mark.slow
def test_distance_correlation_intervals_cover_the_truth():
    # Szekely, Rizzo and Bakirov's closed form for two normals with correlation r.
    r = np.array([0, *ROOTS])
    top = r * np.arcsin(r) + np.sqrt(1 - r**2) - r * np.arcsin(r / 2) - np.sqrt(4 - r**2) + 1
    truth = np.sqrt(top / (1 + np.pi / 3 - np.sqrt(3)))
    factors, hits = dict.fromkeys("abc", NORMAL), []
    for seed in range(200):
        result = analyse("correlation", Latin(samples=64, seed=seed), factors, lambda x: x @ [0, 1, 2])
        hits.append(covers(result.indices, "dCor", truth))
    assert np.mean(hits, axis=0).min() >= 0.9
