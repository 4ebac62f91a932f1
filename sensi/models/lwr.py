"""`type: lwr`, the built-in traffic model."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

from sensi.errors import InputError, StudyError, some_of, under
from sensi.inputs.schema import Schema, parse
from sensi.models.base import Dimensions, Doubt, Model, RunValues, Setting, Simulated, Version, shape_of
from sensi.models.factors import check_references, expand_rules, with_verbatim_labels
from sensi.network.network import Network
from sensi.traffic import symptoms
from sensi.traffic.model import SCHEME, LwrModel
from sensi.wording import amount, counted

NO_ROUTES = (
    "These drivers have no destinations. At a closed road they take any other turn, or wait, and nobody avoids it from "
    "further back. So this study can't know what a closure costs, or which matters most to real traffic. For that, add "
    "trips to the model."
)

_Rules = list[dict[str, Any] | str] | dict[str, Any] | str | None


class LWR(Schema):
    """The built-in traffic model, with the keys that a spec has under `model`. "$name" stands for a factor.

    Most take a rule or a list of rules, which apply in order. Bare numbers are in metres, seconds and vehicles.

    Args:
        diagram: The fundamental diagram, which gives the flow at each density.
        roads: Changes to roads' capacities, speeds and jam densities.
        initial: The densities at time 0.
        turning: The shares in which traffic splits at junctions.
        demand: The flow that wants to enter.
        trips: Demand between places. With it, drivers choose their routes.
        routing: How they do: the share who are `informed` of present traffic, and their `spread` and `reaction`.
        closures: Roads that take no traffic for a time.
        incidents: Losses of capacity for a time.
        signals: Junctions' cycles of red and green, by road or by turn, and changes to a scenario's own.
        give_way: Turns that wait for gaps in other roads' traffic.
        time_step: The longest step; by default one that is stable in every run.
        version: Any text or number. A store made with another is refused.

    >>> model = sensi.LWR(initial=[{"roads": "rightward", "density": 0.5}])
    >>> sensi.Study(network=sensi.Network.manhattan(3), model=model, times=[1]).check().cells
    240
    """

    type: Literal["lwr"] = "lwr"
    diagram: dict[str, Any] | str | None = None
    roads: _Rules = None
    initial: _Rules = None
    turning: _Rules = None
    demand: _Rules = None
    trips: _Rules = None
    routing: dict[str, Any] | None = None
    closures: _Rules = None
    incidents: _Rules = None
    signals: _Rules = None
    give_way: _Rules = None
    time_step: float | str | None = None
    version: Version = None


class TrafficModel(Model):
    follows_the_cells = gives_traffic = True

    def __init__(self, spec: Mapping[str, Any], setting: Setting) -> None:
        with under("model"):
            self.version, self.scheme = parse(LWR, {"version": spec.get("version")}).version, SCHEME
        spec = {key: value for key, value in spec.items() if key != "version"}
        rules = with_verbatim_labels(spec, setting.factors.families, setting.network)
        check_references(rules, setting.factors)
        with under("model"):
            expanded, origins = expand_rules(rules, setting.factors, setting.network)
            try:
                self._lwr = LwrModel(
                    expanded,
                    setting.network,
                    setting.times,
                    setting.ranges,
                    setting.folder,
                    setting.start,
                    setting.measures,
                    setting.warm_up,
                    setting.sites,
                )
            except InputError as error:
                key = error.key
                end = next((end for end in range(len(key) + 1) if key[:end] in origins), None)
                as_written = key if end is None else (*origins[key[:end]], *key[end:])
                raise InputError(error.message, as_written) from None
        found: Dimensions = {"symptom": symptoms.SYMPTOMS, "item": symptoms.SHAPE[1]}
        own = self._lwr.outputs[: len(self._lwr.outputs) - len(setting.measures)]
        super().__init__(setting.network, setting.times, own, setting.measures, setting.sites, symptoms=found)
        self.capacity = self._lwr.nominal_capacity()
        self.batch, self.time_step = self._lwr.batch, self._lwr.time_step
        self.seconds_per_run = self._lwr.seconds_per_run
        self.identity = {"spec": dict(spec), "tables": self._lwr.fingerprint, "time_step": self.time_step}
        self.doubts = tuple(_doubts(self._lwr, setting))
        self.notes = (*self._lwr.notes, *[NO_ROUTES] * self._lwr.closes_roads_with_no_trips())
        self.corrections = self._lwr.corrections

    def selections(self, network: Network) -> Any:
        return self._lwr.selections(network)

    def compile_ahead(self) -> None:
        self._lwr.compile_ahead()

    def simulate(self, runs: RunValues, store: str) -> Simulated:
        own = self.arrays.keys() - {"fields", "outputs"}
        arrays = {name: np.empty((len(runs), *shape_of(self.arrays[name]))) for name in own}
        readings = arrays[self.sites.array] if self.sites else None
        fields, outputs = self._lwr.simulate(list(runs.values()), arrays["symptoms"], arrays["traffic"], readings)
        if not np.min(fields) >= 0:
            raise StudyError("the traffic model gave a negative or NaN density. Please report this spec.")
        return Simulated({"fields": fields, "outputs": outputs, **arrays}, {})


def _doubts(model: LwrModel, setting: Setting) -> Iterator[Doubt]:
    network, nominal = setting.network, {name: law.nominal_value() for name, law in setting.factors.laws.items()}
    yield from (Doubt("Demand outside the period", text) for text in model.doubts)
    if model.plan and model.plan.stranded:
        yield Doubt("Trips with no way", model.plan.stranded)
    (entries, flow), (origins, trips) = model.invented_demand(nominal), model.invented_trips(nominal)
    invented = []
    if origins:
        invented.append(
            f"The trips from {counted(len(origins), 'origin')} ({some_of(origins)}) are a share of capacity, and go "
            f"where a formula sends them. Nobody counted them: {amount(trips, 3)} trips in the nominal run. The "
            "findings are about that traffic, and not the real one. Give real trips under model.trips, as 'flow' or "
            "'table'."
        )
    if len(entries):
        invented.append(
            f"The demand on {counted(len(entries), 'entry road')} ({some_of(network.roads.index[entries])}) is a share "
            f"of capacity, which nobody counted: {3600 * flow:,.0f} veh/h in the nominal run. The findings "
            "are about that traffic, and not the real one. Give counts under model.demand, as 'flow' or 'table'."
        )
    if invented:
        yield Doubt("Invented demand", " ".join(invented))
    if network._control.left_out:
        yield Doubt(
            "Left out of the scenario",
            f"The model lacks {'; '.join(network._control.left_out)}. So its traffic may differ from the scenario's. "
            "Put what matters into the model's rules, or run a SUMO scenario itself, with type: sumo.",
        )
    if ignored := model.ignored_signals():
        yield Doubt(
            "Ignored signals",
            f"The network's file has traffic signals at {counted(len(ignored), 'junction')} ({some_of(ignored)}) where "
            "the model has none, so it overstates their capacity and understates delay. Add them under model.signals.",
        )
