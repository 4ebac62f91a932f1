"""What OpenStreetMap's tags say about a road. OSMnx graphs carry the same tags."""

import math
import re
from collections.abc import Mapping
from typing import Any

_CAR_ROADS = re.compile(
    r"(motorway|trunk|primary|secondary|tertiary)(_link)?|unclassified|residential|living_street|service|road"
)
_ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "psv", "bus", "military"}
_AMOUNT = re.compile(r"(?<![\w:.])(\d+(?:\.\d+)?)\s*(mph|knots)?")
_SPEED_UNITS = {"": 1 / 3.6, "mph": 0.44704, "knots": 0.514444}


def values_of(tag: Any) -> list[str]:
    """A tag's values. Where OSMnx has joined ways, it has a list, or a list written as text."""
    if isinstance(tag, str) and tag.startswith("[") and tag.endswith("]"):
        return ["".join(groups) for groups in re.findall(r"""'([^']*)'|"([^"]*)"|([^\s,\[\]]+)""", tag)]
    values = tag if isinstance(tag, list | tuple) else [tag]
    return [str(value) for value in values if value is not None and str(value) not in ("", "nan")]


def is_for_cars(tags: Mapping[str, Any]) -> bool:
    access = next((values for key in _ACCESS_KEYS if (values := values_of(tags.get(key)))), ["yes"])
    is_road = any(map(_CAR_ROADS.fullmatch, values_of(tags.get("highway"))))
    return is_road and tags.get("area") != "yes" and not set(access) <= _CLOSED


def directions_of(tags: Mapping[str, Any]) -> tuple[str, ...]:
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    oneway = tags.get("oneway", "yes" if implied else "no")
    if oneway in ("-1", "reverse"):
        return ("backward",)
    return ("forward",) if oneway in ("yes", "true", "1") else ("forward", "backward")


def attributes_of(tags: Mapping[str, Any], direction: str, is_two_way: bool) -> dict[str, Any]:
    other = "backward" if direction == "forward" else "forward"
    lanes, total, opposite = (_mean(tags.get(key)) for key in (f"lanes:{direction}", "lanes", f"lanes:{other}"))
    if math.isnan(lanes):  # `lanes` counts both directions
        lanes = total if not is_two_way else total / 2 if math.isnan(opposite) else total - opposite
    return {
        "name": next(iter(values_of(tags.get("name")) or values_of(tags.get("ref"))), ""),
        "road_class": next(iter(values_of(tags.get("highway"))), ""),
        "free_speed": _mean(tags.get(f"maxspeed:{direction}") or tags.get("maxspeed"), _SPEED_UNITS),
        "lanes": lanes if math.isnan(lanes) else max(1, math.floor(lanes)),
    }


def _mean(tag: Any, units: Mapping[str, float] | None = None) -> float:
    """Of the amounts in a tag such as `70|100` or `25 mph`; NaN for `none` or `DE:urban`."""
    found = [match for value in values_of(tag) for match in _AMOUNT.findall(value)]
    amounts = [float(number) * (units[unit] if units else 1) for number, unit in found]
    return sum(amounts) / len(amounts) if amounts else math.nan
