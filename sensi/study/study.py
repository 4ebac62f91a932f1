"""A study: checked when it is made, then run or submitted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client

from sensi.cluster.connect import Placement
from sensi.errors import InputError
from sensi.inputs.yamlfile import Document, read_yaml
from sensi.models.lwr import LWR
from sensi.network.network import Network
from sensi.sensitivity.analysis import Analysis
from sensi.sensitivity.designs.base import Design
from sensi.sensitivity.factors import Factor
from sensi.study.forecast import Forecast, forecast, new_calls
from sensi.study.graph import Graph, graph_of, next_wave
from sensi.study.prepare import prepare
from sensi.study.progress import Monitor
from sensi.study.repeats import prepare_finer, prepare_repeats
from sensi.study.result import Result
from sensi.study.running import run
from sensi.study.spec import key_parts, overridden, plain
from sensi.study.submission import Submission

Keys = Mapping[str, Any]


class Study:
    """The arguments are the keys of a spec, as mappings or as typed objects. Bad input raises InputError.

    `model` may also be a function `(factors, network, times) -> density (time, cell)`.
    Relative paths start at `folder`.
    """

    def __init__(
        self,
        *,
        network: Network | Keys,
        model: LWR | Callable[..., Any] | Keys,
        times: Sequence[float | str] | Keys,
        factors: Mapping[str, Factor | Keys] | None = None,
        design: Design | Keys | None = None,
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
        keys |= {"observed": observed, "repeat": repeat, "check_resolution": check_resolution}
        self._prepare({key: value for key, value in keys.items() if value is not None}, folder)

    @classmethod
    def from_dict(cls, spec: Keys, folder: str | Path = ".") -> "Study":
        study = cls.__new__(cls)
        study._prepare(spec, folder)
        return study

    @classmethod
    def from_file(cls, path: str | Path, overrides: Keys | None = None) -> "Study":
        """`overrides` sets values by dotted keys, as `--set` does: {"design.samples": 512}."""
        document = read_yaml(path)
        if not isinstance(document.data, dict):
            raise InputError(f"{path} is not a study spec. It should have keys such as network, model and times.")
        spec = overridden({"name": Path(path).stem, **document.data}, overrides or {})
        with _located(document, overrides or {}):
            return cls.from_dict(spec, Path(path).parent)

    def _prepare(self, spec: Keys, folder: str | Path) -> None:
        data, folder = plain(spec), Path(folder).absolute()
        self._study = prepare(data, folder)
        self._repeats = prepare_repeats(data, folder)
        if data.get("check_resolution"):
            self._repeats.append(prepare_finer(data, self._study))

    @property
    def name(self) -> str:
        return self._study.name

    def check(self, workers: int | None = None) -> Forecast:
        """The runs and pairs, and the estimated time, memory and disk, including repeats."""
        studies = [self._study, *(repeat.study for repeat in self._repeats if repeat.study)]
        return forecast(studies, workers or CPU_COUNT)

    def graph(self, workers: int | None = None) -> Graph:
        wave = next_wave(new_calls(self._study, workers or CPU_COUNT), 0, workers or CPU_COUNT)
        return graph_of([call for call, _ in wave], "", "0", {})

    def run(
        self,
        out: str | Path,
        *,
        client: Client | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        tls: str | Path | None = None,
        cluster: str | Path | None = None,
        progress: bool = True,
    ) -> Result:
        """Compute what the store at `out` lacks. A run that fails raises StudyError once the others are done.

        It runs on a local cluster of `workers` processes, unless given your own `client`, the address of a
        `scheduler` (with a folder of `tls` keys), or a `cluster` file.
        """
        placement = Placement(client=client, workers=workers, scheduler=scheduler, tls=tls, cluster=cluster)
        return run(self._study, self._repeats, out, placement, Monitor(progress))

    def submit(self, out: str | Path, *, progress: bool = False, **placement: Any) -> Submission:
        """As `run`, but return at once, with a handle to poll, wait for or cancel."""
        return Submission(partial(run, self._study, self._repeats, out, Placement(**placement)), Monitor(progress))

    def __repr__(self) -> str:
        study = self._study
        return f"<Study {study.name!r}: {len(study.factors):,} factors, {len(study.sample.runs):,} runs>"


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
