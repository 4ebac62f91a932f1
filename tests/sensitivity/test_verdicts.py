"""The evidence that a verdict needs, and factors that stand for ids."""

import numpy as np
import pandas as pd
import pytest

from sensi import Choice, Fast, Integer, Latin, LogNormal, Morris, Sobol, Sweep, Uniform
from sensi.errors import InputError
from sensi.sensitivity.support import seldom_together, shortfalls
from sensi.sensitivity.verdicts import fixable, typical
from tests.sensitivity.models import analyse, column

UNIT = Uniform(low=0, high=1)


def event(probability, **keys):
    return Choice(values=[False, True], weights=[1 - probability, probability], **keys)


def lacking(design, factors, failed=()):
    sample = design.sample(factors)
    return list(shortfalls(design, factors, sample.runs, sample.rows, np.isin(np.arange(len(sample.runs)), failed)))


@pytest.mark.long
@pytest.mark.parametrize("method", ["wasserstein", "sobol:y", "screening"])
def test_a_factor_that_matters_is_called_fixable_in_under_1_percent_of_studies(method):
    """Two packets, one moved by each factor. Both true total indices are above 0.1, and "idle" is never read.

    The event moves its packet by J with probability p, and "a" moves its own by up to 1. Their parts are then
    2 p (1 - p) J and 1/3 of the distance, and p (1 - p) J^2 and 1/12 of the variance of the sum.
    """
    rng, wrong, right, unguarded = np.random.default_rng(0), 0, 0, 0
    for seed in range(200):
        p, share, samples = 10 ** rng.uniform(-3, -1), rng.uniform(0.11, 0.89), 16 << seed % 7
        odds = share / (1 - share) / (p * (1 - p))
        jump = np.sqrt(odds / 12) if method == "sobol:y" else odds / 6
        factors = {"a": UNIT, "event": event(p), "idle": UNIT}
        design = (Morris if method == "screening" else Sobol)(
            samples=samples // 8 if method == "screening" else samples, seed=seed
        )

        def model(x, jump=jump):
            parts = x[:, None, :2] * [1, jump]
            return parts.sum(axis=2) if method == "sobol:y" else parts

        named = set(fixable(analyse(method, design, factors, model, resamples=100).indices))
        is_supported = not lacking(design, factors) and not list(design.distortions(factors))
        unguarded += bool(named - {"idle"})
        wrong += is_supported and bool(named - {"idle"})
        right += is_supported and "idle" in named
    assert wrong < 2
    assert unguarded > 20
    assert right > 30 or method == "screening"  # whose levels can't stand for so rare an event


@pytest.mark.long
def test_nor_is_one_of_two_events_that_matter_only_together():
    rng, wrong, unguarded = np.random.default_rng(1), 0, 0
    for seed in range(200):
        p, design = rng.uniform(0.04, 0.3), Sobol(samples=32 << seed % 6, seed=seed)
        factors = {"a": UNIT, "rain": event(p), "works": event(p)}
        # Both together cause half of the variance, so the ST of each is above 0.35.
        jump = np.sqrt(1 / 12 / (p**2 * (1 - p**2)))
        found = analyse("sobol:y", design, factors, lambda x, j=jump: x[:, 0] + j * x[:, 1] * x[:, 2], resamples=100)
        if not lacking(design, factors):
            unguarded += bool(fixable(found.indices))
            wrong += bool(fixable(found.indices, excluded=seldom_together(factors, design.samples)))
    assert wrong < 2 < unguarded


@pytest.mark.parametrize("design", [Sobol(samples=64), Morris(samples=6), Latin(samples=64), Fast(samples=65)])
def test_changes_are_counted_in_every_sampled_design(design):
    factors = {"a": UNIT, "flood": event(0.05)}
    sample = design.sample(factors)
    flood = sample.runs[:, 1]
    if pairs := sample.redrawn():
        expected = np.count_nonzero(flood[pairs["flood"][:, 0]] != flood[pairs["flood"][:, 1]])
    else:
        expected = flood[sample.rows[-design.samples :]].sum()
    assert {one.factor: one.changes for one in lacking(design, factors)}["flood"] == expected


