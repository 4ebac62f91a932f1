"""The `sensi` command. Each command imports what it needs, so that --help is quick."""

import atexit
import gc
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sensi.errors import InputError, StudyError
from sensi.version import __version__

if TYPE_CHECKING:
    from sensi.study.result import Result

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

_FOR_THE_REPORT = ("matplotlib", "sensi.report.page", "xarray", "dask.array")


def _option(name: str, value: str, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=value, help=text, show_default=False, **more)


def _flag(name: str, text: str, **more: Any) -> Any:
    return typer.Option(name, help=text, **more)


SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A study in YAML.")]
StoreUrl = Annotated[str, typer.Argument(metavar="STORE", help="A study's store: a folder or a URL.")]
Settings = Annotated[list[str] | None, _option("--set", "KEY=VALUE", "Change a value: design.samples=512.")]
ReadSettings = Annotated[list[str] | None, _option("--set", "OPTION=VALUE", "How to read it: length_unit=ft.")]
Workers = Annotated[int | None, _option("--workers", "N", "Local worker processes; one per core by default.", min=1)]
Scheduler = Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on this Dask scheduler.")]
Tls = Annotated[Path | None, _option("--tls", "FOLDER", "The scheduler's ca.pem, cert.pem and key.pem.")]
ClusterFile = Annotated[Path | None, _option("--cluster", "FILE", "Start workers on a job queue or Kubernetes.")]
ReportFile = Annotated[Path | None, _option("--report", "FILE", "Where the report goes; beside STORE by default.")]
DropFailed = Annotated[bool, _flag("--drop-failed", "Leave out the rows of failed runs, and say how many.")]
CheckResolution = Annotated[bool, _flag("--check-resolution", "Run it in cells half as long too, and compare.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sensi {__version__}")
        raise typer.Exit


@app.callback()
def _sensi(version: Annotated[bool, _flag("--version", "Print the version.", callback=_print_version)] = False) -> None:
    """Which uncertain inputs a traffic forecast depends on, when and where.

    Exit status: 0 done, 2 bad input, 1 failed, 130 interrupted.
    """


@app.command()
def run(
    spec: SpecFile,
    out: Annotated[str | None, _option("--out", "STORE", "A folder or URL; SPEC's name with .zarr by default.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls: Tls = None,
    cluster: ClusterFile = None,
    dry_run: Annotated[bool, _flag("--dry-run", "Print the cluster's job script or manifest, and stop.")] = False,
    settings: Settings = None,
    drop_failed: DropFailed = False,
    check_resolution: CheckResolution = False,
    report: ReportFile = None,
    no_report: Annotated[bool, _flag("--no-report", "Write no report.")] = False,
) -> None:
    """Run a study, or what its store still lacks, and print the indices."""
    from sensi.cluster.forker import head_start
    from sensi.cluster.placement import Placement

    placement = Placement(workers=workers, scheduler=scheduler, tls=tls, cluster=cluster)
    out = out or f"{spec.stem}.zarr"
    with _resumable(), head_start() if placement.is_local and not Path(out).exists() else nullcontext():
        from sensi.study.study import Study

        flags = {"analysis.drop_failed": drop_failed, "check_resolution": check_resolution}
        study = Study.from_file(spec, _parsed(settings) | {key: True for key, is_set in flags.items() if is_set})
        if dry_run:
            if cluster is None:
                raise InputError("--dry-run needs --cluster FILE. To validate a spec, use sensi check.")
            from sensi.cluster.connect import dry_run as job_text

            print(job_text(cluster))
            return
        result = study._run(out, placement, True, () if no_report else _FOR_THE_REPORT)
        _print_result(result)
        if not no_report:
            _write_report(result, report, keeps_current=True)


@app.command()
def check(spec: SpecFile, settings: Settings = None, workers: Workers = None) -> None:
    """Validate a spec; print its runs and pairs, and the estimated time, memory and disk."""
    from sensi.study.study import Study

    study = Study.from_file(spec, _parsed(settings))
    print(f"{study.name}: the spec is valid.\n{study.check(workers)}")


@app.command()
def status(store: StoreUrl) -> None:
    """Say how far a store has come, and name any failed runs."""
    from sensi.study.status import describe_store

    text, has_failed = describe_store(store)
    print(text)
    raise typer.Exit(int(has_failed))


@app.command()
def analyze(
    store: StoreUrl,
    methods: Annotated[list[str] | None, _option("--method", "NAME", "A method to add: pawn, sobol:delay.")] = None,
    metrics: Annotated[list[str] | None, _option("--metric", "NAME", "A distance to add: l2, linf.")] = None,
    drop_failed: DropFailed = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls: Tls = None,
    cluster: ClusterFile = None,
) -> None:
    """Add methods or metrics from the stored fields, without simulating."""
    with _resumable():
        from sensi.study.analyze import analyze as add

        placement = {"workers": workers, "scheduler": scheduler, "tls": tls, "cluster": cluster}
        _print_result(add(store, methods or (), metrics or (), drop_failed=drop_failed, **placement))  # type: ignore[arg-type]


@app.command()
def advise(
    store: StoreUrl,
    count: Annotated[int, _option("--count", "N", "How many detectors; 3 by default.")] = 3,
    measure: Annotated[
        str | None, _option("--measure", "NAME", "Narrow this measure or output, not all traffic.")
    ] = None,
    schemes: Annotated[bool, _flag("--schemes", "Narrow the difference between the two best schemes.")] = False,
    errors: Annotated[
        list[str] | None, _option("--error", "QUANTITY=SIZE", "Of a reading: flow=60veh/h, speed=10%.")
    ] = None,
    draw: Annotated[Path | None, _option("--draw", "PICTURE", "Where the map goes; beside STORE by default.")] = None,
) -> None:
    """Say which detectors would most narrow the forecast, and draw them on the map."""
    from sensi.report import plot
    from sensi.report.advice import advice_subject, advice_table
    from sensi.report.figures import save_figure
    from sensi.study.advise import advise as best
    from sensi.study.result import Result
    from sensi.study.settings import parse_settings
    from sensi.study.summary import aligned
    from sensi.wording import paragraph

    result, error = Result(store), parse_settings(errors or [], "--error")
    detectors = best(result, count, measure=measure, schemes=schemes, error=error)
    subject = advice_subject(result, measure, schemes)
    print(f"The detectors that would most narrow {subject}; each figure includes those above")
    print(aligned(advice_table(result, detectors)))
    if failed := [check.name.lower() for check in result._checks if check.failed]:
        print(
            paragraph(f"This rests on the study's runs, which failed some checks: {', '.join(failed)}. See its report.")
        )
    save_figure(plot.advice(result, detectors), draw := draw or _beside(result, "-advice.png"))
    print(f"Map: {draw}")


@app.command()
def report(
    store: StoreUrl, out: Annotated[Path | None, _option("--out", "FILE", "Beside STORE by default.")] = None
) -> None:
    """Write one HTML file that shows which inputs matter, when and where."""
    _write_report(_opened(store), out)


@app.command()
def export(
    store: StoreUrl, out: Annotated[Path | None, _option("--out", "FOLDER", "Beside STORE by default.")] = None
) -> None:
    """Write every table as CSV, and the results per road as CSV, GeoJSON and a GeoPackage."""
    from sensi.inputs.geopackage import NEEDS_EXTRA, can_write_layers
    from sensi.report.export import export_tables

    result = _opened(store)
    with warnings.catch_warnings(record=True) as caught:
        print(*export_tables(result, out or _beside(result, "-tables")), sep="\n")
    for warning in caught:
        print(f"sensi: {warning.message}", file=sys.stderr)
    if not can_write_layers():
        print(f"sensi: {NEEDS_EXTRA}", file=sys.stderr)


@app.command()
def network(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A network file, or the folder that holds one.")],
    settings: ReadSettings = None,
    draw: Annotated[Path | None, _option("--draw", "PICTURE", "Draw it, as .png, .svg or .pdf.")] = None,
    gmns: Annotated[Path | None, _option("--gmns", "FOLDER", "Export it as GMNS.")] = None,
    gpkg: Annotated[Path | None, _option("--gpkg", "FILE", "Export it as a GeoPackage.")] = None,
) -> None:
    """Print what was read from a network file, and what was assumed and repaired."""
    from sensi.network.export import describe, write_gmns, write_network_geopackage
    from sensi.network.read import read_network

    roads = read_network(file, **_parsed(settings))
    print(describe(roads))
    if draw:
        from sensi.report import plot
        from sensi.report.figures import save_figure

        save_figure(plot.network(roads), draw)
        print(f"Picture: {draw}")
    if gmns:
        write_gmns(roads, gmns)
        print(f"GMNS: {gmns}")
    if gpkg:
        if warning := write_network_geopackage(roads, gpkg):
            print(f"sensi: {warning}", file=sys.stderr)
        print(f"GeoPackage: {gpkg}")


@app.command()
def init(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A network, or a corridor's detectors; a small grid by default."),
    ] = None,
    out: Annotated[Path, _option("--out", "SPEC", "study.yaml by default.")] = Path("study.yaml"),
    settings: ReadSettings = None,
    demo: Annotated[bool, _flag("--demo", "Write an invented town, with trips, signals and two schemes.")] = False,
) -> None:
    """Write a commented starter study that runs as it is."""
    from sensi.study.starters.write import write_starter
    from sensi.wording import paragraph

    for remark in write_starter(out, file, _parsed(settings), demo):
        print(paragraph(remark))
    print(f"Wrote {out}. Next: sensi run {shlex.quote(str(out))}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a spec, with which an editor completes and checks it."""
    from sensi.study.json_schema import schema_text

    print(schema_text(), end="")


def _parsed(settings: list[str] | None) -> dict[str, Any]:
    from sensi.study.settings import parse_settings

    return parse_settings(settings or [])


def _opened(store: str) -> "Result":
    from sensi.study.result import Result

    if not (result := Result(store)).complete:
        print(f"sensi: {result.notes[-1]}", file=sys.stderr)
    return result


def _print_result(result: "Result") -> None:
    from sensi.store.record import FINER

    for label, each in [("", result), *result.repeats.items()]:
        if not label or (each is not result and label != FINER):  # a check speaks for the finer one
            print(f"\nWith {label}:\n{each}" if label else each)
    print(f"\nStore: {result.path}", flush=True)


def _beside(result: "Result", ending: str) -> Path:
    from sensi.inputs.urls import is_local

    store = Path(result.path)
    return (store.parent if is_local(result.path) else Path.cwd()) / f"{store.name.removesuffix('.zarr')}{ending}"


def _write_report(result: "Result", path: Path | None, keeps_current: bool = False) -> None:
    from sensi.report.stamp import is_report_of

    path = (path or _beside(result, ".html")).absolute()
    if not (keeps_current and is_report_of(result, path)):
        from sensi.report.page import write_report

        write_report(result, path)
    print(f"Report: {path}")


@contextmanager
def _resumable() -> Iterator[None]:
    """A job queue's SIGTERM ends a study as tidily as Ctrl-C does."""
    previous = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept: run the same command again to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def main() -> None:
    gc.set_threshold(50_000)  # collecting takes a fifth of the imports' time, and frees next to nothing
    atexit.register(gc.freeze)  # or Python takes up to a second to collect what the libraries made
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="sensi")
    except (InputError, StudyError, OSError) as error:
        from sensi.inputs.urls import redact

        print(redact(f"sensi: {error}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
