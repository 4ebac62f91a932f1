"""Each road's diagram in each run: the network's own, then `diagram`, then the `roads` rules."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import InputError, Key
from sensi.traffic.scenario.corners import at_corners
from sensi.traffic.scenario.diagrams import Roads, TriangularDiagram, read_diagram
from sensi.traffic.scenario.keys import ROAD
from sensi.traffic.scenario.rules import Reader, Rule, Scope, Source, applying, overwrite, read_rules
from sensi.traffic.scenario.values import PLAIN, Runs, Value

# The key that multiplies each field of Roads.
_SCALES = {"speed_scale": "free_speed", "capacity_scale": "capacity", "jam_scale": "jam_density"}
_DIMENSIONS = {"free_speed": "speed", "capacity": "flow", "jam_density": "density"} | dict.fromkeys(_SCALES, PLAIN)


class Diagrams(NamedTuple):
    """Arrays (run, road), but for `parabolic` (run, 1)."""

    free_speed: Floats
    capacity: Floats
    jam_density: Floats
    wave_speed: Floats
    parabolic: Bools


@dataclass(frozen=True, eq=False)
class _RoadRule(Rule):
    roads: Ints
    given: dict[str, Value]


def _read_rule(reader: Reader) -> list[_RoadRule]:
    reader.allow(*ROAD)
    names = [name for name in _DIMENSIONS if name in reader]
    given = {name: reader.number(name, _DIMENSIONS[name]).within(0, ends=False) for name in names}
    if not given:
        reader.one_of(*_DIMENSIONS)
    return [_RoadRule(reader.scope(), reader.roads("all"), given)]


class RoadRules:
    """The rules, checked over the factors' ranges, and each road's worst case over them."""

    def __init__(self, spec: Mapping[str, Any], source: Source) -> None:
        self._network = network = source.network
        self._own = Roads(*(network.roads[name].to_numpy(float)[None] for name in Roads._fields))
        self._default = TriangularDiagram(Scope(("diagram",), {}, Value.fixed(1), {}), {})
        self._diagrams = read_rules(spec, "diagram", source, read_diagram)
        self._rules = read_rules(spec, "roads", source, _read_rule)
        self._refuse_capacities_of_parabolas()

        count = len(network.roads)
        reach = [(diagram.scope, np.arange(count)) for diagram in self._diagrams]
        reach += [(rule.scope, rule.roads) for rule in self._rules]
        worst = np.max([each.max(axis=0) for each in at_corners(reach, count, source.ranges, self._strain)], 0)
        self.fastest_forward, self.fastest_backward, negated_jam, _ = worst.reshape(4, count)
        self.least_jam_density = -negated_jam

    def of(self, runs: Runs) -> Diagrams:
        shape = (len(runs), len(self._network.roads))
        diagrams = list(applying([self._default, *self._diagrams], runs))
        roads = Roads(*(np.empty(shape) for _ in Roads._fields))
        for diagram, mask in diagrams:
            for array, values in zip(roads, diagram.start(self._own, runs), strict=True):
                np.copyto(array, values, where=mask)
        for rule, mask in applying(self._rules, runs):
            for name, value in rule.given.items():
                array = getattr(roads, _SCALES.get(name, name))
                new = array[:, rule.roads] * value.of(runs) if name in _SCALES else value.of(runs)
                overwrite(array, rule.roads, new, mask)

        capacity, wave_speed, parabolic = np.empty(shape), np.empty(shape), np.zeros((len(runs), 1), bool)
        with np.errstate(all="ignore"):
            for diagram, mask in diagrams:
                for array, values in zip((capacity, wave_speed), diagram.finish(roads, runs), strict=True):
                    np.copyto(array, values, where=mask)
                np.copyto(parabolic, diagram.parabolic, where=mask)
            result = Diagrams(roads.free_speed, capacity, roads.jam_density, wave_speed, parabolic)
            valid = (wave_speed > 0) & np.isfinite(wave_speed) & (_crowding(result) <= 1 + 1e-12)
        if not valid.all():
            raise self._invalid(result, runs, *np.argwhere(~valid)[0])
        return result

    def _strain(self, runs: Runs) -> Floats:
        """The quantities that are worst where they are largest."""
        diagrams = self.of(runs)
        return np.hstack([diagrams.free_speed, diagrams.wave_speed, -diagrams.jam_density, _crowding(diagrams)])

    def _refuse_capacities_of_parabolas(self) -> None:
        if any(diagram.parabolic for diagram in self._diagrams):
            for rule in self._rules:
                for name in sorted(rule.given.keys() & {"capacity", "capacity_scale"}):
                    message = "Greenshields' capacity is free speed * jam density / 4. Change one of those."
                    raise InputError(message, rule.given[name].key)

    def _values_on(self, road: int, runs: Runs) -> Iterator[Value]:
        for diagram, _ in applying(self._diagrams, runs):
            yield from diagram.given.values()
        for rule, _ in applying(self._rules, runs):
            if road in rule.roads:
                yield from rule.given.values()

    def _invalid(self, diagrams: Diagrams, runs: Runs, run: int, road: int) -> InputError:
        values = list(self._values_on(road, Runs([runs.values[run]])))
        suspects = [value for value in values if value.name] or values
        key: Key = suspects[-1].key if suspects else ()
        speed, capacity, jam, wave = (float(array[run, road]) for array in diagrams[:4])
        congested = jam - capacity / wave
        fault = f"is not below its jam density, {jam:.4g}"
        if capacity / speed < jam:
            fault = f"and its congested density, {congested:.4g}, must be in that order and below {jam:.4g}"
        return InputError(
            f"road {self._network.roads.index[road]} has no valid diagram"
            f"{runs.describe(run, (value.name for value in values if value.name))}: its critical density "
            f"(capacity / free speed), {capacity / speed:.4g}, {fault}. Lower the capacity or raise the speed.",
            key,
        )


def _crowding(diagrams: Diagrams) -> Floats:
    """The part of the densities that the two sides of the diagram take up: 1 for a triangle."""
    return diagrams.capacity * (1 / diagrams.free_speed + 1 / diagrams.wave_speed) / diagrams.jam_density
