"""The factors of a spec: their units, their `$name` uses, and one factor per junction, road, origin or destination."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sensi.arrays import Ints
from sensi.errors import InputError, Key, did_you_mean, under
from sensi.inputs.references import references, texts
from sensi.inputs.schema import parse_typed
from sensi.inputs.units import UNITS, dimension_of, quantity
from sensi.network.network import Network
from sensi.network.select import Verbatim, is_id, is_label, select_junctions, select_places, select_roads
from sensi.sensitivity.factors import FACTORS, Factor, Integer
from sensi.traffic.scenario.rules import SELECTOR_KEYS, Source
from sensi.traffic.scenario.trips import TripRules

_SELECT = {"junctions": select_junctions, "roads": select_roads}
_ENDS = ("origins", "destinations")
PER = {
    "junction": ("junctions", "forks"),
    "road": ("roads", "all"),
    "origin": ("origins", "all"),
    "destination": ("destinations", "all"),
}
_NUMERIC_KEYS = ("low", "high", "mode", "mean", "std", "scale", "median", "nominal", "values")
_LIKE_A_LABEL = re.compile(r"\d+[SMHD]")  # such as a southbound road; units are written in lower case


@dataclass
class DeclaredFactors:
    """Factors after expansion: `bias` declared per junction becomes `bias[1]`, `bias[2]`, ..."""

    laws: dict[str, Factor] = field(default_factory=dict)
    dimensions: dict[str, str] = field(default_factory=dict)
    places: dict[str, tuple[str, Any]] = field(default_factory=dict)  # name -> ("junctions" | "roads", id)
    families: dict[str, list[str]] = field(default_factory=dict)  # declared name -> expanded names
    selections: dict[str, tuple[str, list[Any]]] = field(default_factory=dict)  # declared name -> a rule's key, ids

    def is_numeric(self, name: str) -> bool:
        return name in self.laws and self.laws[name].ordered

    def ranges(self, extra: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """Each factor's nominal value and bounds, with units so that the model can check their dimension."""
        ranges = {}
        for name, law in self.laws.items():
            values = [law.nominal_value(), *law.bounds(), *extra.get(name, [])]
            if isinstance(law, Integer) and not law.ordered:
                values += range(law.low, law.high)  # a rule is read apart for each id
            if name in self.dimensions:
                unit = next(iter(UNITS[self.dimensions[name]]))
                values = [f"{float(value)!r} {unit}" for value in values]
            ranges[name] = values
        return ranges


def declare_factors(specs: Mapping[str, Any], source: Source, rules: Mapping[str, Any] | None) -> DeclaredFactors:
    """`rules` is the spec of the traffic model, which shows what each factor stands for; None for another model.

    Tables of trips are read against `source`, if a factor is per origin or destination. Errors have their whole key.
    """
    with under("factors"):
        whole = _unexpanded(specs, source.network, rules)
        pers = {name: _per(law.per, name) for name, law in whole.laws.items() if law.per is not None}
    by_trips = {name: per for name, per in pers.items() if per[0] in _ENDS}
    ends = _ends_of_trips(by_trips, replace(source, ranges=whole.ranges({})), rules) if by_trips else {}
    declared = DeclaredFactors()
    for name, law in whole.laws.items():
        members = [name]
        if name in pers:
            with under("factors", name, "per"):
                places = _places(*pers[name], source.network, ends)
            members = [f"{name}[{label}]" for label in places]
            declared.places |= dict(zip(members, places.values(), strict=True))
            declared.selections[name] = pers[name][0], list(places)
        if clash := declared.laws.keys() & members:
            raise InputError(f"the factor '{min(clash)}' is declared twice. Rename one.", ("factors", name))
        declared.families[name] = members
        declared.laws |= dict.fromkeys(members, law)
        declared.dimensions |= dict.fromkeys(members, whole.dimensions[name]) if name in whole.dimensions else {}
    return declared


def _unexpanded(specs: Mapping[str, Any], network: Network, rules: Mapping[str, Any] | None) -> DeclaredFactors:
    declared = DeclaredFactors()
    ids = standing_for_ids(rules)
    for name, spec in specs.items():
        with under(name):
            if not name.strip():
                raise InputError("a factor needs a name.")
            if name in ids and isinstance(spec, Mapping) and spec.get("type") in ("integer", "choice"):
                spec = {**spec, "ordered": False}
            spec, dimension = (spec, None) if _lists_labels(spec, network, rules) else _without_units(spec)
            declared.laws[name] = parse_typed(FACTORS, spec)
        if dimension and dimension != "plain number":
            declared.dimensions[name] = dimension
    return declared


def standing_for_ids(rules: Mapping[str, Any] | None) -> set[str]:
    return {name for key, name in references(rules) if is_selector(key)}


