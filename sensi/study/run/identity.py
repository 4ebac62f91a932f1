"""What makes a study the same study, so that no store gives old numbers for a new question."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from sensi.errors import InputError, some_of
from sensi.models.base import Model
from sensi.models.sources import MAY_CHANGE
from sensi.network.network import Network
from sensi.network.record import from_record
from sensi.store.chunks import failures_in, read_receipts
from sensi.store.files import DamageError, Store, checksum, to_json
from sensi.store.record import Record
from sensi.study.prepare import Prepared
from sensi.study.run.growth import largest_samples

_GROWTH_KEYS = {"samples", "tolerance", "max_samples"}
_SOURCE = "source:"  # before the name of each of the model's source files
_SAID = {
    "selections": "roads or junctions under the names that the model uses",
    "scheme": "version of Sensi's numerical scheme",
    "version": "version of the model",
}


def identity_of(study: Prepared, old: Record | None = None) -> dict[str, str]:
    """A hash for each part of the study, and for each of the model's source files."""
    assert study.model is not None
    starters = {name: digest for name, digest in (old.identity if old else {}).items() if digest == MAY_CHANGE}
    return _parts(study, study.model) | _digests(study.model) | starters


def _digests(model: Model) -> dict[str, str]:
    return {_SOURCE + name: file.digest for name, file in model.sources.items()}


def records_sources(record: Record) -> bool:
    return "scheme" in record.identity  # the first release recorded neither


def _parts(study: Prepared, model: Model) -> dict[str, str]:
    """Keys at their defaults are left out, so that a key added later changes no study's identity."""
    design = study.design.model_dump(mode="json", exclude=_GROWTH_KEYS | {"path"}, exclude_defaults=True)
    parts = {
        "network": _network_hash(study.network),
        "model": model.identity,
        "selections": model.selections(study.network),
        "scheme": model.scheme,
        "version": model.version,
        "times": study.times.tolist(),
        "factors": [
            [name, law.type, law.model_dump(mode="json", exclude={"declared_ordered"}, exclude_defaults=True)]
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
    return {name: _hashed(part) for name, part in parts.items()}


def _hashed(part: Any) -> str:
    return checksum(json.dumps(part, sort_keys=True).encode())


def _network_hash(network: Network) -> str:
    """Of what the numbers depend on. Notes and shapes may differ, and names too unless the model uses them."""
    columns = ["length", "cells", "free_speed", "capacity", "jam_density", "entry", "demand", "exit_share"]
    return checksum(
        to_json([str(road) for road in network.roads.index]),
        network.roads[columns].to_numpy(np.float64),
        network.turns["share"].to_numpy(np.float64),
        *(places.astype(np.int64) for places in (network.tails, network.heads, network.turn_from, network.turn_to)),
    )


def _stored_parts(store: Store, record: Record, model: Model) -> dict[str, str]:
    """With those that the first release didn't record. Its network shows what the selectors came to then."""
    stored = {"scheme": _hashed(1), "version": _hashed(None)} | record.identity
    if "selections" not in stored:
        with suppress(DamageError):
            stored["selections"] = _hashed(model.selections(from_record(store.get_document("network", record))))
    return stored


def changed_code(record: Record, model: Model) -> list[str]:
    """The source files that are new, gone or edited; or just "code", if other code or data do."""
    present = _digests(model) if records_sources(record) else {}
    stored = {name: digest for name, digest in record.identity.items() if name.startswith(_SOURCE)}
    pairs = {name: {stored.get(name), present.get(name)} for name in stored | present}
    edited = [name.removeprefix(_SOURCE) for name, pair in pairs.items() if len(pair) > 1 and MAY_CHANGE not in pair]
    return edited or ["code"] * (record.code != model.code)


def refuse_another_study(store: Store, record: Record, study: Prepared) -> None:
    if study.model is None:
        return
    other = "Choose another --out, or delete the store."
    stored = _stored_parts(store, record, study.model)
    differing = [name for name, value in _parts(study, study.model).items() if stored.get(name, value) != value]
    if {"network", "model", "factors"}.intersection(differing):  # other selections follow from those
        differing = [name for name in differing if name != "selections"]
    if differing:
        parts = ", ".join(_SAID.get(name, name) for name in differing)
        raise InputError(f"{store.url} holds a different study: not the same {parts}. {other}")
    if (edited := changed_code(record, study.model)) and not failures_in(read_receipts(store, "blocks")):
        where = f" in {some_of(edited)}" * (edited != ["code"])
        raise InputError(f"{store.url} holds a different study: the model's code has changed{where}. {other}")
    most = largest_samples(study)
    if most is not None and most < (record.finished_samples or 0):
        raise InputError(
            f"{store.url} holds {record.finished_samples} samples, and a study can only grow. "
            "Ask for that many or more, or choose another --out."
        )
