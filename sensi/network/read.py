"""Reading a network file of any format, which is told by its content."""

import re
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from sensi.errors import InputError
from sensi.inputs.schema import parse
from sensi.inputs.text import decode, read_bytes
from sensi.network.cleanup.clean import clean
from sensi.network.draft import Draft
from sensi.network.network import Network
from sensi.network.options import PATH_OPTIONS, ReadOptions

_LIBRARIES = {"osm": "osmium", "graphml": "networkx", "sumo": "sumolib"}  # by the name of their extra
_XML_ROOTS = {"osm": "osm", "graphml": "graphml", "net": "sumo"}
_COMPANIONS = {"tntp": ("nodes", "flows", "trips"), "gmns": ("nodes", "turns"), "sumo": ("turns",), "table": ("nodes",)}
_FORMATS = "TNTP, GMNS, OpenStreetMap, GraphML, SUMO .net.xml, or a CSV table of roads"


def read_network(path: Any, **options: Any) -> Network:
    """Read a road network, and clean it up so that it can be simulated.

    The format is told by the content: TNTP, GMNS, OpenStreetMap, GraphML, SUMO, or a CSV table of roads.
    `network.notes` says what was assumed and repaired.

    Args:
        path: A file, the folder that holds one, or a networkx graph.
        **options: Those of `type: file` in a spec, such as `length_unit="km"`, `cell_length=50` (metres) or
            `parts="largest"`. docs/networks.md lists them.

    >>> network = sensi.read_network("studies/town/roads.csv", cell_length="25 m")
    >>> network.notes[0]
    Note(kind='read', text='A table of roads.')
    """
    checked = parse(ReadOptions, options)
    if not isinstance(path, str | PathLike):
        if not hasattr(path, "is_directed"):
            raise InputError(f"expected a path or a networkx graph, got {type(path).__name__}.")
        return clean(import_module("sensi.network.readers.graphml").read_graph(path, "the graph", checked), checked)
    if "://" in str(path):
        raise InputError("networks are read from local files only. Download it first.")
    file = Path(path).expanduser()
    file = _file_in(file) if file.is_dir() else file
    draft = _reader(kind := _format_of(file))(file, checked)
    for option in PATH_OPTIONS:
        if (companion := getattr(checked, option)) and option not in _COMPANIONS.get(kind, ()):
            draft.note_no_effect(f"{companion.name} has", f"this format takes no file of {option}")
    return clean(draft, checked)


def _reader(name: str) -> Callable[[Path, ReadOptions], Draft]:
    if name in _LIBRARIES and find_spec(_LIBRARIES[name]) is None:
        raise InputError(f'this format needs {_LIBRARIES[name]}. In Sensi\'s folder, run: pip install ".[{name}]"')
    return getattr(import_module(f"sensi.network.readers.{name}"), f"read_{name}")


def _file_in(folder: Path) -> Path:
    for pattern in (r"links?\.csv$", r"roads\.csv$", r"net.*\.(tntp|txt)", r"\.(net\.xml|osm|pbf|graphml)"):
        found = sorted(file for file in folder.iterdir() if re.search(pattern, file.name.lower()))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{folder} holds several networks, such as {found[0].name} and {found[1].name}. Name one.")
    raise InputError(f"{folder} holds no network file. Name one in {_FORMATS}.")


def _format_of(file: Path) -> str:
    data = read_bytes(file)[: 1 << 18]
    if b"OSMHeader" in data[:32]:
        return "osm"
    text = decode(data if len(data) < 1 << 18 else _whole_lines(data), file)
    if re.search(r"<\s*(NUMBER OF (LINKS|NODES)|END OF METADATA)\s*>|^~.*capacity", text, re.IGNORECASE | re.MULTILINE):
        if re.search(r"^origin\s*\d|^\s*(tail|from)\s+\w+\s+volume", text, re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{file} holds TNTP trips or flows. Name the file of links, usually NAME_net.tntp.")
        return "tntp"
    if text.lstrip().startswith("<"):
        root = re.search(r"<(?:\w+:)?(\w+)", re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL))
        if root and root[1] in _XML_ROOTS:
            return _XML_ROOTS[root[1]]
    elif re.search(r"link.id", text[:4000], re.IGNORECASE) and re.search(r"from.node.", text[:4000], re.IGNORECASE):
        return "gmns"
    elif re.search(r"(?im)(^|[,;\t|])\W*(from|tail|source|start|a.?node|init.node|u)\b|from.node", text[:4000]):
        return "table"
    raise InputError(f"{file} is not a network that Sensi reads: {_FORMATS}, with the columns from, to and length.")


def _whole_lines(data: bytes) -> bytes:
    """The start of a file, cut where no character is, in UTF-8 or UTF-16."""
    cut = data.rfind(b">") if b"\n" not in data else data.rfind(b"\n")
    return data[: cut - cut % 4] if b"\0" in data[:100] else data[:cut]
