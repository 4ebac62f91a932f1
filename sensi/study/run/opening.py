"""Making a store for a study, or making an existing one ready for more of it."""

import platform
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from sensi.network.record import to_record
from sensi.store.files import DamageError, Store, checksum, to_json
from sensi.store.record import Record
from sensi.store.tables import Tables, read_tables, write_tables
from sensi.study.prepare import Prepared
from sensi.study.run.forecast import Layout
from sensi.study.run.identity import changed_code, identity_of, records_sources
from sensi.study.spec import plain
from sensi.traffic import symptoms
from sensi.transport.metrics import METRICS
from sensi.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "SALib", "zarr", "dask")
_CODE_CHANGED = "The model's code changed between launches. Runs that had finished were kept as they were."
_IMPORTS_UNWATCHED = (
    "An earlier version of Sensi began this store, and didn't watch all the files that the model imports. "
    "If you edited one of them before resuming, use a new store."
)


def record_for(study: Prepared, old: Record | None, layout: Layout) -> Record:
    """The record of a store that is to hold `study`, with all of `old` that still holds."""
    present: dict[str, Any] = {
        "name": study.name,
        "spec": study.spec,
        "factors": {name: plain(law) for name, law in study.factors.items()},
        "design": study.design.model_dump(mode="json"),
        "analysis": study.analysis.model_dump(mode="json"),
        "methods": list(study.methods),
        "metrics": list(study.metrics),
        "kept_runs": study.kept_runs,
        "scenarios": {name: int(run) for name, run in study.sample.names.items()},
    }
    if old is not None:
        record = replace(old, **present, checksums=dict(old.checksums))
        if (model := study.model) is not None:
            warnings = [_CODE_CHANGED] * bool(changed_code(old, model))
            warnings += [_IMPORTS_UNWATCHED] * (not records_sources(old) and len(model.sources) > 1)
            record.warnings = list(dict.fromkeys([*old.warnings, *warnings]))
            record.code, record.identity = model.code, identity_of(study, old)
        return record
    assert study.model is not None
    transport = study.transport
    return Record(
        **present,
        **layout._asdict(),
        seed=study.design.seed,
        times=study.times.tolist(),
        identity=identity_of(study),
        code=study.model.code,
        places={name: list(place) for name, place in study.places.items()},
        outputs=list(study.outputs),
        distance={
            "solver": study.distance.solver,
            "reservoir": transport.reservoir,
            "price": float(transport.price),
            "explanation": transport.explanation,
        },
        time_step=study.model.time_step,
        observed_by_road=study.observed and study.observed.by_road,
        versions={"sensi": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    )


def with_stored_analysis(study: Prepared, old: Record) -> Prepared:
    """Keep the store's metrics, and the methods that `sensi analyze` added unless the study grows."""
    added = old.added_methods if old.design.get("samples") == study.samples else []
    metrics = tuple(metric for metric in METRICS if metric in {*study.metrics, *old.metrics})
    return replace(study, methods=tuple(dict.fromkeys([*study.methods, *added])), metrics=metrics)


def stored_tables(store: Store, study: Prepared) -> Tables:
    try:
        return read_tables(store)
    except DamageError:
        if study.model is None:
            raise
    # Without the tables, no chunk can be matched to its runs.
    for kind in ("blocks", "tiles"):
        for file in store.list(f"record/{kind}"):
            store.delete_file(f"record/{kind}/{file}")
    return Tables.empty(len(study.factors))


def lay_out(store: Store, study: Prepared, record: Record, tables: Tables) -> None:
    """Write the tables and coordinates, and give the arrays that workers fill their size."""
    network = study.network
    store.make_group("record")
    write_tables(store, tables)
    record.checksums["network"] = store.put_document("network", to_json(to_record(network)))
    store.put("time", ("time",), study.times)
    store.put("factor", ("factor",), np.array(list(study.factors), object))
    store.put("output", ("output",), np.array(study.outputs, object))
    store.put("road", ("road",), np.array([str(road) for road in network.roads.index], object))
    store.put("cell_road", ("cell",), np.repeat(np.arange(len(network.roads)), np.diff(network.cell_starts)))
    store.put("cell_length", ("cell",), network.cell_lengths)
    if study.observed is not None:
        store.put("observed", ("time", "cell"), study.observed.density)
        record.checksums["observed"] = checksum(study.observed.density)
    runs = {"run": len(tables.factor_values), "time": len(study.times)}
    store.define("fields", runs | {"cell": len(network.cell_lengths)}, record.runs_per_block)
    store.define("outputs", runs | {"output": len(study.outputs)}, record.runs_per_block)
    if study.model is not None:
        record.checksums["doubts"] = store.put_document("doubts", to_json(study.model.doubts))
    if study.model is not None and study.model.has_symptoms:
        store.put("symptom", ("symptom",), np.array(symptoms.SYMPTOMS, object))
        shape = zip(("run", "symptom", "item"), (runs["run"], *symptoms.SHAPE), strict=True)
        store.define("symptoms", dict(shape), record.runs_per_block)
    for file in store.list("fields"):
        if file.endswith(".partial"):  # left by a killed worker
            store.delete_file(f"fields/{file}")
    for metric in study.metrics:
        store.define(metric, {"pair": len(tables.run_a), "time": len(study.times)}, record.pairs_per_tile)
