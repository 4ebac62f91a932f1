"""Whether the model meets its measurements, and whether a calibration says what it seems to."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sensi.errors import some_of
from sensi.study.checks.check import EVERY_VERDICT, FIXING, Check
from sensi.study.measurements.criteria import (
    GOOD_GEH,
    GOOD_SHARE,
    NEAR_SHARE,
    are_near,
    pooled,
    root_mean_square,
)
from sensi.study.measurements.learned import learned
from sensi.study.measurements.validation import Validation
from sensi.traffic.quantities import FLOW
from sensi.wording import amount, counted, percent, shown

FIT = "Fit"
PLURALS = ("flows", "speeds", "densities")

_POOR = 0.2  # of the mean reading, as a root mean square
_BEYOND_ITS_ERROR = 1.5  # times, apart from what chance adds
_STILL_FALLING = 0.9  # of the misfit of the round before
_FEW_IN_THE_BAND = 0.8
_FEW_DRAWS = 0.1
_ROUNDING = 1e-9  # of a reading
_MUCH_DRIFT = 0.5  # standard deviations of the prior


def fit_checks(validation: Validation) -> Iterator[Check]:
    if faults := validation.measurements.faults:
        yield Check(
            "Detectors", None, f"These are left out. {' '.join(faults)} To use one, name it under measurements.keep."
        )
    if validation.result._fit:
        yield (fit := _fit(validation))
        yield from () if fit.failed else [_draws(validation)]
    for kind in validation.kinds:
        yield _flows(validation) if kind == FLOW and len(validation.hourly_flows) else _errors(validation, kind)
    if len(validation.journeys):
        yield _journeys(validation)
    if validation.is_fitted:
        yield _bands(validation)
    if validation.result._fit:
        yield from _factors(validation)


def error_text(validation: Validation, kind: int, errors: pd.Series) -> str:
    scale, unit = validation.unit(kind)
    return f"{amount(scale * root_mean_square(errors))} {unit}".strip()


def residuals(rows: pd.DataFrame) -> pd.Series:
    misses = rows["modelled"] - rows["measured"]
    return misses.where(misses.abs() > _ROUNDING * rows["measured"], 0.0)


def judged(rows: pd.DataFrame) -> pd.DataFrame:
    """Those that aren't held out, if there are any."""
    return rows if rows["held_out"].all() else rows[~rows["held_out"]]


def _worst(rows: pd.DataFrame, misses: pd.Series) -> str:
    by_detector = (misses**2).groupby(rows["detector"]).mean().sort_values(ascending=False, kind="stable")
    return some_of(by_detector.index[by_detector >= by_detector.mean() * (1 - 1e-9)].tolist())


def _allowed(readings: int) -> float:
    """The root mean square of so many residuals, in errors."""
    return _BEYOND_ITS_ERROR + 2 / math.sqrt(readings)


def _draws(validation: Validation) -> Check:
    """A mean may fit though the draws lie far to either side."""
    misses = [
        np.sqrt(((validation.misses_of_draws(rows) / rows["band_error"].to_numpy()) ** 2).mean(axis=1))
        > _allowed(len(rows))
        for _, rows in validation.rows.query("not held_out").groupby("quantity")
    ]
    if (share := np.any(misses, axis=0).mean()) <= _FEW_DRAWS:
        return Check("Draws", True, f"{percent(1 - share)} of the draws meet the readings, each by itself.")
    text = (
        f"The posterior's mean meets the readings, but {percent(share)} of its draws miss them by over "
        f"{_BEYOND_ITS_ERROR:g} times their error. The model bends too sharply there for the fit to follow, so the "
        "intervals are too wide, and probabilities rough. Raise design.samples and design.rounds, or use fewer factors."
    )
    return Check("Draws", False, text, FIXING)


def _fit(validation: Validation) -> Check:
    """Against the stated errors, or else against the readings' size, on means in which their own noise is small."""
    missed = []
    for kind in validation.kinds:
        if not len(rows := validation.of(kind).query("not held_out")):
            continue
        by = f"its {PLURALS[kind]} are off by {error_text(validation, kind, residuals(rows))}"
        if rows["error"].notna().all():
            misses = residuals(rows) / rows["error"]
            if (times := root_mean_square(misses)) > _allowed(len(rows)):
                missed.append(f"{by}, {amount(times)} times the stated error, most of all at {_worst(rows, misses)}")
            continue
        spells = pooled(rows, 1800.0) if validation.result.network.physical else rows
        if root_mean_square(residuals(spells)) > _POOR * (mean := rows["measured"].mean()):
            share = f", {percent(root_mean_square(residuals(rows)) / mean)} of the mean reading" if mean else ""
            missed.append(f"{by}{share}, most of all at {_worst(spells, residuals(spells))}")
    if not missed:
        within = "their stated errors" if validation.rows["error"].notna().all() else "a plausible error"
        return Check(FIT, True, f"The posterior's mean meets the readings within {within}.")
    misfits = (validation.result._fit or {})["misfits"]
    is_falling = len(misfits) < 3 or misfits[-1] < _STILL_FALLING * misfits[-2]
    text = (
        f"No values of the inputs were found that fit the measurements. At best, {'; and '.join(missed)}. The "
        "posterior is then a compromise, and its intervals can't be trusted. Check those detectors, widen the factors' "
        f"laws, or add what the model lacks.{' The misfit was still falling, so raise design.rounds too.' * is_falling}"
    )
    return Check(FIT, False, text, EVERY_VERDICT)


