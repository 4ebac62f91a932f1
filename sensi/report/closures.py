"""What each closure of a sweep costs drivers with destinations, apart from those closures that cut trips off."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sensi.report.units import units_of
from sensi.study.checks.traffic import NONE_CUT_OFF
from sensi.study.result import Result
from sensi.wording import amount, counted, percent

_SLIGHT = 0.01  # of the largest change
_COSTS = {"vehicle_hours": "the time spent", "delay": "the delay"}


def closure_costs(result: Result, method: str | None = None) -> pd.DataFrame | None:
    """By factor, the signed `cost` and the trips `cut_off` at the last time, beyond those of the nominal run.

    None unless the method is a sweep of time or delay, and each factor is a closure with one run.
    """
    name, _, target = (method or "".join(result.record["methods"][:1])).partition(":")
    if name != "sweep" or target not in _COSTS or "cut_off" not in result.outputs:
        return None
    runs, columns = np.nonzero(result.runs.astype(str).to_numpy() != result.runs.astype(str).to_numpy()[0])
    factors = result.runs.columns[columns]
    if (
        not len(factors)
        or not factors.is_unique
        or not {one.partition("[")[0] for one in factors} <= result._closing_factors
    ):
        return None
    last = {key: result.outputs[key].values[:, -1] for key in (target, "cut_off", "entered", "queue")}
    cut_off = last["cut_off"][runs] - last["cut_off"][0]
    cut_off[cut_off <= NONE_CUT_OFF * (last["entered"] + last["queue"])[0]] = 0.0
    return pd.DataFrame({"cost": last[target][runs] - last[target][0], "cut_off": cut_off}, factors).dropna()


def cutting_off(result: Result, method: str | None) -> list[str]:
    """The closures whose index says nothing, as the trips that they cut off add no time."""
    costs = closure_costs(result, method)
    return [] if costs is None else costs.index[costs["cut_off"] > 0].tolist()


def closure_findings(result: Result, costs: pd.DataFrame) -> Iterator[str]:
    target = result.record["methods"][0].partition(":")[2]
    unit, nominal = " vehicle-hours" * result.network.physical, float(result.outputs[target].values[0, -1])
    cutting = costs["cut_off"][costs["cut_off"] > 0].sort_values(ascending=False, kind="stable")
    others = costs["cost"].drop(cutting.index).sort_values(ascending=False, kind="stable")
    least = max(_SLIGHT * others.abs().max(), 1e-9 * nominal)
    losses, gains = others[others > least], -others[others < -least][::-1]
    if len(losses):
        share = f", or {percent(losses.iloc[0] / nominal)}," if nominal else ""
        yield (
            f"{'Of the closures that cut no trips off, ' * bool(len(cutting))}{_named(result, losses.index[0])} costs "
            f"most: it adds {amount(losses.iloc[0])}{unit}{share} to {_COSTS[target]} up to "
            f"{units_of(result).when(result.times[-1])}."
        )
    elif len(others):
        yield f"No closure{' that leaves every trip a way' * bool(len(cutting))} adds to {_COSTS[target]}."
    if len(losses) > 1:
        yield f"Next: {_first(result, losses.iloc[1:], unit)}."
    if len(cutting):
        yield (
            f"With {len(cutting):,} of the {counted(len(costs), 'closure')}, some trips have no way: most of all with "
            f"{_first(result, cutting, ' trips')}. These closures may well be the worst, but they have no cost in "
            "time, as the trips aren't made."
        )
    if len(gains):
        yield (
            f"With {counted(len(gains), 'closure')}, no trip is cut off and {_COSTS[target]} falls: most of all with "
            f"{_first(result, gains, unit)}. Some drivers take a slightly slower way while it is open, and those "
            "who each take their own quickest can hold each other up."
        )


def _first(result: Result, values: pd.Series, unit: str) -> str:
    return ", ".join(f"{_named(result, name)} ({amount(value)}{unit})" for name, value in values.head(3).items())


def _named(result: Result, factor: object) -> str:
    kind, road = result.record["places"].get(factor, ("", None))
    name = result.network.roads["name"].iloc[result.network.road_places[str(road)]] if kind == "roads" else ""
    return f"“{factor}”" + f" on {name}" * bool(name)
