"""Which uncertain inputs a traffic forecast depends on, when and where."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sensi.version import __version__

# Imported on first use, so that the command line starts at once.
_MODULES = {
    "errors": ["InputError", "StudyError"],
    "network.network": ["Network"],
    "network.read": ["read_network"],
    "transport.distance": ["wasserstein"],
    "transport.plan": ["transport_plan"],
    "study.study": ["Study"],
    "study.result": ["Result", "open_result"],
    "study.analyze": ["analyze"],
    "study.models.lwr": ["LWR"],
}
_HOMES = {name: f"sensi.{module}" for module, names in _MODULES.items() for name in names}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sensi' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
