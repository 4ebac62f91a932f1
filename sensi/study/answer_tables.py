"""A study's measures and its comparison, each in one short table of text."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from sensi.study.answers import Answers
from sensi.study.output_units import unit_of_output
from sensi.wording import chance

UNFINISHED = "doesn't end"

_LEADING = ("vehicle_hours", "delay", "trip_time", "cut_off", "queue")


def _range(row: Any, shown: Callable[[float], str]) -> str:
    low, high = (UNFINISHED if math.isnan(one) else shown(one) for one in (row.range_low, row.range_high))
    return low if low == high else f"{low} to {high}"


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
            row = answers.measure_rows(name, place).iloc[answers.worst_moment(name, place)]
            cells = {"measure": unit.label, "scheme": answers.schemes.title(place) if result._schemes else ""}
            cells["at"] = result._period.when(row.time)
            cells["mean"] = UNFINISHED if math.isnan(row["mean"]) else unit.number(row["mean"], 3)
            cells[_range_title(answers)] = _range(row, lambda value, unit=unit: unit.number(value, 3))  # type: ignore[misc]
            if measure.threshold is not None:
                share = chance(row.probability, row.probability_low, row.probability_high)
                cells["threshold"] = f"over {unit.as_given(measure.threshold)}: {share}"
            rows.append(cells)
    return "The measures, each at its worst time", _tidied(rows, answers)


def compared_outputs(answers: Answers) -> Iterator[str]:
    """The criterion, the measures, and the model's own outputs that differ between the schemes."""
    futures, own = answers.futures, [str(name) for name in answers.result.outputs]
    own = [name for name in _LEADING if name in own] if answers.is_traffic_model else own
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
            row, base = answers.comparison_rows(name, option).iloc[moment], futures.values(name)[futures.runs, moment]
            cells = {"output": unit.label, "at": result._period.when(row.time)}
            cells["base"] = UNFINISHED if math.isnan(base.mean()) else unit.number(base.mean(), 3)
            if math.isnan(row["mean"]):
                rows.append(cells | {"change": UNFINISHED, _range_title(answers): ""})
                continue
            unit = unit.beside(base.mean())
            cells["change"] = unit.signed(row["mean"])
            cells["change"] += (
                f" \u00b1 {unit.number(row.high - row['mean'], 1)}" if row.high - row["mean"] > unit.least else ""
            )
            cells[_range_title(answers)] = _range(row, unit.signed)
            if len(futures.runs) > 1 and answers.sense(name) and abs(row["mean"]) > unit.least:
                cells["better in"] = chance(row.probability_better)
            rows.append(cells)
        yield f"“{answers.schemes.title(option)}” against “{answers.schemes.title(0)}”", _tidied(rows, answers)
