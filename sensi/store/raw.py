"""Chunks of floats as zarr stores them: little-endian values, then their CRC-32C.

Going through zarr copies a chunk three times, which costs a quarter of a study on the grid. So zarr describes
these arrays, and their chunks are read and written here.
"""

import math

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from sensi.arrays import Floats
from sensi.inputs.urls import is_local
from sensi.store.files import Store

_FLOAT = np.dtype("<f8")
_CRC_BYTES = 4


def chunk_file(store: Store, name: str, index: int) -> str:
    return f"{name}/c.{index}{'.0' * (len(store.shape(name)) - 1)}"


def read_raw(store: Store, name: str, index: int) -> Floats | None:
    """The rows of a chunk; None if it is absent, cut or altered."""
    shape, file = (store.chunk_rows(name), *store.shape(name)[1:]), chunk_file(store, name, index)
    try:
        if is_local(store.url):
            data = np.fromfile(f"{store.url}/{file}", np.uint8)
        else:
            data = np.frombuffer(bytearray(store.read_file(file) or b""), np.uint8)
    except FileNotFoundError:
        return None
    body = data[:-_CRC_BYTES]
    if len(body) != math.prod(shape) * _FLOAT.itemsize or _crc(body) != data[-_CRC_BYTES:].tobytes():
        return None
    return body.view(_FLOAT).reshape(shape)


def write_raw(store: Store, name: str, index: int, values: Floats) -> None:
    if len(values) < (size := store.chunk_rows(name)):
        values = np.concatenate([values, np.full((size - len(values), *values.shape[1:]), np.nan)])
    body, file = np.ascontiguousarray(values, _FLOAT).ravel().view(np.uint8), chunk_file(store, name, index)
    store.write_file(file, body.data, _crc(body))


def _crc(body: NDArray[np.uint8]) -> bytes:
    return int(google_crc32c.value(body)).to_bytes(_CRC_BYTES, "little")
