"""`type: fields`, densities that were computed elsewhere."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensi.errors import InputError, some_of, under
from sensi.inputs.schema import Schema, parse
from sensi.models.base import Doubt, OwnModel, OwnModelSpec, Setting, Version
from sensi.models.sources import digest_of
from sensi.traffic.measures.readings import DENSITY
from sensi.wording import counted


class FieldsSpec(Schema):
    """Density fields that were computed elsewhere.

    Args:
        path: An array (run, time, cell), as .npy or zarr.
        version: Any text or number. Change it when the model changes in a way that Sensi can't see.
    """

    type: str
    path: str
    version: Version = None


class PrecomputedModel(OwnModel):
    """Row i of the design's table has the field `array[i]`. Workers read it straight from the file."""

    may_be_random = False

    def __init__(self, data: Mapping[str, Any], setting: Setting) -> None:
        with under("model"):
            spec = parse(FieldsSpec, data)
        super().__init__(OwnModelSpec(type="fields"), setting, usual_seconds=0.001)
        if setting.measures:
            fix = "Use a function that reads them, and gives flow, speed and queue too."
            raise InputError(f"measures can't be rebuilt from densities alone. {fix}", ("measures",))
        if setting.sites and (setting.sites.quantity != DENSITY).any():
            raise InputError("ready fields have no flows or speeds. Keep only the densities.", ("measurements",))
        if setting.table_rows is None:
            raise InputError("fields from elsewhere need their runs: {type: table, path: runs.csv}.", ("design",))
        self._path = setting.folder / Path(spec.path).expanduser()
        self._laws = setting.factors.laws
        self._row_of = {tuple(codes): row for row, codes in enumerate(setting.table_rows.tolist())}
        if len(self._row_of) < len(setting.table_rows):
            raise InputError("two rows have the same factor values. Add a factor that tells them apart.", ("design",))
        expected = (len(setting.table_rows), len(setting.times), len(setting.network.cell_lengths))
        with under("model", "path"):
            if (shape := (array := self._open()).shape) != expected:
                raise InputError(f"{self._path} has shape {shape}, not (run, time, cell) = {expected}.")
        files = sorted(filter(Path.is_file, self._path.rglob("*"))) if self._path.is_dir() else [self._path]
        self.identity = {"type": "fields", "contents": digest_of(files)}
        self.version = spec.version
        if self._path.is_dir():
            self.doubts = _absent_chunks(array, self._path)

    def _open(self) -> Any:
        import zarr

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


def _absent_chunks(array: Any, path: Path) -> tuple[Doubt, ...]:
    """zarr reads an absent chunk as its fill value. By default it writes no chunk that holds only that."""
    chunk = array.shards or array.chunks
    grid = [-(-size // step) for size, step in zip(array.shape, chunk, strict=True)]
    absent = [place for place in np.ndindex(*grid) if not (path / array.metadata.encode_chunk_key(place)).is_file()]
    if not absent:
        return ()
    rows = sorted({row + 1 for place in absent for row in range(array.shape[0])[place[0] * chunk[0] :][: chunk[0]]})
    text = (
        f"{path.name} is missing {len(absent):,} of its {counted(math.prod(grid), 'chunk')}, for the table's "
        f"row{'s' * (len(rows) > 1)} {some_of(rows)}. There the density was read as {array.fill_value or 0:g}. If that "
        "is not what was computed, restore the chunks; if it is, write the array with write_empty_chunks."
    )
    return (Doubt("Missing chunks", text),)
