"""Which files may import which. Imports inside functions and for type checking count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

from tests.needs import ROOT

# A package imports only from the layers before its own.
LAYERS = [
    ["version", "errors", "arrays", "compiling"],
    ["wording", "jit"],
    ["inputs"],
    ["network"],
    ["traffic", "transport", "sensitivity", "calibration"],
    ["models"],
    ["store"],
    ["cluster"],
    ["study"],
    ["report"],
    ["cli"],
    ["__main__", "__init__"],
]
LEVEL = {package: place for place, layer in enumerate(LAYERS) for package in layer}


def imports_in(folder):
    """For each file of the package in `folder`, the files of it that it imports."""
    files = {".".join(path.relative_to(folder.parent).with_suffix("").parts): path for path in folder.rglob("*.py")}

    def imported(name, path):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = ".".join([*name.split(".")[: -node.level or 0], *filter(None, [node.module])])
                for inner in (f"{base}.{one.name}" for one in node.names):
                    yield inner if inner in files or f"{inner}.__init__" in files else base

    return {
        name: {file for module in imported(name, path) for file in (module, f"{module}.__init__") if file in files}
        for name, path in files.items()
    }


def circle_in(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return None


IMPORTS = imports_in(ROOT / "sensi")


def test_packages_import_only_from_earlier_layers():
    assert {name.split(".")[1] for name in IMPORTS} == LEVEL.keys()
    for name, used in IMPORTS.items():
        own = name.split(".")[1]
        assert all(LEVEL[other] < LEVEL[own] for other in {one.split(".")[1] for one in used} - {own}), name


def is_solver(name):
    return ".godunov." in name or ".routes." in name


def test_the_scenario_is_blind_to_the_solver():
    rules = [name for name in IMPORTS if name.startswith("sensi.traffic.") and not is_solver(name)]
    users = [name for name in rules if any(map(is_solver, IMPORTS[name]))]
    assert users == ["sensi.traffic.model"]
    assert not any("sensi.traffic.model" in IMPORTS[name] for name in rules)


def test_no_files_import_each_other_in_a_circle():
    assert circle_in(IMPORTS) is None


@pytest.mark.parametrize(
    "closing",
    [
        "import pack.a",
        "from pack import a",
        "from . import a",
        "from .a import x",
        "def later():\n    from pack.a import x",
        "if TYPE_CHECKING:\n    from pack.a import x",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, closing):
    (folder := Path(tmp_path, "pack")).mkdir()
    for name, text in {"__init__": "", "a": "from pack.b import y", "b": "import pack.c", "c": "import os"}.items():
        (folder / f"{name}.py").write_text(text)
    assert circle_in(imports_in(folder)) is None
    (folder / "c.py").write_text(closing)
    assert set(circle_in(imports_in(folder))) == {"pack.a", "pack.b", "pack.c"}
