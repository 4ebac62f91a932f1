"""A study: checked when it is made, then run or submitted."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensi.cluster.placement import Placement, cores
from sensi.errors import InputError
from sensi.inputs.yamlfile import Document, read_yaml
from sensi.models.lwr import LWR
from sensi.network.network import Network
from sensi.sensitivity.analysis import Analysis
from sensi.sensitivity.designs.base import Design
from sensi.sensitivity.factors import Factor
from sensi.study.calls import next_wave
from sensi.study.forecast import Forecast, forecast, new_plan
from sensi.study.notation import with_ids_as_written
from sensi.study.prepare import prepare
from sensi.study.progress import Monitor
from sensi.study.repeats import prepare_finer, prepare_repeats
from sensi.study.result import Result
from sensi.study.running import run
from sensi.study.spec import key_parts, overridden, plain
from sensi.study.submission import Submission

if TYPE_CHECKING:
    from distributed import Client

    from sensi.study.graph import Graph

Keys = Mapping[str, Any]


class Study:
    """A network, a model, its uncertain factors and a design of runs. Bad input raises InputError at once.

    The arguments are the keys of a spec, as mappings or as typed objects. Bare numbers are in metres, seconds and
    vehicles.

    Args:
        network: The roads and their cells.
        model: `LWR`, a mapping with a `type`, or a function `(factors, network, times) -> density (time, cell)`.
        times: The output times: a list, or `{"start": ..., "stop": ..., "step": ...}`.
        start: The clock time of t = 0, such as "07:00". Times may then be clock times, here and in tables.
        warm_up: A time up to which totals and measures count nothing.
        factors: The law of each uncertain input, by the name that the model uses as "$name".
        design: Which runs to make. Factors need one.
        measures: By name, such as `{"type": "flow", "roads": ["bridge"]}`. Each becomes a scalar output.
        measurements: `{"path": FILE}`, what detectors read. The runs are held against them, or fitted to them.
        compare: A choice factor whose values are schemes. Every row of the design runs under each.
        name: The title of the report.
        distance: The `solver`, `reservoir` and `price` of the Wasserstein distance.
        analysis: The `methods` and their settings; by default the design's own.
        store: `{"fields": "all" | "none" | N}`, the runs whose fields are kept.
        observed: `{"path": FILE}`, a density field against which to rank the runs.
        repeat: Lists of values by dotted key. The study is repeated for each combination.
        check_resolution: Whether to run it in cells half as long too, and compare.
        folder: Where relative paths start.

    >>> sensi.Study(
    ...     network=sensi.Network.manhattan(3),
    ...     model=sensi.LWR(initial=[{"density": "$load"}]),
    ...     times=[1, 2],
    ...     factors={"load": sensi.Uniform(low=0.1, high=0.4)},
    ...     design=sensi.Sweep(values={"load": [0.1, 0.4]}),
    ... )
    <Study 'study': 1 factors, 3 runs>
    """

    def __init__(
        self,
        *,
        network: Network | Keys,
        model: LWR | Callable[..., Any] | Keys,
        times: Sequence[float | str] | Keys,
        start: str | datetime.time | datetime.datetime | None = None,
        warm_up: float | str | None = None,
        factors: Mapping[str, Factor | Keys] | None = None,
        design: Design | Keys | None = None,
        measures: Mapping[str, Keys] | None = None,
        measurements: str | Path | Keys | None = None,
        compare: str | Keys | None = None,
        name: str | None = None,
        distance: Keys | None = None,
        analysis: Analysis | Keys | None = None,
        store: Keys | None = None,
        observed: Keys | None = None,
        repeat: Mapping[str, Sequence[Any]] | None = None,
        check_resolution: bool | None = None,
        folder: str | Path = ".",
    ) -> None:
        keys: dict[str, Any] = {"name": name, "network": network, "model": model, "times": times, "factors": factors}
        keys |= {"design": design, "distance": distance, "analysis": analysis, "store": store}
        keys |= {"start": start, "observed": observed, "repeat": repeat, "check_resolution": check_resolution}
        keys |= {"warm_up": warm_up, "measures": measures, "measurements": measurements, "compare": compare}
        self._prepare({key: value for key, value in keys.items() if value is not None}, folder)

    @classmethod
    def from_dict(cls, spec: Keys, folder: str | Path = ".") -> "Study":
        """A study from a spec that is already a mapping.

        Args:
            spec: What a YAML spec holds. Its values may also be typed objects.
            folder: Where relative paths start.

        >>> spec = {"network": {"type": "manhattan", "size": 3}, "model": {"type": "lwr"}, "times": [1]}
        >>> sensi.Study.from_dict(spec).check().runs
        1
        """
        study = cls.__new__(cls)
        study._prepare(spec, folder)
        return study

    @classmethod
    def from_file(cls, path: str | Path, overrides: Keys | None = None) -> "Study":
        """A study from a YAML spec. An error in it names its line.

        Args:
            path: The file. Relative paths in it start at its folder.
            overrides: Values to set by dotted keys, as `--set` does.

        >>> sensi.Study.from_file("studies/quickstart.yaml", {"design.samples": 16}).name
        'quickstart'
        """
        document = read_yaml(path)
        if not isinstance(document.data, dict):
            raise InputError(f"{path} is not a study spec. It should have keys such as network, model and times.")
        spec = overridden({"name": Path(path).stem, **document.data}, overrides or {})
        with _located(document, overrides or {}):
            return cls.from_dict(spec, Path(path).parent)

    def _prepare(self, spec: Keys, folder: str | Path) -> None:
        data, folder = plain(spec), Path(folder).absolute()
        self._study = prepare(data, folder)
        self._repeats = prepare_repeats(with_ids_as_written(data, self._study.network), folder)
        if data.get("check_resolution"):
            self._repeats.append(prepare_finer(data, self._study))

    @property
    def name(self) -> str:
        """The study's name: that of its file, unless the spec gives one.

        >>> sensi.Study.from_file("studies/junctions.yaml", {"name": "Turning shares"}).name
        'Turning shares'
        """
        return self._study.name

    def check(self, workers: int | None = None) -> Forecast:
        """What the study and its repeats will cost: `runs`, `pairs`, `seconds`, `memory_per_worker` and `disk`.

        Sizes are in bytes. The answer prints as a summary, with its `warnings`.

        Args:
            workers: How many cores to reckon with; by default this machine's.

        >>> sensi.Study.from_file("studies/quickstart.yaml", {"design.samples": 16}).check(workers=2).runs
        89
        """
        studies = [self._study, *(repeat.study for repeat in self._repeats if repeat.study)]
        return forecast(studies, workers or cores())

    def graph(self, workers: int | None = None) -> "Graph":
        """The Dask graph of the work for a new store, without repeats; of a large study, its first wave.

        It maps keys to tasks, and `visualize("graph.svg")` draws it. Nothing is computed or written.

        Args:
            workers: How many cores to size the tasks for; by default this machine's.

        >>> from dask.utils import key_split
        >>> graph = sensi.Study.from_file("studies/quickstart.yaml", {"design.samples": 16}).graph(workers=1)
        >>> sorted(set(map(key_split, graph)))
        ['distance', 'estimate', 'map', 'simulate', 'store']
        """
        from sensi.study.graph import graph_of

        threads = workers or cores()
        wave = next_wave(new_plan(self._study, threads).calls(self._study.methods), 0, threads)
        return graph_of([call for call, _ in wave], "", "0", {})

    def run(
        self,
        out: str | Path,
        *,
        client: "Client | None" = None,
        workers: int | None = None,
        scheduler: str | None = None,
        tls: str | Path | None = None,
        cluster: str | Path | None = None,
        progress: bool = True,
    ) -> Result:
        """Compute what the store lacks, and give the result. A failed run raises StudyError once the others are done.

        Give at most one of `client`, `workers`, `scheduler` and `cluster`.

        Args:
            out: The store: a folder or URL. One that holds part of this study is resumed or grown.
            client: A Dask client of your own, which stays open.
            workers: The number of local processes; by default one per core.
            scheduler: The address of a running Dask scheduler.
            tls: The folder with that scheduler's ca.pem, cert.pem and key.pem.
            cluster: A cluster file, to start workers on a job queue or Kubernetes.
            progress: Whether to show progress on standard error.

        >>> study = sensi.Study.from_file("studies/quickstart.yaml", {"design.samples": 16})
        >>> len(study.run("small.zarr", progress=False).runs)
        89
        """
        placement = Placement(client=client, workers=workers, scheduler=scheduler, tls=tls, cluster=cluster)
        return self._run(out, placement, progress)

    def _run(self, out: str | Path, placement: Placement, progress: bool, wanted_after: Sequence[str] = ()) -> Result:
        return run(self._study, self._repeats, out, placement, Monitor(progress, wanted_after))

    def submit(self, out: str | Path, *, progress: bool = False, **placement: Any) -> Submission:
        """As `run`, but return at once, with a handle that has `status()`, `done()`, `wait()` and `cancel()`.

        Args:
            out: The store: a folder or URL.
            progress: Whether to show progress on standard error.
            **placement: Where to run, as for `run`.

        >>> submission = sensi.Study.from_file("studies/quickstart.yaml", {"design.samples": 16}).submit("small.zarr")
        >>> submission.wait().complete
        True
        """
        return Submission(partial(run, self._study, self._repeats, out, Placement(**placement)), Monitor(progress))

    def __repr__(self) -> str:
        study = self._study
        factors = len(study.factors) - study.sample.is_seeded
        return f"<Study {study.name!r}: {factors:,} factors, {len(study.sample.runs):,} runs>"


@contextmanager
def _located(document: Document, overrides: Keys) -> Iterator[None]:
    """An error names the line that it comes from, or the override."""
    try:
        yield
    except InputError as error:
        key = [str(part) for part in error.key]
        for dotted in overrides:
            if (
                key
                and all(map(str.__eq__, key, parts := key_parts(dotted)))
                and (len(key) >= len(parts) or error.key not in document.lines)
            ):
                raise InputError(f"{document.source}, with --set {dotted}: {error}") from None
        with document.located():
            raise
