"""What a user can say about a network file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from sensi.errors import InputError
from sensi.inputs.schema import Schema
from sensi.inputs.tables import TableOptions
from sensi.inputs.units import Flow, Length, Number, Speed, dimension_of, quantity, unit_size

PATH_OPTIONS = ("nodes", "flows", "trips", "turns")


def _unit_of(dimension: str) -> BeforeValidator:
    """A unit is a name, or an amount such as `0.01 h`."""

    def size(unit: Any) -> float:
        if not isinstance(unit, str):
            raise InputError(f"expected the name of a unit of {dimension}, got {unit!r}.")
        return quantity(unit, dimension) if dimension_of(unit) else unit_size(unit, dimension)

    return BeforeValidator(size, json_schema_input_type=str)


_POSITIVE = Field(gt=0)
_Companion = Path | Literal[False] | None  # None: look beside the network file
_Names = Annotated[
    list[Annotated[str, Field(coerce_numbers_to_str=True)]],
    BeforeValidator(lambda names: names if isinstance(names, list | tuple) else [names]),
]


class MatrixOptions(Schema):
    """Which parts of an OMX file hold the trips.

    Args:
        matrix: The matrix of an OMX file that holds the trips, or a list of those to add.
        mapping: The mapping of an OMX file that has the zones' ids.
    """

    matrix: Annotated[_Names, Field(min_length=1)] | None = None
    mapping: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None


class ReadOptions(TableOptions, MatrixOptions):
    """How to read a network file.

    Args:
        format: For a table that could be either.
        classes: The only classes of road to keep.
        exclude_classes: The classes of road to leave out.
        length_unit: That of the file's lengths, such as ft.
        time_unit: That of its free-flow times, such as min.
        speed_unit: That of its speeds, such as mph.
        capacity_unit: That of its capacities and volumes, such as veh/h.
        trips_unit: That of the bare numbers in the file of trips.
        capacity_per_lane: Whether its capacities are per lane.
        lane_capacity: One capacity for every lane, in place of the file's.
        free_speed: One speed for every road, in place of the file's.
        cell_length: The least length of a cell; by default 50 to 250 m, by the network's size.
        crs: The coordinates' system, as an EPSG code or a PROJ string.
        layer: The layer of a GIS file that holds the roads.
        tolerance: How far apart two ends in a GIS file may be, and still be one junction; by default 0.5 m.
        two_way: Whether a GIS file's lines with no direction are two-way.
        sample: The share of the population that MATSim's plans are.
        u_turns: Whether to allow them everywhere.
        parts: `largest` leaves out disconnected parts.
        nodes: Another file of junctions than the one beside the network, or false for none.
        flows: Another file of volumes, or false for none.
        trips: Another file of trips, or false for none.
        turns: Another file of turns, or false for none.
    """

    format: Literal["table", "gmns"] | None = None
    classes: Annotated[_Names, Field(min_length=1)] | None = None
    exclude_classes: _Names | None = None
    length_unit: Annotated[float, _unit_of("length"), _POSITIVE] | None = None
    time_unit: Annotated[float, _unit_of("time"), _POSITIVE] | None = None
    speed_unit: Annotated[float, _unit_of("speed"), _POSITIVE] | None = None
    capacity_unit: Annotated[float, _unit_of("flow"), _POSITIVE] | None = None
    trips_unit: Annotated[float, _unit_of("flow"), _POSITIVE] | None = None
    capacity_per_lane: StrictBool | None = None
    lane_capacity: Annotated[Flow, Field(gt=0, le=2)] | None = None
    free_speed: Annotated[Speed, Field(gt=0, le=100)] | None = None
    cell_length: Annotated[Length, _POSITIVE] | None = None
    crs: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    layer: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    tolerance: Annotated[Length, Field(ge=0, le=100)] | None = None
    two_way: StrictBool | None = None
    sample: Annotated[Number, Field(gt=0, le=1)] | None = None
    u_turns: StrictBool = False
    parts: Literal["all", "largest"] = "all"
    nodes: _Companion = None
    flows: _Companion = None
    trips: _Companion = None
    turns: _Companion = None
