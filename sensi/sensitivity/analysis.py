"""The spec's `analysis` key: which methods to use, what they need, and their estimates.

A method is written NAME or NAME:TARGET, where the target is a metric or a scalar output.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import InputError, StudyError, did_you_mean, under
from sensi.inputs.limits import MAX_PAIRS
from sensi.inputs.schema import Schema
from sensi.inputs.units import Number
from sensi.sensitivity.designs.base import Design, Factors, Sample
from sensi.sensitivity.methods.base import Case, Evidence, Findings, Method, Target
from sensi.sensitivity.methods.registry import METHODS
from sensi.sensitivity.values import Whole, refuse_repeats

DEFAULT_TARGET = "wasserstein"
LEADING_STATISTIC = {name: method.leading for name, method in METHODS.items()}
_FEW_REPLICATES = 10


class Analysis(Schema):
    """How the runs become indices.

    Args:
        methods: Each as NAME or NAME:TARGET, such as sobol:delay. The first leads; by default they are the design's.
        metrics: More distances to store: l2, linf.
        power: Of the distance, for the methods wasserstein, transport and correlation.
        confidence: That of the intervals.
        resamples: How many the bootstrap draws.
        drop_failed: Whether to leave out each row of the design that has a failed run.
    """

    methods: list[str] | None = Field(default=None, min_length=1)
    metrics: list[str] = Field(default_factory=list)
    power: Number = Field(default=1.0, gt=0, le=4)
    confidence: Number = Field(default=0.95, gt=0, lt=1)
    resamples: Whole = Field(default=500, ge=20, le=10_000)
    drop_failed: StrictBool = False


class Estimate(NamedTuple):
    indices: pd.DataFrame  # method, statistic, factor, time, value, low, high
    overall: pd.DataFrame  # the same over the whole period, without time
    convergence: pd.DataFrame  # `overall` with `samples`, on the first 1/8, 1/4, 1/2 and all of the sample
    diagnostics: pd.DataFrame  # method, name, time, value; the whole period has time NaN
    notes: list[str]


def check_methods(
    methods: Sequence[str], design: Design, factors: Factors, *, outputs: Sequence[str], metrics: Sequence[str]
) -> None:
    suitable = ", ".join(name for name, method in METHODS.items() if design.type in method.designs)
    grouped = next((name for name, factor in factors.items() if factor.group), None)
    targets = [*metrics, *outputs]
    for place, text in enumerate(methods):
        with under("methods", place):
            method, target = _parts(text)
            if design.type not in method.designs:
                needed = " or ".join(method.designs)
                raise InputError(f"'{text}' needs a design of type {needed}. This one allows: {suitable}.")
            if target not in targets:
                raise InputError(f"no metric or output is named '{target}'. {did_you_mean(target, targets)}")
            if grouped and not method.allows_groups:
                fix = f"Remove the group of '{grouped}', or choose other methods under analysis.methods."
                raise InputError(f"'{text}' can't treat factors as a group. {fix}")
    with under("methods"):
        refuse_repeats(list(methods))


def metrics_needed(methods: Sequence[str], outputs: Collection[str] = ()) -> set[str]:
    """The methods' targets, except those that are among the model's scalar `outputs`."""
    return {_parts(text)[1] for text in methods} - set(outputs)


def pairs_needed(sample: Sample, methods: Sequence[str], outputs: Collection[str] = ()) -> Ints:
    """Sorted, distinct pairs a < b, with (0, r) for every run. Refuses a method that the sample doesn't suit."""
    count = len(sample.runs)
    keys = [np.arange(1, count)]  # a * count + b
    for place, text in enumerate(methods):
        with under("methods", place):
            method, target = _parts(text)
            if (replicates := len(method.replicates(sample))) < (fewest := method.fewest_replicates(sample)):
                message = f"'{text}' needs {fewest} {method.replicate_name} or more, got {replicates}. Add some."
                raise InputError(message)
            method.check(sample)
            for a, b in (pairs.T for pairs in ([] if target in outputs else method.pairs(sample))):
                keys.append((np.minimum(a, b) * count + np.maximum(a, b))[a != b])
    ordered = np.sort(np.concatenate(keys), kind="stable")  # which is quick on stretches that are in order
    distinct = ordered[np.diff(ordered, prepend=0) > 0]
    if len(distinct) > MAX_PAIRS:
        message = f"these need {len(distinct):,} pairs of runs, and the limit is {MAX_PAIRS:,}. Use fewer runs."
        raise InputError(message, ("methods",))
    return np.column_stack(np.divmod(distinct, count))


def estimate(method: str, sample: Sample, evidence: Evidence, analysis: Analysis, brief: bool = False) -> Estimate:
    """With `brief`, there is no record of convergence."""
    estimator, target = _parts(method)
    evidence, unfinished = _without_unfinished(target, sample, evidence)
    times, replicates = np.asarray(evidence.times, np.float64), estimator.replicates(sample)
    kept = _usable_replicates(method, sample, evidence.failed, analysis)
    settings = analysis.power, analysis.confidence, analysis.resamples
    case = Case(sample, kept, replicates[kept], Target(target, evidence), _time_weights(times), *settings)
    findings = estimator.estimate(case)
    frame = _index_frame(method, findings, times)
    overall = _whole_period(frame)

    notes, diagnostics = [], dict(findings.diagnostics)
    if dropped := len(replicates) - len(kept):
        diagnostics["dropped_rows"] = np.array([dropped])
        lost = f"{dropped:,} of {len(replicates):,} {estimator.replicate_name} because a run in them failed"
        notes.append(f"Dropped {lost}. The indices describe only the runs that succeed.")
    if not (varies := findings.varies | unfinished).all():
        diagnostics["no_variation"] = np.where([*varies, varies.any()], np.nan, 1.0)
        when = _when(times, ~varies)
        notes.append(f"There is no variation in '{target}' beyond rounding at {when}, so no index is given there.")
    if unfinished.any():
        diagnostics["unfinished"] = np.where([*unfinished, unfinished.all()], 1.0, np.nan)
        when = _when(times, unfinished)
        notes.append(f"Some journeys of '{target}' that set out at {when} don't end, so no index is given there.")
    if estimator.converges and len(kept) < _FEW_REPLICATES:
        notes.append(f"With only {len(kept)} {estimator.replicate_name}, the intervals are rough. Raise samples.")
    return Estimate(
        frame[frame["time"].notna()].reset_index(drop=True),
        overall,
        overall.iloc[:0] if brief else _convergence(method, case, times, overall),
        _diagnostic_frame(method, diagnostics, times),
        [*notes, *findings.notes],
    )


