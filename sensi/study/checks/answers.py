"""Whether a study's measures and its comparison of schemes say what they seem to."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from sensi.store.contents import Outputs
from sensi.study.answers import Answers
from sensi.study.checks.check import EVERY_VERDICT, FIXING, Check
from sensi.study.fairness import unfairness
from sensi.study.output_units import unit_of_output
from sensi.study.stored import Stored
from sensi.wording import counted

_RESOLVED = 0.1  # of a mean


def answer_checks(answers: Answers) -> Iterator[Check]:
    result = answers.result
    yield from _journeys(result)
    if result._schemes:
        yield _comparison(answers)
    if result._finer and result._finer.complete:
        yield _in_smaller_cells(answers, Answers(result._finer))


def _journeys(result: Stored) -> Iterator[Check]:
    """One that sets out just before the end can't finish. It fails if one had time, or if none ever finishes."""
    names = [measure.name for measure in result._measures if measure.type == "travel_time"]
    if not names:
        return
    outputs, times, when = Outputs(result._contents), result.times, result._period.when
    texts, has_failed, leads = [], False, False
    for name in names:
        values = outputs[name][~result._contents.failed_runs()]
        missing = np.isnan(values)
        if not (at := missing.any(axis=0)).any():
            continue
        had_time = at & (times[-1] - times > np.nanmax(values, initial=0.0))
        is_wrong = bool(at.all() or had_time.any())
        has_failed |= is_wrong
        leads |= is_wrong and "".join(result._record.methods[:1]).partition(":")[2] == name
        starts = [
            when(times[moment]) + f" (in {count:,} of {counted(len(values), 'run')})" * int(count < len(values))
            for moment, count in zip(np.flatnonzero(at), missing.sum(axis=0)[at], strict=True)
        ]
        later = f", or at {counted(len(starts) - 4, 'later time')}" * (len(starts) > 4)
        texts.append(f"“{name}” doesn't end within the run if it sets out at {', '.join(starts[:4])}{later}.")
    if not texts:
        yield Check("Unfinished journeys", True, "Every journey ends within the run.")
        return
    texts.append("Such a journey has no value, and its time of departure no index.")
    texts += ["That is to be expected so near the end."] * (not has_failed)
    texts += ["Add later output times, or see whether a road on its way is closed or jammed."] * has_failed
    yield Check("Unfinished journeys", not has_failed, " ".join(texts), EVERY_VERDICT if leads else FIXING)


def _comparison(answers: Answers) -> Check:
    texts: dict[str, str] = {}  # by cause, which may hold for many outputs
    for option, output in product(range(1, answers.futures.scheme_count), [answers.criterion, *answers.measures]):
        if cause := unfairness(answers, output, option):
            pair = f"“{answers.schemes.title(option)}” and “{answers.schemes.title(0)}”"
            texts.setdefault(cause, f"{pair} can't be compared by “{output}”: {cause}")
    fair = "Every scheme meets the same futures, and none gains by trips or journeys that its numbers leave out."
    return Check("Comparison", not texts, " ".join(texts.values()) or fair, FIXING)


def _in_smaller_cells(answers: Answers, finer: Answers) -> Check:
    """The means that the report gives, on the runs that both studies have."""
    result, changes = answers.result, []
    runs = np.intersect1d(answers.futures.runs, finer.futures.runs)
    cases = [(name, 0) for name in answers.measures if name in finer.measures]
    cases += [(answers.criterion, option) for option in range(1, answers.futures.scheme_count)]
    for output, option in (case for case in cases if case[0] in finer.result.outputs):
        moment, unit = answers.worst_moment(output, 0, option), unit_of_output(result, output)
        before, after = (one.futures.values(output, option)[runs, moment].mean() for one in (answers, finer))
        if (moved := abs(after - before) / (max(abs(before), abs(after)) or 1)) > 0:
            what = f"the difference in “{output}” with “{answers.schemes.title(option)}”" if option else f"“{output}”"
            changes.append((moved, f"{what} goes from {unit.number(before, 3)} to {unit.text(after, 3)}"))
    moved, text = max(changes, default=(0.0, "no measure or difference changes"))
    advice = " Take smaller cells (cells_per_road or cell_length) until it settles." * bool(moved > _RESOLVED)
    return Check(
        "Resolution of the answers",
        not advice,
        f"With cells half as long, {text}{', the most of any' * bool(changes[1:])}.{advice}",
    )
