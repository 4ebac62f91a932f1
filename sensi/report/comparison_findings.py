"""Which scheme is better, by how much and how surely, in sentences that a client can use."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sensi.report.measure_findings import subject_of, when_of
from sensi.report.sentences import among, checks_against, dependence, listed
from sensi.sensitivity.information import ALL_INPUTS
from sensi.sensitivity.verdicts import rivals
from sensi.study.checks.traffic import NONE_CUT_OFF
from sensi.study.output_units import OutputUnit, unit_of_output
from sensi.study.result import Result
from sensi.wording import amount, chance, counted, percent

_TIME_SAVED = {"vehicle_hours": "", "delay": " of delay"}
_SLIGHT = 0.01  # of the gain from the best scheme


def ranked_options(result: Result) -> list[int]:
    """The places of the options, with the one first that does best by the criterion."""
    answers, output = result._answers, result._answers.criterion

    def loss(option: int) -> tuple[bool, float]:
        mean = answers.comparison_rows(output, option)["mean"].iloc[answers.worst_moment(output, 0, option)]
        return bool(_more_cut_off(result, option)), math.inf if math.isnan(mean) else -(
            answers.sense(output) or -1
        ) * mean

    return sorted(range(1, answers.futures.scheme_count), key=loss)


def comparison_findings(result: Result) -> Iterator[str]:
    answers, output, options = result._answers, result._answers.criterion, ranked_options(result)
    cutting = {option: trips for option in options if (trips := _more_cut_off(result, option))}
    for option in options:
        if option in cutting:
            yield _cut_off(result, option, cutting[option])
            continue
        yield _difference(result, output, option)
        if option == options[0]:
            yield from _certainty(result, output, option)
    if not cutting:
        yield from _best_of_all(result, output, answers.worst_moment(output, 0, options[0]))
        yield from _information(result, output, answers.worst_moment(output, 0, options[0]))
    if options[0] not in cutting:
        yield from (_difference(result, name, options[0]) for name in answers.measures if name != output)


def _more_cut_off(result: Result, option: int) -> float:
    """The mean number of trips that an option cuts off beyond the base's. They add no time, and flatter it."""
    futures = result._answers.futures
    if (
        not result._answers.is_traffic_model
        or "cut_off" not in result.outputs
        or result._answers.criterion == "cut_off"
    ):
        return 0.0
    change, trips = (futures.values(*one)[futures.runs, -1] for one in (("cut_off", option), ("entered", 0)))
    return float(change.mean()) if np.abs(change).max() > NONE_CUT_OFF * trips.max() else 0.0


def _cut_off(result: Result, option: int, trips: float) -> str:
    worse, other = (result._answers.schemes.title(place) for place in ((option, 0) if trips > 0 else (0, option)))
    return (
        f"“{worse}” leaves {amount(abs(trips))} more trips with no way than “{other}” does. Those aren't made, so the "
        "two can't be compared by their traffic."
    )


def _difference(result: Result, output: str, option: int) -> str:
    answers, moment = result._answers, result._answers.worst_moment(output, 0, option)
    row, (name, base) = answers.comparison_rows(output, option).iloc[moment], map(answers.schemes.title, (option, 0))
    subject, against = subject_of(result, output), f" against “{base}”" * (output == answers.criterion)
    if math.isnan(row["mean"]):
        return f"“{name}” can't be compared by {subject}: under one scheme or both, it doesn't end within the run."
    unit = unit_of_output(result, output).beside(answers.futures.values(output)[answers.futures.runs, moment].mean())
    when, changes = when_of(result, output, moment), answers.futures.values(output, option)[answers.futures.runs]
    when = f" ({when})" * (output in answers.measures)
    if np.abs(changes[:, moment]).max() <= unit.least:
        text = f"“{name}” makes {'next to ' * int(changes[:, moment].any())}no difference to {subject}{against}{when}"
    elif row.low <= 0 <= row.high or abs(row["mean"]) <= unit.least:
        text = f"On average, “{name}” makes no clear difference to {subject}{against}{when}"
        text += f": it ranges {_either_way(result, row, unit)}"
    else:
        verbs = ("adds", "raises", "lengthens") if row["mean"] > 0 else ("saves", "lowers", "shortens")
        is_long = output in answers.measures and answers.measures[output].type in ("travel_time", "queue")
        text = f"“{name}” {verbs[1 + is_long]} {subject} by {unit.text(abs(row['mean']))}{against}{when}"
        if output in _TIME_SAVED and answers.is_traffic_model and unit.unit:
            text = f"“{name}” {verbs[0]} {unit.text(abs(row['mean']))}{_TIME_SAVED[output]}{against}"
        text += _range(result, row, unit)
    return f"{text}{dependence(result, output, option, moment) * bool(against)}.{_unfinished(result, output, option)}"


