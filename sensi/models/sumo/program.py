"""The SUMO that is installed: its version, what it can be told, and one run of it."""

import os
import re
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from sensi.errors import InputError, how_to_install
from sensi.models.base import RunError
from sensi.models.process import guarded, how_it_ended

_PACKAGE = "eclipse-sumo"
_OLDEST = (1, 28)  # whose edge data tell slow vehicles by the speed limit
_MESSAGE_LENGTH = 1500


class Option(NamedTuple):
    name: str  # its long one
    section: str
    type: str  # BOOL, INT, FLOAT, TIME, STR, STR[] or FILE


def installed_version() -> str:
    fix = how_to_install("sumo")
    try:
        version = metadata.version(_PACKAGE)
    except metadata.PackageNotFoundError:
        raise InputError(f"this model needs SUMO itself, the package {_PACKAGE}. {fix}") from None
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST:
        raise InputError(f"this model needs {_PACKAGE} {_OLDEST[0]}.{_OLDEST[1]} or later, not {version}. {fix}")
    return version


def home() -> Path:
    """Found without importing the package, which would change this process's environment."""
    return Path(str(metadata.distribution(_PACKAGE).locate_file("sumo")))


def _environment() -> dict[str, str]:
    projections = str(home() / "data" / "proj")
    return {**os.environ, "SUMO_HOME": str(home()), "PROJ_DATA": projections, "PROJ_LIB": projections}


@cache
def known_options() -> dict[str, Option]:
    """By each of their names."""
    arguments = [str(home() / "bin" / "sumo"), "--save-template", "stdout"]
    try:
        template = subprocess.run(arguments, capture_output=True, check=True, env=_environment()).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"").decode(errors="replace").strip() or error
        raise InputError(f"SUMO is installed, but doesn't start: {cause}") from None
    return {
        name: Option(one.tag, section.tag, one.attrib["type"])
        for section in ElementTree.fromstring(template)
        for one in section
        for name in (one.tag, *one.get("synonymes", "").split())
    }


def run_sumo(folder: Path, options: dict[str, str], limit: float | None) -> None:
    """Its files are named from `folder`, since SUMO would split a full path at any comma."""
    root = ElementTree.Element("configuration")
    root.extend(ElementTree.Element(name, value=value) for name, value in options.items())
    ElementTree.ElementTree(root).write(folder / "run.sumocfg", "utf-8")
    arguments, log = [str(home() / "bin" / "sumo"), "-c", "run.sumocfg"], folder / "log.txt"
    try:
        with (
            log.open("wb") as stream,
            guarded(arguments, cwd=folder, env=_environment(), stdout=stream, stderr=stream) as child,
        ):
            status = child.wait(limit)
    except subprocess.TimeoutExpired:
        raise RunError(f"SUMO timed out after {limit:g} s.") from None
    if status:
        said = log.read_text(errors="replace")
        errors = said[said.index("Error:") :] if "Error:" in said else said[-_MESSAGE_LENGTH:]
        errors = errors.replace("Quitting (on error).", "")
        raise RunError(f"SUMO {how_it_ended(status)}. {' '.join(errors.split())[:_MESSAGE_LENGTH]}".strip())
