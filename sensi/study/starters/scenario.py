"""A commented first study of a scenario, under the built-in model or under SUMO. Its trips stay as they are."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sensi.errors import InputError
from sensi.inputs.yamlfile import parse_yaml
from sensi.network.departures import unpacked
from sensi.network.network import Network
from sensi.study.starters.text import (
    FEWEST_DESTINATIONS,
    FEWEST_SAMPLES,
    PATIENCE_SECONDS,
    ROAD_FACTORS,
    TOO_LONG_SECONDS,
    comment,
    seconds_for,
)
from sensi.study.starters.trials import SPREAD
from sensi.traffic.model import LwrModel
from sensi.traffic.routes.plan import MAX_SIZE
from sensi.wording import duration

_STEPS = (60, 120, 300, 600, 900, 1800, 3600, 7200, 21600)  # between output times: the first that gives few enough
_MOST_TIMES = 12
_CLEARED, _CLEARING = 0.9999, 0.995  # of the trips
_LEAST_PERIOD, _TIME_TO_CLEAR, _TRIAL_SECONDS = 600.0, 7200.0, 20.0
_AROUND_ONE = f"{{type: uniform, low: {1 - SPREAD:g}, high: {1 + SPREAD:g}}}"

_TRIPS = """\
  # The scenario's own trips, at their own times.
  trips:
    - {scale: $load}
"""

_SIGNALS = """\
  # Its signal programs: all cycles stretch alike, and the main stage of each gains on the others. Rules can name
  # junctions, roads and turns, and move offsets too: {junctions: [ID], offset_shift: $offset}
  signals:
    - {cycle_scale: $cycle, green_scale: $main_green}
"""

_GIVE_WAY = """\
  # Times the least gap in the traffic with priority that its drivers accept.
  give_way:
    - {gap_scale: $gap}
"""

_SUMO = """\
  type: sumo
  scale: $load
  # By the id of a type or of a distribution of types, or all. These values replace the scenario's own.
  vehicle_types:
    all: {tau: $headway, sigma: $imperfection}
  # SUMO's own options may be set too, and be factors:
  # options: {time-to-teleport: 300}
"""

_SUMO_FACTORS = {
    "load": _AROUND_ONE,
    "headway": "{type: uniform, low: 1, high: 1.3, nominal: 1}",
    "imperfection": "{type: uniform, low: 0.3, high: 0.7}",
}

_TAIL = """
{period}
times: {{start: {step:g} min, stop: {stop:g} min, step: {step:g} min}}

factors:
{factors}

