"""The spec's `repeat`: the same study again for other sizes, resolutions or any other keys."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sensi.errors import InputError
from sensi.network.build import check_cells
from sensi.store.files import checksum
from sensi.store.record import FINER, FINER_PATH
from sensi.study.prepare import Prepared, prepare
from sensi.study.spec import overridden

MAX_REPEATS = 200


class Repeat(NamedTuple):
    label: str
    path: str  # below the study's store; empty if this is the study itself
    study: Prepared | None


def prepare_repeats(data: Mapping[str, Any], folder: Path) -> list[Repeat]:
    """One for each combination of the values."""
    values = data.get("repeat") or {}
    if math.prod(map(len, values.values())) > MAX_REPEATS:
        raise InputError(f"this makes over {MAX_REPEATS} studies. Use factors for so many values.", ("repeat",))
    base = _alone(data)
    repeats = {}
    for combination in itertools.product(*values.values()) if values else ():
        changes = dict(zip(values, combination, strict=True))
        label = ", ".join(f"{key}={value}" for key, value in changes.items())
        try:
            spec = overridden(base, changes)
            study = None if spec == base else prepare(spec, folder)
        except InputError as error:
            raise InputError(f"with {label}: {error}", ("repeat",)) from None
        repeats[label] = Repeat(label, "" if study is None else f"repeats/{_folder_name(label)}", study)
    return list(repeats.values())


def prepare_finer(data: Mapping[str, Any], study: Prepared) -> Repeat:
    """The same runs with every cell cut in two, and nothing else changed."""
    network, model = study.network, study.model
    try:
        if not model.follows_the_cells:
            raise InputError("this model can't be given other cells. Compare two studies of your own instead.")
        check_cells(2 * len(network.cell_lengths))
        changes: dict[str, Any] = {
            "network": replace(network, roads=network.roads.assign(cells=2 * network.roads["cells"]))
        }
        changes |= {"observed": None, "store.fields": "none"}
        if model.time_step and data["model"].get("time_step") is not None:
            changes |= {"model.time_step": model.time_step / 2}
        return Repeat(FINER, FINER_PATH, prepare(overridden(_alone(data), changes), study.folder))
    except InputError as error:
        raise InputError(str(error), ("check_resolution",)) from None


def _alone(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in ("repeat", "check_resolution")}


def _folder_name(label: str) -> str:
    name = re.sub(r"[^a-z0-9_.=-]", "_", label.replace(", ", "-"))[:80]
    return name if name == label.replace(", ", "-") else f"{name}-{checksum(label.encode())[:8]}"
