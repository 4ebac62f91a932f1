"""The files of a store, on a disk or behind an fsspec URL."""

import json
import math
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from operator import index
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from sensi.errors import InputError, StudyError
from sensi.inputs.outages import patiently
from sensi.inputs.urls import absolute, filesystem, is_local, redact, write_bytes
from sensi.store.record import FORMAT_VERSION, Record

_ONE_CHUNK_BYTES = 1 << 25
_EMPTY_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
# What a cut, altered or absent file raises inside zarr. Faults of the disk itself are left to surface.
_UNREADABLE = (ValueError, TypeError, KeyError, IndexError, FileNotFoundError)


class DamageError(StudyError):
    """Stored data don't match their checksum."""


def checksum(*parts: NDArray[Any] | bytes) -> str:
    digest = xxhash.xxh3_64()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else np.ascontiguousarray(part).ravel().view(np.uint8).data)
    return digest.hexdigest()


def to_json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def _encoded(
    dimensions: Mapping[str, int], rows: int, dtype: Any, values: NDArray[Any] | None = None
) -> dict[str, bytes]:
    """An array's files. They are made in memory, as zarr would clear the chunks in the store."""
    import zarr
    from zarr.codecs import BytesCodec, Crc32cCodec

    shape, files = tuple(dimensions.values()), dict[str, Any]()
    array = zarr.create_array(
        files,
        shape=shape,
        dtype=dtype,
        chunks=tuple(max(1, size) for size in (rows, *shape[1:])),
        filters=None,
        serializer=BytesCodec(endian="little") if dtype is not str else "auto",
        compressors=Crc32cCodec(),
        fill_value=np.nan if dtype == np.float64 else None,
        dimension_names=tuple(dimensions),
        chunk_key_encoding={"name": "default", "separator": "."},  # one inode a chunk
        config={"write_empty_chunks": True},
    )
    if values is not None and values.size:
        array[:] = values
    return {name: buffer.to_bytes() for name, buffer in files.items()}


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    chunk_rows: int
    dimensions: tuple[str, ...]