# What decides the hours that drivers lose, and what moves the traffic as a whole.
analysis: {{methods: ["sobol:delay", wasserstein]}}
"""


def has_a_scenario(network: Network) -> bool:
    return bool(network._departures and network._departures.flows)


def lwr_starter(network: Network, head: Callable[[str], str]) -> str:
    """`head` gives the spec up to the key `model`, for a question."""
    factors = dict.fromkeys(("load", "capacity", "free_speed"), _AROUND_ONE)
    text = head("do this scenario's traffic and its delay depend on its load, its roads or its junctions?")
    text += ROAD_FACTORS + _TRIPS
    if _can_be_retimed(network):
        text, factors = text + _SIGNALS, factors | dict.fromkeys(("cycle", "main_green"), _AROUND_ONE)
    if any(own.foes for own in network._turn_controls.values()):
        text, factors["gap"] = text + _GIVE_WAY, _AROUND_ONE

    last, end = _last_and_end(network)
    count = len(np.unique(network._numbered_trips.destinations))
    kept = min(count, max(1, MAX_SIZE // (len(network.turns) + len(network.roads))))

    def seconds(kept: int) -> float:
        return seconds_for(network, text + _routing(network, kept, count) + _tail(factors, last, ""), FEWEST_SAMPLES)

    while kept > FEWEST_DESTINATIONS and (needed := seconds(kept)) > TOO_LONG_SECONDS:
        kept = max(FEWEST_DESTINATIONS, int(kept * min(0.8, TOO_LONG_SECONDS / needed)))
    text += _routing(network, kept, count)
    stop, why = _cleared(network, text, last)
    stop, why = (end, "Then the scenario ends.") if end and end <= stop else (stop, why)
    return text + _tail(factors, stop, f"{_trips_start(network)} {why}", is_exact=stop == end)


def sumo_starter(network: Network, head: Callable[[str], str]) -> str:
    """As much of the scenario's beginning as is quick."""
    text = head("in SUMO, do the traffic and its delay depend on the load, on how people drive, or on chance?") + _SUMO
    last, end = _last_and_end(network)
    stop = whole = min(end or math.inf, last + _LEAST_PERIOD)
    needed = seconds = seconds_for(network, text + _tail(_SUMO_FACTORS, stop, ""), FEWEST_SAMPLES)
    while stop > _LEAST_PERIOD and seconds > PATIENCE_SECONDS:
        stop = max(_LEAST_PERIOD, stop // 600 * 300)
        seconds = seconds_for(network, text + _tail(_SUMO_FACTORS, stop, ""), FEWEST_SAMPLES)
    short = f" To be quick, this study STOPS EARLY. Up to {whole / 60:.0f} min, it would take about {duration(needed)}."
    return text + _tail(_SUMO_FACTORS, stop, _trips_start(network) + short * (stop < whole), is_exact=True)


def _last_and_end(network: Network) -> tuple[float, float | None]:
    """When the last trip starts and when the scenario ends, from its beginning."""
    departures = network._departures
    assert departures
    return departures.last - departures.begin, departures.end and departures.end - departures.begin


def _trips_start(network: Network) -> str:
    departures = network._departures
    assert departures
    clock, (_, start, end, flow) = departures.start.clock, unpacked(departures.flows)
    first, last = (clock(time - departures.begin) for time in (start.min(), departures.last))
    return f"Times count from {clock(0)}. Its trips, {flow @ (end - start):,.0f} in all, start from {first} to {last}."


def _can_be_retimed(network: Network) -> bool:
    """Not if it has no programs, or one of them has no time to spare."""
    rule = {"cycle_scale": 1 - SPREAD, "green_scale": 1 + SPREAD}
    try:
        LwrModel({"signals": rule, "routing": {"destinations": 1}}, network, np.ones(1), {}, Path())
    except InputError:
        return False
    return True


def _routing(network: Network, kept: int, count: int) -> str:
    assert network._departures
    has_ways = network._departures.routed_share > 0.5
    others = "keep to the ways that the scenario gives them" if has_ways else "go by the times at free speed"
    text = f"The share `informed` of drivers go by present travel times, and the others {others}."
    if kept < count:
        text += f" For speed, {count:,} destinations are MERGED, so the roads into the rest carry more than they do."
    return (
        f"{comment(text)}\n  routing: {{informed: {int(not has_ways)}{f', destinations: {kept}' * (kept < count)}}}\n"
    )


def _cleared(network: Network, text: str, last: float) -> tuple[float, str]:
    """When the worst run has cleared, by a trial if that is quick, and a sentence on it."""
    worst: dict[str, Any] = {"load": 1 + SPREAD, "capacity": 1 - SPREAD, "free_speed": 1 - SPREAD}
    worst |= {"cycle": 1.0, "main_green": 1.0, "gap": 1 + SPREAD}
    times, ranges = last + np.arange(300, _TIME_TO_CLEAR + 1, 300.0), {name: [one] for name, one in worst.items()}
    model = LwrModel(parse_yaml(text, "the starter study").data["model"], network, times, ranges, Path())
    if 4 * model.seconds_per_run > _TRIAL_SECONDS:
        return last + 3600, "An hour is left for them to end."
    outputs = dict(zip(model.outputs, model.simulate([worst])[1][0].T, strict=True))
    done = outputs["throughput"] / (outputs["entered"] + outputs["queue"])
    if done[-1] < _CLEARING:
        return last + 3600, "In a trial with a high load and low capacities, the network DIDN'T CLEAR in two hours."
    cleared = float(times[np.argmax(done >= min(_CLEARED, done[-1]))])
    return cleared, "Then the network clears, even in a trial with a high load."


def _tail(factors: dict[str, str], stop: float, period: str, is_exact: bool = False) -> str:
    step = next((one for one in _STEPS if stop <= _MOST_TIMES * one), _STEPS[-1])
    listed = "\n".join(f"  {name}: {law}" for name, law in factors.items())
    stop = math.ceil(stop / (60 if is_exact else step)) * (60 if is_exact else step) / 60
    return _TAIL.format(period=comment(period, ""), step=min(step / 60, stop), stop=stop, factors=listed)
