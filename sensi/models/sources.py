"""The user's source files that a model may load while it runs, found without running it."""

import ast
import dis
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import NamedTuple

import xxhash

from sensi.models.own_code import is_installed

MAY_CHANGE = "any"  # the digest of the script that starts a study, which changes with the spec, as when it grows

_SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".js", ".pl", ".rb", ".lua")
_IMPORTERS = {"import_module", "__import__"}
_LOADERS = {"exec", "run_path", "run_module", "spec_from_file_location", "SourceFileLoader"}
_PATH_CHANGERS = [("sys", "path"), ("site", "addsitedir")]
_NOT_SOURCES = re.compile(r"\..*|.*\.zarr|site-packages|node_modules|__pycache__")
_DEEPEST = 4  # folders below the spec's
_HIGHEST = 3  # folders above a file that changes the import path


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
    """Follows imports, wherever they stand, and the names of programs in scripts."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._files = folder, dict[str, SourceFile]()
        self._places = [str(folder)]  # searched before sys.path
        self._texts: set[str] = set()  # of all the code, which may build an import path from them
        self._path_changers: set[Path] = set()  # the folders of such code
        self._unfound: set[tuple[str, Path]] = set()
        self._has_whole_folder = False

    def files(self) -> dict[str, SourceFile]:
        """By module name, or for a script by its path from the spec's folder."""
        tried: set[tuple[str, Path]] = set()
        while self._path_changers and (untried := sorted(self._unfound - tried)):
            self._places = list(dict.fromkeys([*self._places, *self._guessed_places()]))
            tried.update(untried)
            for name, home in untried:
                if not self.add_module(name, home):
                    self._add_whole_folder(home)
        return self._files

    def add_file(self, path: Path, module: str | None = None) -> None:
        """With no `module` name, it is run as a script."""
        path = Path(os.path.normpath(path))
        if is_installed(str(path)) or not path.is_file() or any(path == one.path for one in self._files.values()):
            return
        beside = str(path.relative_to(self._folder)) if path.is_relative_to(self._folder) else path.name
        name = next((one for one in (module, beside) if one and one not in self._files), str(path))
        if path == Path(getattr(sys.modules["__main__"], "__file__", None) or "").absolute():
            self._files[name] = SourceFile(path, MAY_CHANGE)
            return
        self._files[name] = SourceFile(path, digest_of([path]))
        start = _first_line(path)
        if path.suffix == ".py" or (start.startswith(b"#!") and b"python" in start):
            with suppress(SyntaxError, ValueError):  # a run that imports it will say so
                tree = ast.parse(path.read_bytes())
                tree.body = [part for part in tree.body if not (module and _is_for_scripts(part))]
                self.add_code(compile(tree, path, "exec", dont_inherit=True), path.parent)
        elif start.startswith(b"#!") or path.suffix.lower() in _SCRIPT_SUFFIXES:
            self.add_command(path.read_text(errors="replace"), path.parent)

    def add_command(self, text: str, home: Path, words: Sequence[str] = ()) -> None:
        """The programs that a command line or a shell script names. `words` may be paths with spaces."""
        for paths in re.findall(r"PYTHONPATH=(\S+)", text):
            parts = (re.sub(r"""\$\{?\w+\}?|["']""", "", part) for part in paths.split(":"))
            self._places += [str(path) for part in parts for path in self._paths_of(part, home)]
        for word in [*words, *re.findall(r"[\w./-]+", re.sub(r"\$\{?\w+", "", text))]:
            self._add_program(word, home)
        for name in re.findall(r"(?<!\S)-m\s+([\w.]+)", text):
            for each in (name, f"{name}.__main__"):
                self.add_module(each, home, is_script=True)

    def add_code(self, code: CodeType, home: Path) -> None:
        """`home` is the folder of the file that holds it."""
        steps = [step for step in dis.get_instructions(code) if step.opname not in ("EXTENDED_ARG", "PUSH_NULL")]
        if any((a.argval, b.argval) in _PATH_CHANGERS for a, b in pairwise(steps)):
            self._path_changers.add(home)
        for text in (one for one in code.co_consts if isinstance(one, str) and 0 < len(one) < 256):
            self._texts.add(text)
            self._add_program(text, home)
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

    def add_module(self, name: str, home: Path, level: int = 0, is_script: bool = False) -> bool:
        """With the packages above it. `level` counts the dots of a relative import. False if it is nowhere."""
        parts, places = name.split("."), [str(home), *self._places, *sys.path]
        if level:
            places = [os.path.normpath(home / ("../" * (level - 1)))]
            self.add_file(Path(places[0], "__init__.py"), Path(places[0]).name)
        elif parts[0] in sys.builtin_module_names:
            return True
        for count, part in enumerate(filter(None, parts), 1):
            is_top = count == 1 and not level
            found = PathFinder.find_spec(part, places) or (_elsewhere(part) if is_top else None)
            if found is None and is_top:
                self._unfound.add((name, home))
                return False
            if found is None or (found.origin and is_installed(found.origin)):
                break
            if found.origin:
                module = ".".join([Path(found.origin).parent.name, part] if level else parts[:count])
                self.add_file(Path(found.origin).absolute(), None if is_script and count == len(parts) else module)
                places = list(found.submodule_search_locations or ())
            else:  # a package with no __init__.py
                places = [str(Path(place, part)) for place in places]
        return True

    def _add_program(self, text: str, home: Path) -> None:
        """Any other file that is named may be one that the model writes."""
        for path in self._paths_of(text, home):
            if path.is_file() and str(path.parent) not in os.get_exec_path():
                is_executable = os.access(path, os.X_OK) and _first_line(path).startswith((b"#!", b"\x7fELF"))
                if is_executable or path.suffix.lower() in _SCRIPT_SUFFIXES:
                    self.add_file(path)

    def _paths_of(self, text: str, *homes: Path) -> Iterator[Path]:
        """What exists of all that this text may mean. It may be the end of a path, as in f"{here}/lib"."""
        for path in dict.fromkeys(base / end for base in (*homes, self._folder) for end in (text.lstrip("/"), text)):
            with suppress(OSError, ValueError):
                if path.exists():
                    yield path

    def _guessed_places(self) -> list[str]:
        """Folders that code may put on the import path: near its own, and named in one or two of its texts."""
        places = [base for home in sorted(self._path_changers) for base in (home, *home.parents[:_HIGHEST])]
        for _ in range(2):
            named = (path for text in sorted(self._texts) for path in self._paths_of(text, *places) if path.is_dir())
            places = list(dict.fromkeys([*places, *(Path(os.path.normpath(path)) for path in named)]))
        return list(map(str, places))

    def _add_whole_folder(self, home: Path) -> None:
        """What is loaded by a computed name may be any Python file nearby."""
        if not self._has_whole_folder:
            self._has_whole_folder = True
            for base in dict.fromkeys([self._folder, home]):
                for file in _python_files(base, _DEEPEST):
                    name = ".".join(file.relative_to(base).with_suffix("").parts)
                    self.add_file(file, name.removesuffix(".__init__"))


def _first_line(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as stream:
        return stream.readline(200)
    return b""


def _is_for_scripts(part: ast.stmt) -> bool:
    return isinstance(part, ast.If) and not part.orelse and ast.unparse(part.test) == "__name__ == '__main__'"


def _sole_text_argument(steps: Sequence[dis.Instruction]) -> str | None:
    is_call = len(steps) == 2 and steps[0].opname == "LOAD_CONST" and steps[1].opname in ("PRECALL", "CALL")
    return steps[0].argval if is_call and isinstance(steps[0].argval, str) else None


def _elsewhere(name: str) -> ModuleSpec | None:
    """Such as a package installed for editing, or a module that was imported from a path since forgotten."""
    with suppress(ImportError, ValueError):
        found = importlib.util.find_spec(name)
        return found if found and found.has_location else None
    return None


def _python_files(folder: Path, depth: int) -> Iterator[Path]:
    with suppress(OSError):
        for path in [] if (folder / "pyvenv.cfg").exists() else sorted(folder.iterdir()):
            if path.suffix == ".py":
                yield path
            elif depth and path.is_dir() and not _NOT_SOURCES.fullmatch(path.name):
                yield from _python_files(path, depth - 1)
