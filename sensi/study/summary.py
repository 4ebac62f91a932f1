"""A result in a few tables: for the terminal, and for a notebook."""

from html import escape

import pandas as pd

from sensi.sensitivity.chance import CHANCE
from sensi.study.checks.check import Check
from sensi.study.stored import Stored
from sensi.wording import counted, decimals_for, interval

_SHOWN_FACTORS = 15
_SHOWN_TIMES = 6
_SHOWN_FITS = 5
_FOR_ONE_NUMBER = ("sobol", "morris", "fast", "rbd_fast", "delta", "pawn")
_NOTED = (
    "Resolution",
    "Traffic",
    "Detectors",
    "Chance",
    "Note",
)  # other checks that only inform are left to the report

Section = tuple[str, pd.DataFrame | None]


def as_text(result: Stored, checks: list[Check], opening: list[Section]) -> str:
    parts = [
        title if table is None else f"{title}\n{aligned(table)}" for title, table in _sections(result, checks, opening)
    ]
    return "\n\n".join(parts)


def as_html(result: Stored, checks: list[Check], opening: list[Section]) -> str:
    parts = [
        f"<p>{escape(title)}</p>{'' if table is None else table.to_html(index=False, border=0, justify='left')}"
        for title, table in _sections(result, checks, opening)
    ]
    # These classes keep a notebook from typesetting a name such as $x_1$.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _sections(result: Stored, checks: list[Check], opening: list[Section]) -> list[Section]:
    if not result.complete:
        return [(f"{result.name}: {note}", None) for note in result.notes]
    record, runs = result.record, len(result._contents.tables.run_rows)
    sections: list[Section] = [
        (f"{result.name}: {counted(runs, 'run')}, {counted(len(result.times), 'output time')}", None)
    ]
    sections += opening
    for method in record["methods"]:
        sections.append(method_table(result, method))
    if record["methods"] and len(result.times) > 1:
        sections.append(_over_time(result))
    if record["observed_by_road"] is not None:
        nearest = result.fit.head(_SHOWN_FITS).iloc[:, :8].reset_index(allow_duplicates=True)
        sections.append(
            (
                "Runs nearest to the observed field",
                nearest.map(lambda value: f"{value:.4g}" if isinstance(value, float) else value),
            )
        )
    if record["audit"]["audited"]:
        audit = record["audit"]
        text = f"HiGHS solved {counted(audit['audited'], 'distance')} again; the largest relative disagreement is "
        sections.append((f"{text}{audit['largest_disagreement']:.1e}.", None))
    remarks = [f"Note: {check.text}" for check in checks if check.passed is None and check.name in _NOTED]
    remarks += [
        f"{check.name}: {check.text}" for check in checks if check.name.startswith("Resolution") and check.passed
    ]
    remarks += [f"Failed check, {check.name.lower()}: {check.text}" for check in checks if check.failed]
    return sections + [(remark, None) for remark in remarks]


def method_table(result: Stored, method: str) -> tuple[str, pd.DataFrame]:
    rows = result.overall[result.overall["method"] == method]
    ranked = list(dict.fromkeys([*result.ranking(method)["factor"], *rows["factor"]]))
    table = pd.DataFrame({"factor": ranked[:_SHOWN_FACTORS]})
    for statistic, group in rows.groupby("statistic", sort=False):
        places = decimals_for(group["value"])
        cells = {row.factor: interval(row.value, row.low, row.high, places) for row in group.itertuples()}
        table[statistic] = [cells.get(factor, "") for factor in table["factor"]]
    is_range = method.partition(":")[0] in ("sweep", "scenarios")
    if is_range and (output := method.partition(":")[2]) in result.outputs:
        changes = _final_changes(result, output)
        table["change at the end"] = [changes.get(factor, "") for factor in table["factor"]]
    intervals = "ranges" if is_range else f"{100 * result.record['analysis']['confidence']:g} % intervals"
    shown = f"; the first {_SHOWN_FACTORS} of {len(ranked)}" if len(ranked) > _SHOWN_FACTORS else ""
    return f"Method '{method}' over the whole period, with {intervals}{shown}{_reading(result, method)}", table


def _reading(result: Stored, method: str) -> str:
    """What a method's name doesn't say of its numbers."""
    name, _, target = method.partition(":")
    is_of_a_distance = name in _FOR_ONE_NUMBER and target not in result.outputs
    floor = result.diagnostics.query("method == @method and name == 'noise_floor' and time != time")["value"].dropna()
    text = "; it is of each run's distance from the nominal one" * is_of_a_distance
    return text + (f"; an input with no effect scores about {floor.iloc[0]:.2f}" if len(floor) else "")


def _final_changes(result: Stored, output: str) -> dict[str, str]:
    """By scenario or swept factor, from the nominal run and with their sign, which an index lacks."""
    values, tables = result.outputs[output].values[:, -1], result._contents.tables
    runs = {name: [run] for name, run in result._record.scenarios.items()}
    if not runs:
        codes, rows = tables.factor_values[tables.run_rows], tables.sample_runs
        runs = {name: rows[codes[rows, at] != codes[0, at]].tolist() for at, name in enumerate(result._drawn_factors)}
    runs |= {CHANCE: result._reseeded.tolist()} if result._is_seeded else {}
    changes = {name: pd.Series(values[own] - values[0]).dropna() for name, own in runs.items()}
    places = decimals_for(values - values[0])
    ends = {
        name: [f"{one:+z.{places}f}" for one in (own.min(), own.max())] for name, own in changes.items() if len(own)
    }
    return {name: " to ".join(dict.fromkeys(texts)) for name, texts in ends.items()}


def _over_time(result: Stored) -> Section:
    ranking, times = result.ranking().head(_SHOWN_FACTORS), result.times
    method, statistic = result.record["methods"][0], ranking["statistic"].iloc[0] if len(ranking) else ""
    rows = result.indices[(result.indices["method"] == method) & (result.indices["statistic"] == statistic)]
    table, places = pd.DataFrame({"factor": ranking["factor"]}), decimals_for(rows["value"])
    start = result._period.start
    for time in times[::-1][:: -(-len(times) // _SHOWN_TIMES)][::-1]:
        values = rows[rows["time"] == time].set_index("factor")["value"]
        table[start.clock(time) if start else f"t={time:g}{' s' * result.network.physical}"] = [
            "-" if pd.isna(values[factor]) else f"{values[factor]:z.{places}f}" for factor in table["factor"]
        ]
    return f"{statistic} of method '{method}' over time", table


def aligned(table: pd.DataFrame) -> str:
    rows = [list(map(str, table.columns)), *table.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
