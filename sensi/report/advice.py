"""Advised detectors, as a table and in words."""

import numpy as np
import pandas as pd

from sensi.report.sentences import checks_against, road_name, subject_of
from sensi.study.result import Result
from sensi.traffic.measures.readings import READ

_NEXT_TO_NOTHING = 0.01


def advice_subject(result: Result, measure: str | None, schemes: bool) -> str:
    """What the detectors narrow, for the arguments of `advise`."""
    if not schemes:
        return f"“{measure}”" if measure else "the forecast"
    answers, output = result._answers, measure or result._answers.criterion
    best, second = map(answers.schemes.title, answers.two_best(output)[:2])
    return f"the difference in {subject_of(result, output)} between “{best}” and “{second}”"


def may_change_the_choice(result: Result) -> bool:
    """Whether the best scheme is not the same in every future."""
    answers = result._answers
    return bool((answers.information_at(answers.criterion, answers.two_best(answers.criterion)[2])["value"] > 0).any())


def advice_findings(result: Result, detectors: pd.DataFrame, subject: str) -> list[str]:
    """On the first detector for the choice of scheme, if it would tell anything that might change that choice."""
    if checks_against(result, "leads") or not may_change_the_choice(result):
        return []
    road, quantity, reduction = detectors.iloc[0]
    text = f"Measuring the {quantity} on {road_name(result, road)} would narrow {subject} by {100 * reduction:.0f} %."
    return [text] * bool(reduction >= _NEXT_TO_NOTHING)


def advice_table(result: Result, detectors: pd.DataFrame) -> pd.DataFrame:
    """For reading: numbered, with the roads' names."""
    names = result.network.roads["name"][detectors["road"]].tolist()
    table = pd.DataFrame({"detector": range(1, len(detectors) + 1), "road": detectors["road"], "name": names})
    table = table.assign(measures=detectors["quantity"]).drop(columns=[] if any(names) else "name")
    table["narrower by"] = [f"{100 * share:.0f} %" for share in detectors["reduction"]]
    remarks = np.where(np.diff(detectors["reduction"], prepend=0) < _NEXT_TO_NOTHING, "adds next to nothing", "")
    if measured := result._measurements:
        roads, known = result.network.roads.index[measured.table["road"]], np.array(READ)[measured.table["quantity"]]
        is_there = pd.MultiIndex.from_frame(detectors[["road", "quantity"]]).isin(list(zip(roads, known, strict=True)))
        remarks = np.where(is_there & (remarks == ""), "measured, but not fitted", remarks)
    return table.assign(remark=remarks) if any(remarks) else table
