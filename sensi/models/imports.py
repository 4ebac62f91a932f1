"""A worker outlives a study, and would keep a module that has since been edited, or another study's."""

import importlib.util
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from sensi.models.sources import MAY_CHANGE, SourceFile

_IMPORTED: dict[str, SourceFile] = {}  # as the last study in this process found them
_FOLDERS: set[str] = set()


def import_afresh(sources: Mapping[str, SourceFile], folder: Path) -> None:
    """Make imports inside a model's function find the present state of its files, in the spec's folder too."""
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
    for name, module in list(sys.modules.items()):
        if name in files or getattr(module, "__dict__", {}).get("__file__") in paths:
            del sys.modules[name]
    for path in paths:  # Python trusts its cache after an edit that keeps the size, within one second
        with suppress(OSError):
            Path(importlib.util.cache_from_source(path)).unlink()
