"""The JSON Schema of a spec, with which an editor completes and checks a study as it is typed.

It accepts whatever Sensi does. What needs the network or the factors' ranges is left to `sensi check`.
"""

import json
from collections.abc import Iterable, Mapping
from functools import cache

from sensi.inputs.json_schema import (
    NAME,
    QUANTITY,
    Json,
    any_of,
    by_name,
    by_type,
    list_of,
    one_or_more,
    shape_of,
    with_keys,
    with_text,
)
from sensi.inputs.tables import TableOptions
from sensi.models.command import CommandSpec
from sensi.models.factors import PER
from sensi.models.function import FunctionSpec
from sensi.models.lwr import LWR
from sensi.models.precomputed import FieldsSpec
from sensi.models.sumo.model import SumoSpec
from sensi.network.options import ReadOptions
from sensi.network.select import JUNCTION_WORDS, ROAD_WORDS
from sensi.sensitivity.analysis import Analysis
from sensi.sensitivity.designs.registry import DESIGNS
from sensi.sensitivity.factors import FACTORS
from sensi.sensitivity.methods.registry import METHODS
from sensi.study.measurements.read import MeasurementsFile
from sensi.study.schemes import Compare
from sensi.study.spec import Distance, Grid, ObservedFile, Spec, Storage, TimeRange
from sensi.traffic.measures.read import DIMENSIONS, keys_of_a_measure
from sensi.traffic.measures.readings import READ
from sensi.traffic.scenario import keys
from sensi.traffic.scenario.diagrams import DIAGRAMS

TITLE = "A Sensi study"

_TEXT: Json = {"type": "string"}
_BLANK: Json = {"type": "null"}
_FACTOR: Json = {"type": "string", "pattern": r"^\$", "patternErrorMessage": "A factor is written as $name."}
_ROADS, _JUNCTIONS, _PLACES, _NUMBER, _ACTIVE = (
    {"$ref": f"#/definitions/{name}"} for name in ("roads", "junctions", "places", "number", "active")
)
_PAIR = list_of(_NUMBER, minItems=2, maxItems=2)
_STEP = {"time": with_text(_NUMBER, "From when it holds."), "scale": with_text(_NUMBER, "The multiplier.")}

# A rule's other keys take a number.
_RULE_VALUES: dict[str, Json] = {
    **dict.fromkeys(("roads", "to", "major_roads"), _ROADS),
    **dict.fromkeys(("origins", "destinations", "origin", "destination"), _PLACES),
    **dict.fromkeys(("table", "unit", "mapping"), any_of(NAME, _BLANK)),
    **dict.fromkeys(("green", "green_share"), any_of(_PAIR, list_of(any_of(_PAIR, _FACTOR)), _FACTOR, _BLANK)),
    "junctions": _JUNCTIONS,
    "matrix": any_of(one_or_more(NAME), _BLANK),
    "span": any_of(_PAIR, _FACTOR, _BLANK),
    "shares": any_of(by_name(_NUMBER), _FACTOR, _BLANK),
    "profile": any_of(list_of(any_of(_PAIR, with_keys(_STEP, _STEP), _FACTOR)), _TEXT, _BLANK),
}


@cache
def schema_text() -> str:
    measures = {kind: with_keys(_described(keys_of_a_measure(kind))) for kind in DIMENSIONS}
    per = any_of({"enum": list(PER)}, with_keys(_shapes(kind for kind, _ in PER.values())), _BLANK)
    methods = list_of(any_of({"enum": list(METHODS)}, _TEXT | {"pattern": f"^({'|'.join(METHODS)}):"}))
    spec = shape_of(
        Spec,
        network=by_type({"file": _network_file(), "manhattan": shape_of(Grid)}),
        model=by_type(_models()),
        times=any_of(list_of(QUANTITY, minItems=1), shape_of(TimeRange)),
        start=any_of(NAME, _BLANK),
        warm_up=_NUMBER,
        measures=any_of(by_name(by_type(measures)), _BLANK),
        compare=any_of(_TEXT, shape_of(Compare), _BLANK),
        factors=by_name(by_type({kind: shape_of(law, per=per) for kind, law in FACTORS.items()})),
        design=any_of(by_type({kind: shape_of(design) for kind, design in DESIGNS.items()}), _BLANK),
        distance=shape_of(Distance),
        analysis=shape_of(Analysis, methods=any_of(methods, _BLANK)),
        store=shape_of(Storage),
        measurements=any_of(_TEXT, shape_of(MeasurementsFile, error=with_keys(_errors())), _BLANK),
        observed=any_of(shape_of(ObservedFile), _BLANK),
    )
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": TITLE}
    return json.dumps(head | spec | {"definitions": _definitions()}, separators=(",", ":")) + "\n"


