"""Detectors that are dead, stuck, imputed, or at odds with themselves."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sensi.traffic.measures.readings import READ

_SPELL = 6  # equal readings in a row
_LONG = 12  # readings, if only one of a detector's quantities never changes
_FEWEST_ZEROS = 3
_MANY_VEHICLES = 10  # in an interval: with fewer, equal counts are common
_CROWDED, _TOO_LONG, _OFTEN = 0.15, 2.0, 0.15  # an occupancy; times a detector's usual vehicle; of its readings
_CAUSES = {
    "imputed": "Imputed, and not measured",
    "dead": "Dead, with nothing but zeros or blanks",
    "stuck": "Stuck, with one value over and over",
    "at odds": "Too fast for the occupancy that it reports",
}


class Fault(NamedTuple):
    detector: str
    kind: str  # a key of _CAUSES
    lost: int  # readings
    of: int


def without_faults(rows: pd.DataFrame, kept: Collection[str] = ()) -> tuple[pd.DataFrame, list[Fault]]:
    """Rows as from `read_values`, with NaN for each faulty reading but those of the `kept` detectors."""
    rows, quantities, faults = rows.sort_values(["detector", "start"], kind="stable"), list(READ), []
    totals = rows[quantities].notna().sum(axis=1).groupby(rows["detector"]).sum()
    faults += [Fault(str(detector), "dead", 0, 0) for detector in totals.index[totals == 0]]
    for kind, find in (("imputed", _imputed), ("dead", _dead), ("stuck", _stuck), ("at odds", _at_odds)):
        for quantity, is_faulty in find(rows):
            is_faulty = is_faulty & rows[quantity].notna() & ~rows["detector"].isin(kept)
            rows[quantity] = rows[quantity].mask(is_faulty)
            lost = is_faulty.groupby(rows["detector"]).sum()
            faults += [Fault(str(one), kind, int(count), int(totals[one])) for one, count in lost[lost > 0].items()]
    joined = pd.DataFrame(faults, columns=Fault._fields).groupby(["detector", "kind", "of"], sort=False)["lost"].sum()
    return rows.sort_index(), [Fault(one, kind, int(lost), int(of)) for (one, kind, of), lost in joined.items()]


_Found = Iterator[tuple[str, pd.Series]]  # a quantity, and the rows in which it is faulty


def _imputed(rows: pd.DataFrame) -> _Found:
    return ((quantity, rows["is_imputed"]) for quantity in READ)


def _spells(rows: pd.DataFrame, quantities: list[str]) -> pd.Series:
    """For each row, how many in a row of its detector have the very same values."""
    values = rows[["detector", *quantities]].fillna(-1)
    spell = (values != values.shift()).any(axis=1).cumsum()
    return spell.map(spell.value_counts())


def _counts(rows: pd.DataFrame) -> pd.Series:
    return rows["flow"] * (rows["end"] - rows["start"])


def _dead(rows: pd.DataFrame) -> _Found:
    """It reads 0 throughout while others don't, or for a spell between two busy intervals."""
    own = rows.dropna(subset=list(READ), how="all")
    is_zero, detectors = ~(own[list(READ)] > 0).any(axis=1), own["detector"]
    is_silent = is_zero.groupby(detectors).transform("all") & (detectors.map(detectors.value_counts()) >= _FEWEST_ZEROS)
    counts = _counts(own).mask(is_zero).groupby(detectors)
    is_cut = np.fmin(counts.ffill(), counts.bfill()) >= _MANY_VEHICLES
    # Nobody passes in a long closure or a standstill either, but a count that rises from 0 is a network filling up.
    is_cut &= counts.ffill().notna() & is_zero & (_spells(own, ["flow"]) >= _SPELL)
    is_dead = ((is_silent & (~is_zero).any()) | is_cut).reindex(rows.index, fill_value=False)
    return ((quantity, is_dead) for quantity in READ)


def _stuck(rows: pd.DataFrame) -> _Found:
    """It repeats itself while most others change: all its readings for a spell, or one quantity throughout."""
    own = rows.dropna(subset=list(READ), how="all")
    is_telling = (own["speed"] > 0) | (own["density"] > 0) | (_counts(own) >= _MANY_VEHICLES)
    is_repeated = _alone(own, _spells(own, list(READ)) >= _SPELL) & is_telling
    for quantity in READ:
        some = own.dropna(subset=quantity)
        by_detector = some[quantity].groupby(some["detector"])
        is_constant = (by_detector.transform("nunique") == 1) & (by_detector.transform("size") >= _LONG)
        is_constant = _alone(some, is_constant) & (some[quantity] > 0)
        yield (
            quantity,
            (is_repeated | is_constant.reindex(own.index, fill_value=False)).reindex(rows.index, fill_value=False),
        )


def _at_odds(rows: pd.DataFrame) -> _Found:
    """Speed times occupancy over flow is as a vehicle's length, which doesn't double in a queue."""
    lengths = (rows["speed"] * rows["occupancy"] / rows["flow"]).where(_counts(rows) >= _MANY_VEHICLES)
    usual = lengths.groupby(rows["detector"]).transform("quantile", 0.1)
    is_odd = ((lengths > _TOO_LONG * usual) & (usual > 0) & (rows["occupancy"] > _CROWDED)).where(lengths.notna())
    is_at_odds = is_odd.astype(float).groupby(rows["detector"]).transform("mean") >= _OFTEN
    return ((quantity, is_at_odds) for quantity in READ)


def _alone(rows: pd.DataFrame, is_so: pd.Series) -> pd.Series:
    """Where it is so, and isn't for more than half of all the detectors at that time."""
    return is_so & (is_so.groupby(rows["start"]).transform("mean") <= 0.5)


def describe(faults: Collection[Fault]) -> list[str]:
    """A sentence for each kind of fault."""
    sentences = []
    for kind, cause in _CAUSES.items():
        own = sorted(
            (fault for fault in faults if fault.kind == kind), key=lambda one: (one.lost < one.of, one.detector)
        )
        names = [one.detector + f" ({one.lost:,} of its {one.of:,} readings)" * (one.lost < one.of) for one in own]
        sentences += [f"{cause}: {', '.join(names)}."] * bool(names)
    return sentences
