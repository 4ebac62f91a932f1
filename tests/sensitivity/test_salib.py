"""Each classical method against SALib, called directly on the same numbers."""

import numpy as np
import pytest
from SALib.analyze import delta, fast, morris, pawn, rbd_fast, sobol
from scipy.stats import norm

from sensi.sensitivity.designs.registry import Fast, Latin, Morris, RbdFast, Sobol
from sensi.sensitivity.factors import Normal, factors_from_salib
from tests.sensitivity.models import ISHIGAMI_FACTORS, ISHIGAMI_S1, ISHIGAMI_ST, analyse, column, covers, ishigami

pytestmark = pytest.mark.filterwarnings("ignore:FAST confidence")
with_groups = pytest.mark.parametrize("groups", [None, ["g", "h", "g"]])


@pytest.fixture(params=["", ":y"], ids=["distance to nominal", "output"])
def compare(request):
    """Gives our indices at the last of two times, and the arguments for SALib."""

    def run(method, design, groups=None):
        problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-3, 3.5]] * 3, "groups": groups}
        factors = factors_from_salib(problem)
        sample = design.sample(factors)
        y = ishigami(sample.runs)
        y = y if request.param else np.abs(y - y[0])
        result = analyse(method + request.param, design, factors, lambda x: np.c_[x[:, 0], ishigami(x)])
        return result.indices.query("time == 1"), problem, sample.runs[sample.rows], y[sample.rows]

    return run


def assert_same(ours, theirs, *statistics):
    for statistic in statistics:
        expected = np.array(theirs[statistic], float).ravel()
        np.testing.assert_allclose(column(ours, statistic), expected[~np.isnan(expected)], atol=1e-12)


@with_groups
@pytest.mark.parametrize(("second_order", "seed", "samples"), [(False, 0, 2048), (True, 5, 64)])
def test_sobol_with_its_intervals(compare, groups, second_order, seed, samples):
    ours, problem, _, y = compare("sobol", Sobol(samples=samples, seed=seed, second_order=second_order), groups)
    # Given a plain 0, SALib would ignore the seed.
    theirs = sobol.analyze(problem, y, second_order, 500, seed=np.random.default_rng(seed))
    statistics = ["S1", "ST", "S2"][: 2 + second_order]
    assert ours["statistic"].unique().tolist() == statistics
    assert_same(ours, theirs, *statistics)
    reach = ours.assign(value=ours["high"] - ours["value"])
    assert_same(reach, {name: theirs[f"{name}_conf"] for name in statistics}, *statistics)
    if second_order:
        assert column(ours, "S2", "factor").tolist() == (["g, h"] if groups else ["a, b", "a, c", "b, c"])


@with_groups
def test_morris(compare, groups):
    ours, problem, x, y = compare("morris", Morris(samples=12, levels=6), groups)
    theirs = morris.analyze(problem, x, y, num_levels=6, seed=1)
    theirs["mu"] = np.where(np.isnan(theirs["sigma"]), np.nan, theirs["mu"])
    assert_same(ours, theirs, "mu_star", "mu", "sigma")


@pytest.mark.parametrize(("samples", "harmonics"), [(257, 4), (300, 6)])
def test_fast(compare, samples, harmonics):
    ours, problem, _, y = compare("fast", Fast(samples=samples, harmonics=harmonics))
    assert_same(ours, fast.analyze(problem, y, harmonics, 2), "S1", "ST")


@pytest.mark.parametrize(("samples", "harmonics"), [(128, 10), (101, 6)])
def test_rbd_fast(compare, samples, harmonics):
    ours, problem, x, y = compare("rbd_fast", RbdFast(samples=samples, harmonics=harmonics))
    assert_same(ours, rbd_fast.analyze(problem, x, y, harmonics, 2), "S1")


@with_groups
@pytest.mark.parametrize("samples", [101, 256])
def test_pawn(compare, groups, samples):
    ours, problem, x, y = compare("pawn", Latin(samples=samples), groups)
    assert_same(ours, pawn.analyze(problem, x, y), "median", "mean", "minimum", "maximum", "stdev")


@pytest.mark.parametrize(("samples", "classes"), [(200, 4), (1500, 9)])
def test_delta(compare, samples, classes):
    ours, _, x, y = compare("delta", Latin(samples=samples))
    grid, edges = np.linspace(y.min(), y.max(), 100), np.linspace(0, samples, classes + 1)
    assert_same(ours, {"delta": [delta.calc_delta(y, grid, own, edges) for own in x.T]}, "delta")


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "kind", "truths"),
    [
        ("sobol:y", Sobol, {"S1": ISHIGAMI_S1, "ST": ISHIGAMI_ST}),
        pytest.param("rbd_fast:y", RbdFast, {"S1": ISHIGAMI_S1}, marks=pytest.mark.long),
    ],
)
def test_intervals_cover_ishigamis_indices(method, kind, truths):
    designs = (kind(samples=256, seed=seed) for seed in range(200))
    frames = [analyse(method, design, ISHIGAMI_FACTORS, ishigami, resamples=100).overall for design in designs]
    for statistic, truth in truths.items():
        assert np.mean([covers(frame, statistic, truth) for frame in frames], axis=0).min() >= 0.9


def test_fast_says_that_its_intervals_are_not_confidence_intervals():
    result = analyse("fast:y", Fast(samples=513), ISHIGAMI_FACTORS, ishigami)
    assert "not confidence intervals" in result.notes[0]


@pytest.mark.long
@pytest.mark.parametrize(("method", "statistic"), [("delta:y", "delta"), ("pawn:y", "median")])
def test_intervals_cover_the_indices_of_normals(method, statistic):
    # Given a factor's value q, the standardised output is normal with mean r q and variance 1 - r^2.
    y, q = np.linspace(-8, 8, 1601), norm.ppf((np.arange(400) + 0.5) / 400)[:, None]
    truth = []
    for r in np.sqrt([0, 0.2, 0.8]):
        law = norm(r * q, np.sqrt(1 - r * r))
        slices = np.abs(law.cdf(y).reshape(10, 40, -1).mean(axis=1) - norm.cdf(y)).max(axis=1)
        areas = np.trapezoid(np.abs(law.pdf(y) - norm.pdf(y)), y)
        truth.append(areas.mean() / 2 if statistic == "delta" else np.median(slices))
    factors, hits = dict.fromkeys("abc", Normal(mean=0, std=1)), []
    for seed in range(200):
        result = analyse(method, Latin(samples=256, seed=seed), factors, lambda x: x @ [0, 1, 2])
        hits.append(covers(result.overall, statistic, truth))
    assert np.mean(hits, axis=0).min() >= 0.9
