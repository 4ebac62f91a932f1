"""What a header says: which column it is, by the names that all tables share, and its unit."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from sensi.inputs.units import COUNT, dimension_of, parse_unit

_CUT_HEADER = 10  # a shapefile cuts names to this many letters
_LONGEST = 120


def _combined(firsts: str, seconds: str) -> str:
    return " ".join(f"{first}_{second}" for first in firsts.split() for second in seconds.split())


_ROAD = "road road_id link link_id link_no edge edge_id"
_NODE = "node node_id node_no junction junction_id"
_PLACE = f"zone_id zone zone_no taz {_NODE} {_ROAD}"
_PERIOD = "time interval period"
_FLOW_UNITS = ("flow", COUNT)

# By column: the dimensions of its units, and its other names. An earlier name wins. `name=unit` implies a unit.
_COLUMNS: dict[str, tuple[tuple[str, ...], str]] = {
    "road": ((), f"id road_id link_id link {_ROAD} link_number road_no road_number entry entry_road segment_id"),
    "junction": ((), f"id node node_id {_NODE} osmid"),
    "from": (
        (),
        "tail from_node from_node_id source start a_node anode init_node u from_id source_id node_a node_from "
        + _combined("from start source tail upstream", _NODE),
    ),
    "to": (
        (),
        "head to_node to_node_id target end b_node bnode term_node v to_id target_id node_b node_to "
        + _combined("to end target head downstream", _NODE),
    ),
    "from_road": ((), f"{_combined('from in ib inbound', _ROAD)} from source"),
    "to_road": ((), f"{_combined('to out ob outbound', _ROAD)} to target"),
    "name": ((), "road_name link_name street street_name"),
    "class": ((), "road_class type highway facility_type link_type_name road_type link_type"),
    "facility_type": ((), "link_type_name"),  # in GMNS, link_type is a code
    "geometry": ((), "wkt geom the_geom wkt_geom"),
    "x": (("length",), "lon longitude x_coord lng long easting x_coordinate"),
    "y": (("length",), "lat latitude y_coord northing y_coordinate"),
    "length": (("length",), "distance len dist link_length road_length"),
    "lanes": (("plain number",), "num_lanes number_of_lanes no_of_lanes n_lanes lane_count"),
    "free_speed": (("speed",), "speed speed_limit maxspeed free_flow_speed ff_speed ffs posted_speed"),
    "free_flow_time": (("time",), "ff_time fft fftt"),
    "capacity": (("flow",), "cap link_capacity hourly_capacity=veh/h daily_capacity=veh/day"),
    "jam_density": (("density",), "k_jam"),
    "density": (("density", "plain number"), "initial_density"),
    "demand": (_FLOW_UNITS, "inflow"),
    "volume": (_FLOW_UNITS, "vol hourly_volume=veh/h"),
    "flow": (
        _FLOW_UNITS,
        "flows flow_rate demand inflow volume vol count counts vehicles vehicle_count veh traffic_count traffic_flow "
        "traffic_volume hourly_flow=veh/h hourly_volume=veh/h vph=veh/h veh/h=veh/h vehicles_per_hour=veh/h",
    ),
    "count": (_FLOW_UNITS, "counts vehicles vehicle_count veh turn_count volume vol flow vph=veh/h veh/h=veh/h"),
    "share": (("plain number",), "turn_share turning_share probability ratio turn_ratio fraction percent=% %=%"),
    "exit_share": (("plain number",), ""),
    "scale": (("plain number",), "factor multiplier"),
    "cell": (("plain number",), "cell_no cell_number"),
    "start": (("plain number",), "from begin"),
    "end": (("plain number",), "to stop"),
    "time": (
        ("time",),
        f"{_combined('start begin from', 'time')} {_combined(_PERIOD, 'start from begin beginning starting')} "
        "start begin timestamp date_time time_of_day clock clock_time elapsed elapsed_time t from seconds=s hours=h",
    ),
    "end_time": (
        ("time",),
        f"{_combined('stop finish to', 'time')} {_combined(_PERIOD, 'end to ending stop')} end until stop finish to",
    ),
    "duration": (("time",), _combined("interval period bin", "length duration size")),
    "interval": (("time",), "period time_period time_interval time_slice time_bin time_slot"),
    "date": ((), "day_date count_date survey_date"),
    "hour": ((), "hr hour_of_day hour_beginning hour_starting start_hour"),
    "minute": ((), "minutes min mins start_minute"),
    "two_way": ((), "is_two_way bidirectional both_ways both_directions"),
    "oneway": ((), "is_oneway directed"),
    "direction": ((), "dir travel_direction direction_of_travel dir_travel"),
    "origin": ((), f"origin_id {_combined('o origin orig from', _PLACE)} origins orig o from"),
    "destination": ((), f"destination_id {_combined('d destination dest to', _PLACE)} destinations dest d to"),
    "detector": ((), f"{_combined('detector station sensor site loop', 'id name no')} station sensor site loop vds"),
    "position": (
        ("length",),
        "pos chainage offset location postmile=mi milepost=mi mile=mi abs_pm=mi km=km kilometre=km kilometer=km",
    ),
    "mean_speed": (("speed",), "speed average_speed avg_speed measured_speed harmonic_mean_speed"),
    "observed": (("plain number",), "pct_observed=% percent_observed=% %_observed=% share_observed"),
    "occupancy": (("plain number",), "occ avg_occupancy"),
    "imputed": ((), "is_imputed"),
    "trips": (_FLOW_UNITS, "trip_count trips/h=veh/h trips_per_hour=veh/h hourly_trips=veh/h"),
}
for _name in ("lanes", "free_speed", "capacity", "volume"):  # AequilibraE and TransCAD have each by direction
    for _way in ("ab", "ba"):
        _stems = f"{_name} {_COLUMNS[_name][1].split()[0]}{' flow' * (_name == 'volume')}"
        _COLUMNS[f"{_name}_{_way}"] = (_COLUMNS[_name][0], f"{_combined(_stems, _way)} {_combined(_way, _stems)}")

_UNIT = re.compile(r"(.+?)(?:\s*\(([^()]*)\)|\s+\[([^\[\]]*)\])", re.DOTALL)
_ANY_BRACKETS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_PART_OF_THE_NAME = {"start", "end", "from", "to", "begin", "id", "name", "ab", "ba"}  # as in "time (end)"
_PER_LANE = re.compile(r"[\s_-]*\(?(?:per[\s_-]*|/)lane\)?|^lane[\s_-]+(?=cap|flow|dens|jam)", re.IGNORECASE)
_WORD_START = re.compile(r"[\s_,:/-]+(?:in[\s_]+)?|(?<=[a-z])(?=[A-Z\d])")


class Meaning(NamedTuple):
    """How a header names a column. Of several that do, the one with the lowest `rank` is read."""

    rank: tuple[int, int]
    name: str  # the one of the column's names that it has
    unit: str
    per_lane: bool = False


def split_header(header: str) -> tuple[str, str]:
    """A name, and what follows it in brackets. `bias[1]` is a name, and `time [min]` has a unit."""
    match = _UNIT.fullmatch(header := unicodedata.normalize("NFKC", header).strip())
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def normalise(header: str) -> str:
    """A column's name: lower case, with no unit, and with one underscore for spaces or hyphens."""
    return re.sub(r"[\s_-]+", "_", split_header(header)[0].lower())


