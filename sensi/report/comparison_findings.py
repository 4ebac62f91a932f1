"""Which scheme is better, by how much and how surely, in sentences that a client can use."""

import math
from collections.abc import Iterator

import numpy as np

from sensi.report.differences import difference, unit_beside_the_base
from sensi.report.sentences import checks_against, listed, road_name, subject_of, when_of
from sensi.report.units import units_of
from sensi.sensitivity.spread import mean_with_interval
from sensi.sensitivity.verdicts import rivals
from sensi.study.fairness import unfairness
from sensi.study.output_units import unit_of_output
from sensi.study.result import Result
from sensi.wording import amount, chance, counted, percent

_SLIGHT = 0.01  # of the gain from knowing every input
_LEAST_SHIFT = 1.0  # veh/h


def ranked_options(result: Result) -> list[int]:
    """The places of the options, with the one first that does best by the criterion."""
    answers, output = result._answers, result._answers.criterion

    def loss(option: int) -> float:
        change = answers.futures.typical(output, option)[answers.worst_moment(output, 0, option)]
        return math.inf if unfairness(answers, output, option) else -(answers.sense(output) or -1) * change

    return sorted(range(1, answers.futures.scheme_count), key=loss)


def comparison_findings(result: Result) -> Iterator[str]:
    answers, output, (first, *others) = result._answers, result._answers.criterion, ranked_options(result)
    moment = answers.worst_moment(output, 0, first)
    causes = [unfairness(answers, output, one) for one in (first, *others)]
    headline, *more = difference(result, output, first)
    if (against := checks_against(result, "leads")) and not causes[0]:
        headline += f" But it rests on what failed below: {', '.join(against).lower()}."
    yield headline
    if not causes[0] and not more:  # then one time speaks for all
        yield from _share_of_the_base(result, output, first, moment)
        yield from _certainty(result, output, first, moment)
    yield from more
    yield from (" ".join(difference(result, output, option)) for option in others)
    if not any(causes) and not more:
        yield from _best_of_all(result, output, moment)
        yield from () if against else _information(result, output, moment)
    yield from _where(result, first)
    for name in (name for name in answers.measures if name != output):
        if not causes[0] or unfairness(answers, name, first) != causes[0]:
            yield " ".join(difference(result, name, first))


def largest_shift(result: Result, option: int) -> int | None:
    """The place of the output time at which an option changes the flows most; None if those aren't known."""
    if "flow_change" not in result.maps or result.maps["flow_change"].isnull().all():
        return None
    return int(np.nansum(np.abs(result.maps["flow_change"].values[option - 1]), axis=1).argmax())


def _where(result: Result, option: int) -> Iterator[str]:
    if (moment := largest_shift(result, option)) is None or not result.network.physical:
        return
    changes = 3600 * np.nan_to_num(result.maps["flow_change"].values[option - 1, moment])
    roads = result.network.roads.index
    parts = [
        f"{verb} most on {road_name(result, roads[road])}, by {amount(abs(changes[road]))} veh/h"
        for verb, sign in (("rises", 1), ("falls", -1))
        if sign * changes[road := int((sign * changes).argmax())] >= _LEAST_SHIFT
    ]
    if parts:
        name, when = result._answers.schemes.title(option), units_of(result).when(result.times[moment])
        yield f"With “{name}”, the mean flow at {when} {', and '.join(parts)}."


def _share_of_the_base(result: Result, output: str, option: int, moment: int) -> Iterator[str]:
    answers, unit = result._answers, unit_beside_the_base(result, output, moment)
    row, futures = answers.comparison_rows(output, option).iloc[moment], answers.futures
    size, change = abs(futures.typical(output)[moment]), abs(futures.typical(output, option)[moment])
    if answers.sense(output) and size and change > unit.least and not row.low < 0 < row.high:
        low, high = (unit.number(end, 3) for end in sorted([abs(row.low), abs(row.high)]))
        sure = f"{100 * futures.analysis.confidence:g} % confidence"
        mean = f" The mean lies between {low} and {f'{high} {unit.unit}'.strip()}, with {sure}."
        whole = f"{subject_of(result, output)} {when_of(result, output, moment)}"
        yield f"That is {percent(change / size)} of {whole}.{mean * (low != high and futures.are_drawn)}"


