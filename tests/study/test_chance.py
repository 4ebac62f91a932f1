"""Random models: the seeds that each design gives them, and the share that chance gets."""

import json
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sensi
from sensi.models.base import SEED
from sensi.report.findings import findings
from tests.study.specs import UNIT, assert_same_result, computed, failed_checks, line, packet
from tests.traffic.cases import streets

NORMAL = {"type": "normal", "mean": 0, "std": 1}
INPUTS = dict.fromkeys(("a", "b", "idle"), NORMAL)
PLANS = {"type": "choice", "values": ["old", "new"], "nominal": "old"}


def normal(*seeds):
    return np.random.default_rng(seeds).standard_normal()


def spec_of(function, design, factors=INPUTS, **keys):
    """One packet at 30 + function(factors, seed), which is also the output `y`."""

    def model(x, network, times, seed):
        y = function(x, seed)
        return {"density": [packet(network, 30 + y)], "y": y}

    own = {"type": "python", "function": model, "outputs": ["y"]}
    return {"network": line(60, 30), "model": own, "times": [1], "factors": factors, "design": design, **keys}


def noisy(x, seed):
    return x["a"] + 2 * x["b"] + 2 * normal(seed)


def reshuffled(x, seed):
    """`b` does nothing but give other random numbers, as any input of a microsimulation does."""
    return 0.5 * x["a"] + 2 * normal(seed, zlib.crc32(repr(x["b"]).encode()))


def sobol(samples, **keys):
    return {"type": "sobol", "samples": samples, "seed": 1, **keys}


def indices(result, method, statistic):
    return result.overall.query("method == @method and statistic == @statistic").set_index("factor")


def assert_indices(result, method, **expected):
    for statistic, values in expected.items():
        rows = indices(result, method, statistic)
        assert rows.index.tolist() == ["a", "b", "idle", "chance"][: len(values)]
        assert ((rows["low"] <= values) & (values <= rows["high"])).all(), rows
        assert (rows["high"] - rows["low"]).max() < 0.25, rows


def chance_check(result):
    return result.checks.set_index("name").loc["Chance"]


@pytest.mark.long
def test_a_noisy_sum_has_its_known_shares_and_an_unread_factor_none(run, tmp_path):
    result = run(spec_of(noisy, sobol(1024), analysis={"methods": ["wasserstein", "sobol:y"]}))
    sizes = np.array([1, 2, 0, 2]) / 3  # standard deviations, over that of the sum
    assert_indices(result, "sobol:y", S1=sizes**2, ST=sizes**2, ST_net=sizes[:3] ** 2)
    net = np.hypot(sizes[:3], sizes[3]) - sizes[3]
    assert_indices(result, "wasserstein", S1=1 - np.sqrt(1 - sizes**2), ST=sizes, ST_net=net)
    assert (result.overall.query("factor == 'idle'")[["value", "low", "high"]] == 0).all(axis=None)
    assert len(result.runs) == 1 + 1024 * (3 + 3)
    assert failed_checks(result) == {}
    said = " ".join(findings(result))
    assert "“chance” is the model's own randomness" in said
    assert ". “idle” can be fixed" in said


@pytest.mark.long
def test_an_input_that_only_shifts_the_random_numbers_is_not_blamed(run):
    analysis = {"methods": ["sobol:y", "wasserstein"], "power": 2}
    result = run(spec_of(reshuffled, sobol(1024), analysis=analysis, store={"fields": "none"}))
    assert indices(result, "sobol:y", "ST")["value"]["b"] == pytest.approx(4 / 4.25, abs=0.1)
    for method in analysis["methods"]:
        net = indices(result, method, "ST_net")
        assert ((net["low"] <= [0.25 / 4.25, 0, 0]) & (net["high"] >= [0.25 / 4.25, 0, 0])).all()
        assert net["high"].max() < 0.2
    assert findings(result)[0] == "The forecast of “y” depends most on “chance”."
    assert any(text.startswith("“b” ranks high only along with chance") for text in findings(result))


