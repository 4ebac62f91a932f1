"""Parts of a JSON Schema, in draft 7, which editors know best."""

import inspect
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from sensi.inputs.schema import Schema

Json = dict[str, Any]

QUANTITY: Json = {
    "type": ["number", "string"],
    "pattern": r"^\s*[-+.$\d]",
    "patternErrorMessage": "Expected a number, with or without a unit. A factor is written as $name.",
}
NAME: Json = {"type": ["string", "number"]}


def any_of(*shapes: Json) -> Json:
    return {"anyOf": list(shapes)}


def list_of(shape: Json, **limits: int) -> Json:
    return {"type": "array", "items": shape, **limits}


def one_or_more(shape: Json) -> Json:
    return any_of(shape, list_of(shape))


def by_name(shape: Json) -> Json:
    """A mapping whose keys the user chooses."""
    return {"type": "object", "additionalProperties": shape}


def with_keys(keys: Mapping[str, Json], required: Iterable[str] = ()) -> Json:
    """A mapping with no other keys."""
    needed = {"required": names} if (names := list(required)) else {}
    return {"type": "object", "properties": dict(keys), "additionalProperties": False, **needed}


def with_text(shape: Json, text: str) -> Json:
    """Draft 7 ignores whatever stands beside a $ref."""
    return ({"allOf": [shape]} if "$ref" in shape else shape) | {"description": text}


def by_type(shapes: Mapping[str, Json], default: str | None = None) -> Json:
    """A mapping whose other keys depend on its `type`. With `if`, an editor's message is about that type alone."""
    kinds = {"enum": list(shapes), "enumDescriptions": [shape.get("description", "") for shape in shapes.values()]}
    cases = [
        {
            "if": {"properties": {"type": {"const": kind}}, **({} if kind == default else {"required": ["type"]})},
            "then": with_keys({**shape["properties"], "type": {}}, sorted({*shape.get("required", ())} - {"type"})),
        }
        for kind, shape in shapes.items()
    ]
    properties = {"type": kinds | {"description": "Which kind it is. The other keys depend on this."}}
    return {"type": "object", "properties": properties, "allOf": cases, **({} if default else {"required": ["type"]})}


def shape_of(schema: type[Schema], **shapes: Json) -> Json:
    """From its fields and its docstring. `shapes` stand in for the keys whose annotations say too little."""
    found, texts = schema.model_json_schema(schema_generator=_AsTyped), _described_keys(schema)
    keys = {}
    for name, shape in found["properties"].items():
        default = {"default": shape["default"]} if shape.get("default") is not None else {}
        keys[name] = (shapes[name] | default if name in shapes else shape) | {"description": texts.get(name, "")}
    summary = inspect.cleandoc(schema.__doc__ or "").partition("\n\n")[0].replace("\n", " ")
    return with_keys(keys, found.get("required", ())) | {"description": summary}


def _described_keys(schema: type[Schema]) -> dict[str, str]:
    """From `Args:` in its docstring, and those of its bases."""
    texts: dict[str, str] = {}
    for owner in reversed(schema.__mro__):
        section = inspect.cleandoc(owner.__doc__ or "").partition("Args:\n")[2].partition("\n\n")[0]
        texts |= {
            name: " ".join(text.split()) for name, text in re.findall(r"(?m)^ {4}(\w+): (.*(?:\n {8}.*)*)", section)
        }
    return texts


class _AsTyped(GenerateJsonSchema):
    """What may be typed, and not what it becomes: a number may have a unit, and a name may look like a number."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> Json:
        """Bounds that follow a validator come under pydantic's own names."""
        shape = super().generate_inner(schema)
        return {self.ValidationsMapping.numeric.get(key, key): value for key, value in shape.items()}

    def float_schema(self, schema: Any) -> Json:
        return super().float_schema(schema) | QUANTITY

    def str_schema(self, schema: Any) -> Json:
        takes_numbers = schema.get("coerce_numbers_to_str") or self._config.coerce_numbers_to_str
        return super().str_schema(schema) | (NAME if takes_numbers else {})

    def function_before_schema(self, schema: Any) -> Json:
        shape = super().function_before_schema(schema)
        return one_or_more(shape["items"]) if shape.get("items") == NAME else shape