def _certainty(result: Result, output: str, option: int, moment: int) -> Iterator[str]:
    answers, futures, name = result._answers, result._answers.futures, result._answers.schemes.title(option)
    gains = (answers.sense(output) or -1) * futures.values(output, option)[futures.runs, moment]
    if len(gains) == 1 or not gains.any():
        return
    better, worse = ("better", "worse") if answers.sense(output) else ("lower", "higher")
    shares = {better: (gains > 0).mean(), "the same": (gains == 0).mean(), worse: (gains < 0).mean()}
    row = answers.comparison_rows(output, option).iloc[moment]
    if not futures.are_drawn:
        counts = [f"{word} in {round(share * len(gains)):,}" for word, share in shares.items() if share]
        yield f"Of the {counted(len(gains), 'run')}, with “{name}” it is {', '.join(counts)}."
    elif (word := max(shares, key=shares.__getitem__)) and shares[word] == 1:
        yield f"With “{name}” it is {word} in all {len(gains):,} futures that were run."
    else:
        rest = (
            f" It is the same in {chance(shares['the same'])} of the futures, and {worse} in {chance(shares[worse])}."
        )
        likely = chance(shares[better], row.better_low, row.better_high)
        yield f"The chance that it is {better} with “{name}” is {likely}.{rest * bool(shares['the same'])}"


def _best_of_all(result: Result, output: str, moment: int) -> Iterator[str]:
    """Two options that both beat the base may still be hard to tell apart."""
    answers, futures = result._answers, result._answers.futures
    values = futures.by_scheme(output, range(futures.scheme_count))[..., moment]
    if len(values) < 3 or not answers.sense(output) or not np.ptp(values, axis=0).max() > 0:
        return
    gains = answers.sense(output) * values
    (best, second, _), cases = answers.two_best(output), "futures" if futures.are_drawn else "runs"
    share = chance((gains[best] >= gains.max(axis=0) - 1e-9 * np.abs(gains[best])).mean())
    first, other = map(answers.schemes.title, (best, second))
    lead = mean_with_interval((gains[best] - gains[second])[:, None], futures.analysis.confidence)[1][0]
    if futures.are_drawn and lead <= 0:
        yield (
            f"Of all {len(values)} schemes, “{first}” and “{other}” do best, and these runs can't tell which is better "
            f"on average. “{first}” is best or tied in {share} of the futures."
        )
        return
    how_often = f" on average, and is best or tied in {share} of the {cases}" * (len(futures.runs) > 1)
    yield f"Of all {len(values)} schemes, “{first}” does best{how_often}."


def _information(result: Result, output: str, moment: int) -> Iterator[str]:
    answers, unit, futures = result._answers, unit_of_output(result, output), result._answers.futures
    rows = answers.information_at(output, moment)
    changes = (futures.values(output, option)[futures.runs, moment] for option in range(1, futures.scheme_count))
    if not len(rows) or (not answers.sense(output) and futures.scheme_count > 2) or not any(map(np.any, changes)):
        return
    whole = rows.iloc[0]
    if whole["value"] == 0:
        yield "No survey would change the choice, as one scheme does at least as well in every future that was run."
        return
    at_most = "at most " * result._is_seeded  # that gain takes foreseeing chance too
    ranking = rows.iloc[1:].sort_values("value", ascending=False, kind="stable")
    if not len(worth := ranking[ranking["low"] > _SLIGHT * whole["value"]]):
        gain = f"Knowing them all before choosing would gain {at_most}{unit.text(whole['value'])} on average."
        yield f"No single input is clearly worth a survey. {gain}"
        return
    top, others = worth.iloc[0], rivals(worth)[1:]
    yield (
        f"Knowing “{top.factor}” before choosing would gain {unit.text(top.value)} on average ({unit.number(top.low)} "
        f"to {unit.number(top.high)}), and knowing every input {at_most}{unit.number(whole['value'])}."
        + (f" {listed(others)} may be worth as much." if others else "")
    )
