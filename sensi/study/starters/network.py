"""A commented first study for the user's own network."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensi.errors import InputError
from sensi.inputs.yamlfile import parse_yaml
from sensi.network.cleanup.classes import CAR_PARKS_AND_DRIVEWAYS
from sensi.network.network import Network
from sensi.network.read import read_network
from sensi.study.starters.free_flow import assign, busiest_road
from sensi.study.starters.scenario import has_a_scenario, lwr_starter, sumo_starter
from sensi.study.starters.text import (
    FEWEST_DESTINATIONS,
    FEWEST_SAMPLES,
    PATIENCE_SECONDS,
    ROAD_FACTORS,
    TOO_LONG_SECONDS,
    comment,
    head_of,
    quoted,
    seconds_for,
    with_design,
)
from sensi.study.starters.trials import LEAST_INFORMED, SPREAD, Level, find_level
from sensi.traffic.model import LwrModel
from sensi.traffic.routes.plan import MAX_SIZE
from sensi.wording import duration, percent

MODEL_KEYS = ("model", "model.type")  # after --set
_MOST_PLACES = 40  # for invented trips, where there are no zones, entries or exits
_ANY_LOAD = 1e12
_STEPS_OF_TRIPS, _MOST_STEPS, _USUAL_STEPS = 3, 9, 6  # between output times

_WITH_TRIPS = """\
{source}
  trips:
    - {{{trips}: $load, profile: [[0, 1], [{rush} min, 0]]}}
{routing}
  # An incident halves the capacity of a busy road{road_name}.
  incidents:
    - {{roads: [{road}], start: {step} min, duration: $incident_duration, capacity_scale: 0.5}}
  # Roads are selected by id, name or class. To close this one, and let drivers find another way:
  # closures:
  #   - {{roads: [{road}], start: {step} min, end: {rush} min}}

# Trips start for {rush} min, to fill the network: 19 in 20 take under {long_trip} min at free speed. Then it clears.
times: [{times}]

factors:
  load: {{type: uniform, low: {low:.4g}, high: {high:.4g}}}
  capacity: {{type: uniform, low: {least:g}, high: {most:g}}}
  free_speed: {{type: uniform, low: {least:g}, high: {most:g}}}
{informed}  incident_duration: {{type: uniform, low: 0 min, high: {incident} min}}

# What moves the traffic as a whole, and what decides the hours that drivers lose.
analysis: {{methods: [wasserstein, "sobol:delay"]}}

# To have the report open with flows, speeds, queues or journey times, name them:
# measures:
#   busy_road: {{type: flow, roads: [{road}]}}
#   all_queues: {{type: queue, threshold: 1 km}}
"""

_WITHOUT_TRIPS = """\
{why}
{load}
  # Roads are selected by id, name or class. To close one for ten minutes:
  # closures:
  #   - {{roads: [{road}], start: 5 min, end: 15 min}}

times: {{start: 5 min, stop: 20 min, step: 5 min}}

factors:
  load: {{type: uniform, low: {low}, high: {high}}}
  capacity: {{type: uniform, low: 0.85, high: 1.15}}
  free_speed: {{type: uniform, low: 0.85, high: 1.15}}
"""


class _NoRoutes(Exception):
    """Says why this network's starter has no trips."""


class _Draft(NamedTuple):
    """What varies between starters with trips."""

    trips: str  # the rule's keys, up to the one that takes $load
    source: str  # where they come from
    level: float = 1.0
    road: int = 0  # of the incident
    long_trip: float = 0.0  # seconds
    steps: int = _USUAL_STEPS
    destinations: int | None = None
    varies_informed: bool = True

    @property
    def step(self) -> int:
        """In minutes. Trips start for at least twice as long as a long one takes."""
        return 5 * max(1, math.ceil(2 * self.long_trip / (300 * _STEPS_OF_TRIPS)))

    @property
    def incident(self) -> int:
        """Its longest duration, in minutes: until the last trip starts."""
        return (_STEPS_OF_TRIPS - 1) * self.step


