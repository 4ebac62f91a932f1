"""Factors in order of importance."""

import pandas as pd

from sensi.sensitivity.analysis import LEADING_STATISTIC


def ranking_of(overall: pd.DataFrame, method: str | None = None) -> pd.DataFrame:
    """One method's leading statistic over the whole period, largest first. The default is the first method."""
    if not len(overall):
        return overall
    method = method or overall["method"].iloc[0]
    statistic = LEADING_STATISTIC[method.partition(":")[0]]
    rows = overall[(overall["method"] == method) & (overall["statistic"] == statistic)]
    return rows.sort_values("value", ascending=False, kind="stable", ignore_index=True)