@pytest.mark.slow
def test_chance_is_never_fixed_and_makes_no_input_seem_harmless(run):
    slight = run(spec_of(lambda x, seed: x["a"] + x["b"] + 0.001 * normal(seed), sobol(32)), "slight.zarr")
    assert any(text.startswith("“idle” can be fixed") for text in findings(slight))
    design, analysis = {"type": "morris", "samples": 16}, {"methods": ["morris:y"]}
    loud = run(spec_of(lambda x, seed: 0.01 * x["a"] + 0.02 * x["b"] + 3 * normal(seed), design, analysis=analysis))
    assert any(text.startswith("“idle” can be fixed") for text in findings(loud))


@pytest.mark.long
def test_a_growing_study_keeps_its_seeds_and_the_inputs_are_those_of_a_plain_model(run, client):
    design = sobol(8, second_order=True)
    run(spec_of(noisy, design))
    grown = run(spec := spec_of(noisy, design | {"samples": 16}))
    assert computed(grown)[0] == 8 * (2 * 4 + 2)
    assert_same_result(grown, run(spec, "fresh.zarr"))
    plain = sensi.Sobol(samples=16, seed=1).sample(dict.fromkeys(INPUTS, sensi.Normal(mean=0, std=1)))
    np.testing.assert_array_equal(grown.runs.loc[grown.draws, list(INPUTS)], plain.runs[plain.draws()])
    assert grown.runs["chance"][grown.draws].is_unique
    added = sensi.analyze(grown.path, ["transport"], client=client, progress=False)
    assert set(added.ranking("transport")["factor"]) == set(INPUTS)


@pytest.mark.slow
def test_a_trajectory_has_one_seed_and_ends_with_a_step_of_it(run):
    factors, analysis = dict.fromkeys(INPUTS, UNIT), {"methods": ["screening", "morris:y"]}
    result = run(spec_of(noisy, {"type": "morris", "samples": 100}, factors, analysis=analysis))
    for method in analysis["methods"]:
        effects = indices(result, method, "mu_star")
        assert_allclose(effects["value"][:3], [1, 2, 0], atol=1e-9)
        # Two draws of N(0, 2²) are 4 / √π apart, and a step is 2/3.
        assert effects["low"]["chance"] < 6 / np.pi**0.5 < effects["high"]["chance"]
    assert "chance" not in indices(result, "morris:y", "mu").index


@pytest.mark.slow
def test_plain_draws_each_have_a_seed_and_keep_it_as_they_grow(run, client):
    design, analysis = {"type": "latin", "samples": 256}, {"methods": ["rbd_fast:y"]}
    run(spec_of(noisy, design, analysis=analysis))
    result = run(spec_of(noisy, design | {"samples": 512}, analysis=analysis))
    assert computed(result)[0] == 256
    assert result.runs["chance"].is_unique
    assert_allclose(indices(result, "rbd_fast:y", "S1")["value"], [1 / 9, 4 / 9, 0], atol=0.07)
    assert "it has no index" in chance_check(result)["text"]
    with pytest.raises(sensi.InputError, match="much of this forecast is chance"):
        sensi.advise(result)
    assert len(sensi.analyze(result.path, ["pawn:y"], client=client, progress=False).ranking("pawn:y")) == 3


@pytest.mark.slow
def test_a_tables_repeated_rows_get_other_seeds(run, client, tmp_path):
    (tmp_path / "runs.csv").write_text("a,b,idle\n" + "0.5,1,0\n-1,0,0\n" * 10)
    result = run(spec_of(noisy, {"type": "table", "path": "runs.csv", "nominal_row": 2}))
    assert len(set(result.draws)) == 20
    assert result.draws[1] == 0
    assert "l2" in sensi.analyze(result.path, metrics=["l2"], client=client, progress=False).record["metrics"]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "passes"), [(0.01, True), (2, False)])
def test_fast_has_one_seed_and_fails_a_check_if_that_hides_much(run, size, passes):
    factors, analysis = {"a": UNIT, "idle": UNIT}, {"methods": ["fast:y"]}
    design = {"type": "fast", "samples": 65}
    result = run(spec_of(lambda x, seed: x["a"] + size * normal(seed), design, factors, analysis=analysis))
    assert result.runs["chance"][result.draws].nunique() == 1
    assert chance_check(result)["passed"] == passes
    assert ("can't be trusted" in findings(result)[0]) != passes