def is_selector(key: Key) -> bool:
    return any(part in SELECTOR_KEYS for part in key[1:])  # the first part is the kind of rule


def _lists_labels(spec: Any, network: Network, rules: Mapping[str, Any] | None) -> bool:
    """Whether a choice's values are text, though some may read as amounts. With rules, their use has settled it."""
    if not isinstance(spec, Mapping) or not isinstance(values := spec.get("values"), list):
        return False
    looks = [_LIKE_A_LABEL.fullmatch(text) or is_id(network, text) for _, text in texts(values) if dimension_of(text)]
    return spec.get("ordered") is False or (rules is None and bool(looks) and all(looks))


def _without_units(spec: Any) -> tuple[Any, str | None]:
    if not isinstance(spec, Mapping):
        return spec, None
    numbers = {key: spec[key] for key in _NUMERIC_KEYS if key in spec}
    if isinstance(values := numbers.get("values"), list) and not all(map(_is_amount, values)):
        return spec, None  # a choice of words or of rules, which the model reads itself
    dimensions = {dimension for _, text in texts(numbers) if (dimension := dimension_of(text))}
    if len(dimensions) > 1:
        raise InputError(f"its values mix {' and '.join(sorted(dimensions))}. Give them one kind of unit.")
    return {**spec, **in_base_units(numbers)}, next(iter(dimensions), None)


def _is_amount(value: Any) -> bool:
    return isinstance(value, int | float) or dimension_of(value) is not None


def with_values(value: Any, change: Callable[[Key, Any], Any], key: Key = ()) -> Any:
    """A copy in which each value that is no list or mapping is what `change` makes of its key and itself."""
    if isinstance(value, Mapping):
        return {part: with_values(item, change, (*key, part)) for part, item in value.items()}
    if isinstance(value, list):
        return [with_values(item, change, (*key, place)) for place, item in enumerate(value)]
    return change(key, value)


def _with_texts(value: Any, change: Callable[[Key, str], Any]) -> Any:
    return with_values(value, lambda key, item: change(key, item) if isinstance(item, str) else item)


def in_base_units(value: Any) -> Any:
    """A copy in which text such as `15 min` has become a number."""
    return _with_texts(value, lambda _, text: quantity(text, dimension) if (dimension := dimension_of(text)) else text)


def _per(per: Any, name: str) -> tuple[str, Any]:
    """A rule's key, and a selector for it."""
    if isinstance(per, str) and per in PER:
        return PER[per]
    if not isinstance(per, Mapping) or len(per) != 1 or next(iter(per)) not in (*_SELECT, *_ENDS):
        forms = "{junctions: SELECTOR}, {roads: SELECTOR}, {origins: SELECTOR} or {destinations: SELECTOR}"
        raise InputError(f"expected junction, road, origin, destination, {forms}.", (name, "per"))
    return next(iter(per.items()))


def _ends_of_trips(
    pers: Mapping[str, tuple[str, Any]], source: Source, rules: Mapping[str, Any] | None
) -> dict[str, Ints]:
    """The origins and destinations of the study's trips. Each of these factors counts as one for now."""
    if rules is None:
        with under("factors", next(iter(pers)), "per"):
            return dict(zip(_ENDS, map(np.unique, source.network._numbered_trips[:2]), strict=True))
    for key, name in references(rules):
        if name in pers and (key[0] != "trips" or is_selector(key)):
            message = f"${name} is a factor per {pers[name][0][:-1]}, so it must be a number in a rule under 'trips'."
            raise InputError(message, ("model", *key))

    def narrowed(rule: Any) -> Any:
        own = [pers[name] for _, name in references(rule) if name in pers]
        return {**dict(own), **rule} if isinstance(rule, Mapping) and rule.keys() & {"flow", "load"} else rule

    trips = with_verbatim_labels(rules, source.ranges, source.network).get("trips")
    with under("model"):
        found = TripRules({"trips": list(map(narrowed, trips)) if isinstance(trips, list) else trips}, source)
    return dict(zip(_ENDS, found.places, strict=True))


def _places(kind: str, selector: Any, network: Network, ends: Mapping[str, Ints]) -> dict[Any, tuple[str, Any]]:
    """By the id in each member's name, where the map shows it."""
    if kind not in _ENDS:
        return {place: (kind, place) for place in _selected_ids(network, kind, selector)}
    numbers, places = ends[kind], network._places
    if selector not in ("all", ["all"]):
        with under(kind):
            selected = select_places(network, selector)
        numbers, idle = np.intersect1d(numbers, selected), np.setdiff1d(selected, numbers)
        if idle.size and not (numbers.size and isinstance(selector, Mapping)):
            known = f"The {kind} are: {places.some_names(ends[kind], 8)}."
            raise InputError(f"{places.name(idle[0])} is the {kind[:-1]} of no trips. {known}", (kind,))
    if not numbers.size:
        raise InputError("the network has no trips. Give it the option trips.")
    return {places.label(number): places.on_the_map(number) for number in numbers.tolist()}


