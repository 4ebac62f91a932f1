"""A study's measures and its comparison, each in one short table of text."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from sensi.study.answers import Answers
from sensi.study.fairness import unfairness
from sensi.study.output_units import OutputUnit, unit_of_output
from sensi.traffic.measures.read import Measure
from sensi.wording import chance

UNFINISHED = "doesn't end"

_LEADING = ("vehicle_hours", "delay", "trip_time", "cut_off", "queue")


def _range(row: Any, shown: Callable[[float], str]) -> str:
    low, high = (UNFINISHED if math.isnan(one) else shown(one) for one in (row.range_low, row.range_high))
    return low if low == high else f"{low} to {high}"


def threshold_text(measure: Measure, unit: OutputUnit) -> str:
    """The side of it that matters."""
    return f"{'at or under' if measure.type == 'speed' else 'over'} {unit.as_given(measure.threshold or 0)}"


def _range_title(answers: Answers) -> str:
    return "9 futures in 10" if answers.futures.are_drawn else "least to most"


def _tidied(rows: list[dict[str, str]], answers: Answers) -> pd.DataFrame:
    table = pd.DataFrame(rows).fillna("")
    if len(answers.futures.runs) == 1:
        table = table.drop(columns=_range_title(answers))
    return table.loc[:, (table != "").any()]


def measure_summary(answers: Answers) -> tuple[str, pd.DataFrame]:
    result, rows = answers.result, []
    for name, measure in answers.measures.items():
        unit = unit_of_output(result, name)
        for place in range(answers.futures.scheme_count):
            moment = answers.worst_moment(name, place)
            row, value = answers.measure_rows(name, place).iloc[moment], answers.futures.typical(name, 0, place)[moment]
            cells = {"measure": unit.label, "scheme": answers.schemes.title(place) if result._schemes else ""}
            cells["at"] = result._period.when(row.time)
            cells["mean" if result._design.is_drawn else "nominal"] = (
                UNFINISHED if math.isnan(value) else unit.number(value, 3)
            )
            cells[_range_title(answers)] = _range(row, partial(unit.number, digits=3))
            if measure.threshold is not None:
                share = chance(*answers.highest_chance(measure, place))
                cells["highest chance"] = f"{threshold_text(measure, unit)}: {share}"
            rows.append(cells)
    return "The measures, each at its worst time", _tidied(rows, answers)


def compared_outputs(answers: Answers) -> Iterator[str]:
    """The criterion, the measures, and the model's own outputs that differ between the schemes."""
    futures, own = answers.futures, [str(name) for name in answers.result.outputs]
    own = [name for name in _LEADING if name in own] if answers.result._is_traffic_model else own
    for name in dict.fromkeys([answers.criterion, *answers.measures, *own]):
        changes = (futures.values(name, option)[futures.runs, -1] for option in range(1, futures.scheme_count))
        if name == answers.criterion or name in answers.measures or any(change.any() for change in changes):
            yield name


def comparison_summaries(answers: Answers) -> Iterator[tuple[str, pd.DataFrame]]:
    """One for each option."""
    result, futures = answers.result, answers.futures
    for option in range(1, futures.scheme_count):
        rows = []
        for name in compared_outputs(answers):
            unit, moment = unit_of_output(result, name), answers.worst_moment(name, 0, option)
            row, base = answers.comparison_rows(name, option).iloc[moment], futures.typical(name)[moment]
            cells = {"output": unit.label, "at": result._period.when(row.time)}
            cells["base"] = UNFINISHED if math.isnan(base) else unit.number(base, 3)
            if unfairness(answers, name, option):
                rows.append(cells | {"change": "can't be compared", _range_title(answers): ""})
                continue
            unit, reach = unit.beside(base), row.high - row["mean"]
            cells["change"] = unit.signed(futures.typical(name, option)[moment])
            cells["change"] += f" \u00b1 {unit.number(reach, 1)}" if reach > unit.least else ""
            cells[_range_title(answers)] = _range(row, unit.signed)
            if len(futures.runs) > 1 and answers.sense(name) and abs(row["mean"]) > unit.least:
                cells["better in"] = chance(row.probability_better)
                cells["worse in"] = chance(
                    (answers.sense(name) * futures.values(name, option)[futures.runs, moment] < 0).mean()
                )
            rows.append(cells)
        yield f"“{answers.schemes.title(option)}” against “{answers.schemes.title(0)}”", _tidied(rows, answers)
