"""The model: its keys in a spec, and one run from the scenario's files to the study's arrays."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from sensi.arrays import Floats
from sensi.errors import InputError, some_of, under
from sensi.inputs.schema import Schema, parse
from sensi.inputs.units import Time
from sensi.models.base import SEED, Doubt, OwnModel, OwnModelSpec, RunError, Setting, Version
from sensi.models.factors import check_references
from sensi.models.process import scratch_folder
from sensi.models.sumo.edges import EdgeMap
from sensi.models.sumo.options import read_options, with_long_names
from sensi.models.sumo.outputs import Clock, request_outputs
from sensi.models.sumo.parameters import Domain, Parameter
from sensi.models.sumo.program import installed_version, run_sumo
from sensi.models.sumo.results import OUTPUTS, SUMO_SYMPTOMS, SYMPTOMS, Schedule, read_run
from sensi.models.sumo.scenario import Scenario
from sensi.models.sumo.vehicle_types import set_vehicle_types
from sensi.network.readers.sumo_config import read_config, seconds_of
from sensi.traffic.symptoms import SHAPE
from sensi.wording import duration

_SCHEME = 1  # rises when the same spec gives other numbers
_START_SECONDS, _LANE_SECONDS, _STEP_SECONDS, _MOVE_SECONDS = 0.15, 5e-5, 3e-5, 7e-6
_TRIP_SPEED = 4.0  # m/s, over half the network's diagonal


class SumoSpec(Schema):
    """SUMO itself, on the scenario that the network was read from.

    Args:
        scale: Multiplies all demand.
        vehicle_types: Attributes of vType, by the id of a type or a distribution, or for `all`.
        options: SUMO's options, by their long names.
        timeout: The longest that one run may take, such as 10 min.
        seconds_per_run: A guess, by which tasks are sized and the study's time is forecast.
        version: Any text or number. Change it when the model changes in a way that Sensi can't see.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)  # a type's id may be a number

    type: str
    scale: Any = 1
    vehicle_types: dict[str, dict[str, Any]] = Field(default_factory=dict)
    options: dict[str, Any] = Field(default_factory=dict)
    timeout: Annotated[Time, Field(gt=0)] | None = None
    seconds_per_run: Annotated[Time, Field(gt=0)] | None = None
    version: Version = None