def starter_for(file: Path, options: Mapping[str, Any], folder: Path) -> str:
    model = next((options[key] for key in MODEL_KEYS if key in options), "lwr")
    if model not in ("lwr", "sumo"):
        raise InputError(f"a starter's model is lwr or sumo, and not {model!r}.")
    options = {key: value for key, value in options.items() if key not in MODEL_KEYS}
    network = read_network(file, **options)
    if not {"classes", "exclude_classes"} & set(options) and (minor := _minor_classes(network)):
        options = {**options, "exclude_classes": minor}
        network = read_network(file, **options)
    head = partial(head_of, file, options, folder, network)
    if model == "sumo" and not (network._sumo_config and has_a_scenario(network)):
        raise InputError("SUMO runs a scenario with its own vehicles. Name a .sumocfg that has some.")
    if has_a_scenario(network):
        return with_design(network, (sumo_starter if model == "sumo" else lwr_starter)(network, head))
    try:
        text = head("do the traffic and its delay depend on load, capacities, speeds, drivers or an incident?")
        text += ROAD_FACTORS
        text += _with_trips(network, _fitted(network, text))
    except _NoRoutes as why:
        text = head("does the traffic on this network depend on its load, its capacities or its speeds?")
        text += ROAD_FACTORS + _without_trips(network, str(why))
    return with_design(network, text)


