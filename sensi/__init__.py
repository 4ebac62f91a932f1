"""Which uncertain inputs a traffic forecast depends on, when and where."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from sensi.version import __version__

if TYPE_CHECKING:
    from sensi.errors import InputError, StudyError
    from sensi.models.lwr import LWR
    from sensi.network.network import Network
    from sensi.network.read import read_network
    from sensi.report import plot
    from sensi.report.export import export_tables
    from sensi.report.page import write_report
    from sensi.sensitivity.designs.fast import Fast
    from sensi.sensitivity.designs.latin import Latin, RbdFast
    from sensi.sensitivity.designs.morris import Morris
    from sensi.sensitivity.designs.scenarios import Scenarios
    from sensi.sensitivity.designs.sobol import Sobol
    from sensi.sensitivity.designs.sweep import Sweep
    from sensi.sensitivity.designs.table import Table
    from sensi.sensitivity.factors import (
        Choice,
        Integer,
        LogNormal,
        LogUniform,
        Normal,
        Triangular,
        TruncatedNormal,
        Uniform,
        Weibull,
        factors_from_salib,
    )
    from sensi.study.advise import advise
    from sensi.study.analyze import analyze
    from sensi.study.result import Result, open_result
    from sensi.study.study import Study
    from sensi.transport.distance import wasserstein
    from sensi.transport.plan import transport_plan

# The public interface. Each name is imported on first use, so that the command line starts at once.
_NAMES = {
    "errors": "InputError StudyError",
    "network.network": "Network",
    "network.read": "read_network",
    "report.export": "export_tables",
    "report.page": "write_report",
    "sensitivity.designs.fast": "Fast",
    "sensitivity.designs.latin": "Latin RbdFast",
    "sensitivity.designs.morris": "Morris",
    "sensitivity.designs.scenarios": "Scenarios",
    "sensitivity.designs.sobol": "Sobol",
    "sensitivity.designs.sweep": "Sweep",
    "sensitivity.designs.table": "Table",
    "sensitivity.factors": "Choice Integer LogNormal LogUniform Normal Triangular TruncatedNormal Uniform "
    "Weibull factors_from_salib",
    "study.advise": "advise",
    "study.analyze": "analyze",
    "models.lwr": "LWR",
    "study.result": "Result open_result",
    "study.study": "Study",
    "transport.distance": "wasserstein",
    "transport.plan": "transport_plan",
}
_HOMES = {name: f"sensi.{module}" for module, names in _NAMES.items() for name in names.split()}

__all__ = [
    "LWR", "Choice", "Fast", "InputError", "Integer", "Latin", "LogNormal", "LogUniform", "Morris", "Network",
    "Normal", "RbdFast", "Result", "Scenarios", "Sobol", "Study", "StudyError", "Sweep", "Table", "Triangular",
    "TruncatedNormal", "Uniform", "Weibull", "__version__", "advise", "analyze", "export_tables",
    "factors_from_salib", "open_result", "plot", "read_network", "transport_plan", "wasserstein", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module("sensi.report.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'sensi' has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
