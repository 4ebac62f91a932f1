"""The user's source files that a model may load while it runs, found without running it."""

import dis
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import NamedTuple

import xxhash

from sensi.study.models.own_code import is_installed

SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".js", ".pl", ".rb", ".lua")

_IMPORTERS = {"import_module", "__import__"}
_LOADERS = {"exec", "run_path", "run_module", "spec_from_file_location", "SourceFileLoader"}
_PATH_CHANGERS = [("sys", "path"), ("site", "addsitedir")]
_NOT_SOURCES = re.compile(r"\..*|.*\.zarr|site-packages|node_modules|__pycache__")
_DEEPEST = 4  # folders below the spec's


class SourceFile(NamedTuple):
    path: Path
    digest: str


def digest_of(files: Iterable[Path]) -> str:
    digest = xxhash.xxh3_128()
    for file in files:
        with file.open("rb") as stream:
            while piece := stream.read(1 << 22):
                digest.update(piece)
    return digest.hexdigest()


class Sources:
    """Follows imports, wherever they stand. `files` is by module name, or for a script by its path from `folder`."""

    def __init__(self, folder: Path) -> None:
        self.files: dict[str, SourceFile] = {}
        self._folder = folder
        self._places = [str(folder)]  # searched before sys.path
        # The script that starts a study changes with the spec, as when it grows.
        self._seen = {Path(getattr(sys.modules["__main__"], "__file__", None) or "").absolute()}
        self._has_whole_folder = self._has_moved_the_path = False

    def add_file(self, path: Path, name: str | None = None) -> None:
        if path in self._seen or is_installed(str(path)) or not path.is_file():
            return
        self._seen.add(path)
        beside = str(path.relative_to(self._folder)) if path.is_relative_to(self._folder) else path.name
        name = next((one for one in (name, beside) if one and one not in self.files), str(path))
        self.files[name] = SourceFile(path, digest_of([path]))
        with path.open("rb") as stream:
            first_line = stream.readline(200)
        is_script = first_line.startswith(b"#!")
        if path.suffix == ".py" or (is_script and b"python" in first_line):
            with suppress(SyntaxError, ValueError):  # a run that imports it will say so
                self.add_code(compile(path.read_bytes(), path, "exec", dont_inherit=True), path.parent)
        elif is_script or path.suffix.lower() in SCRIPT_SUFFIXES:
            for word in re.findall(r"[\w./-]+", path.read_text(errors="replace")):
                self._add_named_script(word, path.parent)

    def add_code(self, code: CodeType, home: Path) -> None:
        """`home` is the folder of the file that holds it."""
        steps = [step for step in dis.get_instructions(code) if step.opname not in ("EXTENDED_ARG", "PUSH_NULL")]
        moves_the_path = any((a.argval, b.argval) in _PATH_CHANGERS for a, b in pairwise(steps))
        self._has_moved_the_path |= moves_the_path
        for text in (one for one in code.co_consts if isinstance(one, str) and 0 < len(one) < 256 and "\0" not in one):
            self._add_named_script(text, home)
            if moves_the_path:
                self._places += [str(path) for path in self._paths_of(text, home) if path.is_dir()]
        for at, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, members = steps[at - 2].argval, steps[at - 1].argval or ()
                for name in (step.argval, *(f"{step.argval}.{member}" for member in members)):
                    self.add_module(name.lstrip("."), home, level)
            elif step.opname.startswith("LOAD") and step.opname != "LOAD_CONST" and isinstance(step.argval, str):
                if step.argval in _IMPORTERS and (name := _sole_text_argument(steps[at + 1 : at + 3])):
                    self.add_module(name, home)
                elif step.argval in _IMPORTERS | _LOADERS:
                    self._add_whole_folder(home)
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                self.add_code(inner, home)

    def add_module(self, name: str, home: Path, level: int = 0) -> None:
        """With the packages above it. `level` is the number of dots in a relative import."""
        if not level and name.partition(".")[0] in sys.builtin_module_names:
            return
        places: Sequence[str] = [str(home), *self._places, *sys.path]
        if level:
            places = [os.path.normpath(home / ("../" * (level - 1)))]
            self.add_file(Path(places[0], "__init__.py"))
        parts = name.split(".")
        for count, part in enumerate(filter(None, parts), 1):
            found = PathFinder.find_spec(part, places) or (_elsewhere(part) if count == 1 and not level else None)
            if found is None and count == 1 and self._has_moved_the_path:
                self._add_whole_folder(home)
            if found is None or (found.origin and is_installed(found.origin)):
                return
            if found.origin:
                self.add_file(Path(found.origin).absolute(), None if level else ".".join(parts[:count]))
            places = _folders_of(found, part, places)

    def _add_named_script(self, text: str, home: Path) -> None:
        if text.lower().endswith(SCRIPT_SUFFIXES):
            for path in self._paths_of(text, home):
                self.add_file(path)

    def _paths_of(self, text: str, home: Path) -> Iterator[Path]:
        """What exists of all that this text may mean. It may be the end of a path, as in f"{here}/lib"."""
        for path in (base / end for base in (home, self._folder) for end in (text.lstrip("/"), text)):
            with suppress(OSError):
                if path.exists():
                    yield path

    def _add_whole_folder(self, home: Path) -> None:
        """What is loaded by a computed name may be any Python file nearby."""
        if not self._has_whole_folder:
            self._has_whole_folder = True
            for base in dict.fromkeys([self._folder, home]):
                for file in _python_files(base, _DEEPEST):
                    self.add_file(
                        file, ".".join(file.relative_to(base).with_suffix("").parts).removesuffix(".__init__")
                    )


