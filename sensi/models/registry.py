"""The models that a spec can name."""

from collections.abc import Callable, Mapping
from typing import Any

from sensi.errors import InputError, did_you_mean
from sensi.models.base import Model, Setting
from sensi.models.command import CommandModel
from sensi.models.function import FunctionModel
from sensi.models.lwr import TrafficModel
from sensi.models.precomputed import PrecomputedModel

MODELS: dict[str, Callable[[Mapping[str, Any], Setting], Model]] = {
    "lwr": TrafficModel,
    "python": FunctionModel,
    "command": CommandModel,
    "fields": PrecomputedModel,
}


def model_type(spec: Any) -> str:
    if not isinstance(spec, Mapping) or "type" not in spec:
        raise InputError(f"expected a mapping with a 'type', one of: {', '.join(MODELS)}.", ("model",))
    if not isinstance(kind := spec["type"], str) or kind not in MODELS:
        raise InputError(f"unknown type {kind!r}. {did_you_mean(kind, MODELS)}", ("model", "type"))
    return kind
