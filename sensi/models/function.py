"""`type: python`, a function of the user's."""

import importlib.util
import inspect
import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from pydantic import StrictBool

from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.schema import parse
from sensi.models.base import SEED, OwnModel, OwnModelSpec, Setting
from sensi.models.code_hash import code_hash, own_code_in
from sensi.models.own_code import own_modules, pickle_with_own_modules
from sensi.models.sources import MAY_CHANGE, SourceFile, Sources
from sensi.network.network import Network
from sensi.network.record import to_record

_IMPORTING = threading.RLock()
_GLOBAL_GENERATORS = threading.Lock()
_PREFIX = "sensi_model_"  # of the name of a module beside the spec
_IMPORTED: dict[str, SourceFile] = {}  # as the last study in this process found them
_FOLDERS: set[str] = set()
_SEED_UNUSED = (
    "The function's parameter 'seed' is left at its default, so chance has no share in these results. To have the "
    "study set it, add random: true under 'model', and use a new store."
)


class FunctionSpec(OwnModelSpec):
    """A Python function of your own, of (factors, network, times).

    Args:
        function: As "my_model:run", for the function `run` in my_model.py beside the spec.
        random: Whether it takes a seed; by default, if it has a parameter `seed` with no default.
    """

    function: Any
    random: StrictBool | None = None


class FunctionModel(OwnModel):
    """Calls `function(factors, network, times)`, perhaps with `seed=`. The user's own modules travel with it."""

    follows_the_cells = True
    _draws_globally: bool | None = None  # as its first run in this process showed

    def __init__(self, data: Mapping[str, Any], setting: Setting) -> None:
        with under("model"):
            spec = parse(FunctionSpec, data)
        super().__init__(spec, setting, usual_seconds=0.01)
        self.timeout = spec.timeout
        self._folder = setting.folder
        with under("model", "function"), _IMPORTING, _importing_from(setting.folder):
            function = spec.function if callable(spec.function) else _import(spec.function, setting.folder)
            needs_seed = _needs_a_seed(function)
            self.takes_seed = bool(needs_seed if spec.random is None else spec.random)
            _check_signature(function, self.takes_seed)
            self.notes += (_SEED_UNUSED,) * (spec.random is None and needs_seed is False)
            self._pickled = pickle_with_own_modules(function, setting.folder)
            # A script changes with its spec, so only a module that a spec names counts as a whole.
            module, seen = None if callable(spec.function) else inspect.getmodule(function), dict[int, Any]()
            self.code = code_hash(function, module, seen=seen)
            self.sources = _sources(own_code_in(seen), setting.folder).files()

    def selections(self, network: Network) -> Any:
        """The function may select by anything in these tables."""
        record = to_record(network)
        if network.notes:  # a map's kinds of service road are in no earlier store's hash
            record["roads"]["columns"].pop("service", None)
        return [record["roads"]["columns"], record["junctions"]["columns"], record["merged"]]

    @cached_property
    def _function(self) -> Callable[..., Any]:
        with _IMPORTING:  # for imports inside the function, where the worker can see the spec's folder
            _import_afresh(self.sources, self._folder)
        return pickle.loads(self._pickled)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def load(self) -> None:
        with suppress(Exception):  # each run will report it
            _ = self._function

    def run(self, run: int, values: Mapping[str, Any], store: str) -> Any:
        arguments = self.factors_in(values), self.network, self.times.copy()
        if not self.takes_seed:
            return self._function(*arguments)
        if self._draws_globally is False:
            return self._function(*arguments, seed=values[SEED])
        with _GLOBAL_GENERATORS:  # or a worker's threads would take each other's random numbers
            random.random(), np.random.random()  # noqa: NPY002 - or the seed of the run before would leave no trace
            before = _global_states()
            given = self._function(*arguments, seed=values[SEED])
            self._draws_globally = self._draws_globally or _global_states() != before
            return given


def _global_states() -> bytes:
    """Of the generators behind `random.seed` and `numpy.random.seed`."""
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