def words_of(header: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())


def _letters(name: str) -> str:
    return re.sub(r"[^\w%]|_", "", name.lower())


@cache
def _family(column: str) -> str:
    """A format may ask for a column by any of its names, as GMNS does for link_id."""
    return column if column in _COLUMNS else next((key for key in _COLUMNS if column in _COLUMNS[key][1].split()), "")


def dimensions_of(column: str) -> tuple[str, ...]:
    """Those of its units; none for a column of text, or an unknown one."""
    return _COLUMNS[family][0] if (family := _family(column)) else ()


@cache
def _names(column: str) -> dict[str, tuple[int, str, str]]:
    """By its letters, each name's place in the order of preference, the name, and the unit that it implies."""
    family = _family(column)
    names = [name.partition("=")[::2] for name in [column, *([family, *_COLUMNS[family][1].split()] if family else [])]]
    found: dict[str, tuple[int, str, str]] = {}
    for place, (name, unit) in enumerate(names):
        found.setdefault(_letters(name), (place, name, unit))
    return found


def _splits(header: str) -> Iterator[tuple[str, str, bool]]:
    """The ways to take a header for a name and a unit, and whether brackets set the unit apart."""
    match = _ANY_BRACKETS.fullmatch(header)
    if match and match[2].strip().lower() not in _PART_OF_THE_NAME:
        yield match[1], match[2].strip(), True
        return
    yield header, "", True
    if counted := re.fullmatch(r"(\d+[ -]?[a-z]+)[ _-]+(.+)", header, re.IGNORECASE):  # 15-min count
        yield counted[2], counted[1], False
    for gap in reversed(list(_WORD_START.finditer(header))):
        rest = header[gap.end() :]
        for unit in dict.fromkeys([rest.replace("_", " "), re.sub(r"[_ ](?:per[_ ])?", "/", rest)]):
            yield header[: gap.start()], unit, False


@lru_cache(1024)
def _readings(header: str, may_be_per_lane: bool) -> list[tuple[str, str, bool, bool]]:
    """The letters of the name, the unit, whether that is set apart, and whether the numbers are per lane."""
    header = unicodedata.normalize("NFKC", header).strip()
    plain = _PER_LANE.sub(lambda found: ")" * (found[0][-1] == ")" and "(" not in found[0]), header)
    per_lane = may_be_per_lane and plain != header
    return [
        (_letters(name), unit, is_apart, per_lane) for name, unit, is_apart in _splits(plain if per_lane else header)
    ]


def meaning_of(header: str, column: str) -> Meaning | None:
    """Case, spaces and punctuation don't count: `From Node`, `FROMNODE` and `from_node` are one name."""
    names, dimensions = _names(column), dimensions_of(column)
    for letters, unit, is_apart, per_lane in _readings(
        header[:_LONGEST], "flow" in dimensions or "density" in dimensions
    ):
        if (found := names.get(letters)) and (is_apart or _is_unit(unit, dimensions)):
            return Meaning((found[0], per_lane + 2 * (not is_apart)), found[1], unit or found[2], per_lane)
    for place, name, unit in names.values() if len(header) == _CUT_HEADER else ():
        if header.lower() == name[:_CUT_HEADER]:
            return Meaning((_LONGEST + place, 0), name, unit)
    return None


def _is_unit(text: str, dimensions: Sequence[str]) -> bool:
    if text.lower() in ("hhmm", "utc", "local"):
        return dimensions == ("time",)
    if COUNT in dimensions and dimension_of(text.replace("-", " ")) == "time":  # a count's interval
        return True
    return bool(text) and (unit := parse_unit(text)) is not None and unit.dimension in dimensions


def literal_meaning(header: str, column: str) -> Meaning | None:
    """For a column that the user has named, such as a factor's, and which so has no other names."""
    if normalise(header) == column:
        return Meaning((0, 0), column, split_header(header)[1])
    match = _ANY_BRACKETS.fullmatch(header.strip())
    is_with_unit = match and normalise(match[1]) == column and parse_unit(match[2])
    return Meaning((0, 1), column, match[2]) if match and is_with_unit else None
