"""Phrases that the findings share."""

from collections.abc import Sequence

import pandas as pd

from sensi.sensitivity.verdicts import rivals
from sensi.study.checks.check import Verdict
from sensi.study.result import Result

NAMED = 4


def joined(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def listed(names: Sequence[str]) -> str:
    quoted = [f"“{name}”" for name in names[:NAMED]] + [f"{len(names) - NAMED:,} more"] * (len(names) > NAMED)
    return joined(quoted)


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
    leaders = rivals(ranking) if result._design.is_drawn else [ranking["factor"][0]]
    is_clear = len(leaders) == 1 or len(leaders) < min(len(ranking), NAMED)
    return f"; that depends most on {listed(leaders)}" * is_clear


def among(result: Result) -> str:
    futures = result._answers.futures
    return "in nine futures of ten" if futures.are_drawn else f"over the {len(futures.runs):,} runs"
