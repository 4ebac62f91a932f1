"""Whether the journeys of a study's measures end within its runs."""

from collections.abc import Iterator

import numpy as np

from sensi.store.contents import Outputs
from sensi.study.checks.check import EVERY_VERDICT, FIXING, Check
from sensi.study.stored import Stored
from sensi.wording import counted

NAME = "Unfinished journeys"


def journey_checks(result: Stored) -> Iterator[Check]:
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
        yield Check(NAME, True, "Every journey ends within the run.")
        return
    texts.append("Such a journey has no value, and its time of departure no index.")
    texts += ["Add later output times, or see whether a road on its way is closed or jammed."] * has_failed
    yield Check(NAME, not has_failed, " ".join(texts), EVERY_VERDICT if leads else FIXING)
