"""Trips from an Open Matrix file: square matrices under /data, and the zones of their rows under /lookup."""

import io
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from sensi.arrays import Floats
from sensi.errors import InputError, did_you_mean, how_to_install, some_of
from sensi.inputs.tables.headers import words_of
from sensi.inputs.tables.rows import as_cell
from sensi.inputs.text import HDF5_MARK, most_bytes, read_bytes
from sensi.network.options import MatrixOptions
from sensi.network.places import Places
from sensi.network.trips import MAX_TRIP_PAIRS, Trips

_VEHICLE = re.compile(r"(car|auto|sov|hov|taxi|van|truck|motorcycle|motorbike|[lh]gv|[lh]cv)s?|lorry|lorries|freight")
_SKIM = re.compile(r"(skim|(travel)?time|dist|distance|length|cost|fare|impedance|speed|delay|logsum)s?|tt|fftt?|ivtt?")
_FEWEST_TO_JUDGE, _MOST_TO_JUDGE = 8, 60  # zones


def holds_omx(path: Path) -> bool:
    return read_bytes(path, len(HDF5_MARK)) == HDF5_MARK


def read_omx(path: Path, places: Places, unit: float, options: MatrixOptions) -> Trips:
    """1 in the file is `unit` veh/s. Its ids are zones, or in a network with none, junctions."""
    if find_spec("h5py") is None:
        raise InputError(f"{path} is an OMX file, which needs h5py. {how_to_install('omx')}")
    import h5py

    data, notes = read_bytes(path), list[str]()
    kind = "zone" if places.numbers["zone"] else "junction"
    try:
        with h5py.File(io.BytesIO(data)) as file:
            matrices = _chosen(_arrays(file, "data"), options.matrix, path, notes)
            counts = _added(matrices, options.matrix is not None, path, notes)
            zones = _zones(_arrays(file, "lookup"), len(counts), options.mapping, places, kind, path, notes)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} can't be read: {error!s:.150}. Save it again, with zlib compression.") from None
    if np.count_nonzero(counts) > MAX_TRIP_PAIRS:
        raise InputError(f"{path} has trips for over the limit of {MAX_TRIP_PAIRS:,} pairs. Merge some zones.")
    numbers = places.find(zones, [kind])
    if lacking := [zones[at] for at in np.flatnonzero((numbers < 0) & (counts.any(axis=0) | counts.any(axis=1)))]:
        raise InputError(f"{path}: the network has no {kind} {some_of(lacking)}. Are these its trips?")
    known = np.flatnonzero(numbers >= 0)
    # A 0 overwrites what an earlier rule gave, so it is kept while the pairs are few enough.
    rows, columns = np.nonzero(counts[np.ix_(known, known)] > (-1 if len(known) ** 2 <= MAX_TRIP_PAIRS else 0))
    rows, columns = known[rows], known[columns]
    return Trips(numbers[rows], numbers[columns], counts[rows, columns] * unit, tuple(notes))


def _arrays(file: Any, folder: str) -> dict[str, Any]:
    """Only those whose numbers are in this file. HDF5 could point to any other."""
    import h5py

    def own(group: Any, name: str, kind: type) -> Any:
        is_own = isinstance(group.get(name, getlink=True), h5py.HardLink) and isinstance(group[name], kind)
        return group[name] if is_own else None

    group = own(file, folder, h5py.Group) or {}
    arrays = {name: own(group, name, h5py.Dataset) for name in group}
    return {name: one for name, one in arrays.items() if one is not None and not (one.is_virtual or one.external)}


def _chosen(matrices: dict[str, Any], names: list[str] | None, path: Path, notes: list[str]) -> dict[str, Any]:
    if not matrices:
        raise InputError(f"{path} is no OMX file, or holds no matrix of its own. Export the trips again.")
    for name in (name for name in names or () if name not in matrices):
        raise InputError(f"{path} has no matrix '{name}'. {did_you_mean(name, matrices)}")
    are_classes = all((words := words_of(name)) and all(map(_VEHICLE.fullmatch, words)) for name in matrices)
    # car_1 and car_2 may as well be two periods, or two years.
    are_classes &= not any(re.search(r"(?<!hov)\d", name.lower()) for name in matrices)
    if names is None and len(matrices) > 1 and not are_classes:
        fix = "Name the one that holds the trips with the option matrix, or list several to add them."
        raise InputError(f"{path} has several matrices: {some_of(list(matrices), 12)}. {fix}")
    chosen = {name: matrices[name] for name in names or matrices}
    if len(chosen) > 1:
        notes.append(f"the matrices {', '.join(chosen)} are added, and each vehicle counts as one. See matrix.")
    if others := [name for name in matrices if name not in chosen]:
        notes.append(f"these matrices are not used: {some_of(others, 12)}.")
    return chosen


