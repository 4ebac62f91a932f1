"""What every method must do with constants, failures, bad requests and other threads."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import pytest

from sensi.errors import InputError, StudyError
from sensi.sensitivity.analysis import (
    LEADING_STATISTIC,
    Analysis,
    check_methods,
    estimate,
    metrics_needed,
    pairs_needed,
)
from sensi.sensitivity.designs.registry import Fast, Latin, Morris, Scenarios, Sobol, Sweep, Table
from sensi.sensitivity.designs.table import table_sample
from sensi.sensitivity.factors import Choice, Uniform
from sensi.sensitivity.methods.registry import METHODS
from tests.needs import ROOT
from tests.sensitivity.models import analyse, column, diagnostic, evidence_of, ishigami, unit_factors

FACTORS = unit_factors(3)
DESIGNS = {
    **dict.fromkeys(["wasserstein", "sobol"], Sobol(samples=32)),
    **dict.fromkeys(["screening", "morris"], Morris(samples=12)),
    "fast": Fast(samples=129),
    **dict.fromkeys(["rbd_fast", "delta", "pawn", "transport", "correlation"], Latin(samples=80)),
    "sweep": Sweep(),
    "scenarios": Scenarios(scenarios={"a": {"x1": 1}, "b": {"x2": 0}, "c": {"x1": 0}}),
}
every_method = pytest.mark.parametrize("name", LEADING_STATISTIC)
either_target = pytest.mark.parametrize("target", ["", ":y"])
NUMBERS = ["value", "low", "high"]


@every_method
@either_target
def test_rounding_noise_is_no_variation_but_a_billionth_is_real(name, target):
    def model(x):
        noise = np.random.default_rng(0).normal(size=len(x)) * 1e-15
        return 5 + np.column_stack([0 * noise, noise, 5e-9 * ishigami(x), ishigami(x)])

    result = analyse(name + target, DESIGNS[name], FACTORS, model)
    still, real = result.indices.query("time < 2"), result.indices.query("time >= 2")
    assert still[NUMBERS].isna().all(axis=None)
    for frame in (real, result.overall):
        assert ((frame["low"] <= frame["value"]) & (frame["value"] <= frame["high"])).all()
    small, large = column(real, LEADING_STATISTIC[name]).reshape(-1, 2).T
    scale = 5e-9 if LEADING_STATISTIC[name] in ("distance", "mu_star") else 1
    np.testing.assert_allclose(small / scale, large, atol=1e-4)
    assert diagnostic(result, "no_variation")["time"].tolist() == [0, 1]
    assert "no variation" in result.notes[0]


@every_method
def test_a_constant_has_no_indices_at_all(name):
    result = analyse(name, DESIGNS[name], FACTORS, lambda x: np.ones(len(x)))
    assert len(result.overall)
    assert result.overall[NUMBERS].isna().all(axis=None)
    assert "at any time" in result.notes[0]


@pytest.mark.parametrize("name", ["wasserstein", "sobol", "screening", "morris", "sweep"])
@either_target
def test_an_inert_factor_scores_exactly_zero(name, target):
    def model(x):
        return (x[:, 0] + x[:, 2]) + x[:, 1] ** 2 - x[:, 2]  # x3 leaves only rounding

    result = analyse(name + target, DESIGNS[name], FACTORS, model)
    assert (result.indices.query("factor == 'x3'")[NUMBERS] == 0).all(axis=None)


@pytest.mark.parametrize("name", ["delta", "pawn", "transport", "correlation"])
def test_an_inert_factor_is_within_the_noise_floor(name):
    result = analyse(f"{name}:y", Latin(samples=256), FACTORS, lambda x: x @ [3, 1, 0])
    low, value = (column(result.overall, LEADING_STATISTIC[name], key) for key in ("low", "value"))
    assert low[2] <= 0 < low[0]
    assert diagnostic(result, "noise_floor")["value"].iloc[-1] == pytest.approx(value[2], rel=0.6)


@every_method
@either_target
def test_no_index_is_computed_around_a_failure_or_a_nan(name, target):
    sample = DESIGNS[name].sample(FACTORS)
    evidence = evidence_of(sample, name, ishigami(sample.runs), failed=[2])
    with pytest.raises(StudyError, match=r"first run 2.*drop_failed"):
        estimate(name + target, sample, evidence, Analysis())
    unflagged = evidence._replace(failed=np.zeros_like(evidence.failed))
    with pytest.raises(StudyError, match=r"not a finite number for .*run 2"):
        estimate(name + target, sample, unflagged, Analysis(drop_failed=True))


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "fast"])
def test_failed_rows_are_dropped_and_counted(name):
    result = analyse(name, DESIGNS[name], FACTORS, ishigami, failed=[2], drop_failed=True)
    assert diagnostic(result, "dropped_rows")["value"].item() == 1
    assert result.notes[0].startswith("Dropped 1 of")
    assert result.indices[NUMBERS].notna().all(axis=None)


@pytest.mark.parametrize("name", ["wasserstein", "sobol", "screening", "morris"])
def test_dropping_the_last_block_equals_not_drawing_it(name):
    design = DESIGNS[name]
    last = len(design.sample(unit_factors(6)).runs) - 1
    dropped = analyse(name, design, unit_factors(6), ishigami, failed=[last], drop_failed=True)
    shorter = analyse(name, type(design)(samples=design.samples - 1), unit_factors(6), ishigami)
    pd.testing.assert_frame_equal(dropped.indices, shorter.indices)


@pytest.mark.parametrize(
    ("name", "failed", "words"),
    [("fast", [2], "needs every run"), ("sobol", [0], "nominal run failed"), ("sobol", range(1, 158), "0 rows")],
)
def test_what_cannot_be_dropped(name, failed, words):
    with pytest.raises(StudyError, match=words):
        analyse(name, DESIGNS[name], FACTORS, ishigami, failed=failed, drop_failed=True)


@pytest.mark.slow
def test_results_depend_on_neither_threads_nor_global_random_state():
    def run(name):
        return analyse(name, DESIGNS[name], FACTORS, ishigami).indices

    legacy = np.random.mtrand._rand
    before = legacy.get_state()
    alone = pd.concat(map(run, DESIGNS))
    np.testing.assert_equal(legacy.get_state(), before)
    with ThreadPoolExecutor(4) as pool:
        pd.testing.assert_frame_equal(pd.concat(pool.map(run, DESIGNS)), alone, check_exact=True)


@pytest.mark.parametrize("name", ["rbd_fast", "delta", "pawn", "transport", "correlation"])
def test_a_sorted_table_of_few_values_lends_no_effect_to_an_inert_factor(name):
    factors = {"x": Uniform(low=0, high=1), "inert": Choice(values=[0, 1])}
    sample = table_sample(Table(path="-"), factors, np.array([*product(np.linspace(0, 1, 150), [0, 1])]))
    result = estimate(f"{name}:y", sample, evidence_of(sample, f"{name}:y", sample.runs[:, 0]), Analysis())
    active, inert = column(result.overall, LEADING_STATISTIC[name])
    assert inert < 0.15 * active


def test_pawn_sees_a_rare_choice():
    factors = {"closed": Choice(values=[False, True], weights=[19, 1]), "x": Uniform(low=0, high=1)}
    result = analyse("pawn:y", Latin(samples=200), factors, lambda x: x @ [10, 1])
    assert column(result.overall, "maximum")[0] == pytest.approx(0.95)


@pytest.mark.parametrize(
    ("name", "design", "words"),
    [("delta:y", Latin(samples=64), "assumes a density"), ("fast:y", Fast(samples=65), "share a frequency")],
)
def test_known_biases_are_noted(name, design, words):
    assert words in analyse(name, design, FACTORS, lambda x: np.maximum(x[:, 0], 0.5)).notes[-1]


@pytest.mark.parametrize(
    ("method", "design", "words"),
    [
        ("sobel", Sobol(samples=8), "'sobol'"),
        ("sobol:dealy", Sobol(samples=8), "'delay'"),
        ("sobol:", Sobol(samples=8), "no metric or output"),
        ("sobol", Table(path="-"), "needs a design of type sobol"),
        ("morris", Latin(samples=8), "needs a design of type morris"),
        *((name, DESIGNS[name], "as a group") for name in ("fast", "rbd_fast", "delta", "transport", "sweep")),
    ],
)
def test_bad_methods(method, design, words):
    factors = {"a": Uniform(low=0, high=1, group="g")}
    with pytest.raises(InputError, match=words) as caught:
        check_methods([method], design, factors, outputs=["delay"], metrics=["wasserstein"])
    assert caught.value.key == ("methods", 0)


def test_samples_that_do_not_suit_are_refused_before_any_run():
    correlated = Latin(samples=200, correlation={"x1": {"x3": 0.5}}).sample(FACTORS)
    as_table = table_sample(Table(path="-"), FACTORS, correlated.runs[correlated.rows])
    for sample, method, words in [
        (correlated, "rbd_fast", "'x1' and 'x3' are correlated"),
        (as_table, "rbd_fast", "'x1' and 'x3' are correlated"),
        (Latin(samples=8).sample(FACTORS), "pawn", "needs 40 rows"),
        (Latin(samples=30_000).sample(FACTORS), "transport", "all pairs of 30,000 runs"),
    ]:
        with pytest.raises(InputError, match=words):
            pairs_needed(sample, [method])


def test_a_scalar_output_needs_no_metric_and_no_more_pairs():
    assert metrics_needed(["sobol", "wasserstein:l1", "sobol:delay"], ["delay"]) == {"wasserstein", "l1"}
    pairs = pairs_needed(Latin(samples=20).sample(FACTORS), ["transport:delay"], ["delay"])
    assert pairs.tolist() == [[0, run] for run in range(1, 21)]


def test_the_manuals_new_method_works(monkeypatch):
    example = {}
    exec((ROOT / "docs/extending.md").read_text("utf-8").split("```python")[1].split("```")[0], example)
    monkeypatch.setitem(METHODS, "shift", example["Shift"]())
    result = analyse("shift", Sobol(samples=512), FACTORS, lambda x: x @ [3, 6, 0])
    np.testing.assert_allclose(result.overall["value"], [1, 2, 0], atol=0.02)
