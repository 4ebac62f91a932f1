"""What to tell of runs that failed."""

from collections.abc import Mapping

from sensi.errors import some_of
from sensi.study.prepare import Prepared

_NAMED_RUNS = 5
_NAMED_FACTORS = 8


def failure_message(study: Prepared, failures: Mapping[int, str], outcome: str, needs_nominal: bool = True) -> str:
    lines = [f"{len(failures):,} of {len(study.sample.runs):,} runs failed, so {outcome}."]
    for run, error in list(failures.items())[:_NAMED_RUNS]:
        codes = zip(study.factors.items(), study.sample.runs[run].tolist(), strict=True)
        values = [f"{name}={law.decode(code)!r}" for (name, law), code in codes]
        lines.append(f"  run {run} ({some_of(values, _NAMED_FACTORS)}): {error}")
    if len(failures) > _NAMED_RUNS:
        lines.append(f"  and {len(failures) - _NAMED_RUNS:,} more; `sensi export` lists them all.")
    if needs_nominal and 0 in failures:
        lines.append("Run 0 is the nominal run, which every distance needs. Mend it, and run again to retry.")
    elif study.analysis.drop_failed:
        lines.append("Too few are left to drop them. Mend them, and run again to retry.")
    else:
        lines.append(
            "Run again to retry only these, or add --drop-failed (analysis.drop_failed) to leave their rows out."
        )
    return "\n".join(lines)
