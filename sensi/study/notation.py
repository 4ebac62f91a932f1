"""What a spec's values mean once its network and its start are known: ids that look like numbers, and clock times."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from sensi.errors import InputError, Key, under
from sensi.inputs.clock import NEEDS_START, Start, parse_moment
from sensi.inputs.references import references
from sensi.inputs.yamlfile import Written
from sensi.models.factors import is_selector, standing_for_ids, with_values
from sensi.network.network import Network
from sensi.network.select import is_label
from sensi.study.spec import key_parts

_EVENTS = ("closures", "incidents")
_PLACES_IN_A_LAW = ("low", "high", "mode", "mean", "median", "nominal", "values")

Spec = Mapping[str, Any]


def _changed(spec: Spec, change: Callable[[Key, Any], Any]) -> Any:
    """As `with_values`, where an error names its value's key."""

    def keyed(key: Key, value: Any) -> Any:
        with under(*key):
            return change(key, value)

    return with_values(spec, keyed)


def _factor_of(key: Key) -> str | None:
    """The factor that a key gives a value of."""
    if key[0] == "factors" and len(key) > 2 and key[2] in _PLACES_IN_A_LAW:
        return str(key[1])
    place = {("design", "values"): 2, ("design", "scenarios"): 3}.get(key[:2])  # type: ignore[arg-type]
    return str(key[place]).partition("[")[0] if place and len(key) > place else None


def _keys_in_rules(key: Key, uses: Mapping[str, list[Key]]) -> list[Key]:
    """Where under `model` a value ends up. A factor's choices may be rules, or parts of rules."""
    if key[0] == "model":
        return [key[1:]]
    inner = key[4:] if key[0] == "factors" and key[2:3] == ("values",) else ()
    return [(*use, *inner) for use in uses.get(_factor_of(key) or "", [])]


def _uses(spec: Spec) -> dict[str, list[Key]]:
    uses: dict[str, list[Key]] = {}
    for key, name in references(spec["model"]):
        uses.setdefault(name, []).append(key)
    return uses


def with_ids_as_written(spec: Spec, network: Network) -> dict[str, Any]:
    """A copy in which a number such as 12.10 is text where it stands for a place that is written so."""
    is_lwr, uses = isinstance(spec["model"], Mapping) and spec["model"]["type"] == "lwr", _uses(spec)
    ids = standing_for_ids(spec["model"] if is_lwr else None)

    def settled(key: Key, value: Any) -> Any:
        if not isinstance(value, Written):
            return value
        key = (*key_parts(str(key[1])), *key[3:]) if key[0] == "repeat" else key
        selects = (key[0] == "factors" and key[2:3] == ("per",)) or _factor_of(key) in ids
        if key[0] == "measurements" and key[1:2] in (("hold_out",), ("keep",)):
            return value.text
        selects |= key[0] == "measures" and key[2:3] != ("threshold",)
        selects |= is_lwr and any(map(is_selector, _keys_in_rules(key, uses)))
        if selects and is_label(network, value.text):
            return value.text
        return float(value) if isinstance(value, float) else int(value)  # type: ignore[call-overload]

    return _changed(spec, settled)


def read_start(value: Any, network: Network) -> Start | None:
    if value is None:
        return network._departures.start if network._departures else None
    if not network.physical:
        raise InputError("this network has no units, so its times aren't those of a clock. Remove it.", ("start",))
    with under("start"):
        return Start.read(value)


def _is_a_moment(key: Key) -> bool:
    """Whether a key under `model` is a time of day, and not a duration."""
    if "profile" in key[:-2]:
        return key[-1] in (0, "time")
    return key[0] in _EVENTS and key[-1] in ("start", "end")


def with_elapsed_times(spec: Spec, start: Start | None) -> dict[str, Any]:
    """A copy in which each clock time has become the time from the start."""
    is_lwr, uses = spec["model"]["type"] == "lwr", _uses(spec)
    laws = spec.get("factors") or {}

    def elapsed(key: Key, value: Any) -> Any:
        # 0715 is no number of seconds. Nor is 1715, if the start is written so.
        is_hhmm = re.fullmatch(r"0\d[0-5]\d" if ":" in str(spec.get("start", ":")) else r"[0-2]\d[0-5]\d", str(value))
        text = f"{value!s:.2}:{str(value)[2:]}" if is_hhmm else value
        if not isinstance(text, str) or not (moment := parse_moment(text)):
            return value
        law = laws.get(_factor_of(key))
        if key[0] in ("times", "warm_up"):
            are_moments = [key[-1] != "step"]
        elif is_lwr:
            are_moments = [_is_a_moment(one) for one in _keys_in_rules(key, uses)]
        else:  # a model of the user's gets its choices as they are written
            are_moments = [isinstance(law, Mapping) and law.get("type") != "choice" and not is_hhmm]
        if not any(are_moments):
            return value
        if not all(are_moments):
            raise InputError(f"{value} is a clock time, and this factor stands for something else too. Use two.")
        if start is None:
            raise InputError(
                f"{value} is a clock time. {NEEDS_START.format(Start(moment.seconds // 3600 * 3600).clock(0))}"
            )
        return f"{start.time_of(text):.15g} s"

    return _changed(spec, elapsed)
