"""The tests by which the profession holds a model against measurements. Each takes rows of one quantity."""

import numpy as np
import pandas as pd

from sensi.arrays import Floats

GOOD_GEH = 5.0
GOOD_SHARE = 0.85  # of the flows, or of the journeys
NEAR_SHARE, NEAR_SECONDS = 0.15, 60.0  # a journey's time is good if it is within either

_HOUR, _QUARTER = 3600.0, 900.0
_CRAWL = 0.01  # of the highest speed: a standstill would take for ever


def root_mean_square(values: Floats | pd.Series) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def pooled(rows: pd.DataFrame, length: float) -> pd.DataFrame:
    """Each detector's means over spells of this length from the start. A longer reading stays as it is."""
    durations = rows["end"] - rows["start"]
    rows = rows.assign(spell=(rows["start"] + durations / 2) // length, duration=durations)
    rows[["measured", "modelled"]] = rows[["measured", "modelled"]].mul(durations, axis=0)
    totals = dict.fromkeys(("measured", "modelled", "duration"), "sum")
    spells = rows.groupby(["detector", "spell"], sort=False).agg(
        {"start": "min", "end": "max", "held_out": "first"} | totals
    )
    spells[["measured", "modelled"]] = spells[["measured", "modelled"]].div(spells.pop("duration"), axis=0)
    return spells.reset_index()


def hourly_flows(flows: pd.DataFrame) -> pd.DataFrame:
    """detector, start, end, held_out, measured, modelled, and geh = sqrt(2 (m - c)² / (m + c)) in vehicles an hour."""
    hours = pooled(flows, _HOUR).drop(columns="spell")
    modelled, counted = _HOUR * hours["modelled"], _HOUR * hours["measured"]
    return hours.assign(geh=np.sqrt(2 * (modelled - counted) ** 2 / (modelled + counted).clip(lower=1e-300)))


def journey_times(speeds: pd.DataFrame, along: pd.Series, length: float, by_quarter: bool) -> pd.DataFrame:
    """start, end, measured, modelled: a route's time in each spell in which half its detectors have a speed.

    Each of those stands for the stretch that is nearest to it. `along` is every detector's place on the route.
    """
    rows = speeds[speeds["detector"].isin(along.index)].copy()
    rows[["measured", "modelled"]] = 1 / rows[["measured", "modelled"]].clip(lower=_CRAWL * rows["measured"].max())
    paces = pooled(rows, max(_QUARTER * by_quarter, (rows["end"] - rows["start"]).max()))
    journeys = []
    for _, own in paces.assign(at=paces["detector"].map(along)).sort_values("at").groupby("spell"):
        if len(own) >= len(along) / 2:
            places = own["at"].to_numpy()
            stretches = np.diff([0, *(places[1:] + places[:-1]) / 2, length])
            journeys.append(
                [own["start"].min(), own["end"].max(), *stretches @ own[["measured", "modelled"]].to_numpy()]
            )
    return pd.DataFrame(journeys, columns=["start", "end", "measured", "modelled"])


def are_near(journeys: pd.DataFrame, physical: bool) -> pd.Series:
    allowed = (NEAR_SHARE * journeys["measured"]).clip(lower=NEAR_SECONDS * physical)
    return (journeys["modelled"] - journeys["measured"]).abs() <= allowed


def interpolated(rows: pd.DataFrame, along: pd.Series) -> pd.Series:
    """For each held-out reading on a route, the straight line between the other detectors at that time."""
    rows = rows.assign(at=rows["detector"].map(along)).dropna(subset="at").sort_values("at")
    values = pd.Series(np.nan, rows.index)
    for _, own in rows.groupby(["start", "end"]) if rows["held_out"].any() else ():
        at, measured, is_held = (own[name].to_numpy() for name in ("at", "measured", "held_out"))
        if not is_held.all():
            values[own.index[is_held]] = np.interp(at[is_held], at[~is_held], measured[~is_held])
    return values
