"""What makes a scheme look better than it is: traffic or futures that its numbers leave out."""

import numpy as np

from sensi.study.answers import Answers
from sensi.study.checks.traffic import NONE_CUT_OFF
from sensi.wording import amount, counted

_TIME_TOTALS = ("vehicle_hours", "delay")


def unfairness(answers: Answers, output: str, option: int) -> str:
    """Why an option can't be compared with the base by an output, and what to do; empty if it can."""
    tests = (_failed_runs, _cut_off_trips, _unfinished_journeys, _traffic_left_over)
    return next(filter(None, (test(answers, output, option) for test in tests)), "")


def _seemingly_best(answers: Answers, output: str, option: int) -> tuple[int, int]:
    """Of the two schemes, the one with less of an output, and the other."""
    mean = answers.comparison_rows(output, option)["mean"].iloc[answers.worst_moment(output, 0, option)]
    return (option, 0) if mean < 0 else (0, option)


def _failed_runs(answers: Answers, output: str, option: int) -> str:
    failed, runs = answers.result._contents.failed_runs(), answers.futures.all_runs
    if not (count := int((failed[runs] != failed[runs + option]).sum())):
        return ""
    more = answers.schemes.title(option if failed[runs + option].sum() > failed[runs].sum() else 0)
    return (
        f"{count:,} of {counted(len(runs), 'future')} failed under only one of the two, mostly “{more}”, and those "
        "that are left may flatter it. Mend the runs that failed."
    )


def _cut_off_trips(answers: Answers, output: str, option: int) -> str:
    result, futures = answers.result, answers.futures
    if not result._is_traffic_model or "cut_off" not in result.outputs or output == "cut_off":
        return ""
    trips, made = (futures.by_scheme(name, [0, option])[..., -1] for name in ("cut_off", "entered"))
    least, advice = NONE_CUT_OFF * (made + trips).max(), "Trips that aren't made take no time. Give them a way."
    if np.abs(change := trips[1] - trips[0]).max() > least:
        worse, other = map(answers.schemes.title, (option, 0) if change.mean() > 0 else (0, option))
        return f"“{worse}” leaves {amount(abs(change.mean()))} more trips with no way than “{other}” does. {advice}"
    closes = answers.schemes.factor in result._closing_factors
    if trips.max() > least and closes and "Trips with no way" not in {doubt.name for doubt in result._doubts}:
        return f"each leaves {amount(trips.mean())} trips with no way, which may not be the same ones. {advice}"
    return ""


def _unfinished_journeys(answers: Answers, output: str, option: int) -> str:
    if output not in answers.measures:
        return ""
    missing = {place: answers.measure_rows(output, place)["unfinished"].to_numpy() for place in (0, option)}
    best, other = _seemingly_best(answers, output, option)
    if (missing[0] + missing[option]).all():
        return "under one scheme or both, it doesn't always end within the run. Add later output times."
    if (is_more := missing[best] > missing[other]).any():
        when = answers.result._period.when(answers.result.times[is_more.argmax()])
        return f"with “{answers.schemes.title(best)}”, more journeys don't end within the run, first those at {when}."
    return ""


def _traffic_left_over(answers: Answers, output: str, option: int) -> str:
    """If those who are still on their way could use up the saving in as long again."""
    result, futures = answers.result, answers.futures
    if not result._is_traffic_model or output not in _TIME_TOTALS:
        return ""
    best, other = _seemingly_best(answers, output, option)
    left, hours = answers.vehicles_left, futures.values("vehicle_hours")[:, -1]
    more = (left[futures.runs + best] - left[futures.runs + other]).mean()
    saved = (hours[futures.runs + other] - hours[futures.runs + best]).mean()
    period = (result.times[-1] - result._warm_up) / (3600 if result.network.physical else 1)
    if not 1e-6 * hours[futures.runs].mean() < saved < more * period:
        return ""
    return (
        f"“{answers.schemes.title(best)}” seems quicker, but leaves {amount(more)} more vehicles on their way at the "
        "end, whose further time isn't counted. Add later output times, until the traffic has cleared."
    )
