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
from numpy.typing import NDArray

from sensi.store.files import DamageError, Store, checksum, to_json
from sensi.store.raw import read_raw, write_raw

Kind = Literal["blocks", "tiles"]
Mask = NDArray[np.bool_]


@dataclass
class Receipt:
    rows: dict[str, str] = field(default_factory=dict)  # array -> "1" for each row that is done, else "0"
    checksums: dict[str, str] = field(default_factory=dict)  # array -> checksum of those rows
    failures: dict[str, str] = field(default_factory=dict)  # row of the store -> error
    facts: dict[str, Any] = field(default_factory=dict)

    def done(self, name: str, size: int) -> Mask:
        return np.frombuffer(self.rows.get(name, "").ljust(size, "0")[:size].encode(), np.uint8) == ord("1")

    def forget(self, name: str) -> None:
        self.rows.pop(name, None)
        self.checksums.pop(name, None)
        if name == "symptoms":  # a store may lack them, so they are only computed again along with the outputs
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


def done_rows(receipts: Mapping[int, Receipt], name: str, size: int, total: int) -> Mask:
    """Which of an array's `total` rows are done, in chunks of `size`."""
    done = np.zeros(total, bool)
    for index, receipt in receipts.items():
        rows = done[index * size : (index + 1) * size]
        rows[:] = receipt.done(name, len(rows))
    return done


def failures_in(blocks: Mapping[int, Receipt]) -> dict[int, str]:
    return dict(sorted((int(row), error) for receipt in blocks.values() for row, error in receipt.failures.items()))


def read_chunk(store: Store, name: str, index: int, size: int, receipt: Receipt) -> NDArray[np.float64]:
    """The rows of one chunk, verified. Those that the receipt doesn't name are NaN."""
    total, *row = store.shape(name)
    done = receipt.done(name, min(size, total - index * size))
    if not done.any():
        return np.full((len(done), *row), np.nan)
    values = read_raw(store, name, index, size)
    if values is None or _checksum_of(values := values[: len(done)], done) != receipt.checksums[name]:
        raise store.damage(f"chunk {index} of '{name}'")
    values[~done] = np.nan
    return values


def read_if_intact(store: Store, name: str, index: int, size: int, receipt: Receipt) -> NDArray[np.float64] | None:
    """As `read_chunk`, but a damaged chunk is struck from the receipt, and gives None like an absent one."""
    if name in receipt.rows:
        with suppress(DamageError):
            return read_chunk(store, name, index, size, receipt)
        receipt.forget(name)
    return None


def write_chunk(
    store: Store, name: str, index: int, size: int, values: NDArray[np.float64], done: Mask, receipt: Receipt
) -> None:
    """Write a chunk and enter it in the receipt, which the caller writes last."""
    write_raw(store, name, index, size, values)
    receipt.rows[name] = "".join(np.where(done, "1", "0"))
    receipt.checksums[name] = _checksum_of(values, done)


def _checksum_of(values: NDArray[np.float64], done: Mask) -> str:
    return checksum(values if done.all() else values[done])
