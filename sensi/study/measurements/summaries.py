"""The fit in two short tables, for the terminal and the report."""

import pandas as pd

from sensi.study.checks.fit import error_text, in_band, residuals
from sensi.study.measurements.criteria import GOOD_GEH
from sensi.study.measurements.learned import learned
from sensi.study.measurements.validation import Validation
from sensi.study.output_units import unit_of_factor
from sensi.traffic.measures.readings import READ
from sensi.traffic.quantities import FLOW
from sensi.wording import amount, percent, shown

_SHOWN_FACTORS = 15


def fit_summaries(validation: Validation) -> list[tuple[str, pd.DataFrame | None]]:
    return [error_summary(validation), *([factor_summary(validation)] if validation.result._fit else [])]


def error_summary(validation: Validation) -> tuple[str, pd.DataFrame]:
    table, hours = [], validation.hourly_flows
    for (kind, is_held), rows in validation.rows.groupby(["quantity", "held_out"]):
        (scale, unit), misses = validation.unit(kind), residuals(rows)
        which = ", held out" if is_held else ", fitted" * bool(validation.result._fit)
        row = {
            "quantity": READ[kind] + which,
            "detectors": f"{rows['detector'].nunique():,}",
            "readings": f"{len(rows):,}",
            "error": error_text(validation, kind, misses),
            "bias": f"{'+' * bool(misses.mean() > 0)}{amount(scale * misses.mean())} {unit}".strip(),
        }
        if (rows["high"] > rows["low"]).any():
            row["in the 90 % band"] = percent(in_band(rows).mean())
        if kind == FLOW and len(hours):
            row[f"GEH under {GOOD_GEH:g}"] = percent((hours["geh"][hours["held_out"] == is_held] < GOOD_GEH).mean())
        table.append(row)
    subject = "The posterior's mean" if validation.is_fitted else "The nominal run"
    return f"{subject} against the measurements; the error is a root mean square", pd.DataFrame(table).fillna("")


def factor_summary(validation: Validation, most: int | None = _SHOWN_FACTORS) -> tuple[str, pd.DataFrame]:
    rows = learned(validation.result)
    table = []
    for row in rows[:most].itertuples():
        scale, unit = unit_of_factor(validation.result, row.factor)
        median, low, high, prior_low, prior_high = (
            shown(scale * one if unit else one)
            for one in (row.median, row.low, row.high, row.prior_low, row.prior_high)
        )
        table.append(
            {
                "factor": row.factor + f" ({unit})" * bool(unit),
                "median": median,
                "9 draws of 10": f"{low} to {high}",
                "before": f"{prior_low} to {prior_high}",
                "finding": row.finding + ", at the edge" * row.at_edge,
            }
        )
    part = f"; the {len(table)} best known of {len(rows):,}" * (len(table) < len(rows))
    units = ", in metres, seconds and vehicles unless a unit is given" * validation.result.network.physical
    return f"The inputs after the fit{units}{part}", pd.DataFrame(table)
