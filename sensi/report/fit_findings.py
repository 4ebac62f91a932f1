"""How well a model meets its measurements, and what they have taught, in sentences."""

from collections.abc import Iterator

import pandas as pd

from sensi.report.sentences import joined, listed
from sensi.study.checks.fit import FIT, PLURALS, error_text, judged, residuals
from sensi.study.measurements.criteria import GOOD_GEH
from sensi.study.measurements.learned import PINNED, UNSEEN
from sensi.study.result import Result
from sensi.traffic.quantities import FLOW
from sensi.wording import counted, percent

NO_FIT = "No values of the inputs were found that fit the measurements."


def fit_findings(result: Result) -> list[str]:
    """One sentence for a study with measurements, and more for a calibration."""
    if not result._measurements:
        return []
    checked = result._validation
    subject = "the calibrated model" if checked.is_fitted else "the nominal run"
    against = f"Against the measurements, {subject} has {_errors(result, judged(checked.rows))}."
    if not result._fit:
        return [against]
    has_no_fit = any(check.failed and check.name == FIT for check in result._checks)
    held = checked.rows[checked.rows["held_out"]]
    tested = (
        [f"At {counted(held['detector'].nunique(), 'detector')} that it never saw, it has {_errors(result, held)}."]
        if len(held)
        else []
    )
    return [NO_FIT, against, *tested] if has_no_fit else [against, *tested, *_learned(result)]


def _errors(result: Result, rows: pd.DataFrame) -> str:
    checked, parts = result._validation, []
    for kind, own in rows.groupby("quantity"):
        hours = checked.hourly_flows[checked.hourly_flows["detector"].isin(own["detector"])]
        if kind == FLOW and len(hours):
            parts.append(f"GEH under {GOOD_GEH:g} for {percent((hours['geh'] < GOOD_GEH).mean())} of hourly flows")
        else:
            parts.append(f"{PLURALS[kind]} off by {error_text(checked, kind, residuals(own))}")
    return joined(parts[::-1])


def _learned(result: Result) -> Iterator[str]:
    table = result.calibration
    pinned, unseen = (table["factor"][table["finding"] == finding].tolist() for finding in (PINNED, UNSEEN))
    yield f"The measurements pin down {listed(pinned)}." if pinned else "The measurements pin down no input by itself."
    if unseen:
        yield f"They say next to nothing about {listed(unseen[::-1])}."
