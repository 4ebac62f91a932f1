"""Indices and their diagnostics, kept as one JSON document of tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sensi.sensitivity.analysis import Estimate

_NAMES = ["method", "statistic", "factor"]
_INTERVAL = ["value", "low", "high"]
_COLUMNS = {
    "indices": [*_NAMES, "time", *_INTERVAL],
    "overall": [*_NAMES, *_INTERVAL],
    "convergence": [*_NAMES, "samples", *_INTERVAL],
    "diagnostics": ["method", "name", "time", "value"],
}
_TYPES = dict.fromkeys([*_NAMES, "name"], str) | {"samples": int}


def to_document(estimates: Sequence[Estimate]) -> dict[str, Any]:
    """JSON has no NaN, so null stands for it."""
    document: dict[str, Any] = {"notes": list(dict.fromkeys(note for one in estimates for note in one.notes))}
    for table, columns in _COLUMNS.items():
        frames = [frame for one in estimates if len(frame := getattr(one, table))]
        document[table] = {
            column: [None if pd.isna(value) else value for frame in frames for value in frame[column].tolist()]
            for column in columns
        }
    return document


def from_document(document: Mapping[str, Any]) -> Estimate:
    frames = {
        table: pd.DataFrame(document[table]).astype({column: _TYPES.get(column, float) for column in columns})
        for table, columns in _COLUMNS.items()
    }
    return Estimate(**frames, notes=document["notes"])
