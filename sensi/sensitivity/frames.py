"""A method's findings as the tables of a result."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sensi.arrays import Floats
from sensi.sensitivity.methods.base import Findings


def index_frame(method: str, findings: Findings, times: Floats) -> pd.DataFrame:
    """A row per statistic, factor and time; the whole period has time NaN. No variation gives NaN."""
    order = {name: place for place, name in enumerate(dict.fromkeys(i.statistic for i in findings.indices))}
    indices = sorted(findings.indices, key=lambda index: order[index.statistic])
    varies = np.append(findings.varies, findings.varies.any())
    numbers = {
        name: np.where(varies, [getattr(index, name) for index in indices], np.nan).ravel() + 0.0
        for name in ("value", "low", "high")
    }
    labels = {
        name: np.array([getattr(index, name) for index in indices], object).repeat(len(varies))
        for name in ("statistic", "factor")
    }
    time = np.tile(np.append(times, np.nan), len(indices))
    return pd.DataFrame({"method": method, **labels, "time": time, **numbers})


def whole_period(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["time"].isna()].drop(columns="time").reset_index(drop=True)


def diagnostic_frame(method: str, diagnostics: Mapping[str, Floats], times: Floats) -> pd.DataFrame:
    """Each array ends with the whole period, which may be all that it holds."""
    axis = np.append(times, np.nan)
    rows = [
        (method, name, time, float(value))
        for name, values in diagnostics.items()
        for time, value in zip(axis[-len(values) :], values, strict=True)
        if not np.isnan(value)
    ]
    return pd.DataFrame(rows, columns=["method", "name", "time", "value"]).astype({"time": float, "value": float})