def _selected_ids(network: Network, kind: str, selector: Any) -> list[Any]:
    with under(kind):
        if kind in _ENDS:
            return list(map(network._places.label, select_places(network, selector)))
        return getattr(network, kind).index[_SELECT[kind](network, selector)].tolist()


def with_verbatim_labels(value: Any, factors: Collection[str], network: Network) -> Any:
    """A copy of the rules in which a selector's `$x` is text, if the network has that label and no factor has."""

    def verbatim(key: Key, text: str) -> Any:
        is_unknown = text.startswith("$") and text[1:] not in factors
        return Verbatim(text) if is_unknown and is_selector(key) and is_label(network, text) else text

    return _with_texts(value, verbatim)


def check_references(model: Mapping[str, Any], declared: DeclaredFactors) -> None:
    """Every `$name` is a factor, and every factor is used."""
    used = set()
    for key, name in references(model):
        if name not in declared.families:
            hint = did_you_mean(name, declared.families) if declared.families else "Add it under 'factors'."
            raise InputError(f"no factor is named '{name}'. {hint}", ("model", *key))
        used.add(name)
    for name in declared.families:
        if name not in used:
            message = f"this factor is never used. Put ${name} in the model, or remove it."
            raise InputError(message, ("factors", name))


def expand_rules(
    model: Mapping[str, Any], declared: DeclaredFactors, network: Network
) -> tuple[dict[str, Any], dict[Key, Key]]:
    """Repeat each rule that uses a factor with `per`, once for each of them.

    Also gives the key of each rule as the user wrote it, by its key after expansion.
    """
    spread = {name for name, members in declared.families.items() if members != [name]}
    origins: dict[Key, Key] = {}

    def expand(value: Any, key: Key) -> Any:
        if isinstance(value, Mapping):
            return {part: expand(item, (*key, part)) for part, item in value.items()}
        if not any(name in spread for _, name in references(value)):
            return value
        if not isinstance(value, list) or not all(isinstance(rule, Mapping) for rule in value):
            raise InputError("a factor per junction, road, origin or destination belongs in a rule of a list.", key)
        rules: list[Any] = []
        for index, rule in enumerate(value):
            names = sorted({name for _, name in references(rule)} & spread)
            with under(*key, index):
                if key == ("trips",) and any(declared.selections[name][0] not in _ENDS for name in names):
                    raise InputError("a factor on trips is per origin or destination. Write per: origin, for one.")
                for repeated in _repeat(rule, names, declared, network) if names else [rule]:
                    origins[*key, len(rules)] = (*key, index)
                    rules.append(repeated)
        return rules

    return expand(model, ()), origins


def _repeat(rule: Mapping[str, Any], names: list[str], declared: DeclaredFactors, network: Network) -> list[Any]:
    kind, places = declared.selections[names[0]]
    if any(declared.selections[name] != (kind, places) for name in names):
        raise InputError(f"{' and '.join(names)} have different 'per' keys. Give each its own rule.")
    selector = rule.get(kind, "all")
    takes_all = kind in _ENDS and selector in ("all", ["all"])
    selected = set(places if takes_all else _selected_ids(network, kind, selector))
    if kind in _ENDS and "table" in rule:
        # Its repeats would read only the rows of the factor's places.
        per = declared.laws[declared.families[names[0]][0]].per
        if _per(per, names[0])[1] not in ("all", ["all"]) and (takes_all or selected - set(places)):
            raise InputError(
                f"${names[0]} is for only some of this table's {kind}. Give it a rule of its own, after this."
            )
    if left_out := [place for place in places if place not in selected]:
        fix = f"Move the selection to the factor, as per: {{{kind}: ...}}."
        raise InputError(f"this leaves {names[0]}[{left_out[0]}] unused. {fix}", (kind,))
    return [{**_renamed(rule, names, place), kind: [Verbatim(str(place))]} for place in places]


def _renamed(value: Any, names: list[str], place: Any) -> Any:
    new_names = {f"${name}": f"${name}[{place}]" for name in names}
    return _with_texts(value, lambda _, text: new_names.get(text, text))


def refuse_units(spec: Mapping[str, Any]) -> None:
    """The grid has no metres or seconds, so `15 min` can't mean anything on it."""
    for key, text in texts(spec):
        if dimension_of(text) not in (None, "plain number"):
            number = re.split(r"[A-Za-z ]", text.strip())[0]
            raise InputError(f"this network has no units. Write a bare number, such as {number}.", key)
