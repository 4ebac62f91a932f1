"""What each measure comes to, in sentences that a client can use."""

import math
from collections.abc import Iterator

from sensi.report.sentences import among, dependence, fills_its_roads, joined, subject_of, when_of
from sensi.report.units import units_of
from sensi.study.answer_tables import threshold_text
from sensi.study.output_units import OutputUnit, unit_of_output
from sensi.study.result import Result
from sensi.traffic.measures.read import Measure
from sensi.wording import chance, percent

# A flow, a speed and a queue are means over an interval, and no peak within it.
_VERBS = dict.fromkeys(("flow", "speed", "queue"), "averages") | {"delay": "comes to", "travel_time": "takes"}
_EXTREMES = {
    "flow": "at its highest ",
    "speed": "at its lowest ",
    "queue": "at its longest ",
    "travel_time": "at its worst ",
}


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
    digits, when = 2 + (measure.type == "flow"), when_of(result, name, moment)
    when = f"{_EXTREMES[measure.type]}({when})" if measure.type in _EXTREMES else when
    text = f"{subject} {_VERBS[measure.type]} {unit.text(answers.futures.typical(name)[moment], digits)} {when}"
    if (low := unit.number(row.range_low, digits)) != (high := unit.number(row.range_high, digits)):
        text += " in the nominal run" * (not result._design.is_drawn)
        text += f", {low} to {high} {among(result)}{dependence(result, name, 0, moment)}"
    return [_under(result, f"{text}."), *_limits(result, measure, moment), *_threshold(result, measure, unit)]


def _under(result: Result, text: str) -> str:
    return f"With “{result._schemes.title(0)}”, {text}" if result._schemes else text[0].upper() + text[1:]


def _limits(result: Result, measure: Measure, moment: int) -> Iterator[str]:
    """Where the true worst may lie beyond what the run can show."""
    if fills_its_roads(result, measure, 0, moment):
        yield "At the upper end it fills its roads, and may reach further back."
    if (unseen := result._answers.may_hide_the_worst(measure.name, 0)).any():
        first = units_of(result).when(result.times[unseen.argmax()])
        yield f"It may take longer, since some that set out at {first} don't end within the run."


def _threshold(result: Result, measure: Measure, unit: OutputUnit) -> Iterator[str]:
    if measure.threshold is None:
        return
    answers, parts, beyond = result._answers, [], threshold_text(measure, unit)
    is_single = len(answers.futures.runs) == 1
    for place in range(answers.futures.scheme_count):
        share, low, high = answers.highest_chance(measure, place)
        text = chance(share, low, high)
        if is_single:
            text = f"{'perhaps' if math.isnan(share) else 'at times' if share else 'never'} {beyond}"
        parts.append(text + (f" with “{answers.schemes.title(place)}”" if result._schemes else ""))
    what = "The chance that it is" if answers.futures.are_drawn else "The share of the runs in which it is"
    yield f"It is {joined(parts)}." if is_single else f"{what} {beyond} peaks at {joined(parts)}."
