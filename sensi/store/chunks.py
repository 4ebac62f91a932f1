"""Blocks of runs and tiles of pairs. A row counts only if a receipt names it and its checksum matches.

A task writes its chunks and then its receipt. Rows that are done never change, so an older receipt
stays true of a chunk that has since gained rows.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.store.files import Store, checksum, to_json
from sensi.store.raw import read_raw, write_raw

Kind = Literal["blocks", "tiles"]
KEPT_TOGETHER = ("fields", "traffic")  # the large arrays, which only some runs may have


@dataclass
class Receipt:
    rows: dict[str, str] = field(default_factory=dict)  # array -> "1" for each row that is done, else "0"
    checksums: dict[str, str] = field(default_factory=dict)  # array -> checksum of those rows
    failures: dict[str, str] = field(default_factory=dict)  # row of the store -> error
    facts: dict[str, Any] = field(default_factory=dict)

    def done(self, name: str, size: int) -> Bools:
        return np.frombuffer(self.rows.get(name, "").ljust(size, "0")[:size].encode(), np.uint8) == ord("1")

    def forget(self, name: str) -> None:
        for array in KEPT_TOGETHER if name in KEPT_TOGETHER else [name]:
            self.rows.pop(array, None)
            self.checksums.pop(array, None)
        if name not in (*KEPT_TOGETHER, "outputs"):  # a store may lack any other, which is made along with the outputs
            self.forget("outputs")


def _parse(data: bytes | None) -> Receipt:
    with suppress(ValueError, TypeError, KeyError):
        content = json.loads(data or b"")
        if content["checksum"] == checksum(to_json(content["receipt"])):
            return Receipt(**content["receipt"])
    return Receipt()


def read_receipt(store: Store, kind: Kind, index: int) -> Receipt:
    """An absent or damaged receipt is an empty one."""
    return _parse(store.read_file(f"record/{kind}/{index}.json"))


def read_receipts(store: Store, kind: Kind) -> dict[int, Receipt]:
    files = store.read_folder(f"record/{kind}")
    return {int(stem): _parse(data) for stem, data in files.items() if stem.isdecimal()}


def write_receipt(store: Store, kind: Kind, index: int, receipt: Receipt) -> None:
    content = asdict(receipt)
    store.write_file(
        f"record/{kind}/{index}.json", to_json({"receipt": content, "checksum": checksum(to_json(content))})
    )


def done_rows(receipts: Mapping[int, Receipt], name: str, size: int, total: int) -> Bools:
    """Which of an array's `total` rows are done, in chunks of `size`."""
    done = np.zeros(total, bool)
    for index, receipt in receipts.items():
        rows = done[index * size : (index + 1) * size]
        rows[:] = receipt.done(name, len(rows))
    return done


def failures_in(blocks: Mapping[int, Receipt]) -> dict[int, str]:
    return dict(sorted((int(row), error) for receipt in blocks.values() for row, error in receipt.failures.items()))


def read_chunk(store: Store, name: str, index: int, receipt: Receipt) -> Floats:
    """The rows of one chunk, verified. Those that the receipt doesn't name are NaN."""
    done = receipt.done(name, _rows_in(store, name, index))
    if not done.any():
        return np.full((len(done), *store.shape(name)[1:]), np.nan)
    values = read_raw(store, name, index)
    if values is None or _checksum_of(values := values[: len(done)], done) != receipt.checksums[name]:
        raise store.damage(f"chunk {index} of '{name}'")
    values[~done] = np.nan
    return values


def add_rows(store: Store, name: str, index: int, places: Ints, values: Floats, chosen: Bools, receipt: Receipt) -> int:
    """Put the `chosen` rows of `values` at their rising `places` in a chunk, unless it has them. Counts the new ones.

    They are entered in the receipt, which the caller writes last.
    """
    if not chosen.any():
        return 0
    done = receipt.done(name, _rows_in(store, name, index))
    if len(new := np.flatnonzero(chosen)[~done[places[chosen]]]):
        chunk = values
        if len(new) < max(len(done), len(values)):
            chunk = read_chunk(store, name, index, receipt)
            chunk[places[new]] = values[new]
        done[places[new]] = True
        write_raw(store, name, index, chunk)
        receipt.rows[name] = np.where(done, b"1", b"0").tobytes().decode()
        receipt.checksums[name] = _checksum_of(chunk, done)
    return len(new)


def _rows_in(store: Store, name: str, index: int) -> int:
    return min(size := store.chunk_rows(name), store.shape(name)[0] - index * size)


def _checksum_of(values: Floats, done: Bools) -> str:
    return checksum(values if done.all() else values[done])
