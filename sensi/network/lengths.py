"""The unit of a file's lengths, checked against its coordinates."""

from typing import Any

import numpy as np

from sensi.arrays import Floats
from sensi.errors import InputError
from sensi.inputs.units import METRES
from sensi.network.draft import Draft

# A road is at least as long as the line between its ends, and seldom much longer.
_STRAIGHTNESS = (0.7, 1.1)
_SCATTER = 0.3  # interquartile range over median, beyond which the coordinates say nothing
_NAMES = {size: unit for unit, size in METRES.items()}


def settle_lengths(draft: Draft, given: float | None, stated: float | None, is_bare: Any = True) -> float:
    """Put the lengths in metres, and return the size of the unit. `given` is the user's, `stated` the file's.

    Lengths that aren't marked by `is_bare` came with a unit of their own, and are in metres already.
    """
    has_length = draft.roads["length"].notna()
    if (has_length & is_bare).any() and (has_length & ~np.asarray(is_bare)).any():
        raise InputError(f"{draft.source}: only some lengths have a unit. Give it to all, or in the header.")
    measured = draft.measured_lengths()
    ratios = (measured / draft.roads["length"]).replace([0, np.inf], np.nan).dropna()
    ratio = float(ratios.median()) if len(ratios) else np.nan
    if len(ratios) and ratios.quantile(0.75) - ratios.quantile(0.25) > _SCATTER * ratio:
        ratio = np.nan
    fitting = _fitting_units(ratio, draft)
    credible = stated if stated in fitting or not fitting else None
    size = given or credible or (fitting[0] if len(fitting) == 1 else None)
    if not (has_length & is_bare).any():
        size = given = 1.0
    if size is None:
        doubt = f"it says {_name(stated)}, which its coordinates contradict" if stated else "it doesn't say"
        fix = "Set the option length_unit to m, km, ft or mi."
        raise InputError(f"{draft.source}: the unit of its lengths can't be told: {doubt}. {fix}")
    if fitting and size not in fitting:
        text = f"Lengths are in {_name(size)}, as given, though the coordinates suggest {_name(fitting[0])}."
        draft.note("assumed", text)
    elif not given and stated and size != stated:
        draft.note("repaired", f"The file says {_name(stated)}, but its coordinates show lengths in {_name(size)}.")
    elif not given and not stated:
        draft.note("assumed", f"Lengths are in {_name(size)}, judging by the coordinates.")
    elif draft.is_measurable and not fitting and not np.isnan(ratio):
        draft.note("assumed", f"Lengths are in {_name(size)}, though on the map one unit is {ratio:.3g} m.")
    draft.roads["length"] *= size
    if not given and size == 1 and _is_web_mercator(ratio, draft):
        draft.roads["length"] *= ratio
        draft.note("repaired", f"Lengths were Web Mercator metres; they are multiplied by {ratio:.3f} for true ones.")
    _fill_blanks(draft, measured.to_numpy() * (1.0 if draft.is_measurable else size / ratio))
    note_total(draft)
    return size


def note_total(draft: Draft) -> None:
    draft.note("read", f"{len(draft.roads):,} links, {draft.roads['length'].sum() / 1000:,.1f} km as stored.")


def _name(size: float | None) -> str:
    return _NAMES.get(size or 0, f"units of {size} m")


def _is_web_mercator(ratio: float, draft: Draft) -> bool:
    if not draft.geographic or not draft.shapes:
        return False
    stretch = float(np.cos(np.radians(np.nanmean(draft.ends("tail")[:, 1]))))
    return stretch < 0.95 and abs(ratio / stretch - 1) < 0.01


def _fitting_units(ratio: float, draft: Draft) -> list[float]:
    """The units in which the lengths agree with the coordinates, whose own unit may be unknown."""
    if _is_web_mercator(ratio, draft):
        return [1.0]
    extent = 0.0 if draft.geographic or np.isnan(ratio) else float(np.nanmax(np.abs(draft.ends("tail"))))
    # No coordinate is further from its origin than once around the world.
    coordinate_units = [1.0] if draft.is_measurable else [size for size in METRES.values() if size * extent < 4e7]
    low, high = _STRAIGHTNESS
    return [size for size in METRES.values() if any(low <= ratio * unit / size <= high for unit in coordinate_units)]


def _fill_blanks(draft: Draft, measured: Floats) -> None:
    is_blank = draft.roads["length"].isna().to_numpy()
    for place in np.flatnonzero(is_blank & np.isnan(measured))[:1]:
        fault = f"road {draft.roads.index[place]} has no length, and no coordinates in a known system to measure it by"
        raise InputError(f"{draft.source}: {fault}. Fill it in, or set the option crs.")
    draft.roads.loc[is_blank, "length"] = measured[is_blank]
    draft.note_roads("assumed", is_blank, "no length, so measured on the map.")