class Store:
    """The arrays' shapes are kept, so make a new Store after another process has resized them."""

    def __init__(self, url: str | Path) -> None:
        self.url = absolute(url).rstrip("/")
        self._files, self._root = filesystem(self.url)
        self._arrays: dict[str, _Layout] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.url,)

    def damage(self, what: str) -> DamageError:
        return DamageError(f"{self.url}: {what} is missing or damaged. Run the study again to restore it.")

    def read_file(self, name: str) -> bytes | None:
        try:
            return bytes(patiently(self.url, lambda: self._files.cat_file(f"{self._root}/{name}")))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except Exception as error:  # each file system has errors of its own
            raise StudyError(redact(f"can't read {self.url}: {error}. Check the address and the access.")) from error

    def read_folder(self, name: str) -> dict[str, bytes]:
        """The JSON files in a folder, by their stems."""
        paths = [f"{self._root}/{name}/{file}" for file in self.list(name) if file.endswith(".json")]

        def read_all() -> Any:
            # Paths are literal: a store's name may hold glob characters.
            contents = self._files.cat_ranges(paths, [None] * len(paths), [None] * len(paths)) if paths else []
            for content in contents:
                if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                    raise content
            return contents

        contents = patiently(self.url, read_all)
        return {Path(path).stem: data for path, data in zip(paths, contents, strict=True) if isinstance(data, bytes)}

    def list(self, name: str = "") -> Sequence[str]:
        try:
            paths = patiently(self.url, lambda: self._files.ls(f"{self._root}/{name}".rstrip("/"), detail=False))
            return [Path(path).name for path in paths]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def write_file(self, name: str, *parts: bytes | memoryview) -> None:
        write_bytes(f"{self.url}/{name}", *parts)

    def update_file(self, name: str, data: bytes) -> None:
        if self.read_file(name) != data:
            self.write_file(name, data)

    def delete_file(self, name: str) -> None:
        with suppress(FileNotFoundError):
            patiently(self.url, lambda: self._files.rm_file(f"{self._root}/{name}"))

    def delete_folder(self, name: str) -> None:
        if is_local(self.url):  # fsspec would take its name for a pattern
            shutil.rmtree(f"{self.url}/{name}", ignore_errors=True)
            return
        for path in patiently(self.url, lambda: self._files.find(f"{self._root}/{name}")):
            self.delete_file(path.removeprefix(f"{self._root}/"))

    def put_document(self, name: str, data: bytes) -> str:
        """Keep a file under record/, and return its checksum."""
        self.update_file(f"record/{name}.json", data)
        return checksum(data)

    def get_document(self, name: str, record: Record) -> Any:
        data = self.read_file(f"record/{name}.json")
        if data is None or checksum(data) != record.checksums.get(name):
            raise self.damage(f"record/{name}.json")
        return json.loads(data)

    def find_record(self) -> Record | None:
        """The record, or None where a new store may be made."""
        data = self.read_file("zarr.json")
        if data is None:
            if any(name != "record" and not name.startswith((".", "zarr.json")) for name in self.list()):
                raise InputError(f"{self.url} exists and is not a Sensi store. Choose another --out.")
            return None
        try:
            attributes = json.loads(data)["attributes"]
            if (version := attributes["format_version"]) <= FORMAT_VERSION:
                return Record(**attributes)
        except _UNREADABLE:
            raise InputError(
                f"{self.url} is not a Sensi store, or its zarr.json is damaged. Choose another store."
            ) from None
        raise InputError(f"{self.url} has format {version}, and this Sensi reads up to {FORMAT_VERSION}. Upgrade.")

    def read_record(self) -> Record:
        if self.read_file("zarr.json") is None or (record := self.find_record()) is None:
            is_a_spec = self.url.endswith((".yaml", ".yml"))
            hint = " That looks like a spec; its store's name ends in .zarr." * is_a_spec
            raise InputError(f"there is no Sensi store at {self.url}.{hint} Make one with: sensi run SPEC --out STORE")
        return record

    def write_record(self, record: Record) -> None:
        self.update_file("zarr.json", to_json({**_EMPTY_GROUP, "attributes": asdict(record)}))

    def make_group(self, name: str) -> None:
        """Folders of other files are groups too, so that zarr readers pass over them quietly."""
        self.update_file(f"{name}/zarr.json", to_json(_EMPTY_GROUP))

    def _layout(self, name: str) -> _Layout:
        """Without zarr, which tasks then needn't import."""
        if name not in self._arrays:
            try:
                stated = json.loads(self.read_file(f"{name}/zarr.json") or b"")
                chunk = stated["chunk_grid"]["configuration"]["chunk_shape"]
                layout = _Layout(tuple(map(index, stated["shape"])), index(chunk[0]), tuple(stated["dimension_names"]))
            except _UNREADABLE:
                raise self.damage(f"the array '{name}'") from None
            self._arrays[name] = layout
        return self._arrays[name]

    def read(self, name: str) -> NDArray[Any]:
        import zarr

        place = Path(self.url, name) if is_local(self.url) else f"{self.url}/{name}"
        try:
            return np.asarray(patiently(self.url, lambda: zarr.open_array(place, mode="r", zarr_format=3)[:]))
        except _UNREADABLE:
            raise self.damage(f"the array '{name}'") from None

    def shape(self, name: str) -> tuple[int, ...]:
        return self._layout(name).shape

    def dimensions(self, name: str) -> tuple[str, ...]:
        return self._layout(name).dimensions

    def chunk_rows(self, name: str) -> int:
        return self._layout(name).chunk_rows

    def define(self, name: str, dimensions: Mapping[str, int], rows: int, dtype: Any = np.float64) -> None:
        """Make sure of an array with `rows` rows to a chunk, keeping any chunks that it has."""
        self._write_array(name, _encoded(dimensions, rows, dtype))

    def _write_array(self, name: str, files: Mapping[str, bytes]) -> None:
        self.update_file(f"{name}/zarr.json", files["zarr.json"])
        self._arrays.pop(name, None)
        for file in files.keys() - {"zarr.json"}:
            self.write_file(f"{name}/{file}", files[file])

    def put(self, name: str, dimensions: Sequence[str], values: NDArray[Any]) -> None:
        """Write a whole array, unless it is there already."""
        with suppress(DamageError):
            if np.array_equal(self.read(name), values, equal_nan=values.dtype == np.float64):
                return
        for file in self.list(name):
            self.delete_file(f"{name}/{file}")
        rows = min(len(values), _ONE_CHUNK_BYTES // (8 * max(1, math.prod(values.shape[1:]))))
        dtype = str if values.dtype == object else values.dtype
        self._write_array(name, _encoded(dict(zip(dimensions, values.shape, strict=True)), rows, dtype, values))
