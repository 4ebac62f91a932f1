"""One option's difference from the base in one output, as sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sensi.report.sentences import among, dependence, fills_its_roads, subject_of, when_of
from sensi.study.fairness import unfairness
from sensi.study.output_units import OutputUnit, unit_of_output
from sensi.study.result import Result

_TIME_SAVED = {"vehicle_hours": "", "delay": " of delay"}
_NOTABLE = 0.25  # of the difference at the worst time


def unit_beside_the_base(result: Result, output: str, moment: int) -> OutputUnit:
    return unit_of_output(result, output).beside(result._answers.futures.typical(output)[moment])


def difference(result: Result, output: str, option: int) -> list[str]:
    """At its worst time; and then anything that this time alone would hide."""
    answers, moment = result._answers, result._answers.worst_moment(output, 0, option)
    name, base = map(answers.schemes.title, (option, 0))
    if cause := unfairness(answers, output, option):
        return [f"“{name}” and “{base}” can't be compared by {subject_of(result, output)}: {cause}"]
    against = f" against “{base}”" * (output == answers.criterion)
    depends = dependence(result, output, option, moment) if against else ""
    return [
        f"“{name}” {_change(result, output, option, moment, against)}{depends}.",
        *_hidden(result, output, option, moment),
    ]


def _change(result: Result, output: str, option: int, moment: int, against: str) -> str:
    answers, futures, unit = result._answers, result._answers.futures, unit_beside_the_base(result, output, moment)
    row = answers.comparison_rows(output, option).iloc[moment]
    changes = futures.values(output, option)[futures.runs, moment]
    change, subject = futures.typical(output, option)[moment], subject_of(result, output)
    where = against + f" ({when_of(result, output, moment)})" * (output in answers.measures)
    if np.abs(changes).max() <= unit.least:
        is_ever = np.nan_to_num(futures.values(output, option)[futures.runs]).any()
        return f"makes {'next to ' * int(changes.any())}no difference to {subject}{where if is_ever else against}"
    usually = "on average" if result._design.is_drawn else "in the nominal run"
    if abs(change) <= unit.least or row.low < 0 < row.high:
        return f"makes no clear difference to {subject}{where} {usually}: it ranges {_either_way(result, row, unit)}"
    verbs = ("adds", "raises", "lengthens") if change > 0 else ("saves", "lowers", "shortens")
    size = unit.text(abs(change))
    is_long = output in answers.measures and answers.measures[output].type in ("travel_time", "queue")
    text = f"{verbs[1 + is_long]} {subject} by {size}{where}"
    if output in _TIME_SAVED and result._is_traffic_model and unit.unit:
        text = f"{verbs[0]} {size}{_TIME_SAVED[output]}{where}"
    low, high = sorted(np.sign(change) * np.array([row.range_low, row.range_high]))
    if unit.number(low) == unit.number(high):
        return text
    if low < -unit.least:
        return f"{text} {usually}, though it ranges {_either_way(result, row, unit._replace(unit=''))}"
    text += f" {usually}" * (not result._design.is_drawn)
    return f"{text}, {unit.number(low)} to {unit.number(high)} {among(result)}"


def _either_way(result: Result, row: Any, unit: OutputUnit) -> str:
    low, high = (
        f"{unit.text(abs(one))} {'more' if one > 0 else 'less'}" if abs(one) > unit.least else "the same"
        for one in (row.range_low, row.range_high)
    )
    return f"{low if low == high else f'from {low} to {high}'} {among(result)}"


def _hidden(result: Result, output: str, option: int, moment: int) -> Iterator[str]:
    answers, measure = result._answers, result._answers.measures.get(output)
    if measure is None or measure.type == "delay":
        return
    changes = np.nan_to_num(answers.futures.typical(output, option)) * ~answers.is_warming_up
    least = 100 * unit_beside_the_base(result, output, moment).least
    is_clear = abs(changes[moment]) > least
    contrary = -np.sign(changes[moment]) * changes if is_clear else np.abs(changes)
    if contrary[other := int(contrary.argmax())] > max(_NOTABLE * abs(changes[moment]), least):
        yield f"But at another time it {_change(result, output, option, other, '')}."
    if all(fills_its_roads(result, measure, place, moment) for place in (0, option)):
        yield "Under both it may fill its roads, and any difference beyond them isn't seen."
