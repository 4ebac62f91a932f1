"""The user's own Python code, which isn't installed anywhere, and how it is sent to workers."""

import inspect
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from sensi.errors import InputError

_SENSI = Path(__file__).parents[1]
_INSTALLED = tuple(f"{path}/" for path in [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), _SENSI])


def is_installed(file: str) -> bool:
    return file.startswith(_INSTALLED) or "site-packages" in file


def own_file(module: ModuleType | None) -> str | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return file if isinstance(file, str) and file.endswith(".py") and not is_installed(file) else None


def own_modules(folder: Path) -> list[ModuleType]:
    """The user's imported modules below `folder`."""
    modules = [module for name, module in sys.modules.copy().items() if own_file(module) and module.__name__ == name]
    return [module for module in modules if str(module.__file__).startswith(f"{folder}/")]


def name_of(function: Callable[..., Any]) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def pickle_with_own_modules(function: Callable[..., Any], folder: Path) -> bytes:
    home = own_file(inspect.getmodule(getattr(function, "func", function)))
    own = {*own_modules(folder), *own_modules(Path(home).parent if home else Path.cwd())}
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in own if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        message = f"the function can't be sent to workers: {error}. Open files and connections inside it."
        raise InputError(message) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