@pytest.mark.slow
def test_a_sweep_shares_one_seed_and_shows_chance_beside_the_effects(run):
    design, analysis = {"type": "sweep", "values": {"a": [1], "b": [9]}}, {"methods": ["sweep:y"]}
    result = run(spec_of(noisy, design, analysis=analysis))
    found, seeds = result.ranking().set_index("factor"), result.runs["chance"]
    assert_allclose(found["value"][["a", "b"]], [1, 18])
    others = np.abs([2 * normal(seed) - 2 * normal(seeds[0]) for seed in seeds[3:]])
    assert len(others) == 8
    assert_allclose(found.loc["chance", ["value", "low", "high"]].tolist(), [others.mean(), others.min(), others.max()])
    assert "chance alone could account for “a”." in chance_check(result)["text"]
    lines = [text.get_text() for text in sensi.plot.distance_over_time(result).axes[0].get_legend().get_texts()]
    assert lines == ["a = 1", "b = 9", "another seed"]
    assert findings(result)[0].startswith("“b” changes the forecast of “y” most")


@pytest.mark.slow
def test_a_sweep_in_which_only_chance_acts_names_no_leader(run):
    result = run(spec_of(lambda x, seed: normal(seed), {"type": "sweep", "levels": 2}))
    assert findings(result)[0] == "Under the seed that the runs share, no input changes the forecast."
    assert failed_checks(result) == {}


@pytest.mark.slow
def test_scenarios_that_chance_could_account_for_are_not_ranked(run):
    result = run(spec_of(reshuffled, {"type": "scenarios", "scenarios": {"wet": {"b": 1}, "dry": {"b": -1}}}))
    assert result.record["scenarios"] == {"wet": 1, "dry": 2}
    assert set(result.ranking()["factor"]) == {"wet", "dry", "chance"}
    assert list(failed_checks(result)) == ["Chance"]
    assert "can't be trusted" in findings(result)[0]


@pytest.mark.slow
def test_schemes_meet_the_same_seed_and_chance_is_not_worth_knowing(run, tmp_path):
    def model(x, seed):
        return 3 * normal(seed) + (x["plan"] == "new") * (x["a"] + normal(seed, 1))

    factors = {"plan": PLANS, "a": NORMAL}
    result = run(spec_of(model, sobol(256), factors, compare={"factor": "plan", "by": "y"}))
    assert (result.runs["chance"][::2].to_numpy() == result.runs["chance"][1::2]).all()
    shares = result.comparison_indices.query("output == 'y' and statistic == 'ST'")
    assert shares["factor"].tolist() == ["a", "chance"]
    assert ((shares["low"] < 0.5) & (shares["high"] > 0.5)).all()
    worth = result.value_of_information.query("output == 'y'").set_index("factor")
    assert worth.index.tolist() == ["all inputs and chance", "a"]
    assert worth["low"]["a"] < (2 * np.pi) ** -0.5 < worth["high"]["a"]
    assert "knowing every input at most" in sensi.write_report(result, tmp_path / "report.html").read_text()


def by_plan(x, seed):
    return normal(seed, x["plan"] == "new") + 0.1 * (x["plan"] == "new")


@pytest.mark.long
def test_with_no_factors_the_seeds_are_the_sample(run, tmp_path):
    keys = {"factors": {"plan": PLANS}, "compare": {"factor": "plan", "by": "y"}}
    result = run(spec_of(by_plan, None, **keys))
    assert len(result.runs) == 2 * 16
    assert "no clear difference" in findings(result)[0]
    assert "ran under 16 seeds" in sensi.write_report(result, tmp_path / "report.html").read_text()
    row = run(spec_of(by_plan, {"type": "latin", "samples": 256}, **keys)).comparison.query("output == 'y'").iloc[0]
    assert row["low"] < 0.1 < row["high"]
    assert row["range_high"] - row["range_low"] == pytest.approx(2 * 1.645 * 2**0.5, rel=0.15)