def _fitted(network: Network, head: str) -> _Draft:
    """A period from the trips' lengths, then a size that fits the patience, then a level that fits both."""
    draft = _first_draft(network)
    most = max(1, MAX_SIZE // (2 * (len(network.turns) + len(network.roads))))
    try:
        model = _trial_model(network, head, draft._replace(destinations=most))
    except InputError as error:
        raise _NoRoutes(error.message) from None
    assert model.plan
    flows = model.trip_flows({"load": 1.0}) * _MOST_STEPS / _STEPS_OF_TRIPS  # while trips start
    count = len(model.plan.destinations)
    free_flow = assign(model.plan, flows)
    draft = draft._replace(long_trip=free_flow.long_trip, destinations=most if count == most else None)
    draft = _affordable(network, head, draft, count)
    if draft.destinations:
        plan = _trial_model(network, head, draft).plan
        assert plan
        free_flow = assign(plan, flows)
    draft = draft._replace(road=busiest_road(network, free_flow.volumes))

    is_own = draft.trips == "scale"
    guess = 1 / (free_flow.volumes / network.roads["capacity"].to_numpy()).max()
    level = find_level(_trial_model(network, head, draft), guess, 60.0 * draft.incident, is_own)
    if level is None:
        raise _NoRoutes("in trial runs with trips, the network didn't clear at any level that was tried.")
    return draft._replace(
        level=level.value,
        steps=max(level.moment + 1, _STEPS_OF_TRIPS + 1) if level.moment is not None else _USUAL_STEPS,
        source=f"{draft.source} {_about(level, is_own, bool(draft.destinations))}".strip(),
    )


def _first_draft(network: Network) -> _Draft:
    stated = network._stated_trips
    try:
        has_trips = network._numbered_trips.flows.size
    except InputError as error:  # inventing some would hide the fault
        raise _NoRoutes(f"its trips can't be used: {error.message}") from None
    if has_trips:
        return _Draft(
            "scale", "The file's own trips." if stated else "The trips that the file's demand and shares imply."
        )
    source = (
        "INVENTED trips, as the file has none: each origin sends the share $load of its roads' capacity, more to large "
        "destinations and to near ones. For real ones, write {table: od.csv, scale: $load}, with a load around 1."
    )
    roads, places = network.roads, ""
    for key, has_some, ends in (
        ("origins", roads["entry"].any(), roads["tail"]),
        ("destinations", roads["exit_share"].any(), roads["head"]),
    ):
        if not has_some and not network.zones and len(junctions := ends.unique().tolist()) > _MOST_PLACES:
            some = junctions[:: math.ceil(len(junctions) / _MOST_PLACES)]
            places += f"{key}: {{junctions: {quoted(some)}}}, "
    return _Draft(f"{places}load", source)


def _affordable(network: Network, head: str, draft: _Draft, count: int) -> _Draft:
    """Merge destinations until the fewest samples are quick enough.

    Merging distorts the traffic, so rather than lose many of them, do without the second kind of driver.
    """
    while (seconds := seconds_for(network, head + _with_trips(network, draft), FEWEST_SAMPLES)) > PATIENCE_SECONDS:
        if draft.varies_informed and (seconds > 1.5 * PATIENCE_SECONDS or count <= FEWEST_DESTINATIONS):
            draft = draft._replace(varies_informed=False)
        elif count > FEWEST_DESTINATIONS:
            count = max(FEWEST_DESTINATIONS, int(count * min(0.8, PATIENCE_SECONDS / seconds)))
            draft = draft._replace(destinations=count)
        elif seconds > TOO_LONG_SECONDS:
            raise _NoRoutes(
                f"with trips to only {count} destinations, this study would take about {duration(seconds)} on two "
                f"workers. With more workers, try trips: {{{draft.trips}: $load}} in place of the next rule, routing: "
                f"{{destinations: {count}}} or more, and times up to {draft.steps * draft.step} min."
            )
        else:
            break
    return draft


def _about(level: Level, is_own: bool, is_merged: bool) -> str:
    share, merged = percent(level.value), ", with the destinations merged" * is_merged
    return {
        "as given": "",
        "too many": f"They are SCALED DOWN to {share}: they are too many for its capacities{merged}. With more, the "
        "worst trial run didn't clear in time.",
        "too few": f"They are SCALED UP to {share}: as they are, they meet next to no delay.",
        "congested": "Trial runs chose the load, to show delay and still clear in the worst case.",
        "untried": f"They are SCALED DOWN to {share}. "
        * (is_own and level.value < 1)
        + f"Trial runs would take too long, so the load of {level.value:g} is a guess, from the roads' "
        f"capacities and the quickest ways{merged}.",
    }[level.why]


def _with_trips(network: Network, draft: _Draft) -> str:
    road, step = network.roads.iloc[draft.road], draft.step
    routing = "The share `informed` of drivers go by present travel times, and the others by those at free speed."
    if not draft.varies_informed:
        routing += " As a factor, it would double the time of a run."
    if draft.destinations:
        routing += (
            f" For speed, destinations are MERGED into {draft.destinations}, so the roads into those carry more than "
            "they really do. With more of them, the load can be higher."
        )
    keys = f"informed: {'$informed' if draft.varies_informed else 1}"
    keys += f", destinations: {draft.destinations}" * bool(draft.destinations)
    moments = sorted({*range(1, _STEPS_OF_TRIPS + 2), draft.steps})
    return _WITH_TRIPS.format(
        source=comment(draft.source),
        trips=draft.trips,
        routing=f"{comment(routing)}\n  routing: {{{keys}}}",
        road=quoted(network.roads.index.tolist()[draft.road]),
        road_name=f", {quoted(road['name'])}" * bool(road["name"]),
        step=step,
        rush=_STEPS_OF_TRIPS * step,
        incident=draft.incident,
        long_trip=math.ceil(draft.long_trip / 60),
        times=", ".join(f"{moment * step} min" for moment in moments),
        low=draft.level * (1 - SPREAD),
        high=draft.level * (1 + SPREAD),
        least=1 - SPREAD,
        most=1 + SPREAD,
        informed=f"  informed: {{type: uniform, low: {LEAST_INFORMED}, high: 1}}\n" * draft.varies_informed,
    )


def _without_trips(network: Network, why: str) -> str:
    load, low, high = _load_for(network)
    why = comment(f"These drivers follow turning shares, and have no destinations, because {why}")
    return _WITHOUT_TRIPS.format(why=why, load=load, low=low, high=high, road=quoted(network.roads.index.tolist()[0]))


def _trial_model(network: Network, head: str, draft: _Draft) -> LwrModel:
    """The draft's own model, for as long as it may take to clear."""
    spec = parse_yaml(head + _with_trips(network, draft), "the starter study").data["model"]
    around = [1.0, 1 - SPREAD, 1 + SPREAD]
    ranges: dict[str, list[Any]] = {"load": [1.0, 0.0, _ANY_LOAD], "capacity": around, "free_speed": around}
    ranges |= {"informed": [1.0, LEAST_INFORMED], "incident_duration": [0.0, 60.0 * draft.incident]}
    return LwrModel(spec, network, 60.0 * draft.step * np.arange(1, _MOST_STEPS + 1, dtype=np.float64), ranges, Path())


def _minor_classes(network: Network) -> list[str]:
    """Car parks and driveways would take a share of the through traffic, and each be an entry of its own."""
    kinds = network.roads.get("service")
    if kinds is None or kinds.isin(CAR_PARKS_AND_DRIVEWAYS).all():
        return []
    return [kind for kind in CAR_PARKS_AND_DRIVEWAYS if kinds.eq(kind).any()]


def _load_for(network: Network) -> tuple[str, float, float]:
    """The lines that put vehicles on this network, and the range of the factor in them."""
    if network.roads["demand"].sum() > 0:
        return ("  demand: {scale: $load}          # times the file's own demand, into an empty network", 0.8, 1.2)
    if network.roads["entry"].any():
        return (
            "  demand: {load: $load}           # invented, as the file has none: a share of each entry's capacity",
            0.1,
            0.2,
        )
    return (
        "  initial:                        # it has no entries, so: a fraction of jam density\n    - {density: $load}",
        0.05,
        0.15,
    )
