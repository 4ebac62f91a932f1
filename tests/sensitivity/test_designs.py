import pickle
from dataclasses import replace

import numpy as np
import pytest
from SALib.sample import fast_sampler, morris, sobol
from scipy import stats

from sensi.errors import InputError, StudyError
from sensi.inputs.schema import parse_typed
from sensi.sensitivity.analysis import pairs_needed
from sensi.sensitivity.designs.registry import (
    DESIGNS,
    Fast,
    Latin,
    Morris,
    RbdFast,
    Scenarios,
    Sobol,
    Sweep,
    Table,
)
from sensi.sensitivity.designs.table import table_sample
from sensi.sensitivity.factors import Choice, Integer, Normal, Uniform, factors_from_salib
from tests.sensitivity.models import unit_factors

PROBLEM = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[0.2, 0.4], [-1, 1], [5, 9]]}
MIXED = {
    "speed": Uniform(low=10, high=30),
    "closed": Choice(values=[False, True]),
    "weather": Choice(values=["dry", "wet", "snow"], nominal="dry"),
}


def rows_of(design, factors, *folder):
    sample = design.sample(factors, *folder)
    return sample.runs[sample.rows]


@pytest.mark.parametrize("groups", [None, ["g", "h", "g"]])
@pytest.mark.parametrize("seed", [0, 7])
def test_a_salib_user_gets_the_same_rows(groups, seed):
    problem = {**PROBLEM, "groups": groups}
    factors = factors_from_salib(problem)
    for design, theirs in [
        (Sobol(samples=8, seed=seed), sobol.sample(problem, 8, calc_second_order=False, seed=seed)),
        (Sobol(samples=8, seed=seed, second_order=True), sobol.sample(problem, 8, seed=seed)),
        (Morris(samples=5, seed=seed, levels=6), morris.sample(dict(problem), 5, 6, seed=seed)),
        (Morris(samples=3, seed=seed, candidates=9), morris.sample(dict(problem), 9, 4, 3, seed=seed)),
        (Fast(samples=65, seed=seed), fast_sampler.sample(problem, 65, seed=seed)),
    ]:
        np.testing.assert_allclose(rows_of(design, factors), theirs, rtol=0, atol=1e-14)


@pytest.mark.parametrize("kind", [Sobol, Morris, Latin, RbdFast])
@pytest.mark.parametrize("samples", [80, 128])
def test_growth_reuses_every_run_and_pair(kind, samples):
    small, large = (kind(samples=count, seed=3).sample(MIXED) for count in (samples, 4 * samples))
    np.testing.assert_array_equal(large.runs[: len(small.runs)], small.runs)
    np.testing.assert_array_equal(large.rows[: len(small.rows)], small.rows)
    before, after = (pairs_needed(sample, kind.default_methods) @ [10**6, 1] for sample in (small, large))
    assert np.isin(before, after).all()


def test_equal_rows_are_one_run():
    sample = Sobol(samples=64).sample({"a": Choice(values=[False, True]), "b": Integer(low=-1, high=1)})
    assert sample.runs[0].tolist() == [0, 0]
    assert len(sample.runs) == len(np.unique(sample.runs, axis=0)) == 6
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sample)).draws(), sample.draws())


@pytest.mark.parametrize("design", [Sobol(samples=6), Morris(samples=6), Sweep()])
@pytest.mark.parametrize("count", [1, 4])
def test_redrawn_pairs_differ_in_one_factor(design, count):
    sample = design.sample(unit_factors(count))
    assert list(sample.redrawn()) == list(unit_factors(count))
    for column, pairs in enumerate(sample.redrawn().values()):
        changed = sample.runs[pairs[:, 0]] != sample.runs[pairs[:, 1]]
        assert (changed == (np.arange(count) == column)).all()


@pytest.mark.parametrize("design", [Sobol(samples=8), Morris(samples=8)])
def test_rows_in_the_wrong_order_are_refused(design):
    sample = design.sample(unit_factors(3))
    with pytest.raises(StudyError, match="not in the order"):
        replace(sample, rows=np.random.default_rng(0).permutation(sample.rows))


def test_morris_levels_of_a_normal_factor_are_finite():
    levels = np.unique(rows_of(Morris(samples=20), {"x": Normal(mean=0, std=1)}))
    np.testing.assert_allclose(levels, stats.norm.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8]))


@pytest.mark.parametrize("samples", [7, 100, 256])
@pytest.mark.parametrize("correlation", [{}, {"x1": {"x3": -0.7}}])
def test_a_latin_hypercube_fills_every_stratum(samples, correlation):
    rows = rows_of(Latin(samples=samples, correlation=correlation), unit_factors(3))
    assert (np.sort((rows * samples).astype(int), axis=0) == np.arange(samples)[:, None]).all()


def test_normal_factors_get_the_correlation_asked_for():
    design = Latin(samples=16384, correlation={"a": {"b": 0.5}, "c": {"a": -0.3}})
    rows = rows_of(design, dict.fromkeys("abc", Normal(mean=1, std=2)))
    np.testing.assert_allclose(np.corrcoef(rows.T), [[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]], atol=0.02)


