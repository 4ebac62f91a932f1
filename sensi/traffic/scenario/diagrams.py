"""Fundamental diagrams: flow against density. The kernel takes any with two straight sides and a cap, or a parabola."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sensi.arrays import Floats
from sensi.errors import under
from sensi.inputs.schema import type_of
from sensi.traffic.scenario.rules import Reader, Rule
from sensi.traffic.scenario.values import Runs, Value


class Roads(NamedTuple):
    """Arrays (run, road), or ones that broadcast to that."""

    free_speed: Floats
    capacity: Floats
    jam_density: Floats


def density_of(value: Value, runs: Runs, jam_density: Floats) -> Floats:
    """In vehicles per unit length, whether it was written so or as a fraction of jam density."""
    return value.of(runs) if value.dimension == "density" else value.of(runs) * jam_density


@dataclass(frozen=True, eq=False)
class TriangularDiagram(Rule):
    """Flow rises at free speed to `max_flux` at `critical_density`, then falls straight to 0."""

    given: dict[str, Value]
    optional: ClassVar[tuple[str, ...]] = ("critical_density", "max_flux")
    required: ClassVar[tuple[str, ...]] = ()
    parabolic: ClassVar[bool] = False

    def start(self, own: Roads, runs: Runs) -> Roads:
        """The roads before the `roads` rules, from the network's own."""
        capacity = self.given["max_flux"].of(runs) if "max_flux" in self.given else own.capacity
        if "critical_density" not in self.given:
            return Roads(own.free_speed * (capacity / own.capacity), capacity, own.jam_density)
        critical = density_of(self.given["critical_density"], runs, own.jam_density)
        return Roads(capacity / critical, capacity, own.jam_density)

    def finish(self, roads: Roads, runs: Runs) -> tuple[Floats, Floats]:
        """The capacity and the fastest backward wave, after the `roads` rules."""
        return roads.capacity, roads.capacity / (roads.jam_density - roads.capacity / roads.free_speed)


class TrapezoidalDiagram(TriangularDiagram):
    """Flow stays at `max_flux` from `critical_density` up to `congested_density`."""

    required = ("congested_density",)

    def finish(self, roads: Roads, runs: Runs) -> tuple[Floats, Floats]:
        congested = density_of(self.given["congested_density"], runs, roads.jam_density)
        return roads.capacity, roads.capacity / (roads.jam_density - congested)


class GreenshieldsDiagram(TriangularDiagram):
    """Speed falls straight from free speed to 0, so flow peaks at half of jam density."""

    optional = ("max_flux",)
    parabolic = True

    def start(self, own: Roads, runs: Runs) -> Roads:
        if "max_flux" not in self.given:
            return own
        return own._replace(free_speed=4 * self.given["max_flux"].of(runs) / own.jam_density)

    def finish(self, roads: Roads, runs: Runs) -> tuple[Floats, Floats]:
        return np.multiply(roads.free_speed, roads.jam_density) / 4, roads.free_speed


DIAGRAMS = {"triangular": TriangularDiagram, "trapezoidal": TrapezoidalDiagram, "greenshields": GreenshieldsDiagram}


def _parameter(reader: Reader, name: str) -> Value:
    if name.endswith("density"):
        return reader.density(name, ends=False)
    return reader.number(name, "flow").within(0, ends=False)


def read_diagram(reader: Reader) -> list[TriangularDiagram]:
    with under(*reader.key):
        diagram = DIAGRAMS[type_of({"type": "triangular", **reader.data}, DIAGRAMS)]
    reader.allow("type", *diagram.optional, *diagram.required)
    given = {name: _parameter(reader, name) for name in diagram.optional if name in reader}
    given |= {name: _parameter(reader, name) for name in diagram.required}
    return [diagram(reader.scope(), given)]