def estimate_seconds(method: str, sample: Sample, times: int, analysis: Analysis) -> float:
    return _parts(method)[0].seconds(sample, times, analysis.resamples)


def _parts(text: str) -> tuple[Method, str]:
    name, colon, target = text.partition(":")
    if name not in METHODS:
        raise InputError(f"unknown method '{name}'. {did_you_mean(name, METHODS)}")
    return METHODS[name], target if colon else DEFAULT_TARGET


def _without_unfinished(target: str, sample: Sample, evidence: Evidence) -> tuple[Evidence, Bools]:
    """The times at which some run's journey doesn't end are made constant. The other runs alone would mislead."""
    if target not in evidence.journeys:
        return evidence, np.zeros(len(evidence.times), bool)
    values, runs = evidence.outputs[target], np.concatenate([[0], sample.rows, sample.reseeded])
    unfinished = np.isnan(values[runs[~evidence.failed[runs]]]).any(axis=0)
    return evidence._replace(outputs={target: np.where(unfinished, 0.0, values)}), unfinished


def _usable_replicates(text: str, sample: Sample, failed: Bools, analysis: Analysis) -> Ints:
    method, _ = _parts(text)
    if failed.any() and not analysis.drop_failed:
        raise StudyError(
            f"{failed.sum():,} of {len(failed):,} runs failed, first run {failed.argmax()}, so no index was "
            "computed. Mend them and run again, or set analysis.drop_failed to true."
        )
    spoilt = failed[method.replicates(sample)].any(axis=1)
    if spoilt.any() and not method.can_drop:
        raise StudyError(f"'{text}' needs every run, so none can be dropped. Mend them, or use a sobol design.")
    kept = np.flatnonzero(~spoilt)
    if len(kept) < (fewest := method.fewest_replicates(sample)):
        left = f"{len(kept)} {method.replicate_name} without a failed run"
        raise StudyError(f"'{text}' has {left}, and needs {fewest}. Mend the runs that failed.")
    return kept


def _time_weights(times: Floats) -> Floats:
    """Each time counts for the span around it, so evenly spaced times count equally."""
    spans = np.gradient(times) if len(times) > 1 else np.ones(1)
    return spans / spans.sum()


def _convergence(text: str, case: Case, times: Floats, overall: pd.DataFrame) -> pd.DataFrame:
    method, _ = _parts(text)
    samples = getattr(case.sample.design, "samples", 0)
    if not method.converges or not samples:
        return overall.assign(samples=samples).iloc[:0]
    per_sample, stages = len(method.replicates(case.sample)) // samples, []
    for size in (samples // 8, samples // 4, samples // 2):
        first = case.kept < size * per_sample
        if first.sum() >= method.fewest_replicates(case.sample):
            findings = method.estimate(replace(case, kept=case.kept[first], replicates=case.replicates[first]))
            stages.append(_whole_period(_index_frame(text, findings, times)).assign(samples=size))
    return pd.concat([*stages, overall.assign(samples=samples)], ignore_index=True)


def _when(times: Floats, chosen: Bools) -> str:
    texts = [f"{time:g}" for time in times[chosen]]
    listed = ", ".join(texts if len(texts) <= 6 else [*texts[:4], "...", texts[-1]])
    return "any time" if chosen.all() else f"time{'s' * (len(texts) > 1)} {listed}"


def _index_frame(method: str, findings: Findings, times: Floats) -> pd.DataFrame:
    """A row per statistic, factor and time; the whole period has time NaN. No variation gives NaN."""
    order = {name: place for place, name in enumerate(dict.fromkeys(i.statistic for i in findings.indices))}
    indices = sorted(findings.indices, key=lambda index: order[index.statistic])
    varies = np.append(findings.varies, findings.varies.any())
    columns: dict[str, Any] = {"method": method}
    for name in ("statistic", "factor"):
        columns[name] = np.array([getattr(index, name) for index in indices], object).repeat(len(varies))
    columns["time"] = np.tile(np.append(times, np.nan), len(indices))
    for name in ("value", "low", "high"):
        columns[name] = np.where(varies, [getattr(index, name) for index in indices], np.nan).ravel() + 0.0
    return pd.DataFrame(columns)


def _whole_period(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["time"].isna()].drop(columns="time").reset_index(drop=True)


def _diagnostic_frame(method: str, diagnostics: Mapping[str, Floats], times: Floats) -> pd.DataFrame:
    """Each array ends with the whole period, which may be all that it holds."""
    axis = np.append(times, np.nan)
    rows = [
        (method, name, time, float(value))
        for name, values in diagnostics.items()
        for time, value in zip(axis[-len(values) :], values, strict=True)
        if not np.isnan(value)
    ]
    return pd.DataFrame(rows, columns=["method", "name", "time", "value"]).astype({"time": float, "value": float})