@pytest.mark.slow
def test_a_comparison_under_one_seed_says_if_another_would_reverse_it(run):
    def model(x, seed):
        return by_plan(x, seed) + x["a"]

    design, factors = {"type": "sweep", "values": {"a": [20]}}, {"plan": PLANS, "a": NORMAL}
    result = run(spec_of(model, design, factors, compare={"factor": "plan", "by": "y"}))
    assert "turns on the seed" in failed_checks(result)["Chance"]
    assert "rests on what failed below: chance" in findings(result)[0]


def two_roads(x, network, times, seed):
    """The first road's flow shows `a`, and the second's shows chance, which moves the forecast more."""
    flow = [0.5 + 0.1 * x["a"], 0.5 + 0.1 * np.tanh(normal(seed))]
    return {"density": np.ones((1, 4)), "flow": [flow], "y": x["a"] + 2 * np.tanh(normal(seed))}


@pytest.mark.slow
def test_no_detector_is_advised_for_reading_chance(run):
    spec = {"network": streets(p=("ab", {"cells": 2}), q=("bc", {"cells": 2})), "times": [60], "design": sobol(256)}
    model = {"type": "python", "function": two_roads, "outputs": ["y"]}
    result = run(spec | {"model": model, "factors": {"a": {"type": "uniform", "low": -1.7, "high": 1.7}}})
    advice = sensi.advise(result, 2, measure="y", error={"flow": "1 %"})
    assert advice["road"][0] == "p"
    assert advice["reduction"][1] < 0.3  # the variance falls from 2.54 to 1.58 at best


@pytest.mark.long
def test_a_calibration_counts_chance_among_the_errors(run, tmp_path):
    def model(x, network, times, seed):
        return {"density": [[0.1 + 0.01 * x["a"], 0.1]], "flow": [[0.5 + 0.01 * (x["a"] + normal(seed))]]}

    (tmp_path / "d.csv").write_text("road,start (s),end (s),flow (veh/s)\np,0,60,0.52")
    spec = {"network": streets(p=("ab", {"cells": 2})), "model": model, "times": [60], "factors": {"a": NORMAL}}
    spec |= {"measurements": {"path": "d.csv", "error": {"flow": "3.6 veh/h"}}, "analysis": {"methods": ["pawn"]}}
    result = run(spec | {"design": {"type": "calibration", "samples": 256, "rounds": 6}})
    # Exactly, with an error of 0.1 and chance of 1, the posterior is N(0.995, 0.709²). The fit errs on the wide side.
    assert list(result.posterior) == ["a"]
    assert 0.709 * 0.95 < result.posterior["a"].std() < 0.709 * 1.2
    assert result.posterior["a"].mean() == pytest.approx(0.995, abs=0.709 / 2)
    assert failed_checks(result) == {}
    assert "Each run has its own seed" in chance_check(result)["text"]
    carried = run(spec | {"design": {"type": "posterior", "store": "study.zarr", "samples": 40}}, "carried.zarr")
    assert carried.runs["chance"].is_unique


@pytest.mark.slow
def test_a_command_finds_its_seed_among_its_words_and_in_study_json(run, tmp_path):
    (tmp_path / "model.sh").write_text('echo "$1,1" > density.csv; cp study.json s.json; cp factors.json f.json')
    model = {"type": "command", "command": ["sh", "model.sh", "{seed}"]}
    spec = {"network": line(2, 2), "model": model, "times": [1], "factors": {"a": UNIT}, "design": sobol(2)}
    result = run(spec)
    np.testing.assert_array_equal(result.fields[:, 0, 0], result.runs["chance"])
    folder = tmp_path / "study.zarr/record/runs/1"
    assert json.loads((folder / "s.json").read_text())["seed"] == result.runs["chance"][1]
    assert list(json.loads((folder / "f.json").read_text())) == ["a"]


