"""What a study needs from a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, StrictFloat, StrictInt, StrictStr, field_validator

from sensi.arrays import Floats
from sensi.errors import InputError, under
from sensi.inputs.clock import Start
from sensi.inputs.schema import Schema
from sensi.inputs.units import Time
from sensi.inputs.urls import redact
from sensi.models.factors import DeclaredFactors
from sensi.models.sources import SourceFile
from sensi.network.network import Network
from sensi.sensitivity.chance import CHANCE
from sensi.traffic.measures.given import NEEDED, given_value
from sensi.traffic.measures.read import Measure, refuse_taken_names
from sensi.traffic.measures.readings import DENSITY, READ, Sites, given_readings
from sensi.traffic.quantities import QUANTITIES
from sensi.transport.metrics import METRICS

SEED = CHANCE  # among a run's values if the model `takes_seed`: an int from 0 to 2**31 - 1
RunValues = Mapping[int, Mapping[str, Any]]  # run -> factor -> value
Dimensions = Mapping[str, int | tuple[str, ...]]  # of one run's array: each a size, or its labels
_RESERVED = ("density", "run", "time", *METRICS)
_NOT_OF_THE_IDENTITY = {"timeout", "seconds_per_run", "function", "version", "random"}
Version = StrictStr | StrictInt | StrictFloat | None


class Simulated(NamedTuple):
    """A batch of runs. The rows of failed runs are NaN."""

    arrays: dict[str, Floats]  # each that the model declares, as (run, ...)
    failures: dict[int, str]


class Doubt(NamedTuple):
    """A check that a model fails before any run."""

    name: str
    text: str


@dataclass(frozen=True)
class Setting:
    """The rest of the study, as a model needs it to check its own spec."""

    network: Network
    times: Floats
    factors: DeclaredFactors
    ranges: Mapping[str, list[Any]]
    folder: Path
    table_rows: Floats | None  # the factor codes of each row of a `table` design
    start: Start | None = None
    measures: tuple[Measure, ...] = ()
    warm_up: float = 0.0
    sites: Sites | None = None  # of the measurements


class Model(ABC):
    """Turns factor values into named arrays. Built on the client, then pickled to the workers.

    `arrays` declares them, and the store, the forecast and the result follow from it. Every model gives `fields`
    (time, cell), `traffic` (time, quantity, road), which is NaN where it isn't known, and `outputs` (time, output), of
    which the last are the `measures`. With `sites`, it gives their readings too. An array or an output may be added in
    a later version, and is then NaN for runs that were stored without it. The dimensions of any other array must stay
    as they are.
    """

    identity: Any  # JSON that differs whenever the model does
    code: str = ""  # hash of the user's code, which may be mended between launches
    sources: Mapping[str, SourceFile] = {}  # the files of that code, and those that it imports
    version: Version = None  # the user's own mark of a change
    scheme: int = 1  # rises when the same spec gives other numbers than before
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()  # on how its tables were read, and what it can't know
    corrections: tuple[str, ...] = ()  # what the first release read otherwise in them
    can_simulate = True
    gives_traffic = False  # whether it is known to, before any run
    may_be_random = False
    takes_seed = False  # whether each run's values hold a SEED, which is no factor of the `Setting`
    follows_the_cells = False  # whether it can be given the same network in other cells
    own_outputs: tuple[str, ...] = ()  # those that the spec names, which every run must have
    seconds_per_run: float
    is_timed_by_user = False  # otherwise `seconds_per_run` is for the machine on which Sensi's costs were measured
    batch: int = 1
    time_step: float | None = None
    timeout: float | None = None  # enforced by running in a process of its own

    def __init__(
        self,
        network: Network,
        times: Floats,
        outputs: tuple[str, ...],
        measures: tuple[Measure, ...] = (),
        sites: Sites | None = None,
        **others: Dimensions,
    ) -> None:
        with under("measures"):
            refuse_taken_names(measures, (*_RESERVED, *outputs))
        self.outputs, self.measures = (*outputs, *(measure.name for measure in measures)), measures
        self.capacity: Floats = network.roads["capacity"].to_numpy(float)  # of each road in the nominal run
        self.arrays: dict[str, Dimensions] = {
            "fields": {"time": len(times), "cell": len(network.cell_lengths)},
            "traffic": {"time": len(times), "quantity": QUANTITIES, "road": len(network.roads)},
            "outputs": {"time": len(times), "output": self.outputs},
            **others,
        }
        self.sites = sites
        if sites:
            self.arrays[sites.array] = {sites.array.replace("readings", "reading"): len(sites.road)}

    def blank(self, runs: int) -> Simulated:
        return Simulated({name: np.full((runs, *shape_of(one)), np.nan) for name, one in self.arrays.items()}, {})

    def selections(self, network: Network) -> Any:
        """JSON of what the model takes from this network by name, class, id or position."""
        return None

    def compile_ahead(self) -> None:  # noqa: B027
        """Compile what a run needs only at its end, while another worker is at its start."""

    @abstractmethod
    def simulate(self, runs: RunValues, store: str) -> Simulated:
        """Compute these runs. `store` is the study's URL, under which logs may be kept."""


