"""Noticing that the user's function, or a value that it reads, is not what a store was computed with."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sensi.models.own_code import name_of, own_file


def code_hash(*roots: Any, seen: dict[int, Any] | None = None) -> str:
    """Changes with the source of these functions or modules, and with the data and own code that they name.

    `seen` is filled with the objects that were reached, by their ids. If a set holds more than plain values, a
    second digest follows a colon. Compare a stored hash by `is_same_code`.
    """
    seen = {} if seen is None else seen
    digest = _digest(_texts(list(roots), seen))
    sets = _set_digests(seen)
    return f"{digest}:{_digest(sets)}" if sets else digest


def is_same_code(stored: str | None, present: str | None) -> bool:
    """A store of the first release has only the first digest."""
    return stored in (present, present and present.partition(":")[0])


def own_code_in(seen: Mapping[int, Any]) -> list[Any]:
    """The user's modules and functions among what `code_hash` reached."""
    modules = [one for one in seen.values() if inspect.ismodule(one) and own_file(one)]
    return modules + [one for one in seen.values() if inspect.isfunction(one) and _is_own(one)]


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def _set_digests(seen: Mapping[int, Any]) -> list[str]:
    """For the members of sets that `_texts` leaves out. Each is hashed alone, as a set's order varies by process."""
    sets, digests, kinds = _sets_in(seen), dict[int, str](), dict[type, str]()
    outer = list(sets)

    def digest_of(value: Any, reached: dict[int, Any]) -> str:
        digest = _digest(_texts([value], reached))
        sets.update(_sets_in(reached))
        return digest

    def member_digest(member: Any) -> str:
        if type(member) is frozenset:
            return _digest(sorted(map(member_digest, member)))
        if (kind := type(member)) not in kinds:  # reading a class's source for each member would be slow
            kinds[kind] = digest_of(kind, {})
        return kinds[kind] + digest_of(member, {id(kind): kind})

    while waiting := sets.keys() - digests.keys():
        digests |= {key: _digest(sorted(map(member_digest, sets[key]))) for key in waiting}
    # Sets inside members are met in no fixed order.
    return [digests.pop(key) for key in outer] + sorted(digests.values())


def _sets_in(seen: Mapping[int, Any]) -> dict[int, Any]:
    return {key: one for key, one in seen.items() if isinstance(one, set | frozenset) and not all(map(_is_plain, one))}


def _texts(waiting: list[Any], seen: dict[int, Any]) -> Iterator[str]:
    index_text = lru_cache(1)(_index_text)  # each column of a frame brings the same index
    while waiting:
        value = waiting.pop()
        if _is_plain(value):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif id(value) in seen:
            yield "as before"
        elif isinstance(value, pd.Index) and isinstance(value.dtype, np.dtype) and value.dtype.kind in "iuf":
            seen[id(value)] = value
            yield index_text(value.dtype, value.to_numpy().tobytes())
        else:
            seen[id(value)] = value
            parts = _data_parts(value) or _code_parts(value)
            waiting += parts
            yield f"{len(parts)} parts"


def _index_text(dtype: np.dtype, data: bytes) -> str:
    """The texts that `_texts` would give for these numbers one by one."""
    numbers = np.frombuffer(data, dtype)[::-1].tolist()
    return "\n".join([f"{len(numbers)} parts", *map(repr, numbers)])


def _is_plain(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or isinstance(value, Number | str | bytes | range | PurePath | np.generic)


def _data_parts(value: Any) -> list[Any]:
    """Other objects of libraries are left out: many change as they are used, which would block resuming."""
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, set | frozenset):  # their order varies by process; `_set_digests` has the other members
        return sorted(filter(_is_plain, value), key=repr)
    if isinstance(value, dict | SimpleNamespace):
        return list((value if isinstance(value, dict) else vars(value)).items())
    if isinstance(value, pd.DataFrame):
        return list(value.items())
    if isinstance(value, pd.Series):
        return [value.index, value.to_numpy()]
    if isinstance(value, pd.Index | np.ndarray):
        return list(np.ravel(value).tolist())
    if sparse.issparse(value):
        return [value.shape, *sparse.find(value)]
    return []


def _code_parts(value: Any) -> list[Any]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.ismodule(value):
        return _module_parts(value)
    if inspect.isfunction(value):
        return _function_parts(value) if _is_own(value) else [name_of(value)]
    if inspect.iscode(value):
        return [value.co_code, value.co_consts, value.co_names]
    if inspect.isclass(value):
        return [value.__bases__, _members(vars(value))] if _is_own(value) else [name_of(value)]
    if isinstance(value, property):
        return [value.fget]
    if _is_own(type(value)):
        slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
        return [type(value), getattr(value, "__dict__", None), slots]
    # What a decorator such as numba's njit or functools' cache wraps.
    return [value.__wrapped__] if callable(value) and hasattr(value, "__wrapped__") else []


def _is_own(definition: Any) -> bool:
    return definition.__module__ == "__main__" or bool(own_file(sys.modules.get(definition.__module__)))


def _members(names: Mapping[str, Any]) -> dict[str, Any]:
    """Without what Python adds, some of which comes and goes."""
    return {name: one for name, one in names.items() if not name.startswith("__") or inspect.isfunction(one)}


def _module_parts(module: Any) -> list[Any]:
    file = own_file(module)
    if file is None or not Path(file).is_file():
        return []
    named = [one for one in vars(module).values() if inspect.ismodule(one) or inspect.isfunction(one)]
    return [Path(file).read_text(errors="replace"), *named]


def _function_parts(function: Any) -> list[Any]:
    code, enclosed = function.__code__, []
    try:
        source: Any = inspect.getsource(code)
    except OSError:  # typed at a prompt
        source = code
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            enclosed.append(cell.cell_contents)
    named = {name: function.__globals__.get(name) for name in sorted(set(_global_names(code)))}
    return [source, function.__defaults__, function.__kwdefaults__, enclosed, named]


def _global_names(code: CodeType) -> Iterator[str]:
    """Including those that only a comprehension, lambda or inner function reads."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _global_names(inner)
