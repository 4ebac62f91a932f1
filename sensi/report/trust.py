"""The checks that tell a reader whether to trust a result."""

from collections.abc import Iterator
from typing import NamedTuple

from sensi.report.index_plots import rows_like
from sensi.study.result import Result
from sensi.study.wording import counted

_NEGATIVE_TYPE_LIMIT = 0.01


class Check(NamedTuple):
    title: str
    passed: bool | None  # None: for information
    text: str


def checks(result: Result) -> Iterator[Check]:
    record, failed = result.record, len(result.failures)
    dropped = (
        f"{counted(failed, 'run')} of {len(result.runs):,} failed and were left out. The indices describe the rest."
    )
    yield Check("Runs", not failed, dropped if failed else f"All {counted(len(result.runs), 'run')} succeeded.")
    yield from _convergence(result)
    if (audit := record["audit"])["audited"]:
        yield Check(
            "Audit",
            audit["largest_disagreement"] <= audit["tolerance"],
            f"The HiGHS solver computed {counted(audit['audited'], 'distance')} again, chosen at random. The largest "
            f"relative disagreement is {audit['largest_disagreement']:.0e}; the limit is {audit['tolerance']:.0e}.",
        )
    shares = result.diagnostics.query("name == 'negative_type_share'")["value"].dropna()
    if len(shares):
        yield Check(
            "Negative type",
            shares.max() <= _NEGATIVE_TYPE_LIMIT,
            f"The indices are true shares if the distances are of “negative type”. Among the first runs, at most "
            f"{100 * shares.max():.2f} % of their spectrum is not; "
            f"up to {100 * _NEGATIVE_TYPE_LIMIT:.0f} % is harmless.",
        )
    mass = (
        f" All distances are divided by {record['mass']:,.6g} vehicles, the nominal run's peak."
        if record["mass"]
        else ""
    )
    yield Check("Distance", None, record["distance"]["explanation"] + mass)
    if record["time_step"]:
        step = f"{record['time_step']:.3g}{' s' * result.network.physical}"
        cells = counted(len(result.network.cell_lengths), "cell")
        yield Check("Simulation", None, f"Every run used the same {cells} and the same time steps, of at most {step}.")
    yield from (Check("Note", None, note) for note in result.notes)


def _convergence(result: Result) -> Iterator[Check]:
    ranking = result.ranking().dropna(subset="value")
    stages = rows_like(result.convergence, ranking).dropna(subset="value") if len(ranking) else ranking
    if len(stages) and len(sizes := sorted(stages["samples"].unique())) > 1:
        half, whole = (stages[stages["samples"] == size].set_index("factor") for size in sizes[-2:])
        whole = whole.loc[half.index]
        outside = int(((whole["value"] < half["low"]) | (whole["value"] > half["high"])).sum())
        yield Check(
            "Convergence",
            outside <= len(half) / 10,
            f"From {sizes[-2]:,} to {sizes[-1]:,} samples, the indices moved by at most "
            f"{(whole['value'] - half['value']).abs().max():.2g}, and {outside or 'none'} of {len(half)} "
            f"left the earlier interval. The widest interval is now {(whole['high'] - whole['low']).max():.2g}.",
        )
