"""The rounds of a calibration: where its ensemble stands, and a store of its own for the runs of the next round."""

from collections.abc import Iterator, Mapping
from typing import Any

from sensi.store.files import Store
from sensi.store.tables import read_archive, write_archive

_ENSEMBLE = "record/ensemble.npz"
_FOLDER = "record/rounds"


def read_ensemble(store: Store) -> dict[str, Any]:
    """Nothing before the first round has ended, or if it is damaged."""
    return read_archive(store, _ENSEMBLE)


def round_store(store: Store, number: int) -> Store:
    """Counted from 1. Each has its own, so that a task that comes back late can't write into another."""
    return Store(f"{store.url}/{_FOLDER}/{number}")


def round_stores(store: Store) -> Iterator[Store]:
    return (round_store(store, int(name)) for name in store.list(_FOLDER) if name.isdecimal())


def end_round(store: Store, ensemble: Mapping[str, Any]) -> None:
    """Once the ensemble is safe, the round's runs are of no more use."""
    write_archive(store, _ENSEMBLE, ensemble)
    discard_rounds(store)


def discard_rounds(store: Store) -> None:
    store.delete_folder(_FOLDER)