def test_a_bare_sweep_takes_every_other_value():
    expected = [[10, 0, 0], [15, 0, 0], [25, 0, 0], [30, 0, 0], [20, 1, 0], [20, 0, 1], [20, 0, 2]]
    assert rows_of(Sweep(), MIXED).tolist() == expected


def test_steps_of_a_sweep_are_decimal_and_include_the_stop():
    design = Sweep(values={"speed": {"start": 0.1, "stop": 0.4, "step": 0.1}, "weather": ["snow"]})
    assert design.extra_values() == {"speed": [0.1, 0.2, 0.3, 0.4], "weather": ["snow"]}
    assert rows_of(design, MIXED)[-2:].tolist() == [[0.4, 0, 0], [20, 0, 2]]


def test_scenarios_are_named_runs():
    design = Scenarios(scenarios={2030: {}, "storm": {"weather": "snow", "speed": 5}})
    sample = design.sample(MIXED)
    assert sample.names == {"2030": 0, "storm": 1}
    assert not len(sample.draws())
    assert sample.runs.tolist() == [[20, 0, 0], [5, 0, 2]]
    assert design.extra_values() == {"weather": ["snow"], "speed": [5]}


def test_a_table_from_a_spreadsheet(tmp_path):
    text = "id;Weather;Speed (km/h);closed\n1;wet;72;TRUE\n2;snow;40,5;0\n3;wet;72;true\n"
    (tmp_path / "runs.csv").write_text(text)
    design = Table(path="runs.csv", nominal_row=2)
    sample = design.sample(MIXED, tmp_path)
    np.testing.assert_allclose(sample.runs, [[11.25, 0, 2], [20, 1, 1]])
    assert sample.rows.tolist() == [1, 0, 1]
    np.testing.assert_array_equal(table_sample(design, MIXED, sample.runs[sample.rows]).runs, sample.runs)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("99,true,dry", "line 3.*outside 10 to 30"),
        ("20,true,snov", "line 3.*'snow'"),
        ("fast,true,dry", "line 3"),
        (",true,dry", "line 3"),
        ("20,true,dry", "only 2 rows"),
    ],
)
def test_bad_tables(tmp_path, row, words):
    (tmp_path / "runs.csv").write_text(f"speed,closed,weather\n20,true,wet\n{row}\n")
    with pytest.raises(InputError, match=words):
        Table(path="runs.csv", nominal_row=3).sample(MIXED, tmp_path)


IMPOSSIBLE = {"speed": {"closed": 0.9, "weather": 0.9}, "closed": {"weather": -0.9}}


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("sobol", {"samples": True}, "samples: expected a whole"),
        ("sobol", {"samples": 10**15}, "samples: this makes"),
        ("sobol", {"samples": 8, "seed": -1}, "seed: should be greater"),
        ("sobol", {"samples": 8, "max_samples": 4}, "max_samples: this is below"),
        ("morris", {"samples": 8, "levels": 5}, "levels: an odd"),
        ("morris", {"samples": 8, "levels": 2}, "levels: .*2 of the 3 values of 'weather'"),
        ("fast", {"samples": 64}, "samples: .*65"),
        ("sweep", {"values": {"sped": [1]}}, "values.sped: .*'speed'"),
        ("sweep", {"values": {"closed": [1]}}, r"values.closed\[0\]: 1 is not one of"),
        ("sweep", {"values": {"speed": [1, 1]}}, "twice"),
        ("sweep", {"values": {"speed": 3}}, "values.speed: expected a list"),
        ("sweep", {"values": {"speed": {"start": 0, "stop": 1, "step": 1e-30}}}, "speed.step: this makes"),
        ("scenarios", {"scenarios": {"a": {"speed": True}}}, "scenarios.a.speed: expected a number"),
        ("latin", {"samples": 8, "correlation": {"speed": {"closed": 1}}}, "between -1 and 1"),
        ("latin", {"samples": 8, "correlation": {"speed": {"close": 0.1}}}, "speed.close: .*'closed'"),
        ("latin", {"samples": 8, "correlation": IMPOSSIBLE}, "correlation: .*positive definite"),
    ],
)
def test_bad_designs(kind, keys, words):
    with pytest.raises(InputError, match=words):
        parse_typed(DESIGNS, {"type": kind, **keys}).sample(MIXED)


def test_a_group_cannot_swallow_a_factor_by_its_name():
    with pytest.raises(InputError, match="name of the factor 'speed'"):
        Sobol(samples=4).sample({**MIXED, "x": Uniform(low=0, high=1, group="speed")})


def test_blocks_is_another_name_for_replicates():
    rows = np.arange(12)
    assert Sobol(samples=4).blocks(rows).tolist() == rows.reshape(4, 3).tolist()
    assert Sweep().blocks(rows).tolist() == rows.reshape(12, 1).tolist()
