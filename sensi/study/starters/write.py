"""`sensi init`: which starter to write, and the schema beside it."""

import json
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from sensi.errors import InputError
from sensi.inputs.tables import csv_bytes
from sensi.study.corridor.stations import is_corridor
from sensi.study.corridor.write import write_corridor
from sensi.study.json_schema import TITLE, schema_text
from sensi.study.starters.marlbeck import invent_town
from sensi.study.starters.network import MODEL_KEYS, starter_for

_SCHEMA_FILE = "sensi.schema.json"
_MODELINE = f"# yaml-language-server: $schema={_SCHEMA_FILE}\n"


def write_starter(out: Path, network_file: Path | None, options: Mapping[str, Any], demo: bool = False) -> list[str]:
    """Gives what the user should know beyond the spec's comments."""
    if out.exists():
        raise InputError(f"{out} exists. Choose another --out, or delete it.")
    if demo and (network_file or options):
        raise InputError("--demo brings its own network. Leave out the file and --set, or else --demo.")
    if network_file is None and options:
        raise InputError("--set says how to read a network file. Name the file too.")
    remarks = []
    if demo:
        _write_town(out.with_name("marlbeck"))
        text = _ready("marlbeck.yaml")
        remarks.append(f"The town's roads, junctions and trips are in {out.with_name('marlbeck')}.")
    elif network_file is None:
        text = _ready("quickstart.yaml")
        remarks.append("This is a small grid with no units. For a town with trips, signals and schemes, add --demo.")
    elif is_corridor(network_file, options):
        text, remarks = write_corridor(out, network_file, options)
    else:
        text = starter_for(network_file, options, out.resolve().parent)
        if network_file.suffix == ".sumocfg" and not options.keys() & set(MODEL_KEYS):
            remarks.append("It uses the built-in model. For a study that runs SUMO itself, add --set model=sumo.")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(_MODELINE + text.removeprefix(_MODELINE), encoding="utf-8")
    if _is_ours(schema := out.with_name(_SCHEMA_FILE)):
        schema.write_text(schema_text(), encoding="utf-8")
    return remarks


def _ready(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _write_town(folder: Path) -> None:
    tables = {folder / f"{name}.csv": csv_bytes(table) for name, table in invent_town().items()}
    for path, content in tables.items():
        if folder.is_file() or (path.exists() and (not path.is_file() or path.read_bytes() != content)):
            taken = folder if folder.is_file() else path
            raise InputError(f"{taken} exists, and isn't the demo's. Give --out in another folder, or delete it.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in tables.items():
        path.write_bytes(content)


def _is_ours(schema: Path) -> bool:
    """Whether it may be written: it is missing, or is that of any version of Sensi."""
    try:
        return bool(json.loads(schema.read_bytes())["title"] == TITLE)
    except FileNotFoundError:
        return True
    except (OSError, ValueError, LookupError, TypeError):
        return False