def _sole_text_argument(steps: Sequence[dis.Instruction]) -> str | None:
    is_call = len(steps) == 2 and steps[0].opname == "LOAD_CONST" and steps[1].opname in ("PRECALL", "CALL")
    return steps[0].argval if is_call and isinstance(steps[0].argval, str) else None


def _elsewhere(name: str) -> ModuleSpec | None:
    """Such as a package installed for editing, or a module that was imported from a path since forgotten."""
    with suppress(ImportError, ValueError):
        found = importlib.util.find_spec(name)
        return found if found and found.has_location else None
    return None


def _folders_of(found: ModuleSpec, name: str, places: Sequence[str]) -> list[str]:
    if found.origin:
        return list(found.submodule_search_locations or ())
    return [str(Path(place, name)) for place in places]  # a package with no __init__.py


def _python_files(folder: Path, depth: int) -> Iterator[Path]:
    with suppress(OSError):
        for path in [] if (folder / "pyvenv.cfg").exists() else sorted(folder.iterdir()):
            if path.suffix == ".py":
                yield path
            elif depth and path.is_dir() and not _NOT_SOURCES.fullmatch(path.name):
                yield from _python_files(path, depth - 1)


_IMPORTED: dict[str, SourceFile] = {}  # as the last study in this process found them
_FOLDERS: set[str] = set()


def import_afresh(files: Mapping[str, SourceFile], folder: Path) -> None:
    """A worker outlives a study, and would keep a module that has since been edited, or another study's."""
    if str(folder) in _FOLDERS and str(folder) in sys.path:
        sys.path.remove(str(folder))
    if str(folder) not in sys.path:  # after the installed packages, and before other studies' folders
        sys.path.insert(next((at for at, one in enumerate(sys.path) if one in _FOLDERS), len(sys.path)), str(folder))
        _FOLDERS.add(str(folder))
    importlib.invalidate_caches()
    watched = {name: file for name, file in files.items() if name in _IMPORTED or file.path.is_relative_to(folder)}
    if any(_IMPORTED.get(name) != file for name, file in watched.items()):
        paths = {str(file.path) for file in watched.values()}
        for name, module in list(sys.modules.items()):
            if name in watched or getattr(module, "__dict__", {}).get("__file__") in paths:
                del sys.modules[name]
        for path in paths:  # Python trusts its cache after an edit that keeps the size, within one second
            with suppress(OSError):
                Path(importlib.util.cache_from_source(path)).unlink()
    _IMPORTED.update(files)
