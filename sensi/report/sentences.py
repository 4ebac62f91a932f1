"""Phrases that the findings share."""

from collections.abc import Sequence

import pandas as pd

from sensi.report.units import units_of
from sensi.sensitivity.verdicts import lost_in_chance, riding_on_chance, rivals
from sensi.study.checks.check import Verdict
from sensi.study.output_units import unit_of_output
from sensi.study.result import Result
from sensi.traffic.measures.read import Measure

NAMED = 4

_FULL = 0.9  # of its roads' length


def joined(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def listed(names: Sequence[str]) -> str:
    quoted = [f"“{name}”" for name in names[:NAMED]] + [f"{len(names) - NAMED:,} more"] * (len(names) > NAMED)
    return joined(quoted)


def road_name(result: Result, road: object) -> str:
    """Such as "Old Bridge (“bridge”)": a street has many roads, and its name alone wouldn't say which."""
    name = result.network.roads["name"].iloc[result.network.road_places[str(road)]]
    return f"{name} (“{road}”)" if name else f"road “{road}”"


def checks_against(result: Result, verdict: Verdict) -> list[str]:
    return [check.name for check in result._checks if check.failed and verdict in check.withholds]


def ranking_at(result: Result, output: str, option: int, moment: int) -> pd.DataFrame:
    """The inputs by their main index for an output at one time, or for an option's difference in it."""
    table = result._answers.indices(output, option)
    rows = table[(table["time"] == result.times[moment]) & table["statistic"].isin(table["statistic"].head(1))]
    return rows.dropna(subset="value").sort_values("value", ascending=False, kind="stable", ignore_index=True)


def dependence(result: Result, output: str, option: int, moment: int) -> str:
    """Such as "; that depends most on “demand”"; nothing if the runs don't show it."""
    ranking = ranking_at(result, output, option, moment)
    if not len(ranking) or not ranking["value"][0] > 0 or checks_against(result, "leads"):
        return ""
    if result._is_seeded:
        table = result._answers.indices(output, option)
        riding = riding_on_chance(ranking, table[table["time"] == result.times[moment]])
        ranking = ranking[~ranking["factor"].isin(riding)].reset_index(drop=True)
        if not result._design.is_drawn and ranking["factor"][0] in lost_in_chance(ranking):
            return ""
    if result.record["scenarios"]:  # which are no inputs
        return f"; it changes most with “{ranking['factor'][0]}”"
    leaders = rivals(ranking) if result._design.is_drawn else [ranking["factor"][0]]
    is_clear = len(leaders) == 1 or len(leaders) < min(len(ranking), NAMED)
    return f"; that depends most on {listed(leaders)}" * is_clear


def subject_of(result: Result, output: str) -> str:
    """Such as "the queue “bridge”"."""
    if measure := result._answers.measures.get(output):
        return f"the {'journey' if measure.type == 'travel_time' else measure.type} “{output}”"
    return f"the {unit_of_output(result, output).title}" if result._is_traffic_model else f"“{output}”"


def when_of(result: Result, output: str, moment: int) -> str:
    """The time that a value of an output is about, as a phrase."""
    units, times, measure = units_of(result), result.times, result._answers.measures.get(output)
    when, begin = units.when(times[moment]), max([0.0, *times[:moment]])
    begin = result._warm_up if begin < result._warm_up < times[moment] else begin
    if measure is None or measure.type == "delay":
        is_counted = result._warm_up and (measure or result._is_traffic_model)
        return f"from {units.when(result._warm_up)} to {when}" if is_counted else f"by {when}"
    if measure.type == "travel_time":
        return f"setting out at {when}"
    return f"from {units.when(begin)} to {when}" if times[moment] > begin else f"at {when}"


def fills_its_roads(result: Result, measure: Measure, place: int, moment: int) -> bool:
    """Whether it is a queue that does, at the upper end of its range."""
    longest = result._answers.measure_rows(measure.name, place)["range_high"].iloc[moment]
    return measure.type == "queue" and longest >= _FULL * result.network.roads["length"].iloc[measure.roads].sum()


def among(result: Result) -> str:
    futures = result._answers.futures
    return "in nine futures of ten" if futures.are_drawn else f"over the {len(futures.runs):,} runs"
