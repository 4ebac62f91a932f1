"""`type: python`, a function of the user's."""

import hashlib
import importlib
import inspect
import pickle
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.schema import parse
from sensi.study.models.base import OwnModel, OwnModelSpec, Setting

_IMPORTING = threading.RLock()


class _FunctionSpec(OwnModelSpec):
    function: Any


class FunctionModel(OwnModel):
    """Calls `function(factors, network, times)`. The user's own modules travel to the workers with it."""

    def __init__(self, data: Mapping[str, Any], setting: Setting) -> None:
        with under("model"):
            spec = parse(_FunctionSpec, data)
        super().__init__(spec, setting, usual_seconds=0.01)
        self.timeout = spec.timeout
        self._folder = str(setting.folder)
        with under("model", "function"), _IMPORTING, _importing_from(setting.folder):
            function = spec.function if callable(spec.function) else _import(spec.function)
            _check_signature(function)
            self._pickled = _pickle_with_own_modules(function, setting.folder)
            source = _source(function, whole_module=not callable(spec.function))
        self.code = hashlib.sha256(source.encode()).hexdigest()

    @cached_property
    def _function(self) -> Callable[..., Any]:
        # For imports inside the function, where the worker can see the spec's folder.
        if self._folder not in sys.path:
            sys.path.append(self._folder)
        return pickle.loads(self._pickled)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def load(self) -> None:
        with suppress(Exception):  # each run will report it
            _ = self._function

    def run(self, run: int, values: Mapping[str, Any], store: str) -> Any:
        return self._function(dict(values), self.network, self.times.copy())


def name_of(function: Callable[..., Any]) -> str:
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Modules beside one spec are forgotten afterwards, as another spec's may have the same names."""
    before, bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = bytecode
        sys.path.remove(str(folder))
        for module in _own_modules(folder):
            if module.__name__ not in before:
                sys.modules.pop(module.__name__, None)


def _import(reference: object) -> Callable[..., Any]:
    if not isinstance(reference, str) or not all(reference.partition(":")):
        raise InputError(f'expected "module:function", got {reference!r}.')
    module_name, _, name = reference.partition(":")
    try:
        module = importlib.import_module(module_name.removesuffix(".py").replace("/", "."))
    except (Exception, SystemExit) as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == module_name
        fix = f"Put {module_name}.py beside the spec." if is_absent else "Mend the module."
        raise InputError(f"importing '{module_name}' raised {type(error).__name__}: {error}. {fix}") from None
    if not callable(function := getattr(module, name, None)):
        known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(f"'{module_name}' has no function '{name}'. {did_you_mean(name, known)}")
    return function


def _check_signature(function: Callable[..., Any]) -> None:
    try:
        with suppress(ValueError):  # compiled functions may have no signature
            inspect.signature(function).bind({}, None, None)
    except TypeError:
        raise InputError("the function must take three arguments: factors, network, times.") from None


def _own_modules(folder: Path) -> list[ModuleType]:
    """Imported Python modules below `folder` that aren't installed, so that a worker may lack them."""
    installed = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    elsewhere = tuple(f"{Path(path)}/" for path in [*installed, Path(__file__).parents[2]])
    files = ((module, getattr(module, "__dict__", {}).get("__file__")) for module in list(sys.modules.values()))
    return [
        module
        for module, file in files
        if isinstance(file, str)
        and file.endswith(".py")
        and file.startswith(f"{folder}/")
        and not file.startswith(elsewhere)
        and "site-packages" not in file
        and sys.modules.get(module.__name__) is module
    ]


def _pickle_with_own_modules(function: Callable[..., Any], folder: Path) -> bytes:
    home = getattr(inspect.getmodule(getattr(function, "func", function)), "__file__", None)
    own = {*_own_modules(folder), *_own_modules(Path(home).parent if home else Path.cwd())}
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in own if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"the function can't be sent to workers: {error}. Open files and connections inside it."
        ) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _source(function: Any, whole_module: bool, seen: frozenset[int] = frozenset()) -> str:
    """Text that changes with the function: its code, and the constants and own functions that it names."""
    if isinstance(function, partial):
        return _source(function.func, False, seen) + _constants([*function.args, *function.keywords.values()])
    if not inspect.isfunction(function):
        return name_of(function) + _constants(list(getattr(function, "__dict__", {}).values()))
    try:
        text = inspect.getsource(inspect.getmodule(function) or function if whole_module else function)
    except (OSError, TypeError):  # typed at a prompt
        text = function.__code__.co_code.hex() + _constants(list(function.__code__.co_consts))
    scope = inspect.getclosurevars(function)
    named = [*(function.__defaults__ or ()), *scope.nonlocals.values()]
    named += [value for _, value in sorted(scope.globals.items())]
    seen |= {id(function)}
    helpers = [
        value
        for value in named
        if inspect.isfunction(value) and value.__module__ == function.__module__ and id(value) not in seen
    ]
    return text + _constants(named) + "".join(_source(helper, False, seen) for helper in helpers)


def _constants(values: list[Any]) -> str:
    arrays = [value.tobytes().hex() for value in values if getattr(value, "dtype", object) == "float64"]
    return repr([value for value in values if isinstance(value, int | float | str)]) + "".join(arrays)