class SumoModel(OwnModel):
    """Each run has a temporary folder, with its own copy of the scenario."""

    takes_seed = follows_the_cells = True
    scheme = _SCHEME

    def __init__(self, data: Mapping[str, Any], setting: Setting) -> None:
        network = setting.network
        if network._sumo_config is None or network._departures is None:
            fix = "Name its configuration, as {type: file, path: NAME.sumocfg}, without the option trips."
            raise InputError(f"SUMO runs a whole scenario. {fix}", ("network",))
        with under("model"):
            spec, self._version = parse(SumoSpec, data), installed_version()
        check_references({**data, "version": None}, setting.factors)
        with under("model"):
            scenario = Scenario(with_long_names(read_config(network._sumo_config)))
            self._zero = network._departures.time_zero(setting.start)
            self._begin, end = max(self._zero, scenario.begin), self._zero + float(setting.times[-1])
            vehicles = scenario.vehicles_between(self._begin, end)  # while its types have no gaps
            with under("scale"):
                self._scale = Parameter(spec.scale, Domain("number", "plain number", low=0), setting)
            with under("vehicle_types"):
                self._attributes = set_vehicle_types(spec.vehicle_types, scenario, setting)
            with under("options"):
                self._options = read_options(spec.options, setting)
        self._given, self._files, self._limit = scenario.options, scenario.packed(), spec.timeout
        self._edges = EdgeMap(scenario.net, network)
        self._given_scale = _number(scenario, "scale", 1.0)
        self._thins = any(seconds_of(one.get("scale", "1")) < 1 for one in scenario.elements("vType"))
        self._thins |= any(one.find("flow") is not None for one in scenario.elements("calibrator"))
        self._given_step = _number(scenario, "step-length", 1.0)
        steps = [*map(float, one.extremes)] if (one := self._options.get("step-length")) else [self._given_step]
        if np.diff(setting.times).min(initial=math.inf) < max(steps) - 1e-9:
            raise InputError(f"some are closer than SUMO's step of {max(steps):g} s. Take fewer.", ("times",))

        usual = spec.model_dump(include={"type", "seconds_per_run", "version"})
        seconds = self._usual_seconds(scenario, vehicles, max(end - self._begin, 0.0), steps[0])
        super().__init__(OwnModelSpec(**usual, outputs=OUTPUTS), setting, seconds)
        self.gives_traffic = True
        self.arrays[SUMO_SYMPTOMS] = {"sumo_symptom": SYMPTOMS, "item": SHAPE[1]}
        self.identity = {
            "spec": spec.model_dump(mode="json", exclude={"timeout", "seconds_per_run", "version"}),
            "files": scenario.digest(),
            "sumo": self._version,
            "time_zero": self._zero,
        }
        self.notes += tuple(self._notes(scenario, steps))
        self.doubts = tuple(self._doubts(scenario, max(steps)))

    def _usual_seconds(self, scenario: Scenario, vehicles: float, period: float, step: float) -> float:
        """Most of it goes into moving each vehicle in each step."""
        vehicles *= self._given_scale * float(self._scale.extremes[0])
        corners = next((one.get("convBoundary") for one in scenario.net.iter("location")), None) or "0,0,0,0"
        trip = min(math.dist(*np.array(corners.split(","), float).reshape(2, -1)) / 2 / _TRIP_SPEED, period / 2)
        loading = _START_SECONDS + _LANE_SECONDS * len(scenario.net.findall("edge/lane"))
        return loading + (_STEP_SECONDS * period + _MOVE_SECONDS * vehicles * trip) / step

    def _notes(self, scenario: Scenario, steps: list[float]) -> Iterator[str]:
        yield (
            "SUMO runs the scenario's files as they are. What the network's notes assume or leave out holds only for "
            "the built-in model, and for the roads and cells in which SUMO's traffic is shown."
        )
        if off := sorted(self._edges.off_roads):
            yield (
                f"This network has no road for {len(off):,} of SUMO's edges ({some_of(off)}). Vehicles there count in "
                "the outputs, such as vehicle_hours, but in no density, flow or speed."
            )
        if self._zero > scenario.begin:
            yield (
                f"The study starts {duration(self._zero - scenario.begin)} after the scenario begins, with empty "
                "roads: vehicles that set out earlier are left out. To have them, start earlier, with a warm_up."
            )
        if scenario.end is not None and (beyond := self._zero + self.times[-1] - scenario.end) > 0:
            yield f"The last output time is {duration(beyond)} after the scenario's end. SUMO runs on until then."
        in_steps = (self._zero - self._begin + np.append(self.times, self._warm_up))[:, None] / steps
        if not np.allclose(in_steps, in_steps.round(), rtol=0, atol=1e-6):
            yield "Some output times lie between two of SUMO's steps, and are taken at the nearest."
        if any(measure.type == "queue" for measure in self.measures):
            yield (
                "Under SUMO, a queue's length is estimated from the slow vehicles and the network's jam densities and "
                "capacities. It doesn't follow a vehicle type's length or gaps."
            )

    def _doubts(self, scenario: Scenario, step: float) -> Iterator[Doubt]:
        if scenario.config.options.get("remote-port", "0") != "0":
            text = (
                "The scenario has a remote-port, so a program is meant to steer it through TraCI. Here it runs without "
                "that program, and without whatever that does to the signals or the vehicles."
            )
            yield Doubt("Remote control", text)
        headways = [float(text) for name, one in self._attributes if name == "tau" for text in one.extremes]
        if min(headways, default=step) < step:
            text = (
                f"tau goes down to {min(headways):g} s, below SUMO's step of {step:g} s. Drivers then follow more "
                "closely than they can react, and may collide. Raise tau, or lower the option step-length."
            )
            yield Doubt("Short headways", text)

    def _schedule(self, step_length: float) -> Schedule:
        """Times before the scenario begins fall on its begin, when the roads are empty."""
        step, begin = round(1000 * step_length), round(1000 * self._begin)
        elapsed = (self._zero - self._begin + np.append(self.times, self._warm_up)).clip(min=0)
        moments = begin + step * np.floor(1000 * elapsed / step + 0.5).astype(np.int64)
        borders = np.union1d(moments, [begin])
        places = np.searchsorted(borders, moments)
        return Schedule(Clock(step, borders), places[:-1], int(places[-1]))

    def run(self, run: int, values: Mapping[str, Any], store: str) -> Any:
        if (version := installed_version()) != self._version:
            raise RunError(f"this worker has SUMO {version}, and the client {self._version}. Install the same.")
        own = {name: one.text(values) for name, one in self._options.items()}
        scale = self._given_scale * float(self._scale.text(values))
        options = self._given | own | {"scale": repr(scale), "seed": str(values[SEED])}
        schedule = self._schedule(float(own.get("step-length", self._given_step)))
        scales = [scale, *(float(one.text(values)) for name, one in self._attributes if name == "scale")]
        with scratch_folder() as folder:
            self._files.unpack(folder, [one.text(values) for _, one in self._attributes])
            run_sumo(folder, request_outputs(folder, schedule.clock, options), self._limit)
            return read_run(folder, schedule, self._edges, self.network, self._thins or min(scales) < 1)

    def _checked(self, returned: Any) -> dict[str, Floats]:
        arrays = super()._checked(returned) | {SUMO_SYMPTOMS: returned[SUMO_SYMPTOMS]}
        for measure in self.measures:
            if measure.type in ("speed", "delay"):  # a flow misses the time of those who are still on a road
                value = returned["by_road"].value_of(measure, self.network)
                arrays["outputs"][:, self.outputs.index(measure.name)] = value
        return arrays

    def _by_road(self, given: Mapping[str, Any], name: str) -> Floats:
        """Kept apart, as `queue` names both an output and a quantity of each road."""
        return super()._by_road(given["traffic"], name)


def _number(scenario: Scenario, option: str, default: float) -> float:
    if not (value := seconds_of(text := scenario.options.get(option, repr(default)))) > 0:
        raise InputError(f"{scenario.config.path}: its {option} is '{text}'. Give a number above 0.", ("model",))
    return value