def _held_out(validation: Validation, kind: int) -> str:
    rows = validation.of(kind)
    if not (is_held := rows["held_out"]).any() or is_held.all():
        return ""
    text = f" At held-out detectors they are off by {error_text(validation, kind, residuals(rows[is_held]))}"
    between = validation.interpolated(kind) - rows["measured"]
    if between[is_held].notna().all():
        text += f", and a straight line between their neighbours by {error_text(validation, kind, between[is_held])}"
    return f"{text}."


def _flows(validation: Validation) -> Check:
    hours, rows = validation.hourly_flows, judged(validation.of(FLOW))
    own, is_good = judged(hours), hours["geh"] < GOOD_GEH
    passed = bool(is_good[own.index].mean() >= GOOD_SHARE)
    text = (
        f"GEH is under {GOOD_GEH:g} for {is_good[own.index].sum():,} of {counted(len(own), 'hourly flow')}, "
        f"{percent(is_good[own.index].mean())}; the usual aim is {percent(GOOD_SHARE)}."
    )
    if len(held := hours.drop(own.index)):
        text += f" Of the {len(held):,} that are held out, it is for {percent(is_good[held.index].mean())}."
    text += f" Single readings are off by {error_text(validation, FLOW, residuals(rows))} (root mean square)."
    worst = f" The worst are at {_worst(own, own['geh'])}." * (not passed)
    return Check("Flows", passed, text + _held_out(validation, FLOW) + worst)


def _errors(validation: Validation, kind: int) -> Check:
    rows, (scale, unit) = judged(validation.of(kind)), validation.unit(kind)
    misses = residuals(rows)
    passed = bool(
        root_mean_square(misses)
        <= max(_POOR * rows["measured"].mean(), _BEYOND_ITS_ERROR * rows["error"].fillna(0).mean())
    )
    bias = f"{amount(scale * abs(misses.mean()))} {unit}".strip()
    text = (
        f"The model's {PLURALS[kind]} are off by {error_text(validation, kind, misses)}, as a root mean square over "
        f"{counted(len(rows), 'reading')}, and {bias} too {'high' if misses.mean() > 0 else 'low'} on average."
        + _held_out(validation, kind)
    )
    worst = f" That is over {percent(_POOR)} of the mean reading. The worst are at {_worst(rows, misses)}."
    return Check(PLURALS[kind].capitalize(), passed, text + worst * (not passed))


def _journeys(validation: Validation) -> Check:
    journeys, physical = validation.journeys, validation.result.network.physical
    is_near, names = are_near(journeys, physical), [f"“{name}”" for name in journeys["measure"].unique()]
    text = (
        f"Along {some_of(names)}, the time by the modelled speeds is within {percent(NEAR_SHARE)}"
        f"{' or a minute' * physical} of that by the measured ones in {is_near.sum():,} of {len(journeys):,} spells, "
        f"{percent(is_near.mean())}; the usual aim is {percent(GOOD_SHARE)}."
    )
    return Check("Journey times", bool(is_near.mean() >= GOOD_SHARE), text)


def in_band(rows: pd.DataFrame) -> pd.Series:
    return rows["measured"].between(rows["low"], rows["high"])


def _bands(validation: Validation) -> Check:
    rows = validation.rows[validation.rows["held_out"]]
    if not len(rows):
        text = "Nothing shows how well the fit predicts. For that, name some detectors under measurements.hold_out."
        return Check("Note", None, text)
    inside = in_band(rows).groupby(rows["quantity"]).agg(["mean", "size"])
    parts = [f"{percent(share)} of the {size:,} held-out {PLURALS[kind]}" for kind, share, size in inside.itertuples()]
    passed = bool((inside["mean"] >= _FEW_IN_THE_BAND - 0.6 / np.sqrt(inside["size"])).all())
    too_sure = " The model is surer than it should be at places that it wasn't fitted to." * (not passed)
    return Check("Bands", passed, f"The 90 % bands hold {' and '.join(parts)}.{too_sure}")


def _factors(validation: Validation) -> Iterator[Check]:
    fit, table = validation.result._fit or {}, learned(validation.result)
    edges = [f"“{row.factor}” ({shown(row.median)})" for row in table[table["at_edge"]].itertuples()]
    text = (
        f"The fit has pushed {counted(len(edges), 'input')} to an edge: {some_of(edges, 5)}. Either the range is too "
        "narrow, or the input makes up for something that the model lacks."
    )
    yield Check("Ranges", not edges, text if edges else "No input sits at the edge of its range.", FIXING)
    text = f"Chance alone has moved inputs that the model never reads by {fit['drift']:.2f} of their prior's spread."
    if not (passed := fit["drift"] <= _MUCH_DRIFT):
        text += (
            " The fitted traffic may still be good, but the value of a single input that isn't pinned down can be off "
            "by that much more than its interval says. Raise design.samples, or use fewer factors."
        )
    yield Check("Ensemble", passed, text, FIXING)
    if fit["lost"]:
        text = f"{counted(fit['lost'], 'run')} of the rounds failed and were left out, which may have steered the fit."
        yield Check("Rounds", False, text, FIXING)
