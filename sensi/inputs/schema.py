"""Parts of a spec as frozen pydantic models, whose faults become one short InputError."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar, cast

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from sensi.errors import InputError, did_you_mean


class Schema(BaseModel):
    """A mapping with known keys. Validators raise InputError, with a key below their own."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            refuse_unknown_keys(data, [field.alias or name for name, field in cls.model_fields.items()])
        return data


S = TypeVar("S", bound=Schema)


def refuse_unknown_keys(keys: Iterable[Any], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise InputError(f"unknown key. {did_you_mean(key, known)}", (str(key),))


def type_of(data: object, known: Collection[str]) -> str:
    """The `type` key of a mapping."""
    if not isinstance(data, Mapping) or "type" not in data:
        raise InputError(f"expected a mapping with a 'type', one of: {', '.join(known)}.")
    if not isinstance(kind := data["type"], str) or kind not in known:
        raise InputError(f"unknown type {kind!r}. {did_you_mean(kind, known)}", ("type",))
    return kind


def parse(schema: type[S], data: object) -> S:
    """Validate `data`, or raise InputError for its first fault."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise _first_fault(error) from None


def parse_typed(schemas: Mapping[str, type[S]], data: object) -> S:
    """Validate a mapping against the schema that its `type` key names."""
    if isinstance(data, tuple(schemas.values())):
        return cast(S, data)
    return parse(schemas[type_of(data, schemas)], data)


def _first_fault(error: ValidationError) -> InputError:
    fault = error.errors(include_url=False)[0]
    key, context = fault["loc"], fault.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, (*key, *cause.key))
    if fault["type"] == "missing":
        return InputError(f"the key '{key[-1]}' is missing. Add it.", key[:-1])
    given = repr(fault["input"])
    given = given if len(given) <= 60 else given[:57] + "..."
    if fault["type"] == "literal_error":
        known = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(f"{given} is not known here. {did_you_mean(fault['input'], known)}", key)
    if fault["type"] in ("model_type", "dict_type"):
        return InputError(f"expected a mapping of keys to values, got {given}.", key)
    if fault["type"] in ("list_type", "tuple_type"):
        return InputError(f"expected a list in square brackets, got {given}.", key)
    return InputError(f"{fault['msg'].removeprefix('Input ')}, got {given}.", key)