def test_a_rare_value_is_missed_behind_common_ones_or_in_a_group():
    weather = Choice(values=["dry", "wet", "snow"], weights=[500, 499, 1])
    [one] = lacking(Sobol(samples=64), {"weather": weather})
    assert (weather.decode(one.code), one.changes, one.rows_needed) == ("snow", 0, 8192)
    assert not lacking(Sobol(samples=8192), {"weather": weather})
    group = {"a": Uniform(low=0, high=1, group="g"), "flood": event(0.001, group="g")}
    assert [one.factor for one in lacking(Sobol(samples=64), group)] == ["flood"]
    assert lacking(Sobol(samples=64), {"road": Integer(low=1, high=200, ordered=False)})
    assert not lacking(Sobol(samples=64), {"lanes": Integer(low=1, high=200)})


def test_rows_with_a_failed_run_are_no_evidence():
    design, factors = Sobol(samples=64), {"a": UNIT, "flood": event(0.5)}
    flooded = np.flatnonzero(design.sample(factors).runs[:, 1])
    assert not lacking(design, factors)
    assert ("flood", 0) in [one[:2] for one in lacking(design, factors, flooded)]


def indices(highs, method="sobol", statistic="ST"):
    rows = [(factor, time, high) for factor, own in highs.items() for time, high in enumerate(own)]
    table = pd.DataFrame(rows, columns=["factor", "time", "high"])
    return table.assign(value=table["high"], method=method, statistic=statistic)


def test_the_bound_is_on_the_set_at_each_time_and_by_each_method():
    first = indices({"a": [0.03, 0], "b": [0, 0.04], "c": [0.021, 0.045], "d": [0.9, 0.9]})
    assert fixable(first) == ["a", "b"]
    assert fixable(pd.concat([first, indices({"a": [1], "b": [0], "c": [0], "d": [0]}, "sobol:delay")])) == ["b"]
    assert fixable(first, first.replace(0.04, 0.06)) == ["a"]
    assert fixable(indices({"a": [4], "b": [3], "c": [100]}, "screening", "mu_star")) == ["b"]
    assert fixable(indices({"a": [0], "b": [1]}, "rbd_fast", "S1")) == []


@pytest.mark.parametrize(
    ("law", "kind", "value"),
    [
        (UNIT, "nominal", 0.5),
        (Uniform(low=0, high=1, nominal=0), "median", 0.5),
        (LogNormal(median=2, log_std=1, nominal=40), "median", 2),
        (event(0.5, nominal=False), "nominal", False),
        (event(0.995, nominal=False), "likeliest", True),
        (Choice(values=[0, 1, 2], weights=[49, 2, 49]), "likeliest", 0),
        (Integer(low=1, high=24, ordered=False), "random", None),
    ],
)
def test_a_typical_value(law, kind, value):
    assert typical(law) == (kind, value)


IDS = [Integer(low=1, high=24, ordered=False), Choice(values=list(range(1, 25)), ordered=False)]


@pytest.mark.parametrize("road", IDS)
def test_designs_try_every_id_or_say_that_they_cannot(road):
    assert sorted(Sweep().sample({"road": road}).runs[:, 0]) == list(range(1, 25))
    with pytest.raises(InputError, match="4 of the 24"):
        Morris(samples=10).sample({"road": road})
    assert len(set(Morris(samples=200, levels=24).sample({"road": road}).runs[:, 0])) == 24
    assert not list(Morris(samples=200, levels=24).distortions({"road": road}))
    assert "“road” have none" in next(Fast(samples=65).distortions({"road": road}))


@pytest.mark.parametrize(
    ("method", "statistic"),
    [("transport", "OT"), ("correlation", "dCor"), ("delta:y", "delta"), ("pawn:y", "median"), ("rbd_fast:y", "S1")],
)
def test_an_index_does_not_depend_on_how_the_ids_are_numbered(method, statistic):
    """Every other road is slow, which bins and smooth curves would average away; or else the first twelve are."""

    def index(is_slow):
        result = analyse(method, Latin(samples=480), {"road": IDS[0], "a": UNIT}, lambda x: is_slow(x[:, 0]) + x[:, 1])
        return column(result.overall, statistic)[0]

    scattered = index(lambda road: road % 2)
    assert scattered == pytest.approx(index(lambda road: road <= 12), abs=0.04)
    if statistic == "S1":
        assert scattered == pytest.approx((1 / 4) / (1 / 4 + 1 / 12), abs=0.03)
