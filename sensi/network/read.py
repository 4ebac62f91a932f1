"""Reading a network file of any format, which is told by its content."""

import re
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from sensi.errors import InputError, how_to_install
from sensi.inputs.schema import parse
from sensi.inputs.tables import TableOptions
from sensi.network.cleanup.classes import choose_classes
from sensi.network.cleanup.clean import clean
from sensi.network.draft import Draft
from sensi.network.formats import FORMATS, format_of
from sensi.network.network import Network
from sensi.network.options import PATH_OPTIONS, MatrixOptions, ReadOptions
from sensi.network.readers.omx import holds_omx
from sensi.network.readers.trips import with_trips

_LIBRARIES = {"osm": "osmium", "graphml": "networkx", "sumo": "sumolib", "gis": "pyogrio"}  # by the name of their extra
_EXTRAS = {"sumocfg": "sumo"}  # of the formats whose extra has another name
_COMPANIONS = {
    "tntp": ("nodes", "flows"),
    "gmns": ("nodes", "turns"),
    "sumo": ("turns",),
    "sumocfg": ("turns",),
    "table": ("nodes",),
    "edge_table": ("nodes",),
    "gis": ("nodes",),
}
_TABLES = ("table", "gmns", "edge_table")
_OWN_OPTIONS = {"gis": ("layer", "tolerance", "two_way"), "matsim": ("sample",)}


def read_network(path: Any, **options: Any) -> Network:
    """Read a road network, and clean it up so that it can be simulated.

    The format is told by the content: TNTP, GMNS, OpenStreetMap, GraphML, SUMO, MATSim, a shapefile,
    GeoPackage or GeoJSON, or a table of roads. `network.notes` says what was assumed and repaired.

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
        return _finished(import_module("sensi.network.readers.graphml").read_graph(path, "the graph", checked), checked)
    if "://" in str(path):
        raise InputError("networks are read from local files only. Download it first.")
    file = Path(path).expanduser()
    file = _file_in(file) if file.is_dir() else file
    draft = _reader(kind := format_of(file, checked))(file, checked)
    for option in PATH_OPTIONS:
        if (companion := getattr(checked, option)) and option not in ("trips", *_COMPANIONS.get(kind, ())):
            draft.note_no_effect(f"{companion.name} has", f"this format takes no file of {option}")
    for option in TableOptions.model_fields:
        if getattr(checked, option) and kind not in _TABLES and (kind != "gis" or option == "sheet"):
            draft.note_no_effect(f"The option {option} has", "this file is no table")
    for option in (option for owner, own in _OWN_OPTIONS.items() if owner != kind for option in own):
        if getattr(checked, option) is not None:
            draft.note_no_effect(f"The option {option} has", "it is for another format")
    if kind == "matsim" and "u_turns" not in options:  # its trips end on one side of a street, and need them
        checked = checked.model_copy(update={"u_turns": True})
    return _finished(draft, checked)


def _finished(draft: Draft, options: ReadOptions) -> Network:
    choose_classes(draft, options)
    if options.trips_unit and not (draft.trip_file or options.trips):
        draft.note_no_effect("The option trips_unit has", "there is no file of trips")
    for option in MatrixOptions.model_fields:
        if getattr(options, option) and not ((path := draft.trip_file or options.trips) and holds_omx(path)):
            draft.note_no_effect(f"The option {option} has", "the trips are from no OMX file")
    return with_trips(clean(draft, options), draft, options)


def _reader(name: str) -> Callable[[Path, ReadOptions], Draft]:
    if (extra := _EXTRAS.get(name, name)) in _LIBRARIES and find_spec(_LIBRARIES[extra]) is None:
        raise InputError(f"this format needs {_LIBRARIES[extra]}. {how_to_install(extra)}")
    return getattr(import_module(f"sensi.network.readers.{name}"), f"read_{name}")


def _file_in(folder: Path) -> Path:
    for pattern in (
        r"links?\.csv$",
        r"roads\.csv$",
        r"^(links?|roads)\.xlsx$",
        r"net.*\.(tntp|txt)",
        r"\.(net\.xml|osm|pbf|graphml)",
        r"\.sumocfg$",
        r"network.*\.xml(\.gz)?$",
        r"\.gpkg$",
        r"^(?!.*(node|junction|centroid|zone|taz)).*\.(shp|geojson)$",
    ):
        found = sorted(file for file in folder.iterdir() if re.search(pattern, file.name.lower()))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{folder} holds several networks, such as {found[0].name} and {found[1].name}. Name one.")
    raise InputError(f"{folder} holds no network file. Name one in {FORMATS}.")