def _errors() -> dict[str, Json]:
    return {name: QUANTITY | {"description": f"That of a {name}, with its unit or in %."} for name in READ}


def _network_file() -> Json:
    path = _TEXT | {"description": "A network file, a scenario, or the folder that holds one."}
    shape = with_keys({"path": path, **shape_of(ReadOptions)["properties"]})
    return shape | {"description": "Roads from a file."}


def _models() -> dict[str, Json]:
    diagrams = {
        kind: with_keys(_described({key: keys.DIAGRAM[key] for key in (*one.optional, *one.required)}) | _switch())
        | {"required": one.required, "description": one.__doc__}
        for kind, one in DIAGRAMS.items()
    }
    lwr = shape_of(
        LWR,
        diagram=_rules(by_type(diagrams, "triangular")),
        roads=_rules(_rule(keys.ROAD)),
        initial=_rules(_rule(keys.INITIAL)),
        turning=_rules(_rule(keys.TURNING)),
        demand=_rules(_rule(keys.DEMAND)),
        trips=_rules(_rule(keys.TRIPS)),
        routing=any_of(with_keys({key: with_text(_NUMBER, text) for key, text in keys.ROUTING.items()}), _BLANK),
        closures=_rules(_rule(keys.CLOSURE)),
        incidents=_rules(_rule(keys.INCIDENT)),
        signals=_rules(_rule(keys.SIGNAL | keys.RETIMING)),
        give_way=_rules(_rule(keys.GIVE_WAY)),
    )
    return {
        "lwr": lwr,
        "python": shape_of(FunctionSpec, function=_TEXT),
        "command": shape_of(CommandSpec),
        "fields": shape_of(FieldsSpec),
        "sumo": shape_of(SumoSpec, scale=_NUMBER),
    }


def _rules(rule: Json) -> Json:
    return any_of(list_of(any_of(rule, _FACTOR, _BLANK)), rule, _FACTOR, _BLANK)


def _rule(texts: Mapping[str, str]) -> Json:
    options = shape_of(TableOptions)["properties"] if "table" in texts else {}
    for_tables = {key: with_text(any_of(shape, _FACTOR), shape["description"]) for key, shape in options.items()}
    return with_keys(_described(texts) | _switch() | for_tables)


def _switch() -> dict[str, Json]:
    return {"active": with_text(_ACTIVE, "Whether the rule applies: true, false, $name or {when: $name, is: [...]}.")}


def _shapes(names: Iterable[str]) -> dict[str, Json]:
    return {name: with_text(_RULE_VALUES[name], f"A factor for each of these {name}.") for name in names}


def _described(texts: Mapping[str, str]) -> dict[str, Json]:
    return {name: with_text(_RULE_VALUES.get(name, _NUMBER), text) for name, text in texts.items()}


def _definitions() -> dict[str, Json]:
    def selector(words: tuple[str, ...], **by: Json) -> Json:
        one = [{"enum": list(words)}, {"type": ["string", "number", "boolean", "null"]}]
        return one_or_more(any_of(*one, *[with_keys(by)] * bool(by)))

    names = one_or_more(NAME)
    roads_by = {
        "name": with_text(names, "Roads with any of these names."),
        "class": with_text(names, "Roads of any of these classes."),
        "from": with_text(_JUNCTIONS, "Roads that start at these junctions."),
        "to": with_text(_JUNCTIONS, "Roads that end at these junctions."),
        "ids": with_text(_ROADS, "These roads."),
    }
    places_by = {"junctions": with_text(_JUNCTIONS, "These junctions."), "roads": with_text(_ROADS, "These roads.")}
    condition = {
        "when": with_text(_FACTOR, "A choice factor."),
        "is": {"description": "One of its values, or a list."},
    }
    return {
        "number": QUANTITY | {"type": [*QUANTITY["type"], "null"]},
        "active": any_of({"type": "boolean"}, {"enum": [0, 1]}, _FACTOR, with_keys(condition, condition), _BLANK),
        "roads": selector(ROAD_WORDS, **roads_by),
        "junctions": selector(JUNCTION_WORDS),
        "places": selector(("all",), **places_by),
    }
