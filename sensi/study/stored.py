"""A stored study, as tables and lazy arrays."""

from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, StudyError, did_you_mean
from sensi.inputs.clock import Period
from sensi.inputs.references import references
from sensi.inputs.schema import parse_typed
from sensi.network.network import Network
from sensi.network.record import from_record
from sensi.sensitivity.analysis import LEADING_STATISTIC, Estimate
from sensi.sensitivity.chance import Seed, is_seeded, reseeded_runs
from sensi.sensitivity.designs.base import Design
from sensi.sensitivity.designs.fitted import fitted_factors
from sensi.sensitivity.designs.registry import DESIGNS
from sensi.sensitivity.factors import FACTORS, Factor
from sensi.store.chunks import KEPT_TOGETHER, Receipt, read_chunk
from sensi.store.contents import Contents, Outputs
from sensi.store.estimates import from_document
from sensi.store.files import Store
from sensi.store.maps import read_maps, read_traffic_maps
from sensi.store.record import FINER, FINER_PATH
from sensi.store.tables import OBSERVED_RUN, read_tables
from sensi.study.checks.check import FIXING, Check
from sensi.study.measurements.read import Measurements
from sensi.study.notation import read_start
from sensi.study.schemes import Schemes, drawn_factors, read_schemes, scheme_count
from sensi.traffic.measures.read import Measure
from sensi.traffic.quantities import QUANTITIES

if TYPE_CHECKING:
    import xarray as xr


