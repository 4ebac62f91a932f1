"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from ruamel.yaml import YAML

from sensi.errors import InputError
from sensi.inputs.tables import csv_bytes
from sensi.inputs.urls import redact
from sensi.report import pictures, plot
from sensi.report.advice import advice_findings, advice_subject, advice_table, may_change_the_choice
from sensi.report.export import summary_tables
from sensi.report.findings import answer_findings, findings, sensitivity_findings
from sensi.report.index_plots import rows_like
from sensi.report.map_data import map_data
from sensi.report.stamp import stamp
from sensi.study.advise import advise
from sensi.study.answer_tables import comparison_summaries, measure_summary
from sensi.study.measurements.summaries import error_summary, factor_summary
from sensi.study.result import Result
from sensi.study.summary import method_table

_SHOWN_ROWS, _SHOWN_FACTORS = 20, 300
_EMBEDDED_CELLS = 100_000  # a larger table is left to `sensi export`


def write_report(result: Result, path: str | Path) -> Path:
    """Write a result's report, as one HTML file that needs nothing else. Returns its absolute path.

    Args:
        result: A study. An incomplete one gets a page that says so, and lists its failed runs.
        path: The file to write; its folder is made if need be.

    >>> sensi.write_report(sensi.open_result("quickstart.zarr"), "report.html").name
    'report.html'
    """
    script, style, template = map(_asset, ("map.js", "page.css", "page.html"))
    small = {name: table for name, table in summary_tables(result).items() if table.size <= _EMBEDDED_CELLS}
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        result=result,
        record=result.record,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=style,
        spec=_as_yaml(result.record["spec"]),
        failures=_cells(result.failures),
        downloads={name: pictures.data_url("text/csv", csv_bytes(table)) for name, table in small.items()},
        **(_contents(result) if result.complete else {}),
    )
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page + stamp(result, page), encoding="utf-8")
    return path


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _contents(result: Result) -> dict[str, Any]:
    ranking = result.ranking().dropna(subset="value")
    has_stages = len(ranking) and rows_like(result.convergence, ranking)["samples"].nunique() > 1
    caption = "The ranking on the first part of the sample. Lines that level off have settled."
    tables = (method_table(result, method) for method in result.record["methods"])
    repeats, answers = result.repeats.items(), answer_findings(result)
    compared = list(comparison_summaries(result._answers)) if result._schemes else []
    return {
        "findings": answers or findings(result),
        "sensitivity": sensitivity_findings(result) if answers and result.record["methods"] else [],
        "comparisons": [(title, _cells(table, None)) for title, table in compared],
        "comparison_pictures": list(pictures.of_the_comparison(result)) if compared else [],
        "measures": _cells(measure_summary(result._answers)[1], None) if result._measures else None,
        "measure_pictures": list(pictures.of_the_measures(result)),
        "route_pictures": list(pictures.of_the_routes(result)),
        "pictures": list(pictures.overview(result)) if len(ranking) else [],
        "factor_pictures": list(pictures.against_factors(result, ranking)),
        "convergence": pictures.picture("As the sample grows", caption, plot.convergence(result))
        if has_stages
        else None,
        "tables": [(title, _cells(table)) for title, table in tables],
        "fit": None if result.record["observed_by_road"] is None else _cells(result.fit.head(5)),
        "repeats": {label: findings(one)[0] if one.complete else "It is incomplete." for label, one in repeats},
        "validation": _validation(result) if result._measurements else None,
        "calibration": _calibration(result) if result._fit else None,
        "advice": _advice(result) if result._fitted_factors or result._schemes else None,
        "checks": result._checks,
        "map": map_data(result, pictures.most_uncertain_time(result)),
    }


def _validation(result: Result) -> dict[str, Any]:
    title, table = error_summary(result._validation)
    drawn = {"wide": list(pictures.of_the_speeds(result)), "pictures": list(pictures.of_the_fit(result))}
    return {"title": title, "rows": _cells(table), "faults": result._validation.measurements.faults, **drawn}


def _calibration(result: Result) -> dict[str, Any]:
    title, table = factor_summary(result._validation, _SHOWN_FACTORS)
    caption = (
        "A short bar is an input that the measurements pin down. An orange one was pushed to the edge of its range."
    )
    picture = pictures.picture("Before and after the fit", caption, plot.calibration(result))
    return {"title": title, "rows": _cells(table, None), "picture": picture}


def _advice(result: Result) -> dict[str, Any] | None:
    """For the choice of scheme if that can be narrowed, and otherwise for a calibration's forecast."""
    for schemes in [True] * bool(result._schemes) + [False] * bool(result._fitted_factors):
        try:
            detectors = advise(result, schemes=schemes)
        except InputError:  # too few fields are kept, or nothing is left to measure
            continue
        subject, table = advice_subject(result, None, schemes), advice_table(result, detectors)
        said = advice_findings(result, detectors, subject) if schemes else []
        picture = pictures.picture("On the map", "", plot.advice(result, detectors))
        is_settled = schemes and not may_change_the_choice(result)
        return {"subject": subject, "findings": said, "settled": is_settled, "rows": _cells(table), "picture": picture}
    return None


def _cells(table: pd.DataFrame, rows_shown: int | None = _SHOWN_ROWS) -> list[list[str]]:
    """The header, and then the first rows."""
    table = table.iloc[:rows_shown, :12].reset_index(drop=not table.index.name, allow_duplicates=True)
    rows = table.astype(object).to_numpy().tolist()
    body = [[f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    return [list(map(str, table.columns)), *body]


def _as_yaml(spec: dict[str, Any]) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(spec, text := io.StringIO())
    return redact(text.getvalue())
