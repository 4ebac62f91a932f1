"""Statistics per road, in the store's `maps` group."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from sensi.arrays import Floats, Ints
from sensi.store.files import Store, checksum, to_json
from sensi.store.record import Record

SUMS_FOLDER = "record/map_sums"  # from which they are made, and which a study that grows adds to


class Maps(NamedTuple):
    nominal: Floats  # mean density on each road in the nominal run
    spread: Floats  # its standard deviation over the draws
    effect: Floats  # mean absolute change in vehicles when one factor alone is redrawn
    mapped_factor: NDArray[Any]
    draws: Ints  # how many the spread rests on


_DIMENSIONS = [("time", "road"), ("time", "road"), ("mapped_factor", "time", "road"), ("mapped_factor",), ("one",)]


def _checksum(maps: Maps) -> str:
    return checksum(maps.nominal, maps.spread, maps.effect, to_json(maps.mapped_factor.tolist()), maps.draws)


def write_maps(store: Store, maps: Maps) -> str:
    store.make_group("maps")
    for name, dimensions, values in zip(Maps._fields, _DIMENSIONS, maps, strict=True):
        store.put(f"maps/{name}", dimensions, values)
    return _checksum(maps)


def write_traffic_maps(store: Store, queue_chance: Floats, changes: Floats) -> str:
    """`changes` are (option, quantity, time, road): of the flow, the speed and the chance of a queue."""
    store.put("maps/queue_chance", ("time", "road"), queue_chance)
    store.put("maps/changes", ("option", "quantity", "time", "road"), changes)
    return checksum(queue_chance, changes)


def read_traffic_maps(store: Store, record: Record) -> tuple[Floats, Floats] | None:
    if "traffic_maps" not in record.checksums:
        return None
    queue_chance, changes = store.read("maps/queue_chance"), store.read("maps/changes")
    if checksum(queue_chance, changes) != record.checksums["traffic_maps"]:
        raise store.damage("the group 'maps'")
    return queue_chance, changes


def read_maps(store: Store, record: Record) -> Maps:
    maps = Maps(*(store.read(f"maps/{name}") for name in Maps._fields))
    if _checksum(maps) != record.checksums.get("maps"):
        raise store.damage("the group 'maps'")
    return maps