class Stored:
    """What a store holds. It is read on first use and checked against its checksums; damage raises StudyError."""

    def __init__(self, store: str | Path) -> None:
        self._store = Store(store)
        self._record = self._store.read_record()

    @property
    def path(self) -> str:
        """The store's folder or URL.

        >>> sensi.open_result("quickstart.zarr").path.endswith("quickstart.zarr")
        True
        """
        return self._store.url

    @property
    def name(self) -> str:
        """The study's name.

        >>> sensi.open_result("quickstart.zarr").name
        'quickstart'
        """
        return self._record.name

    @property
    def complete(self) -> bool:
        """Whether the study has finished. Only then has it indices and maps.

        >>> sensi.open_result("quickstart.zarr").complete
        True
        """
        return self._record.state == "complete"

    @property
    def record(self) -> dict[str, Any]:
        """The spec, seed, versions, audit, mass and timing: the attributes of the store.

        >>> sensi.open_result("quickstart.zarr").record["spec"]["network"]["size"]
        5
        """
        return dict(vars(self._record))

    @property
    def times(self) -> Floats:
        """The output times, in seconds; on the grid they have no unit.

        >>> sensi.open_result("quickstart.zarr").times[:3].tolist()
        [2.0, 4.0, 6.0]
        """
        return np.array(self._record.times)

    @cached_property
    def network(self) -> Network:
        """The network, as the study used it.

        >>> sensi.open_result("quickstart.zarr").network
        <Network: 80 roads, 25 junctions, 800 cells>
        """
        return from_record(self._store.get_document("network", self._record))

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The factors' values in metres, seconds and vehicles, with a row per run. Run 0 is the nominal run.

        A random model's seed is the column "chance".

        >>> sensi.open_result("quickstart.zarr").runs["max_flux"][0].item()
        0.25
        """
        codes = self._contents.tables.factor_values[self._contents.tables.run_rows]
        columns = {
            name: [law.decode(code) for code in column.tolist()]
            for (name, law), column in zip(self._factors.items(), codes.T, strict=True)
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(codes), name="run"))

    @cached_property
    def fields(self) -> "xr.DataArray":
        """Lazy densities (run, time, cell) in veh/m, of the runs whose fields are kept.

        An unfinished or failed run has NaN.

        >>> sensi.open_result("quickstart.zarr").fields.sel(run=0, time=10).shape
        (800,)
        """
        return self._lazy("fields").rename("density")

    @cached_property
    def traffic(self) -> "xr.Dataset":
        """Lazy `flow`, `speed` and `queue` (run, time, road) of the runs whose fields are kept.

        Each is a mean since the output time before: the vehicles a second past a road's head, the metres driven on
        it over the seconds spent, and the metres of it that are congested.

        >>> sensi.open_result("quickstart.zarr").traffic["flow"].dims
        ('run', 'time', 'road')
        """
        if "traffic" not in self._store.list() or (self.complete and not self._has_traffic):
            cause = "An earlier version of Sensi simulated it: use a new store"
            if not self._is_traffic_model:
                cause = "Let the model give 'flow', 'speed' and 'queue' beside 'density', each as (time, road)"
            raise InputError(f"this study has no flows, speeds or queues. {cause}.")
        labels = {"quantity": list(QUANTITIES), "road": self.network.roads.index.to_numpy()}
        return self._lazy("traffic").assign_coords(labels).to_dataset("quantity")

    def _lazy(self, name: str) -> "xr.DataArray":
        import dask.array as da
        import xarray as xr

        contents, size, (_, *shape) = self._contents, self._store.chunk_rows(name), self._store.shape(name)
        rows = contents.tables.run_rows[: self._record.kept_runs]
        total = min(len(contents.tables.factor_values), (rows.max() // size + 1) * size)
        chunks = da.core.normalize_chunks((size, *shape), (total, *shape))
        read = partial(_read_block, self._store, name, contents.blocks)
        array = da.map_blocks(read, chunks=chunks, meta=np.empty((0,) * len(chunks)))
        array = array[: len(rows)] if np.array_equal(rows, np.arange(len(rows))) else array[rows]
        coordinates = {"run": np.arange(len(rows)), "time": self.times}
        return xr.DataArray(array, coordinates, self._store.dimensions(name), name)

    @cached_property
    def outputs(self) -> "xr.Dataset":
        """The model's scalar outputs (run, time), and the study's measures.

        Time spent and delay are in vehicle-hours, and all else in metres, seconds and vehicles.

        >>> sensi.open_result("bypass.zarr").outputs["commute"].dims
        ('run', 'time')
        """
        import xarray as xr

        arrays = {name: (("run", "time"), values) for name, values in Outputs(self._contents).items()}
        return xr.Dataset(arrays, {"run": np.arange(len(self._contents.tables.run_rows)), "time": self.times})

    def array(self, name: str) -> "xr.DataArray":
        """One of the arrays that the model gives, by run, with the dimensions and labels that it declares.

        Args:
            name: Such as "symptoms". Runs that were stored before the model gave this array have NaN.

        >>> sensi.open_result("quickstart.zarr").array("symptoms").dims
        ('run', 'symptom', 'item')
        """
        import xarray as xr

        if name not in (names := sorted({one for receipt in self._contents.blocks.values() for one in receipt.rows})):
            raise InputError(f"no run of this study has an array '{name}'. {did_you_mean(name, names)}")
        if name in KEPT_TOGETHER:  # which may not fit in memory
            return (
                self.fields
                if name == "fields"
                else self.traffic.to_dataarray("quantity").transpose(*self._store.dimensions(name))
            )
        dimensions, files = self._store.dimensions(name), self._store.list()
        labels = {one: self._store.read(one).tolist() for one in dimensions if one in files}
        return xr.DataArray(self._contents.array(name), labels, dimensions, name)

    @cached_property
    def distances(self) -> pd.DataFrame:
        """The distance between each pair of runs that a method needs, by time and metric.

        All are divided by one mass, `record["mass"]`, so Wasserstein distances are in metres per vehicle.

        >>> sensi.open_result("quickstart.zarr").distances.columns.tolist()
        ['run_a', 'run_b', 'time', 'metric', 'distance']
        """
        return self._distance_table(observed=False)

    def to_nominal(self, metric: str = "wasserstein") -> pd.DataFrame:
        """Each run's distance to the nominal run, with a row per run and a column per output time.

        Args:
            metric: One that the store has. Wasserstein distances are in metres per vehicle of the nominal run.

        >>> sensi.open_result("quickstart.zarr").to_nominal().loc[0].max().item()
        0.0
        """
        if metric not in self._record.metrics:
            raise InputError(f"this study has no metric '{metric}'. {did_you_mean(metric, self._record.metrics)}")
        tables = self._contents.tables
        rows = tables.run_rows[1:]
        values = self._contents.distances(metric)[tables.pair_finder()(np.zeros_like(rows), rows)]
        runs, times = pd.RangeIndex(len(rows) + 1, name="run"), pd.Index(self.times, name="time")
        return pd.DataFrame(np.concatenate([np.zeros((1, len(times))), values]), runs, times)

    @property
    def draws(self) -> Ints:
        """The runs that are plain random draws of all factors, with repeats. Sweeps and scenarios have none.

        >>> result = sensi.open_result("quickstart.zarr")
        >>> mean_delay = result.outputs["delay"][result.draws].mean("run")
        """
        return self._contents.tables.draws

    @cached_property
    def fit(self) -> pd.DataFrame:
        """Runs by their mean Wasserstein distance to the observed field, nearest first, with their factors.

        >>> study = sensi.Study.from_file("studies/town/study.yaml", {"design.samples": 4})
        >>> nearest = study.run("town.zarr", progress=False).fit.head(3)
        """
        if self._record.observed_by_road is None:
            raise InputError("this study has no observed field. Give one with observed: {path: FILE}.")
        table = self._distance_table(observed=True).query("metric == 'wasserstein'")
        distance = table.groupby("run_b")["distance"].mean().rename_axis("run").sort_values(kind="stable")
        return pd.concat([distance.to_frame(), self.runs.loc[distance.index]], axis=1)

    @property
    def indices(self) -> pd.DataFrame:
        """Every method's indices at each output time, each with its interval. NaN means that nothing varies.

        >>> sensi.open_result("quickstart.zarr").indices.columns.tolist()
        ['method', 'statistic', 'factor', 'time', 'value', 'low', 'high']
        """
        return self._estimates.indices

    @property
    def overall(self) -> pd.DataFrame:
        """The indices over the whole period: the columns of `indices`, without time.

        >>> sensi.open_result("quickstart.zarr").overall.columns.tolist()
        ['method', 'statistic', 'factor', 'value', 'low', 'high']
        """
        return self._estimates.overall

    def ranking(self, method: str | None = None) -> pd.DataFrame:
        """The factors by one method's main statistic over the whole period, largest first.

        Args:
            method: One of the study's methods, by default its first.

        >>> sensi.open_result("quickstart.zarr").ranking("sobol").columns.tolist()
        ['method', 'statistic', 'factor', 'value', 'low', 'high']
        """
        if method is not None and method not in self._record.methods:
            raise InputError(f"this study has no method '{method}'. {did_you_mean(method, self._record.methods)}")
        return ranking_of(self.overall, method)

    @property
    def convergence(self) -> pd.DataFrame:
        """`overall` on the first rows of the sample, by their number in the column `samples`.

        >>> sensi.open_result("quickstart.zarr").convergence["samples"].max().item()
        16
        """
        return self._estimates.convergence

    @property
    def diagnostics(self) -> pd.DataFrame:
        """What each method found of its own footing, such as its noise floor. A time of NaN is the whole period.

        >>> sensi.open_result("quickstart.zarr").diagnostics.columns.tolist()
        ['method', 'name', 'time', 'value']
        """
        return self._estimates.diagnostics

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the indices.

        >>> notes = sensi.open_result("quickstart.zarr").notes
        """
        record = self._record
        if not self.complete:
            return [*record.warnings, self._incompleteness()]
        notes = [*record.warnings, *(doubt.text for doubt in self._doubts), *self._table_notes, *self._estimates.notes]
        if record.mass == 0:
            notes.append("The nominal run has no vehicles, so distances are totals and not per vehicle.")
        return [*notes, record.stopping] if record.stopping else notes

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The runs that failed: their error, and their factors.

        >>> sensi.open_result("quickstart.zarr").failures.empty
        True
        """
        errors = pd.Series(self._contents.failures(), dtype=str, name="error")
        return pd.concat([errors.to_frame(), self.runs.loc[errors.index]], axis=1).rename_axis("run")

    @cached_property
    def maps(self) -> "xr.Dataset":
        """Statistics per time and road, from the first 4,096 runs.

        They are the `nominal` density, its `spread` (standard deviation) over the draws, and each factor's `effect`:
        the mean absolute change in vehicles when that factor alone is redrawn. If the runs have `traffic`, there is the
        `queue_chance`, and by option the mean `flow_change`, `speed_change` and `queue_chance_change` from the base.

        >>> sensi.open_result("quickstart.zarr").maps["effect"].dims
        ('factor', 'time', 'road')
        """
        import xarray as xr

        self._require_completion()
        maps, place = read_maps(self._store, self._record), ("time", "road")
        effect = (("factor", *place), maps.effect)
        arrays = {"nominal": (place, maps.nominal), "spread": (place, maps.spread), "effect": effect}
        coordinates = {"time": self.times, "road": self.network.roads.index.to_numpy(), "factor": maps.mapped_factor}
        if traffic := read_traffic_maps(self._store, self._record):
            arrays["queue_chance"] = (place, traffic[0])
            if self._schemes:
                coordinates["option"] = np.array(self._schemes.labels[1:], object)
                for at, name in enumerate(("flow_change", "speed_change", "queue_chance_change")):
                    arrays[name] = (("option", *place), traffic[1][:, at])
        return xr.Dataset(arrays, coordinates, {"draws": int(maps.draws[0])})

    def _document(self, name: str, otherwise: Any) -> Any:
        """One that a store may lack."""
        return self._store.get_document(name, self._record) if name in self._record.checksums else otherwise

    @cached_property
    def _doubts(self) -> list[Check]:
        return [Check(name, False, text, FIXING) for name, text in self._document("doubts", [])]

    @cached_property
    def _table_notes(self) -> list[str]:
        return self._document("table_notes", [])

    @cached_property
    def _measures(self) -> tuple[Measure, ...]:
        return tuple(Measure(**measure) for measure in self._document("measures", []))

    @cached_property
    def _measurements(self) -> Measurements | None:
        return Measurements.from_document(document) if (document := self._document("measurements", None)) else None

    @cached_property
    def _fit(self) -> dict[str, Any] | None:
        """What the rounds of a calibration found."""
        return self._document("fit", None)

    @cached_property
    def _fitted_factors(self) -> list[str]:
        return fitted_factors(self._design, self._drawn_factors)

    @cached_property
    def _capacity(self) -> Floats:
        """Of each road in the nominal run."""
        return np.array(self._document("nominal", {"capacity": self.network.roads["capacity"]})["capacity"], float)

    @cached_property
    def _warm_up(self) -> float:
        return self._document("nominal", {"warm_up": 0.0})["warm_up"]

    @property
    def _is_traffic_model(self) -> bool:
        """The built-in one or SUMO, whose outputs have known meanings."""
        return self._record.spec["model"]["type"] in ("lwr", "sumo")

    @cached_property
    def _closing_factors(self) -> set[str]:
        """Those that the closures use."""
        return {name for _, name in references(self._record.spec["model"].get("closures"))}

    @cached_property
    def _has_traffic(self) -> bool:
        return bool(self._contents.runs_done("traffic").any())

    @cached_property
    def _schemes(self) -> Schemes | None:
        return read_schemes(self._record.spec, self._factors)

    @property
    def _scheme_count(self) -> int:
        return scheme_count(self._schemes)

    @cached_property
    def _drawn_factors(self) -> dict[str, Factor]:
        return drawn_factors(self._factors, self._schemes)

    @property
    def _is_seeded(self) -> bool:
        return is_seeded(self._factors)

    @cached_property
    def _reseeded(self) -> Ints:
        """As in a Sample."""
        tables = self._contents.tables
        if not self._is_seeded:
            return tables.draws[:0]
        return reseeded_runs(tables.factor_values[tables.run_rows], tables.sample_runs, len(self._drawn_factors))

    @cached_property
    def _period(self) -> Period:
        start = read_start(self._record.spec.get("start"), self.network)
        return Period(float(self.times[-1]), start, self.network.physical)

    @cached_property
    def _finer(self) -> Self | None:
        """The same study in smaller cells: from this launch, or from an earlier one of the same size and method."""
        own, other = self._record, Store(f"{self.path}/{FINER_PATH}").find_record()
        if other is None:
            return None
        still_holds = (other.finished_samples, other.methods[:1]) == (own.finished_samples, own.methods[:1])
        return type(self)(f"{self.path}/{FINER_PATH}") if FINER in own.repeats or still_holds else None

    @cached_property
    def _largest_l1(self) -> float:
        """Of any run from the nominal one."""
        return float(np.nanmax(self.to_nominal("l1").to_numpy()))

    @cached_property
    def _design(self) -> Design:
        return parse_typed(DESIGNS, self._record.design)

    @cached_property
    def _factors(self) -> dict[str, Factor]:
        return {name: parse_typed(FACTORS | {"seed": Seed}, law) for name, law in self._record.factors.items()}

    @cached_property
    def _contents(self) -> Contents:
        contents = Contents(self._store, self._record, read_tables(self._store))
        if self.complete and not contents.is_whole():
            raise self._store.damage("a receipt under record/")
        return contents

    @cached_property
    def _estimates(self) -> Estimate:
        self._require_completion()
        return from_document(self._store.get_document("estimates", self._record))

    def _require_completion(self) -> None:
        if not self.complete:
            raise StudyError(self._incompleteness())

    def _incompleteness(self) -> str:
        cause = f" It failed: {self._record.error}" if self._record.error else " Run the study again to finish it."
        return f"{self.path} is incomplete, so it has no indices.{cause}"

    def _distance_table(self, observed: bool) -> pd.DataFrame:
        tables, times = self._contents.tables, self.times
        run_of_row = np.full(len(tables.factor_values) + 1, OBSERVED_RUN)  # the last entry is the observation's
        run_of_row[tables.run_rows] = np.arange(len(tables.run_rows))
        places = tables.pair_rows[(tables.run_a[tables.pair_rows] == OBSERVED_RUN) == observed]
        a, b = np.sort([run_of_row[tables.run_a[places]], run_of_row[tables.run_b[places]]], axis=0)
        order = np.lexsort((b, a))
        keys = {"run_a": a[order].repeat(len(times)), "run_b": b[order].repeat(len(times))}
        keys["time"] = np.tile(times, len(a))
        values = ((metric, self._contents.distances(metric)[places[order]]) for metric in self._record.metrics)
        frames = [pd.DataFrame({**keys, "metric": metric, "distance": one.ravel()}) for metric, one in values]
        return pd.concat(frames).dropna().reset_index(drop=True)


def _read_block(store: Store, name: str, receipts: dict[int, Receipt], block_id: Any = None) -> Floats:
    return read_chunk(store, name, block_id[0], receipts.get(block_id[0], Receipt()))


def ranking_of(overall: pd.DataFrame, method: str | None = None) -> pd.DataFrame:
    """One method's leading statistic over the whole period, largest first. The default is the first method."""
    if not len(overall):
        return overall
    method = method or overall["method"].iloc[0]
    statistic = LEADING_STATISTIC[method.partition(":")[0]]
    rows = overall[(overall["method"] == method) & (overall["statistic"] == statistic)]
    return rows.sort_values("value", ascending=False, kind="stable", ignore_index=True)