def _range(result: Result, row: Any, unit: OutputUnit) -> str:
    """In the direction of the mean, as long as all of it lies that way."""
    low, high = sorted(np.sign(row["mean"]) * np.array([row.range_low, row.range_high]))
    if unit.number(low) == unit.number(high):
        return ""
    if low < -unit.least:
        return f" on average, though it ranges {_either_way(result, row, unit._replace(unit=''))}"
    return f", {unit.number(low)} to {unit.number(high)} {among(result)}"


def _either_way(result: Result, row: Any, unit: OutputUnit) -> str:
    low, high = (
        f"{unit.text(abs(one))} {'more' if one > 0 else 'less'}" if abs(one) > unit.least else "the same"
        for one in (row.range_low, row.range_high)
    )
    return f"{low if low == high else f'from {low} to {high}'} {among(result)}"


def _unfinished(result: Result, output: str, option: int) -> str:
    """The slowest journeys may be the very ones that have no time."""
    answers = result._answers
    if output not in answers.measures:
        return ""
    base, own = (answers.measure_rows(output, place)["unfinished"].to_numpy() for place in (0, option))
    slower = [answers.schemes.title(place) for place, more in ((option, own > base), (0, base > own)) if more.any()]
    return f" At other times, more journeys don't end within the run with {listed(slower)}." if slower else ""


def _certainty(result: Result, output: str, option: int) -> Iterator[str]:
    answers, unit = result._answers, unit_of_output(result, output)
    moment, count = answers.worst_moment(output, 0, option), len(answers.futures.runs)
    row, base = answers.comparison_rows(output, option).iloc[moment], answers.futures.values(output)
    if math.isnan(row["mean"]) or not (row["mean"] or row.high > row.low):
        return
    size, when = abs(base[answers.futures.runs, moment].mean()), when_of(result, output, moment)
    if answers.sense(output) and size and not row.low < 0 < row.high:
        ends = sorted([abs(row.low), abs(row.high)])
        whole = f"{subject_of(result, output)} {when}"
        mean = f" The mean is known to lie between {unit.number(ends[0], 3)} and {unit.text(ends[1], 3)}."
        yield f"That is {percent(abs(row['mean']) / size)} of {whole}.{mean * bool(ends[1] > ends[0])}"
    if count == 1:
        return
    is_known = bool(answers.sense(output))
    share, word = (row.probability_better, "better") if is_known else (row.probability_lower, "lower")
    name = answers.schemes.title(option)
    if not answers.futures.are_drawn:
        yield f"With “{name}” it is {word} in {round(share * count):,} of the {counted(count, 'run')}."
    elif share in (0, 1):
        yield f"With “{name}” it is {word} in {'all' if share else 'none of the'} {count:,} futures that were drawn."
    elif is_known:
        yield f"The chance that “{name}” is better than “{answers.schemes.title(0)}” is {chance(share, row.better_low, row.better_high)}."
    else:
        yield f"The chance that it is lower with “{name}” is {chance(share)}."


def _best_of_all(result: Result, output: str, moment: int) -> Iterator[str]:
    """Two options that both beat the base may still be hard to tell apart."""
    answers, futures = result._answers, result._answers.futures
    values = futures.values(output)[np.add.outer(range(futures.scheme_count), futures.runs), moment]
    if len(values) < 3 or not answers.sense(output) or np.isnan(values).any():
        return
    gains = answers.sense(output) * values
    best = int(gains.mean(axis=1).argmax())
    text = f"Of all {len(values)} schemes, “{answers.schemes.title(best)}” does best"
    share = (gains[best] >= gains.max(axis=0) - 1e-9 * np.abs(gains[best])).mean()
    cases = "futures" if futures.are_drawn else "runs"
    how_often = f" on average, and no other beats it in {chance(share)} of the {cases}"
    yield f"{text}{how_often * (len(futures.runs) > 1)}."


def _information(result: Result, output: str, moment: int) -> Iterator[str]:
    answers, unit = result._answers, unit_of_output(result, output)
    table = answers.information(output)
    rows = table[table["time"] == result.times[moment]].dropna(subset="value")
    is_aimless = not answers.sense(output) and answers.futures.scheme_count > 2
    if not len(rows) or is_aimless or checks_against(result, "leads"):
        return
    whole = rows[rows["factor"] == ALL_INPUTS].iloc[0]
    if whole["value"] == 0:
        yield "No survey would change the choice, as the same scheme does best in every future that was drawn."
        return
    ranking = rows.iloc[1:].sort_values("value", ascending=False, kind="stable")
    if not len(worth := ranking[ranking["low"] > _SLIGHT * whole["value"]]):
        gain = f"Knowing them all before choosing would gain {unit.text(whole['value'])} on average."
        yield f"No single input is clearly worth a survey. {gain}"
        return
    top, others = worth.iloc[0], rivals(worth)[1:]
    yield (
        f"Knowing “{top.factor}” before choosing would gain {unit.text(top.value)} on average ({unit.number(top.low)} "
        f"to {unit.number(top.high)}), and knowing every input {unit.number(whole['value'])}."
        + (f" {listed(others)} may be worth as much." if others else "")
    )
