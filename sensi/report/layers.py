"""The map's layers of traffic, and the scale and the widths with which any layer is drawn."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from sensi.arrays import Floats
from sensi.report.routes import nominal_runs
from sensi.sensitivity.methods.bootstrap import ratio
from sensi.study.result import Result
from sensi.study.tasks.maps import QUEUE_METRES, QUEUE_SHARE
from sensi.wording import percent

Shading = Literal["rising", "falling", "signed"]  # dark is much, dark is little, or two colours either side of 0

_MANY_ROADS = 200
_TOP_SHARE = 0.95  # of the values that aren't next to nothing
_THINNEST, _THICKEST = 0.35, 1.9  # times a usual road's width


class Layer(NamedTuple):
    key: str  # its name in `plot.road_map` and the export
    option: int  # the place of the scheme that it is about
    name: str
    unit: str
    scale: float  # from `values` to that unit
    help: str
    values: Floats  # (time, road), in metres, seconds and vehicles
    shading: Shading = "rising"
    top: float | None = None  # of the colours, in `unit`


def traffic_layers(result: Result) -> Iterator[Layer]:
    """None for a study with no traffic, and none for a quantity that its model doesn't give."""
    if result._contents.runs_done("traffic")[0]:
        yield from (layer for layer in _layers(result) if not np.isnan(layer.values).all())


def _layers(result: Result) -> Iterator[Layer]:
    nominal, maps, schemes = result.traffic.isel(run=0).compute(), result.maps, result._schemes
    per_hour, per_km = (("veh/h", 3600.0), ("km/h", 3.6)) if result.network.physical else [("", 1.0)] * 2
    flow, base = nominal["flow"].values, f", with “{schemes.title(0)}”" if schemes else ""
    usual = f"Means since the time before, with every input at its nominal value{base}."
    yield Layer("flow", 0, "Flow", *per_hour, f"The vehicles past the end of each road. {usual}", flow)
    is_empty = (flow == 0) & (maps["nominal"].values == 0)
    text = f"Distance driven over time spent; dark is slow. {usual}"
    yield Layer("speed", 0, "Speed", *per_km, text, np.where(is_empty, np.nan, nominal["speed"].values), "falling")
    text = f"A signal's red time is taken off the capacity. {usual}"
    share = ratio(flow, result._capacity)
    yield Layer("flow_over_capacity", 0, "Flow over capacity", "%", 100.0, text, share, top=100.0)
    text = f"The length of each road that is congested. {usual}"
    yield Layer("queue", 0, "Queue length", "m" * result.network.physical, 1.0, text, nominal["queue"].values)
    if "queue_chance" not in maps:
        return
    queue = f"a queue of {f'{QUEUE_METRES:g} m or ' * result.network.physical}{percent(QUEUE_SHARE)} of the road"
    if maps.attrs["draws"] > 1:
        text = f"The share of {maps.attrs['draws']:,} runs with {queue}{base}."
        yield Layer("queue_chance", 0, "Chance of a queue", "%", 100.0, text, maps["queue_chance"].values, top=100.0)
    changes = (
        ("flow", "flow", per_hour),
        ("speed", "speed", per_km),
        ("queue_chance", "chance of a queue", ("%", 100.0)),
    )
    for option in range(1, result._scheme_count):
        assert schemes
        for key, noun, unit in changes:
            text = f"The mean change in the {noun} with “{schemes.title(option)}”, against “{schemes.title(0)}”."
            name, values = f"Change in {noun}: {schemes.title(option)}", maps[f"{key}_change"].values[option - 1]
            yield Layer(f"{key}_change", option, name, *unit, text, values, "signed")


def top_of(values: Floats) -> float:
    """The end of a colour scale. On a large network, a few extreme roads would leave all the others pale."""
    sizes = np.abs(values[~np.isnan(values)])
    largest = float(sizes.max(initial=0))
    if values.shape[-1] < _MANY_ROADS or not largest:
        return largest or 1.0
    return float(np.quantile(sizes[sizes > 1e-3 * largest], _TOP_SHARE))


def road_widths(result: Result, shading: Shading) -> Floats:
    """In a usual road's: by the root of each one's nominal flow, or of its density if that stands out more.

    A change between schemes is drawn by the flow in a road's busiest.
    """
    amounts = [result.maps["nominal"].values.mean(axis=0)]
    if not result.network.physical or not amounts[0].any():  # the grid's roads are all alike
        return np.ones_like(amounts[0])
    if result._contents.runs_done("traffic")[0]:
        flows = result.traffic["flow"][nominal_runs(result) if shading == "signed" else [0]].values
        amounts.append(np.nan_to_num(flows).mean(axis=1).max(axis=0))
    shares = np.max([amount / top_of(amount) for amount in amounts], axis=0)
    return (_THICKEST * np.sqrt(shares)).clip(_THINNEST, _THICKEST)
