"""More methods or metrics on a stored study, without its spec, its files or any simulation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from sensi.cluster.placement import Placement
from sensi.errors import InputError
from sensi.inputs.schema import parse
from sensi.models.base import Doubt, Model, RunValues
from sensi.sensitivity.analysis import Analysis
from sensi.sensitivity.designs.base import collect
from sensi.sensitivity.designs.seeded import with_seeds
from sensi.sensitivity.designs.table import Table
from sensi.store.contents import output_names
from sensi.store.files import checksum
from sensi.study.launch import launched
from sensi.study.observed import Observed
from sensi.study.plan import Plan
from sensi.study.prepare import Prepared, checked_metrics, make_transport, sample_of
from sensi.study.progress import Monitor
from sensi.study.recording import job_for
from sensi.study.result import Result
from sensi.study.running import connected, estimate, finish
from sensi.study.schemes import under_each
from sensi.study.spec import Distance
from sensi.study.tasks.job import Job

_LACKING = (
    "{} lacks runs or fields that this needs: they weren't kept, or are unfinished or damaged. "
    "Put the method under 'analysis' in the spec, and use sensi run."
)


class StoredModel(Model):
    """What a store knows of its model: the names of what it gave, and nothing with which to simulate."""

    can_simulate, seconds_per_run = False, 0.0

    def __init__(self, result: Result) -> None:
        names = output_names(result._store, result._record)
        measured = result._measurements
        own = tuple(names[: len(names) - len(result._measures)])
        super().__init__(result.network, result.times, own, result._measures, measured and measured.sites)
        self.capacity = result._capacity
        self.doubts = tuple(Doubt(check.name, check.text) for check in result._doubts)

    def simulate(self, runs: RunValues, store: str) -> NoReturn:
        raise InputError(_LACKING.format(store))


def analyze(
    store: str | Path,
    methods: Sequence[str] = (),
    metrics: Sequence[str] = (),
    *,
    drop_failed: bool = False,
    progress: bool = True,
    **placement: Any,
) -> Result:
    """Add methods or metrics to a store, from its fields, with no spec and no simulation.

    Args:
        store: Its folder or URL.
        methods: Names such as "pawn", or with a metric or output to explain, "sobol:delay".
        metrics: More distances to store: "l2", "linf".
        drop_failed: Whether to leave out the rows of the design that hold a failed run.
        progress: Whether to show progress on standard error.
        **placement: Where to run, as for `Study.run`.

    >>> sensi.analyze("quickstart.zarr", ["sobol:delay"], progress=False).record["methods"]
    ['wasserstein', 'sobol', 'sobol:delay']
    """
    methods, metrics = ([names] if isinstance(names, str) else list(names) for names in (methods, metrics))
    result = Result(store)
    record = result._record
    study = _stored_study(result, methods, metrics, drop_failed)
    added = [method for method in study.methods if method in record.added_methods or method not in record.methods]
    _require_fields(result, study)
    monitor = Monitor(progress)
    with (
        connected(Placement(**placement), monitor) as cluster,
        launched(study.name, result._store, cluster, monitor) as launch,
    ):
        estimate(launch, study)
        finish(launch, added_methods=added, stopping=record.stopping)
    return Result(store)


def _stored_study(result: Result, methods: Sequence[str], metrics: Sequence[str], drop_failed: bool) -> Prepared:
    record, tables, factors = result._record, result._contents.tables, result._drawn_factors
    design, schemes = result._design, result._schemes
    codes = tables.factor_values[tables.run_rows]
    if isinstance(design, Table) or result._fitted_factors:
        rows = codes[tables.sample_runs, : len(factors)]
        sample = collect(design, factors, rows, codes[0, : len(factors)])
        sample = under_each(with_seeds(sample) if result._is_seeded else sample, schemes)
    else:
        sample = sample_of(design, result._factors, Path(), schemes)
    if not np.array_equal(sample.runs, codes):
        raise InputError("these versions of SALib and SciPy draw another sample than the store's. Use sensi run.")
    outputs = (model := StoredModel(result)).outputs
    checked_metrics(tuple(methods), metrics, design, factors, outputs)  # first alone, so errors count from these
    all_methods = tuple(dict.fromkeys([*record.methods, *methods]))
    analysis = parse(Analysis, record.analysis | ({"drop_failed": True} if drop_failed else {}))
    distance = parse(Distance, record.spec.get("distance", {}))
    observed = None
    if record.observed_by_road is not None:
        observed = Observed(result._store.read("observed"), record.observed_by_road)
        if checksum(observed.density) != record.checksums["observed"]:
            raise result._store.damage("the array 'observed'")
    return Prepared(
        name=record.name,
        spec=record.spec,
        folder=Path(),
        network=result.network,
        times=result.times,
        warm_up=result._warm_up,
        factors=result._factors,
        schemes=schemes,
        places={name: (kind, place) for name, (kind, place) in record.places.items()},
        design=design,
        sample=sample,
        analysis=analysis,
        methods=all_methods,
        metrics=checked_metrics(all_methods, [*record.metrics, *metrics], design, factors, outputs),
        model=model,
        distance=distance,
        transport=make_transport(result.network, distance),
        observed=observed,
        kept_runs=record.kept_runs,
        notes=tuple(result._table_notes),
        measurements=result._measurements,
        fit=result._fit,
    )


def _require_fields(result: Result, study: Prepared) -> None:
    """Refuse before the store is touched."""
    stored = Job(study, result._store, result._record, result._contents.tables)
    job = job_for(study, stored.store, study.sample.runs, study.pairs, 1, stored)
    if any(call.key.name == "simulate" for call in Plan(job).calls()):
        raise InputError(_LACKING.format(result.path))
