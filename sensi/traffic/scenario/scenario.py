"""Everything under `model`, read and checked."""

from collections.abc import Mapping
from typing import Any

from sensi.errors import InputError
from sensi.inputs.schema import refuse_unknown_keys
from sensi.traffic.scenario.demand import DemandRules
from sensi.traffic.scenario.events import read_closure, read_incident
from sensi.traffic.scenario.initial import InitialRules
from sensi.traffic.scenario.junctions import Junctions
from sensi.traffic.scenario.onsets import onsets
from sensi.traffic.scenario.roads import RoadRules
from sensi.traffic.scenario.routing import read_routing
from sensi.traffic.scenario.rules import Source, read_rules
from sensi.traffic.scenario.trips import TripRules
from sensi.traffic.scenario.turning import TurningRules
from sensi.traffic.scenario.values import Runs, token

_KEYS = (
    *("diagram", "roads", "initial", "turning", "demand", "trips", "routing"),
    *("closures", "incidents", "signals", "give_way", "time_step"),
)


class Scenario:
    """The rules for roads, initial traffic, turning, demand and events, whatever solver runs them."""

    def __init__(self, spec: Mapping[str, Any], source: Source, warm_up: float = 0.0) -> None:
        refuse_unknown_keys((key for key in spec if key != "type"), _KEYS)
        self.network, self.warm_up = source.network, warm_up
        self.roads = RoadRules(spec, source)
        self.initial = InitialRules(spec, source, self.roads.least_jam_density)
        self.turning = TurningRules(spec, source)
        has_a_scenario = bool(self.network._departures and self.network._stated_trips)  # whose trips need no key
        self.trips = TripRules(spec, source) if spec.get("trips") is not None or has_a_scenario else None
        self.routing = read_routing(spec, source, bool(self.trips and self.trips.have_given_ways))
        self.has_other_traffic = bool(self.trips and (spec.get("initial") or spec.get("demand")))  # beside the trips
        _refuse_idle_keys(spec, self)
        self.demand = DemandRules(spec, source, has_own=self.trips is None)
        self.closures = read_rules(spec, "closures", source, read_closure)
        self.incidents = read_rules(spec, "incidents", source, read_incident)
        self.onsets = onsets(spec, source.ranges, (*self.closures, *self.incidents))
        self.junctions = Junctions(spec, source)
        self._choices = {name: (key, set(map(token, source.ranges[name]))) for name, key in source.choices.items()}

        times = [time for event in (*self.closures, *self.incidents) for time in event.times()]
        times += [*self.demand.times(), *(self.trips.times() if self.trips else ())]
        self.fixed_times = {time for time in times if time is not None}
        self.times_vary = None in times

    def check_choices(self, runs: Runs) -> None:
        """A value for which no rule was read would otherwise do nothing, and say nothing."""
        for name, (key, known) in self._choices.items():
            for value in runs.choosers(name).keys() - known:
                raise InputError(f"${name} must be a choice here: {value!r} is not among its listed values.", key)


def _refuse_idle_keys(spec: Mapping[str, Any], scenario: Scenario) -> None:
    if spec.get("routing") is not None and not scenario.trips:
        raise InputError("only drivers with destinations choose a route. Add 'trips', or remove this.", ("routing",))
    if spec.get("turning") and scenario.trips and not scenario.has_other_traffic:
        raise InputError(
            "drivers with destinations choose their own turns, so this would do nothing. Remove it.", ("turning",)
        )