def shape_of(dimensions: Dimensions) -> tuple[int, ...]:
    return tuple(size if isinstance(size, int) else len(size) for size in dimensions.values())


class OwnModelSpec(Schema):
    """The keys that every model of the user's has.

    Args:
        outputs: The names of the scalar outputs that it gives beside the density.
        timeout: The longest that one run may take, such as 10 min.
        seconds_per_run: A guess, by which tasks are sized and the study's time is forecast.
        version: Any text or number. Change it when the model changes in a way that Sensi can't see.
    """

    type: str
    outputs: tuple[str, ...] = ()
    timeout: Annotated[Time, Field(gt=0)] | None = None
    seconds_per_run: Annotated[Time, Field(gt=0)] | None = None
    version: Version = None

    @field_validator("outputs")
    @classmethod
    def _names_of_their_own(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if taken := set(_RESERVED).intersection(names):
            raise InputError(f"the name '{min(taken)}' means something else here. Choose another.")
        return names


class RunError(Exception):
    """A run gave no usable field."""


class OwnModel(Model):
    """A model of the user's: one run at a time, each checked, and a failure stops only that run."""

    may_be_random = True

    def __init__(self, spec: OwnModelSpec, setting: Setting, usual_seconds: float) -> None:
        outputs = tuple(dict.fromkeys([*spec.outputs, "vehicles"]))
        super().__init__(setting.network, setting.times, outputs, setting.measures, setting.sites)
        self.notes = tuple(_reading_notes(setting.sites, setting.times)) if setting.sites else ()
        self._warm_up, self.gives_traffic = setting.warm_up, bool(setting.measures)
        self.network, self.times, self.own_outputs = setting.network, setting.times, spec.outputs
        self.seconds_per_run = spec.seconds_per_run or usual_seconds
        self.is_timed_by_user = spec.seconds_per_run is not None
        self.identity = spec.model_dump(mode="json", exclude=_NOT_OF_THE_IDENTITY)
        self.version = spec.version

    @abstractmethod
    def run(self, run: int, values: Mapping[str, Any], store: str) -> Any:
        """The density (time, cell) of one run, or a mapping of it as "density", the outputs and any traffic."""

    def factors_in(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """A run's values without its seed."""
        return {name: value for name, value in values.items() if not (self.takes_seed and name == SEED)}

    def load(self) -> None:
        """Do the slow part of getting ready, on a worker."""

    def simulate(self, runs: RunValues, store: str) -> Simulated:
        batch = self.blank(len(runs))
        for row, (run, values) in enumerate(runs.items()):
            try:
                for name, array in self._checked(self.run(run, values, store)).items():
                    batch.arrays[name][row] = array
            except (Exception, SystemExit) as error:
                text = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
                batch.failures[run] = redact(text)[:2000]
        return batch

    def _checked(self, returned: Any) -> dict[str, Floats]:
        given = dict(returned) if isinstance(returned, Mapping) else {"density": returned}
        if absent := [name for name in ("density", *self.own_outputs) if given.get(name) is None]:
            raise RunError(f"it gave no '{absent[0]}'.")
        density = _finite(given["density"], "density")
        expected = (len(self.times), len(self.network.cell_lengths))
        if density.shape != expected:
            raise RunError(f"the density has shape {density.shape}, not (time, cell) = {expected}.")
        if density.min() < 0:
            raise RunError(f"the density has negative values, down to {density.min():.3g}.")
        outputs = {"vehicles": density @ self.network.cell_lengths}
        for name in self.own_outputs:
            outputs[name] = _finite(given[name], name)
            if outputs[name].shape not in ((), expected[:1]):
                raise RunError(f"'{name}' has shape {outputs[name].shape}, not one number or one per time.")
        traffic = np.stack([self._by_road(given, name) for name in QUANTITIES], axis=1)
        for measure in self.measures:
            outputs[measure.name] = given_value(measure, self.network, self.times, self._warm_up, density, traffic)
        arrays = {"fields": density, "traffic": traffic}
        arrays["outputs"] = np.stack([np.broadcast_to(outputs[name], expected[:1]) for name in self.outputs], -1)
        if sites := self.sites:
            readings = arrays[sites.array] = given_readings(sites, self.network, self.times, density, traffic)
            for place in np.flatnonzero(~(np.isfinite(readings) & (readings >= 0)))[:1]:
                name, road = READ[sites.quantity[place]], self.network.roads.index[sites.road[place]]
                raise RunError(f"its '{name}' is negative or not finite on road {road}, which is measured.")
        return arrays

    def _by_road(self, given: Mapping[str, Any], name: str) -> Floats:
        """A quantity (time, road). Unless something needs it, anything else under its name is ignored."""
        expected = (len(self.times), len(self.network.roads))
        needing = [measure for measure in self.measures if name in NEEDED[measure.type]]
        try:
            values = np.ma.filled(np.ma.asarray(given.get(name), np.float64), np.nan)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        is_measured = self.sites and name in READ and READ.index(name) in self.sites.quantity
        if values.shape != expected and not (needing or is_measured):
            return np.full(expected, np.nan)
        if values.shape != expected:
            found = f"it gave no '{name}'" if given.get(name) is None else f"its '{name}' has shape {values.shape}"
            who = f"the measure '{needing[0].name}' needs" if needing else "the measurements need"
            raise RunError(f"{found}, and {who} one as (time, road) = {expected}.")
        for measure in needing:
            own = values if measure.first_roads else values[:, measure.roads]
            if ((own < 0) | np.isinf(own) | (np.isnan(own) & (name != "speed"))).any():
                raise RunError(f"its '{name}' is negative or not finite on a road of the measure '{measure.name}'.")
        return values


def _reading_notes(sites: Sites, times: Floats) -> Iterator[str]:
    borders, ends = np.append(0, times), np.union1d(sites.start, sites.end)
    if (np.abs(ends - borders[np.searchsorted(borders, ends * (1 - 1e-9)).clip(max=len(times))]) > 1e-9 * ends).any():
        yield (
            "Some measurements begin or end between two output times, and this model tells nothing in between, so its "
            "readings are interpolated. Make the output times as fine as the measurements."
        )
    if (sites.is_point & (sites.quantity != DENSITY)).any():
        yield "This model gives flows and speeds by road, so a detector's position counts only for its density."


def _finite(values: Any, name: str) -> Floats:
    if np.iscomplexobj(values) or np.ma.is_masked(values):
        raise RunError(f"the {name} has complex or masked values.")
    array = np.asarray(values, np.float64)
    if not np.isfinite(array).all():
        raise RunError(f"the {name} has NaN or infinite values.")
    return array