@pytest.mark.parametrize(
    ("words", "keys", "factor", "runs"),
    [
        (["--seed={seed}"], {}, "a", 9),
        ([], {"random": True}, "a", 9),
        (["{seed}"], {"random": False}, "a", 5),
        (["echo ${seed}"], {}, "a", 5),
        (["print(f'{seed}')"], {}, "seed", 5),
    ],
)
def test_which_commands_take_a_seed(words, keys, factor, runs):
    model = {"type": "command", "command": ["sh", *words], **keys}
    spec = {"network": line(2, 2), "model": model, "times": [1], "factors": {factor: UNIT}, "design": sobol(2)}
    assert sensi.Study.from_dict(spec).check().runs == runs


@pytest.mark.slow
def test_a_seed_with_a_default_and_a_factor_named_chance_stay_as_they_were(run):
    def model(x, network, times, seed=7):
        return [packet(network, 30 + x["chance"] * (seed == 7) + x["seed"])]

    factors = {"chance": UNIT | {"high": 0.001}, "seed": UNIT}
    spec = spec_of(None, sobol(16), factors) | {"model": {"type": "python", "function": model}}
    result = run(spec)
    assert len(result.runs) == 1 + 16 * 4
    assert result.ranking()["value"][1] > 0
    assert "Chance" not in result.checks["name"].tolist()
    assert any(text.startswith("“chance” can be fixed") for text in findings(result))
    assert "add random: true" in " ".join(result.notes)
    with pytest.raises(sensi.InputError, match="'chance' stands for its seed"):
        run(spec | {"model": spec["model"] | {"random": True}})


@pytest.mark.slow
def test_a_store_is_refused_once_its_model_takes_a_seed(run):
    model = {"type": "python", "function": lambda x, network, times, seed=0: [packet(network, 30 + noisy(x, seed))]}
    run(spec := spec_of(None, sobol(2)) | {"model": model})
    assert computed(run(spec | {"model": model | {"random": False}})) == computed(run(spec))
    with pytest.raises(sensi.InputError, match="only one of the two gives the model a seed"):
        run(spec | {"model": model | {"random": True}})
    with pytest.raises(sensi.InputError, match="and then seed by name"):
        run(spec | {"model": model | {"random": True, "function": lambda x, network, times: None}})


@pytest.mark.slow
def test_a_model_that_ignores_its_seed_or_needs_more_than_it_is_noticed(run):
    unseeded = run(spec_of(lambda x, seed: x["a"] + np.random.default_rng().random(), sobol(2)))
    assert "takes a seed, but isn't repeatable" in failed_checks(unseeded)["Randomness"]
    steady = run(spec_of(lambda x, seed: x["a"], sobol(8)), "steady.zarr")
    assert "Other seeds changed no density" in repr(steady)
    assert steady.ranking().set_index("factor")["value"]["chance"] == 0


def test_threads_dont_mix_the_numbers_of_a_function_that_seeds_numpy_as_a_whole():
    def model(x, seed):
        np.random.seed(seed)  # noqa: NPY002
        time.sleep(0.01)
        return np.random.random()  # noqa: NPY002

    own = sensi.Study.from_dict(spec_of(model, sobol(2)))._study.model
    expected = [np.random.RandomState(seed).random() for seed in (8, 1, 2, 3, 4, 8)]
    np.random.seed(8), np.random.random()  # noqa: NPY002 - as an earlier study may have left it
    first = own.run(0, {SEED: 8}, "")["y"]
    with ThreadPoolExecutor(4) as pool:
        assert [first, *pool.map(lambda seed: own.run(0, {SEED: seed}, "")["y"], (1, 2, 3, 4, 8))] == expected


@pytest.mark.slow
def test_failed_seeds_are_left_out_of_a_sweep(run):
    def model(x, seed):
        return x["a"] + (0.01 * normal(seed) if seed % 3 else np.nan)

    design = {"type": "sweep", "values": {"a": [1]}}
    result = run(spec_of(model, design, analysis={"drop_failed": True}))
    assert 0 < len(result.failures) < 8
    assert 0 < result.ranking().set_index("factor")["high"]["chance"] < 0.1
