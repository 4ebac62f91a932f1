"""Writing a GeoPackage."""

import shutil
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from sensi.errors import InputError, how_to_install
from sensi.inputs.wkb import line_wkb, point_wkb

NEEDS_EXTRA = f"a GeoPackage needs pyogrio. {how_to_install('gis')}"

_PLANE = 'LOCAL_CS["Undefined Cartesian SRS"]'  # the standard's name for no known system
_VERSION = "1.2"  # older programs warn of a later one


def can_write_layers() -> bool:
    return find_spec("pyogrio") is not None


def write_layers(path: Path, layers: Mapping[str, tuple[pd.DataFrame, Any]], crs: str | None, remark: str) -> None:
    """By its name, a layer has a table and a shape for each row: an array of points, or a list of lines in pieces."""
    if not can_write_layers():
        raise InputError(NEEDS_EXTRA)
    import pyogrio

    # GDAL would add to a file that is there, and take parts of some names for an archive or a URL.
    with TemporaryDirectory(prefix="sensi-") as folder:
        for name, (table, shapes) in layers.items():
            has_points = isinstance(shapes, np.ndarray)
            pyogrio.raw.write(
                copy := f"{folder}/layers.gpkg",
                np.array(list(map(point_wkb if has_points else line_wkb, shapes)), object),
                [_values(column) for _, column in table.items()],
                _distinct(list(map(str, table.columns))),
                layer=name,
                driver="GPKG",
                geometry_type="Point" if has_points else "MultiLineString",
                crs=crs or _PLANE,
                dataset_options={"VERSION": _VERSION},
                layer_options={"DESCRIPTION": remark},
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        for ending in ("-wal", "-shm"):  # a GIS's log of the old file would damage the new one
            Path(f"{path}{ending}").unlink(missing_ok=True)
        shutil.copyfile(copy, path)


def _values(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "f":
        return column.where(np.isfinite(column)).to_numpy(np.float64)
    if column.dtype.kind in "biu":
        return column.to_numpy()
    return np.array([None if pd.isna(one) else str(one) for one in column], object)


def _distinct(names: list[str]) -> list[str]:
    """SQLite takes two names for one if only their case differs."""
    taken, found = {"fid", "geom"}, []
    for name in names:
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        found.append(name)
    return found
