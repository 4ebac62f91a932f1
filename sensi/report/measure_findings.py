"""What each measure comes to, in sentences that a client can use."""

import math
from collections.abc import Iterator

import numpy as np

from sensi.report.sentences import among, dependence, joined
from sensi.report.units import units_of
from sensi.study.output_units import OutputUnit, unit_of_output
from sensi.study.result import Result
from sensi.traffic.measures.read import Measure
from sensi.wording import chance, percent

_VERBS = {"flow": "peaks at", "speed": "falls to", "queue": "reaches", "delay": "comes to", "travel_time": "takes"}
_FULL = 0.9  # of its roads' length


def subject_of(result: Result, output: str) -> str:
    """Such as "the queue “bridge”"."""
    if measure := result._answers.measures.get(output):
        return f"the {'journey' if measure.type == 'travel_time' else measure.type} “{output}”"
    return f"the {unit_of_output(result, output).title}" if result._answers.is_traffic_model else f"“{output}”"


def when_of(result: Result, output: str, moment: int) -> str:
    """The time that a value of an output is about, as a phrase."""
    units, times, measure = units_of(result), result.times, result._answers.measures.get(output)
    when, begin = units.when(times[moment]), max([0.0, *times[:moment]])
    begin = result._warm_up if begin < result._warm_up < times[moment] else begin
    if measure is None or measure.type == "delay":
        return f"by {when}"
    if measure.type == "travel_time":
        return f"setting out at {when}"
    return f"from {units.when(begin)} to {when}" if times[moment] > begin else f"at {when}"


def measure_findings(result: Result, measure: Measure) -> list[str]:
    """Under the base, if schemes are compared."""
    answers, unit, name = result._answers, unit_of_output(result, measure.name), measure.name
    moment = answers.worst_moment(name, 0)
    rows = answers.measure_rows(name, 0)
    row, subject = rows.iloc[moment], subject_of(result, name)
    if math.isnan(row["mean"]):
        where = "" if row.unfinished == 1 else f" in {percent(row.unfinished)} of the runs or more"
        return [_under(result, f"{subject} doesn't end within the run{where}, so it has no time.")]
    if measure.type in ("flow", "queue", "delay") and not rows["mean"].any():
        return [_under(result, f"{subject} is 0 in every run.")]
    digits, is_total = 2 + (measure.type == "flow"), measure.type == "delay"
    when = when_of(result, name, moment)
    when = when if is_total else f"({when})" if measure.type != "travel_time" else f"at its worst ({when})"
    text = f"{subject} {_VERBS[measure.type]} {unit.text(row['mean'], digits)} {when}"
    if (low := unit.number(row.range_low, digits)) != (high := unit.number(row.range_high, digits)):
        text += f", {low} to {high} {among(result)}{dependence(result, name, 0, moment)}"
    return [_under(result, f"{text}."), *_limits(result, measure, moment), *_threshold(result, measure, unit)]


def _under(result: Result, text: str) -> str:
    return f"With “{result._schemes.title(0)}”, {text}" if result._schemes else text[0].upper() + text[1:]


def _limits(result: Result, measure: Measure, moment: int) -> Iterator[str]:
    """Where the true worst may lie beyond what the run can show."""
    rows, times = result._answers.measure_rows(measure.name, 0), result.times
    if measure.type == "queue":
        length = result.network.roads["length"].iloc[measure.roads].sum()
        if rows["range_high"].iloc[moment] >= _FULL * length:
            yield "At the upper end it fills its roads, and may reach further back."
    elif (unfinished := np.flatnonzero(rows["unfinished"])).size:
        # Those that had longer than the worst and still didn't end, or that follow a rise, may take longer.
        had_time = times[-1] - times[unfinished] > rows["mean"].iloc[moment]
        is_rising = unfinished[0] == moment + 1 and moment > 0
        if had_time.any() or is_rising:
            first = units_of(result).when(times[unfinished[had_time.argmax()]])
            yield f"It may take longer, since some that set out at {first} don't end within the run."


def _threshold(result: Result, measure: Measure, unit: OutputUnit) -> Iterator[str]:
    if measure.threshold is None:
        return
    answers, is_speed, parts = result._answers, measure.type == "speed", []
    beyond = f"{'at or under' if is_speed else 'over'} {unit.as_given(measure.threshold)}"
    for place in range(answers.futures.scheme_count):
        rows = answers.measure_rows(measure.name, place)
        shares = rows[["probability", "probability_low", "probability_high"]].to_numpy()
        shares = 1 - shares[:, [0, 2, 1]] if is_speed else shares
        shares = shares[~answers.is_warming_up & ~np.isnan(shares[:, 0])]
        share = shares[shares[:, 0].argmax()] if len(shares) else [np.nan, 0.0, 1.0]
        is_single = len(answers.futures.runs) == 1 and len(shares)
        text = f"{'at times' if share[0] else 'never'} {beyond}" if is_single else chance(*share)
        parts.append(text + (f" with “{answers.schemes.title(place)}”" if result._schemes else ""))
    if len(answers.futures.runs) == 1:
        yield f"It is {joined(parts)}."
        return
    what = "The chance that it is" if answers.futures.are_drawn else "The share of the runs in which it is"
    yield f"{what} {beyond} peaks at {joined(parts)}."
