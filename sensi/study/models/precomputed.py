"""`type: fields`, densities that were computed elsewhere."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
import zarr

from sensi.errors import InputError, under
from sensi.inputs.schema import Schema, parse
from sensi.study.models.base import OwnModel, OwnModelSpec, Setting


class _FieldsSpec(Schema):
    type: str
    path: str


class PrecomputedModel(OwnModel):
    """Row i of the design's table has the field `array[i]`. Workers read it straight from the file."""

    def __init__(self, data: Mapping[str, Any], setting: Setting) -> None:
        with under("model"):
            spec = parse(_FieldsSpec, data)
        super().__init__(OwnModelSpec(type="fields"), setting, usual_seconds=0.001)
        if setting.table_rows is None:
            raise InputError("fields from elsewhere need their runs: {type: table, path: runs.csv}.", ("design",))
        self._path = setting.folder / Path(spec.path).expanduser()
        self._laws = setting.factors.laws
        self._row_of = {tuple(codes): row for row, codes in enumerate(setting.table_rows.tolist())}
        if len(self._row_of) < len(setting.table_rows):
            raise InputError("two rows have the same factor values. Add a factor that tells them apart.", ("design",))
        expected = (len(setting.table_rows), len(setting.times), len(setting.network.cell_lengths))
        with under("model", "path"):
            if (shape := self._open().shape) != expected:
                raise InputError(f"{self._path} has shape {shape}, not (run, time, cell) = {expected}.")
        self.identity = {"type": "fields", "contents": _hash_of_files(self._path)}

    def _open(self) -> Any:
        try:
            if self._path.is_dir():
                return zarr.open_array(self._path, mode="r")
            return np.lib.format.open_memmap(self._path, mode="r")
        except (OSError, ValueError, KeyError, zarr.errors.BaseZarrError) as error:
            raise InputError(f"can't read {self._path} as a .npy file or a zarr array: {error}") from None

    @cached_property
    def _array(self) -> Any:
        return self._open()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_array"}

    def run(self, run: int, values: Mapping[str, Any], store: str) -> Any:
        return self._array[self._row_of[tuple(law.encode(values[name]) for name, law in self._laws.items())]]


def _hash_of_files(path: Path) -> str:
    digest = xxhash.xxh3_128()
    for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            while piece := stream.read(1 << 22):
                digest.update(piece)
    return digest.hexdigest()
