"""What a calibration has learned of each factor."""

import numpy as np
import pandas as pd

from sensi.calibration.errors import BAND
from sensi.errors import InputError
from sensi.sensitivity.factors import Factor
from sensi.study.stored import Stored

PINNED, NARROWED, UNSEEN = "pinned down", "narrowed", "not seen"

_PINNED, _UNSEEN = 0.5, 0.9  # of the prior's spread
_MOVED, _FAR, _IN_THE_TAIL = 0.4, 1.64, 3.0  # standard deviations of the prior
_NEAR_AN_END = 0.05  # of a range
_BY_CHANCE = 2.5  # times the dummies' drift
_LEVELS = 1000


def learned(result: Stored) -> pd.DataFrame:
    """A row per factor, the best known first."""
    result._require_completion()
    if (fit := result._fit) is None:
        raise InputError("this study is no calibration. Give it measurements, and design: {type: calibration}.")
    tables, rows = result._contents.tables, []
    draws = tables.factor_values[tables.run_rows[result.draws]]
    for column, (name, law) in enumerate(result._drawn_factors.items()):
        spread, shift, codes = fit["spread"][column], abs(fit["shift"][column]), draws[:, column]
        if law.discrete:  # its scores may vary freely within one value
            spread = float(codes.std() / (law.quantile((np.arange(_LEVELS) + 0.5) / _LEVELS).std() or np.inf))
        has_moved = shift > max(_MOVED, _BY_CHANCE * fit["drift"])
        finding = PINNED if spread < _PINNED else NARROWED if spread < _UNSEEN or has_moved else UNSEEN
        after, before = np.quantile(codes, [0.5, *BAND], method="inverted_cdf"), law.quantile(np.array(BAND))
        is_at_the_edge = has_moved and _is_at_the_edge(law, shift, after[0])
        rows.append([name, *map(law.decode, [*after, *before]), spread, finding, is_at_the_edge])
    columns = ["factor", "median", "low", "high", "prior_low", "prior_high", "spread_left", "finding", "at_edge"]
    return pd.DataFrame(rows, columns=columns).sort_values("spread_left", kind="stable", ignore_index=True)


def _is_at_the_edge(law: Factor, shift: float, median: float) -> bool:
    """One of a few values may well be the first or the last."""
    low, high = law.quantile(np.array([0.0, 1.0]))
    is_near_an_end = min(median - low, high - median) < _NEAR_AN_END * (high - low) and law.bounded
    return bool(law._value_count > 5 and (shift > _IN_THE_TAIL or (shift > _FAR and is_near_an_end)))
