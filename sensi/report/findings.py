"""What a result says, in sentences for someone who has never heard of Wasserstein."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import pandas as pd

from sensi.report.index_plots import rows_like
from sensi.report.units import units_of
from sensi.study.result import Result
from sensi.study.wording import decimals_for

NEGLIGIBLE = 0.05
_NAMED = 4
_UNSAMPLED = ("sweep", "scenarios")  # their intervals are ranges, not doubts
_SHOW_TOTAL_EFFECTS = ("ST", "mu_star")  # a small first-order index doesn't show that an input is harmless


def findings(result: Result) -> list[str]:
    """The first is the headline."""
    ranking = result.ranking().dropna(subset="value")
    if not result.record["methods"]:
        return ["This study has no uncertain inputs, so it is a single forecast."]
    if not len(ranking):
        return [f"There is no variation: no input changes {_subject(result)}, beyond rounding."]
    over_time = rows_like(result.indices, ranking).dropna(subset="value")
    is_sampled = ranking["method"].iloc[0].partition(":")[0] not in _UNSAMPLED
    if not is_sampled:
        return [*_largest_changes(result, ranking), *_size(result)]
    harmless = _harmless(ranking, over_time)
    return [
        *_leaders(result, ranking),
        *_change_of_lead(result, over_time),
        *([f"{_listed(harmless)} can be fixed at the nominal value: {_threshold(ranking)}."] if harmless else []),
        *_ties(ranking[~ranking["factor"].isin(harmless)]),
        *_size(result),
    ]


def _subject(result: Result) -> str:
    target = result.record["methods"][0].partition(":")[2]
    return f"the forecast of “{target}”" if target in result.record["outputs"] else "the forecast"


def _listed(names: Sequence[str]) -> str:
    quoted = [f"“{name}”" for name in names[:_NAMED]] + [f"{len(names) - _NAMED:,} more"] * (len(names) > _NAMED)
    return quoted[0] if len(quoted) == 1 else f"{', '.join(quoted[:-1])} and {quoted[-1]}"


def _amount(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.{max(0, decimals_for([value]) - 1)}f}"


def _leaders(result: Result, ranking: pd.DataFrame) -> Iterator[str]:
    top = ranking.iloc[0]
    rivals = ranking["factor"][ranking["high"] >= top["low"]].tolist() or [top["factor"]]
    subject = _subject(result).capitalize() if _subject(result).islower() else _subject(result)
    if len(ranking) == 1:
        yield f"{subject} varies with “{top['factor']}”, the only uncertain input."
    elif len(rivals) == 1:
        yield f"{subject} depends most on “{top['factor']}”."
    elif len(rivals) == len(ranking):
        yield "There are too few samples to say which input matters most."
    else:
        yield f"{subject} depends most on {_listed(rivals)}; which of them leads is not yet clear."
    if top["method"] == "wasserstein" and result.record["analysis"]["power"] == 1 and len(ranking) > 1:
        yield (
            f"Changing only “{top['factor']}” moves the traffic {100 * top['value']:.0f} % as far as changing every "
            f"input does (between {100 * top['low']:.0f} and {100 * top['high']:.0f} %)."
        )


def _change_of_lead(result: Result, over_time: pd.DataFrame) -> Iterator[str]:
    clear = {}
    for time, rows in over_time.sort_values("value", ascending=False).groupby("time"):
        if len(rows) > 1 and rows["low"].iloc[0] > rows["high"].iloc[1:].max():
            clear[time] = rows["factor"].iloc[0]
    units, times = units_of(result), list(clear)
    changes = times[:1] + [later for earlier, later in pairwise(times) if clear[later] != clear[earlier]]
    if len(changes) > 1:
        steps = [f"“{clear[time]}” at {units.when(time)}" for time in changes[:_NAMED]]
        yield f"The lead changes over time: {', then '.join(steps)}."


def _harmless(ranking: pd.DataFrame, over_time: pd.DataFrame) -> list[str]:
    statistic = ranking["statistic"].iloc[0]
    if statistic not in _SHOW_TOTAL_EFFECTS:
        return []
    scale = 1 if statistic == "ST" else over_time.groupby("time")["value"].transform("max")
    largest = (over_time["high"] / scale).groupby(over_time["factor"]).max()
    return [factor for factor in ranking["factor"] if largest[factor] < NEGLIGIBLE]


def _threshold(ranking: pd.DataFrame) -> str:
    whole = "all inputs together" if ranking["statistic"].iloc[0] == "ST" else "the strongest input"
    return f"at every time, the effect is under {100 * NEGLIGIBLE:.0f} % of that of {whole}"


def _ties(ranking: pd.DataFrame) -> Iterator[str]:
    below_the_lead = ranking[ranking["high"] < ranking["low"].max()].head(8).itertuples()
    tied = [f"“{a.factor}” from “{b.factor}”" for a, b in pairwise(below_the_lead) if b.high >= a.low]
    if tied:
        yield f"The intervals can't yet tell {', or '.join(tied[:3])}. More samples may."


def _largest_changes(result: Result, ranking: pd.DataFrame) -> Iterator[str]:
    top, units = ranking.iloc[0], units_of(result)
    equal = ranking["factor"][ranking["value"] >= top["value"] * (1 - 1e-9)].tolist()
    is_length = ":" not in top["method"]
    amount = f": {_amount(top['value'])} {units.length}{units.per_vehicle}, on average over the period" * is_length
    yield f"{_listed(equal)} change{'s' * (len(equal) == 1)} {_subject(result)} most{amount}."
    if following := ranking["factor"].iloc[len(equal) :].head(3).tolist():
        yield f"Next come{'s' * (len(following) == 1)} {_listed(following)}."
    if slight := ranking["factor"][ranking["high"] < NEGLIGIBLE * top["value"]].tolist():
        yield f"{_listed(slight)} change{'s' * (len(slight) == 1)} it by under {100 * NEGLIGIBLE:.0f} % as much."


def _size(result: Result) -> Iterator[str]:
    table, units = result.to_nominal(), units_of(result)
    runs, what = (
        (table.iloc[result.draws], "a typical run") if len(result.draws) else (table.iloc[1:], "a typical change")
    )
    typical = runs.median()
    if (largest := typical.max()) > 0:
        time = typical.idxmax()
        far = f"{_amount(runs[time].quantile(0.9))} {units.length}"
        worse = f" One in ten differs by over {far}." * bool(len(result.draws))
        yield (
            f"At {units.when(time)}, when it is largest, {what} differs from the nominal forecast by "
            f"{_amount(largest)} {units.length}{units.per_vehicle}: that far the vehicles would have to be moved, "
            f"along the roads, to turn one picture of the traffic into the other.{worse}"
        )
