"""The user's own Python code, which isn't installed anywhere: sending it to workers, and noticing that it changed."""

import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from sensi.errors import InputError

_SENSI = Path(__file__).parents[2]
_INSTALLED = tuple(f"{path}/" for path in [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), _SENSI])


def _own_file(module: ModuleType | None) -> str | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    is_own = isinstance(file, str) and file.endswith(".py") and not file.startswith(_INSTALLED)
    return file if is_own and "site-packages" not in str(file) else None


def own_modules(folder: Path) -> list[ModuleType]:
    """The user's imported modules below `folder`."""
    return [
        module
        for name, module in list(sys.modules.items())
        if (_own_file(module) or "").startswith(f"{folder}/") and module.__name__ == name
    ]


def name_of(function: Callable[..., Any]) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def pickle_with_own_modules(function: Callable[..., Any], folder: Path) -> bytes:
    home = _own_file(inspect.getmodule(getattr(function, "func", function)))
    own = {*own_modules(folder), *own_modules(Path(home).parent if home else Path.cwd())}
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in own if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        message = f"the function can't be sent to workers: {error}. Open files and connections inside it."
        raise InputError(message) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def code_hash(*roots: Any) -> str:
    """Changes with the source of these functions or modules, and with the constants and own code that they name."""
    seen: dict[int, Any] = {}
    return hashlib.sha256("\n".join(text for root in roots for text in _texts(root, seen)).encode()).hexdigest()


def _texts(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(value, int | float | str):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif id(value) not in seen:
        seen[id(value)] = value
        for part in _parts(value):
            yield from _texts(part, seen)


def _parts(value: Any) -> list[Any]:
    """Lists are left out, since a model may use one to collect what it sees."""
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.ismodule(value):
        file = _own_file(value)
        if file is None or not Path(file).is_file():
            return []
        named = [one for one in vars(value).values() if inspect.ismodule(one) or inspect.isfunction(one)]
        return [Path(file).read_text(errors="replace"), *named]
    if inspect.isfunction(value):
        return _function_parts(value)
    if _is_own(type(value)):
        return [*filter(inspect.isfunction, vars(type(value)).values()), getattr(value, "__dict__", None)]
    return []


def _is_own(definition: Any) -> bool:
    return definition.__module__ == "__main__" or bool(_own_file(sys.modules.get(definition.__module__)))


def _function_parts(function: Any) -> list[Any]:
    if not _is_own(function):
        return [name_of(function)]
    code = function.__code__
    try:
        text: Any = inspect.getsource(function)
    except (OSError, TypeError):  # typed at a prompt
        text = (code.co_code.hex(), code.co_consts, code.co_names)
    scope = inspect.getclosurevars(function)
    return [text, function.__defaults__, dict(scope.nonlocals), dict(sorted(scope.globals.items()))]
