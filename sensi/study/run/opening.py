"""Making a store for a study, or making sure that an existing one holds the same study."""

import json
import platform
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from sensi.errors import InputError
from sensi.network.record import to_record
from sensi.study.metrics import METRICS
from sensi.study.prepare import Prepared
from sensi.study.run.forecast import Layout
from sensi.study.run.growth import largest_samples
from sensi.study.spec import plain
from sensi.study.store.chunks import failures_in, read_receipts
from sensi.study.store.record import Record
from sensi.study.store.store import DamageError, Store, checksum, to_json
from sensi.study.store.tables import Tables, read_tables, write_tables
from sensi.version import __version__

_GROWTH_KEYS = {"samples", "tolerance", "max_samples"}
_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "SALib", "zarr", "dask")
_CODE_CHANGED = "The model's code changed between launches. Runs that had finished were kept as they were."


def identity_of(study: Prepared) -> dict[str, str]:
    """Keys at their defaults are left out, so that a key added later changes no study's identity."""
    assert study.model is not None
    design = study.design.model_dump(mode="json", exclude=_GROWTH_KEYS | {"path"}, exclude_defaults=True)
    parts = {
        "network": _network_hash(study),
        "model": study.model.identity,
        "times": study.times.tolist(),
        "factors": [
            [name, law.type, law.model_dump(mode="json", exclude={"ordered"}, exclude_defaults=True)]
            for name, law in study.factors.items()
        ],
        "design": [
            study.design.type,
            design,
            checksum(study.sample.runs) if study.design.type == "table" else None,
        ],
        "distance": study.distance.model_dump(exclude_defaults=True),
        "observed": study.observed and checksum(study.observed.density),
    }
    return {name: checksum(json.dumps(part, sort_keys=True).encode()) for name, part in parts.items()}


def _network_hash(study: Prepared) -> str:
    """Of what the numbers depend on: notes, names and shapes may differ."""
    network = study.network
    columns = ["length", "cells", "free_speed", "capacity", "jam_density", "entry", "demand", "exit_share"]
    return checksum(
        to_json([str(road) for road in network.roads.index]),
        network.roads[columns].to_numpy(np.float64),
        network.turns["share"].to_numpy(np.float64),
        *(places.astype(np.int64) for places in (network.tails, network.heads, network.turn_from, network.turn_to)),
    )


def refuse_another_study(store: Store, record: Record, study: Prepared) -> None:
    if study.model is None:
        return
    other = "Choose another --out, or delete the store."
    if differing := [name for name, value in identity_of(study).items() if record.identity.get(name) != value]:
        raise InputError(f"{store.url} holds a different study: not the same {', '.join(differing)}. {other}")
    if record.code != study.model.code and not failures_in(read_receipts(store, "blocks")):
        raise InputError(f"{store.url} holds a different study: the model's code has changed. {other}")
    most = largest_samples(study)
    if most is not None and most < (record.finished_samples or 0):
        raise InputError(
            f"{store.url} holds {record.finished_samples} samples, and a study can only grow. "
            "Ask for that many or more, or choose another --out."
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
        if study.model is not None and study.model.code != old.code:
            record.code, record.warnings = (
                study.model.code,
                list(dict.fromkeys([*old.warnings, _CODE_CHANGED])),
            )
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
    for file in store.list("fields"):
        if file.endswith(".partial"):  # left by a killed worker
            store.delete_file(f"fields/{file}")
    for metric in study.metrics:
        store.define(metric, {"pair": len(tables.run_a), "time": len(study.times)}, record.pairs_per_tile)
