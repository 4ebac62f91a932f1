"""The keys of a study spec, apart from those that other packages own."""

import copy
import datetime
import math
import re
from collections.abc import Mapping
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, StrictBool, StrictInt, field_validator

from sensi.arrays import Floats
from sensi.errors import InputError, under
from sensi.inputs.limits import MAX_SPEC_DEPTH, MAX_TIMES
from sensi.inputs.schema import Schema, parse
from sensi.inputs.tables import TableOptions
from sensi.inputs.units import Length, Time, quantity
from sensi.network.network import Network
from sensi.network.options import PATH_OPTIONS, ReadOptions
from sensi.network.read import read_network
from sensi.sensitivity.analysis import Analysis


class Distance(Schema):
    """How two density fields are compared.

    Args:
        solver: `auto` is the network simplex, which HiGHS audits; `highs` is HiGHS alone.
        reservoir: Where vehicles that only one field has go: to the `boundary` for free, or `priced` at any junction.
        price: The length that each such vehicle costs; by default half the network's diameter.
    """

    solver: Literal["auto", "highs"] = "auto"
    reservoir: Literal["auto", "boundary", "priced"] = "auto"
    price: Annotated[Length, Field(ge=0)] | None = None


class Storage(Schema):
    """What the store keeps.

    Args:
        fields: Which runs keep their density fields: `all`, `none`, or so many of the first.
    """

    fields: Literal["all", "none"] | int = "all"

    @field_validator("fields", mode="before")
    @classmethod
    def _all_none_or_a_count(cls, value: Any) -> Any:
        if value in ("all", "none") or (type(value) is int and value > 0):
            return value
        raise InputError(f"expected all, none or the number of runs to keep, got {value!r}.")

    @property
    def kept_runs(self) -> int | None:
        """How many of the first runs keep their fields; None for all. The nominal run always does."""
        return self.fields if isinstance(self.fields, int) else {"all": None, "none": 1}[self.fields]


class ObservedFile(TableOptions):
    """A density field against which to rank the runs.

    Args:
        path: A table with the columns road, time and density.
    """

    path: str


class Spec(Schema):
    """What to simulate, and what is uncertain about it.

    Args:
        name: The title of the report; by default the file's name.
        network: The roads: a file, or a grid.
        model: The traffic model. In the built-in one, $name stands for a factor.
        times: The output times: a rising list, or {start, stop, step}.
        start: The clock time of t = 0, such as "07:00". Other times may then be clock times.
        warm_up: A time up to which totals and measures count nothing.
        measures: Flows, speeds, queues, delays and journey times to report, by name.
        compare: A choice factor whose values are schemes. Every row of the design runs under each.
        factors: The uncertain inputs and their laws, by name.
        design: Which runs to make. Factors need one.
        distance: How two density fields are compared.
        analysis: The methods that turn the runs into indices, and their settings.
        store: What the store keeps.
        measurements: What detectors have read, to hold the runs against or to fit them to.
        observed: A density field against which to rank the runs.
        repeat: Lists of values by dotted key, such as network.size. The study is repeated for each combination.
        check_resolution: Whether to run it in cells half as long too, and compare.
    """

    name: Annotated[str, Field(coerce_numbers_to_str=True)] = "study"
    network: Any
    model: Any
    times: Any
    start: Any = None
    warm_up: Any = None
    measures: dict[str, Any] | None = None
    compare: Any = None
    factors: dict[str, Any] = Field(default_factory=dict)
    design: Any = None
    distance: Distance = Field(default_factory=Distance)
    analysis: Analysis = Field(default_factory=Analysis)
    store: Storage = Field(default_factory=Storage)
    measurements: Any = None
    observed: ObservedFile | None = None
    repeat: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    check_resolution: StrictBool = False


class Grid(Schema):
    """A square grid of two-way streets of length 1, with no units.

    Args:
        size: The number of junctions along a side.
        cells_per_road: The number of cells into which each road is cut.
    """

    type: Literal["manhattan"]
    size: Annotated[StrictInt, Field(ge=2)]
    cells_per_road: Annotated[StrictInt, Field(ge=1)] = 10


class _NetworkType(Schema):
    type: Literal["manhattan", "file"]


class TimeRange(Schema):
    """Evenly spaced output times.

    Args:
        start: The first.
        stop: The last.
        step: The time between two.
    """

    start: Annotated[Time, Field(ge=0)] = 0.0
    stop: Annotated[Time, Field(ge=0)]
    step: Annotated[Time, Field(gt=0)]


