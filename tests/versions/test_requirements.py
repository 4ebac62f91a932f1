"""What the project asks pip for: its bounds, its pins, and the commands that install it."""

import ast
import json
import re
import shlex
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from sensi.cluster.preflight import versions
from sensi.errors import how_to_install
from tests.needs import ROOT
from tests.versions.check import differences, users_extras

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
NEEDED = [Requirement(text) for text in PROJECT["dependencies"] + [r for one in users_extras() for r in EXTRAS[one]]]
PINS = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", "")
COMPARED = sorted(versions().keys() - {"Sensi", "Python"})


def pins_of(name, python):
    machine = {"python_version": python, "python_full_version": f"{python}.0"}
    named = [pin for pin in PINS if canonicalize_name(pin.name) == canonicalize_name(name)]
    return [one.version for pin in named if not pin.marker or pin.marker.evaluate(machine) for one in pin.specifier]


def test_every_dependency_has_a_lower_bound():
    assert [one.name for one in NEEDED if ">=" not in {bound.operator for bound in one.specifier}] == []


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_every_dependency_has_one_pin_within_its_bounds(python):
    assert {canonicalize_name(name) for name in COMPARED} <= {canonicalize_name(one.name) for one in NEEDED}
    for one in NEEDED:
        assert [pin in one.specifier for pin in pins_of(one.name, python)] == [True], one


def test_whatever_the_source_imports_is_a_dependency():
    modules = set()
    for path in (ROOT / "sensi").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.split(".")[0])
    homes, declared = packages_distributions(), {canonicalize_name(one.name) for one in NEEDED}
    foreign = modules - sys.stdlib_module_names - {"sensi"}
    assert "numpy" in foreign
    assert {name for name in foreign if declared.isdisjoint(map(canonicalize_name, homes.get(name, [])))} == set()


def install_commands(text):
    return re.findall(r"pip install [^`&\n]*", text)


def test_every_install_command_takes_the_pins_and_names_real_extras():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "sensi").rglob("*.py")]
    texts = [DOCKERFILE, how_to_install("osm"), *(page.read_text() for page in pages if page.name != "errors.py")]
    commands = [command for text in texts for command in install_commands(text)]
    assert len(commands) > 4
    assert [one for one in commands if not re.search(r" (-c |--constraint /source/)constraints\.txt", one)] == []
    assert {extra for names in re.findall(r"\[(.*?)\]", " ".join(commands)) for extra in names.split(",")} <= {*EXTRAS}


def test_the_manual_lists_every_extra_and_the_images_libraries():
    page = (ROOT / "docs/install.md").read_text()
    assert [extra for extra in users_extras() if f"`{extra}`" not in page] == []
    assert set(re.findall(r"\blib[a-z\d-]+\d", page)) == set(re.findall(r"\blib[a-z\d-]+\d", DOCKERFILE))


@pytest.mark.long
def test_the_readme_and_the_image_install_the_same_versions():
    """pip itself resolves both, so this needs its index."""

    def resolved(text):
        (command,) = install_commands(text.replace("/source", "."))
        trial = [sys.executable, "-m", *shlex.split(command), "--dry-run", "--ignore-installed", "-q", "--report", "-"]
        report = json.loads(subprocess.check_output(trial, cwd=ROOT))
        return {canonicalize_name(one["metadata"]["name"]): one["metadata"]["version"] for one in report["install"]}

    client, image = resolved((ROOT / "README.md").read_text()), resolved(DOCKERFILE)
    assert set(COMPARED) <= client.keys()
    assert client.items() <= image.items()


@pytest.mark.parametrize(
    ("found", "is_same"),
    [
        ({"a": [100.0, 1e-8, None, "x"]}, True),
        ({"a": [100.0, 1e-6, None, "x"]}, False),
        ({"a": [100.0, None, None, "x"]}, False),
        ({"a": [100.0, float("nan"), None, "x"]}, False),
        ({"a": [100.0, 0.0, None, "y"]}, False),
        ({"a": [100.0, 0.0, None]}, False),
        ({}, False),
    ],
)
def test_only_rounding_may_differ_between_versions(found, is_same):
    assert is_same != any(differences(found, {"a": [100.0, 0.0, None, "x"]}))