def _check_size(array: Any, path: Path) -> None:
    cells = max(array.size, np.prod(array.chunks or 1, dtype=float))
    if cells * max(8, array.dtype.itemsize) > (limit := most_bytes(path.stat().st_size)):
        raise InputError(f"{path} holds more than the limit of {limit:,} bytes. Merge some zones.")


def _added(matrices: dict[str, Any], are_named: bool, path: Path, notes: list[str]) -> Floats:
    total: Any = 0.0
    size = (next(iter(matrices.values())).shape or (0,))[0]
    for name, matrix in matrices.items():
        if matrix.shape != (size, size) or not size or matrix.dtype.kind not in "iuf":
            fix = "Trips need a number for each pair of zones."
            raise InputError(f"{path}: the matrix '{name}' holds {matrix.dtype} of the shape {matrix.shape}. {fix}")
        _check_size(matrix, path)
        stored, mark = matrix[()], np.ravel(matrix.attrs.get("NA", np.nan))
        is_blank = np.isnan(stored) | np.isin(stored, mark.astype(stored.dtype) if _is_a_mark(mark) else [])
        if blanks := np.count_nonzero(is_blank):
            notes.append(f"{blanks:,} cells of '{name}' have no number, and so no trips.")
        counts = np.where(is_blank, 0, stored).astype(float)
        for row, column in np.argwhere((counts < 0) | np.isinf(counts))[:1]:
            where = f"row {row + 1}, column {column + 1} of '{name}'"
            raise InputError(f"{path}: {where} is {counts[row, column]:g}, which is no number of trips. Correct it.")
        if why := _sign_of_a_skim(name, counts, path):
            doubt = f"'{name}' looks like times, distances or costs, and not like trips, {why}."
            if not are_named:
                raise InputError(f"{path}: {doubt} If it does hold trips, name it with the option matrix.")
            notes.append(doubt)
        total += counts
    if not total.any():
        raise InputError(f"{path} has no trips in {', '.join(matrices)}. Name another file or matrix.")
    return np.asarray(total)


def _is_a_mark(mark: np.ndarray) -> bool:
    return mark.dtype.kind in "iuf" and bool(np.isfinite(mark).all() and mark.any())


def _sign_of_a_skim(name: str, counts: Floats, path: Path) -> str:
    if any(map(_SKIM.fullmatch, words_of(name))) or "skim" in path.name.lower():
        return "by its name"
    some = counts[:_MOST_TO_JUDGE, :_MOST_TO_JUDGE]
    between = some[~np.eye(len(some), dtype=bool)]
    if len(some) < _FEWEST_TO_JUDGE or not 0 < 4 * between.min() < between.max():
        return ""
    # Among trips of such different sizes, many a pair has more than two others together.
    is_shortest = some <= 1.05 * (some[:, :, None] + some[None]).min(axis=1)
    return "as hardly any cell exceeds the sum by way of a third zone" * bool(is_shortest.mean() > 0.9)


def _zones(
    mappings: dict[str, Any], size: int, name: str | None, places: Places, kind: str, path: Path, notes: list[str]
) -> list[str]:
    """The id of each row, which is also that of its column."""
    if name is not None and name not in mappings:
        raise InputError(f"{path} has no mapping '{name}'. {did_you_mean(name, mappings)}")
    if not mappings:
        notes.append(f"it has no mapping, so its rows are taken for the {kind}s 1 to {size:,}.")
        return [str(row + 1) for row in range(size)]
    tried = {one: _ids(mappings[one], size, path) for one in ([name] if name else mappings)}
    if not (usable := {one: ids for one, ids in tried.items() if len(set(ids)) == size}):
        raise InputError(f"{path}: no mapping ({some_of(list(tried))}) gives each of its {size:,} rows its own id.")
    fitting = {one: ids for one, ids in usable.items() if (places.find(ids, [kind]) >= 0).all()} or usable
    if len(set(map(tuple, fitting.values()))) > 1:
        raise InputError(f"{path}: {' or '.join(fitting)} could hold its zones. Name one with the option mapping.")
    if len(tried) > 1:
        notes.append(f"its zones are those of the mapping '{next(iter(fitting))}'. See mapping.")
    return next(iter(fitting.values()))


def _ids(mapping: Any, size: int, path: Path) -> list[str]:
    if mapping.shape != (size,):
        return []
    _check_size(mapping, path)
    return [
        str(as_cell(one.decode(errors="replace") if isinstance(one, bytes) else one)) for one in mapping[()].tolist()
    ]