def build_network(spec: Any, folder: Path) -> Network:
    if isinstance(spec, Network):
        return spec
    if not isinstance(spec, Mapping):
        raise InputError("expected {type: manhattan, size: 5} or {type: file, path: FILE}.")
    if parse(_NetworkType, {key: spec[key] for key in spec if key == "type"}).type == "manhattan":
        grid = parse(Grid, spec)
        return Network.manhattan(grid.size, grid.cells_per_road)
    options = {key: value for key, value in spec.items() if key not in ("type", "path")}
    parse(ReadOptions, options)
    if not isinstance(spec.get("path"), str):
        raise InputError("give the file's 'path', here or with --set network.path=FILE.", ("path",))
    for key in PATH_OPTIONS:
        if isinstance(options.get(key), str):
            options[key] = str(folder / Path(options[key]).expanduser())
    try:
        return read_network(folder / Path(spec["path"]).expanduser(), **options)
    except InputError as error:
        raise InputError(error.message, error.key or ("path",)) from None


def build_times(spec: Any) -> Floats:
    if isinstance(spec, Mapping):
        return _evenly_spaced(parse(TimeRange, spec))
    if not isinstance(spec, list) or not 0 < len(spec) <= MAX_TIMES:
        raise InputError(f"expected a list of 1 to {MAX_TIMES:,} times, or {{start: 0, stop: 20, step: 1}}.")
    times: list[float] = []
    for index, value in enumerate(spec):
        with under(index):
            time = quantity(value, "time")
            if time < 0 or (times and time <= times[-1]):
                raise InputError(f"{value} is out of order. List times from 0 upward, each once.")
        times.append(time)
    return np.array(times)


def build_warm_up(spec: Any, times: Floats) -> float:
    warm_up = 0.0 if spec is None else quantity(spec, "time")
    if warm_up < 0 or 0 < warm_up >= times[-1]:
        raise InputError(f"must be at least 0 and before the last output time, {times[-1]:g}, but it is {warm_up:g}.")
    # 0.1 h is an output time of 6 min, though it rounds otherwise.
    return float(next(iter(times[np.isclose(times, warm_up, rtol=1e-9, atol=0)]), warm_up))


def _evenly_spaced(times: TimeRange) -> Floats:
    if times.stop < times.start:
        raise InputError("stop is before start. Swap them.", ("stop",))
    steps = (times.stop - times.start) / times.step
    if steps >= MAX_TIMES:
        raise InputError(f"this gives over {MAX_TIMES:,} output times. Take a larger step.", ("step",))
    # In decimals, three steps of 0.1 make the 0.3 that a user will look up.
    start, step = Decimal(repr(times.start)), Decimal(repr(times.step))
    before_stop = [float(start + index * step) for index in range(math.ceil(steps - 1e-9))]
    return np.array([*before_stop, times.stop])


def plain(value: Any, depth: int = 0) -> Any:
    """A copy of a spec written in Python, in the types that YAML has. Networks and functions stay."""
    if depth > MAX_SPEC_DEPTH:
        raise InputError(f"the spec is nested more than {MAX_SPEC_DEPTH} deep. Does it contain itself?")
    if isinstance(value, BaseModel):
        given = value.model_fields_set | {"type"}
        fields = type(value).model_fields
        value = {field.alias or name: getattr(value, name) for name, field in fields.items() if name in given}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    return str(value) if isinstance(value, PathLike | datetime.time | datetime.datetime) else value


def overridden(spec: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `spec` with values set by keys such as `design.samples` or `model.initial[0].density`."""
    changed = dict(spec)
    for dotted, value in overrides.items():
        *parents, last = key_parts(dotted)
        node: Any = changed
        for part in parents:
            slot = _slot(node, part, dotted)
            child = node[slot] if isinstance(node, list) else node.get(slot)
            node[slot] = {} if child is None else copy.copy(child)
            node = node[slot]
        node[_slot(node, last, dotted)] = value
    return changed


def key_parts(dotted: str) -> list[str]:
    if dotted.startswith("repeat."):  # its keys have dots of their own
        return dotted.split(".", 1)
    return re.sub(r"\[(\d+)\]", r".\1", dotted).split(".")


def _slot(node: Any, part: str, dotted: str) -> Any:
    if isinstance(node, dict) and part:
        return part
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    what = f"a list of {len(node)}, counted from 0" if isinstance(node, list) else "not a mapping"
    raise InputError(f"can't set '{dotted}': what should hold '{part}' is {what}.")
