"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
import io
import warnings
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from ruamel.yaml import YAML

from sensi.inputs.tables import csv_bytes
from sensi.inputs.urls import redact
from sensi.report import plot
from sensi.report.export import summary_tables
from sensi.report.figures import frame
from sensi.report.findings import findings
from sensi.report.index_plots import rows_like
from sensi.report.map_data import map_data
from sensi.study.result import Result
from sensi.study.summary import method_table

_PLOTTED_FACTORS = 6
_SHOWN_ROWS = 20
_EMBEDDED_CELLS = 100_000  # a larger table is left to `sensi export`


class Picture(NamedTuple):
    title: str
    caption: str
    source: str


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
        downloads={name: _data_url("text/csv", csv_bytes(table)) for name, table in small.items()},
        **(_contents(result) if result.complete else {}),
    )
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")
    return path


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _contents(result: Result) -> dict[str, Any]:
    ranking = result.ranking().dropna(subset="value")
    has_stages = len(ranking) and rows_like(result.convergence, ranking)["samples"].nunique() > 1
    caption = "The ranking on the first part of the sample. Lines that level off have settled."
    tables = (method_table(result, method) for method in result.record["methods"])
    repeats = result.repeats.items()
    return {
        "findings": findings(result),
        "pictures": list(_overview(result)) if len(ranking) else [],
        "factor_pictures": list(_against_factors(result, ranking)),
        "convergence": _picture("As the sample grows", caption, plot.convergence(result)) if has_stages else None,
        "tables": [(title, _cells(table)) for title, table in tables],
        "fit": None if result.record["observed_by_road"] is None else _cells(result.fit.head(5)),
        "repeats": {label: findings(one)[0] if one.complete else "It is incomplete." for label, one in repeats},
        "checks": result._checks,
        "map": map_data(result, _most_uncertain_time(result)),
    }


def _overview(result: Result) -> Iterator[Picture]:
    method = result.record["methods"][0].partition(":")[0]
    lines = {"sweep": "Lines span each input's values.", "scenarios": "", "fast": "Lines are not confidence intervals."}
    confidence = result.record["analysis"]["confidence"]
    intervals = lines.get(method, f"Lines are {100 * confidence:g} % intervals, of sampling only.")
    both = " The total index is all that an input takes part in; the first-order one, what it decides alone."
    caption = f"A longer bar matters more. {intervals}" + both * (result.ranking()["statistic"].iloc[0] == "ST")
    yield _picture("Which inputs matter", caption, plot.ranking(result))
    if len(result.times) > 1:
        yield _picture("When they matter", "The same measure at each time.", plot.indices_over_time(result))
    if len(result.draws):
        caption = "How far the runs are from the nominal one."
        yield _picture("How uncertain the forecast is", caption, plot.spread_over_time(result))
    elif len(result.times) > 1:
        caption = "The runs furthest from the nominal one."
        yield _picture("How far the traffic moves", caption, plot.distance_over_time(result))
    if result.record["places"].keys() & set(result.ranking()["factor"]):
        yield _picture("The ranking on the map", "Over the whole period.", plot.ranking_map(result))
    elif (leader := result.ranking()["factor"].iloc[0]) in result.maps["factor"].values.tolist():
        picture = plot.road_map(result, leader, _most_uncertain_time(result))
        yield _picture(f"Where “{leader}” acts", "The map below has every input and time.", picture)


def _most_uncertain_time(result: Result) -> float:
    return float(result.to_nominal().mean().idxmax())


def _against_factors(result: Result, ranking: pd.DataFrame) -> Iterator[Picture]:
    if not len(ranking) or result.record["scenarios"] or (result.record["places"] and not len(result.draws)):
        return
    groups = {name: law.get("group") or name for name, law in result.record["factors"].items()}
    leaders = ranking["factor"].head(_PLOTTED_FACTORS)
    factors = [name for leader in leaders for name in groups if leader in (name, groups[name])]
    time = _most_uncertain_time(result)
    for factor in factors[:_PLOTTED_FACTORS]:
        yield _picture(factor, "", plot.distance_over_factor(result, factor, time, ax=frame(None, 4.2, 3.2)[1]))


def _picture(title: str, caption: str, figure: Figure) -> Picture:
    """The browser sets the text, so it shows letters that matplotlib's font lacks."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sensi"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        for ax in figure.axes:
            for collection in ax.collections:
                collection.set_rasterized(len(collection.get_paths()) > 2000)
        no_metadata = dict.fromkeys(["Date", "Creator", "Type"])
        figure.savefig(drawing := io.BytesIO(), format="svg", dpi=200, metadata=no_metadata)
    return Picture(title, caption, _data_url("image/svg+xml", drawing.getvalue()))


def _data_url(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The header, and then the first rows."""
    table = table.head(_SHOWN_ROWS).iloc[:, :12].reset_index(drop=not table.index.name, allow_duplicates=True)
    rows = table.astype(object).to_numpy().tolist()
    body = [[f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    return [list(map(str, table.columns)), *body]


def _as_yaml(spec: dict[str, Any]) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(spec, text := io.StringIO())
    return redact(text.getvalue())
