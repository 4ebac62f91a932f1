"""More methods or metrics on a stored study, without its spec, its files or any simulation."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensi.errors import InputError, under
from sensi.inputs.schema import parse
from sensi.sensitivity.analysis import Analysis
from sensi.sensitivity.designs.table import Table, table_sample
from sensi.store.files import checksum
from sensi.study.observed import Observed
from sensi.study.prepare import Prepared, checked_metrics, make_transport, sample_of
from sensi.study.result import Result
from sensi.study.run.launch import Watcher
from sensi.study.run.planner import plan, require_no_simulation
from sensi.study.run.start import Placement, start
from sensi.study.spec import Distance


def analyze(
    store: str | Path,
    methods: Sequence[str] = (),
    metrics: Sequence[str] = (),
    *,
    drop_failed: bool = False,
    progress: bool = True,
    **placement: Any,
) -> Result:
    """Add methods or metrics to a store, from its fields. `placement` is as for `Study.run`."""
    methods, metrics = ([names] if isinstance(names, str) else list(names) for names in (methods, metrics))
    result = Result(store)
    record = result._record
    study = _stored_study(result, methods, metrics, drop_failed)
    added = [method for method in study.methods if method in record.added_methods or method not in record.methods]
    _require_fields(result, study)
    return start(study, (), store, Placement(**placement), Watcher(progress), added_methods=added)


def _stored_study(result: Result, methods: Sequence[str], metrics: Sequence[str], drop_failed: bool) -> Prepared:
    record, tables, factors = result._record, result._contents.tables, result._factors
    design = result._design
    codes = tables.factor_values[tables.run_rows]
    sample = (
        table_sample(design, factors, codes[tables.sample_runs])
        if isinstance(design, Table)
        else sample_of(design, factors, Path())
    )
    if not np.array_equal(sample.runs, codes):
        raise InputError("these versions of SALib and SciPy draw another sample than the store's. Use sensi run.")
    outputs = tuple(record.outputs)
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
        factors=factors,
        places={name: (kind, place) for name, (kind, place) in record.places.items()},
        design=design,
        sample=sample,
        analysis=analysis,
        methods=all_methods,
        metrics=checked_metrics(all_methods, [*record.metrics, *metrics], design, factors, outputs),
        outputs=outputs,
        model=None,
        distance=distance,
        transport=make_transport(result.network, distance),
        observed=observed,
        kept_runs=record.kept_runs,
    )


def _require_fields(result: Result, study: Prepared) -> None:
    """Refuse before the store is touched."""
    contents = result._contents
    with under("methods"):
        tables = contents.tables.with_pairs(study.pairs(), contents.runs_per_block)
    require_no_simulation(plan(study, replace(contents, tables=tables), retry=False), result.path)
