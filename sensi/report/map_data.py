"""What the report's map draws, packed small."""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from sensi.arrays import Floats, Ints
from sensi.network.geometry import road_shapes
from sensi.report.closures import cutting_off
from sensi.report.figures import RAMPS
from sensi.report.index_plots import rows_like, statistic_label
from sensi.report.layers import Shading, road_widths, top_of, traffic_layers
from sensi.report.map_plots import placed_families
from sensi.report.units import units_of
from sensi.study.result import Result

_MOST_VALUES = 7_000_000  # 19 MB in the page
_MOST_TIMES = 60
_MOST_FACTORS = 24
_LEAST_LAYERS = 8
_MOST_POINTS = 400_000
_WIDTH_STEPS = 8  # to a usual road's width: few, since roads of one width and colour are drawn at once
_STEPS = 65534  # of a 16-bit code; the last code means no value


def _packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def _layer(
    name: str,
    unit: str,
    help_text: str,
    values: Floats,
    kind: str = "roads",
    shading: Shading = "rising",
    top: float | None = None,
) -> dict[str, Any]:
    """Codes grow with the root of the value, so small values keep their digits."""
    known = values[~np.isnan(values)]
    low, high = float(known.min(initial=0)), float(known.max(initial=0))
    codes = np.nan_to_num(np.rint(_STEPS * np.sqrt((values - low) / (high - low or 1))), nan=_STEPS + 1)
    scale = {"low": low, "high": high, "top": top or top_of(values), "steps": _STEPS, "shading": shading}
    return {"name": name, "unit": unit, "help": help_text, "kind": kind, "codes": _packed(codes, "<u2"), **scale}


def map_data(result: Result, first_time: float) -> dict[str, Any]:
    network, units, shapes = result.network, units_of(result), road_shapes(result.network)
    traffic = list(traffic_layers(result))
    count = max(2, min(_MOST_TIMES, _MOST_VALUES // ((_LEAST_LAYERS + len(traffic)) * len(network.roads))))
    moments = np.unique(np.linspace(0, len(result.times) - 1, count).round().astype(int))
    factors = min(_MOST_FACTORS, max(1, _MOST_VALUES // (len(moments) * len(network.roads)) - 3 - len(traffic)))
    stride = sum(map(len, shapes.lines)) // _MOST_POINTS + 1
    lines = [np.concatenate([line[:-1:stride], line[-1:]]) for line in shapes.lines]
    origin = shapes.junctions.mean(axis=0)
    remarks = ["The network has no coordinates, so this is a layout and not a map."] * shapes.invented
    if len(moments) < len(result.times):
        remarks.append(f"It shows {len(moments)} of the {len(result.times)} output times.")
    if factors < result.maps.sizes["factor"]:
        remarks.append(f"The menu has the {factors} leading inputs.")
    roads = [f"Road {road}" + f": {name}" * bool(name) for road, name in network.roads["name"].items()]
    zones = {members[0]: f": zone {zone}" for zone, members in network.zones.items() if members}
    junctions = [f"Junction {one}{zones.get(one, '')}" for one in network.junctions.index if result.record["places"]]
    return {
        "points": _packed(np.concatenate(lines) - origin, "<f4"),
        "starts": _packed(np.cumsum([0, *map(len, lines)]), "<u4"),
        "junctionPoints": _packed(shapes.junctions - origin, "<f4"),
        "names": {"roads": roads, "junctions": junctions},
        "times": [units.when(time) for time in result.times[moments]],
        "first": int(np.abs(result.times[moments] - first_time).argmin()),
        "widths": [_packed(np.rint(_WIDTH_STEPS * road_widths(result, one)), "u1") for one in ("rising", "signed")],
        "widthSteps": _WIDTH_STEPS,
        "ramps": {name: [to_hex(ramp(share)) for share in np.linspace(0, 1, 33)] for name, ramp in RAMPS.items()},
        "layers": [
            *_rankings(result, moments),
            *(
                _layer(one.name, one.unit, one.help, one.values[moments] * one.scale, "roads", one.shading, one.top)
                for one in traffic
            ),
            *_road_layers(result, moments, factors),
        ],
        "remarks": remarks,
    }


def _rankings(result: Result, moments: Ints) -> Iterator[dict[str, Any]]:
    ranking = result.ranking()
    if not len(ranking):
        return
    table = rows_like(result.indices, ranking).pivot(index="time", columns="factor", values="value")
    table[cutting := cutting_off(result, None)] = np.nan
    for kind in ("junctions", "roads"):
        for family, places in placed_families(result, kind, table):
            values = np.full((len(moments), len(getattr(result.network, kind))), np.nan)
            values[:, list(places.values())] = table[list(places)].to_numpy()[moments]
            top = float(np.nanmax(values, initial=0))  # the few that lead are what a ranking is about
            text = f"How much the whole forecast depends on “{family}” at each of the {kind}."
            text += " Closures that cut trips off have no value." * bool(cutting)
            yield _layer(f"Ranking of {kind}: {family}", statistic_label(result, ranking), text, values, kind, top=top)


def _road_layers(result: Result, moments: Ints, factors: int) -> Iterator[dict[str, Any]]:
    maps, units = result.maps.isel(time=moments, factor=slice(factors)), units_of(result)
    text = "The traffic with every input at its nominal value."
    yield _layer("Nominal density", units.density, text, units.density_scale * maps["nominal"].values)
    if (draws := maps.attrs["draws"]) > 1:
        text = f"Where the forecast is uncertain: the standard deviation of the density over {draws:,} runs."
        yield _layer("Spread over the runs", units.density, text, units.density_scale * maps["spread"].values)
    for layer in maps["effect"]:
        factor = layer["factor"].item()
        text = f"The mean change in the number of vehicles on each road when only “{factor}” changes."
        yield _layer(f"Where {factor} acts", "vehicles", text, layer.values)