def _sources(own_code: list[Any], folder: Path) -> Sources:
    sources = Sources(folder)
    for one in own_code:
        if inspect.ismodule(one):
            sources.add_file(Path(str(one.__file__)).absolute(), one.__name__.removeprefix(_PREFIX))
        else:
            file = one.__globals__.get("__file__")
            sources.add_code(one.__code__, Path(file).absolute().parent if file else folder)
    return sources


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
        for module in own_modules(folder):
            if module.__name__ not in before:
                sys.modules.pop(module.__name__, None)


def _import(reference: object, folder: Path) -> Callable[..., Any]:
    if not isinstance(reference, str) or not all(reference.partition(":")):
        raise InputError(f'expected "module:function", got {reference!r}.')
    module_name, _, name = reference.partition(":")
    try:
        module = _load(module_name.removesuffix(".py"), folder)
    except (Exception, SystemExit) as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == module_name
        fix = f"Put {module_name}.py beside the spec." if is_absent else "Mend the module."
        raise InputError(f"importing '{module_name}' raised {type(error).__name__}: {error}. {fix}") from None
    if not callable(function := getattr(module, name, None)):
        known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(f"'{module_name}' has no function '{name}'. {did_you_mean(name, known)}")
    return function


def _load(name: str, folder: Path) -> ModuleType:
    """A file beside the spec is read afresh, and wins over any imported module of its name."""
    spec = importlib.util.spec_from_file_location(_PREFIX + Path(name).name, folder / f"{name}.py")
    if spec is None or spec.loader is None or not (folder / f"{name}.py").is_file():
        return importlib.import_module(name)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _needs_a_seed(function: Callable[..., Any]) -> bool | None:
    """None if it has no parameter `seed`, and False if that has a default."""
    with suppress(ValueError, TypeError):
        signature = inspect.signature(function)
        seed = signature.parameters.get("seed")
        if seed is not None and "seed" not in signature.bind_partial({}, None, None).arguments:
            return seed.default is seed.empty
    return None


def _check_signature(function: Callable[..., Any], takes_seed: bool) -> None:
    try:
        with suppress(ValueError):  # compiled functions may have no signature
            inspect.signature(function).bind({}, None, None, **({"seed": 1} if takes_seed else {}))
    except TypeError:
        if takes_seed:
            raise InputError("a random function must take factors, network, times, and then seed by name.") from None
        message = "the function must take three arguments: factors, network, times. A random one takes seed too."
        raise InputError(message) from None


def _import_afresh(sources: Mapping[str, SourceFile], folder: Path) -> None:
    """Make imports inside a model's function find the present state of its files, in the spec's folder too.

    A worker outlives a study, and would keep a module that has since been edited, or another study's.
    """
    if str(folder) in _FOLDERS and str(folder) in sys.path:
        sys.path.remove(str(folder))
    if str(folder) not in sys.path:  # after the installed packages, and before other studies' folders
        sys.path.insert(next((at for at, one in enumerate(sys.path) if one in _FOLDERS), len(sys.path)), str(folder))
        _FOLDERS.add(str(folder))
    importlib.invalidate_caches()
    files = {name: file for name, file in sources.items() if file.digest != MAY_CHANGE}
    deleted = {name: _IMPORTED.pop(name) for name, file in list(_IMPORTED.items()) if not file.path.exists()}
    watched = {name: file for name, file in files.items() if name in _IMPORTED or file.path.is_relative_to(folder)}
    if deleted or any(_IMPORTED.get(name) != file for name, file in watched.items()):
        _forget(deleted | watched)
    _IMPORTED.update(files)


def _forget(files: Mapping[str, SourceFile]) -> None:
    paths = {str(file.path) for file in files.values()}
    for name, module in sys.modules.copy().items():
        if name in files or getattr(module, "__dict__", {}).get("__file__") in paths:
            del sys.modules[name]
    for path in paths:  # Python trusts its cache after an edit that keeps the size, within one second
        with suppress(OSError):
            Path(importlib.util.cache_from_source(path)).unlink()
