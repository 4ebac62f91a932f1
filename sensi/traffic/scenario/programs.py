"""The signal programs that came with a network, and the rules that retime them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sensi.arrays import Bools, Floats
from sensi.errors import InputError, some_of
from sensi.network.network import Network
from sensi.traffic.scenario.keys import RETIMING
from sensi.traffic.scenario.rules import Reader, Rule, Source, applying
from sensi.traffic.scenario.signals import Windows
from sensi.traffic.scenario.values import Runs, Value

RETIMING_KEYS = ("cycle", "cycle_scale", "green_scale", "offset", "offset_shift")

_USED_AMBER = 2.7  # seconds for which drivers go on passing


@dataclass(frozen=True, eq=False)
class Retiming(Rule):
    stages: Mapping[int, Bools]  # by program: the phases that `green_scale` lengthens
    values: Mapping[str, Value]  # by key


def read_retiming(reader: Reader) -> Retiming:
    network = reader.network
    reader.allow(*RETIMING)
    for pair in (("cycle", "cycle_scale"), ("offset", "offset_shift")):
        reader.one_of(*pair, required=False)
    values = {
        key: reader.number(key) if key.endswith("scale") else reader.number(key, "time")
        for key in RETIMING_KEYS
        if key in reader
    }
    if not values:
        raise reader.error(f"this needs 'green' or 'green_share', or to retime a program: {', '.join(RETIMING_KEYS)}.")
    for key in values.keys() & {"cycle", "cycle_scale", "green_scale"}:
        values[key].within(0, ends=False)
    selected, by_program = reader.turns(), dict[int, list[int]]()
    for turn in selected.tolist():
        if (own := network._turn_controls.get(turn)) and own.lights:
            by_program.setdefault(own.program, []).append(turn)
    if selected.size and not by_program:
        known = some_of([program.name for program in network._control.programs])
        fix = f"Its programs are: {known}. " * bool(known) + "For a new signal, give 'cycle' and 'green'."
        raise reader.error(f"the network has no signal program here. {fix}")
    is_named = "roads" in reader.data or "to" in reader.data
    stages = {place: _stages(network, place, turns, is_named) for place, turns in by_program.items()}
    if "green_scale" in values:
        programs = network._control.programs
        idle = [programs[at].name for at, own in stages.items() if not 0 < own.sum() < sum(programs[at].is_stage)]
        if idle and (is_named or len(idle) == len(stages)):
            cause = f"signal {idle[0]} has these turns green in all its stages, or none"
            raise reader.error(f"{cause}, so they can't gain on the others. Select other turns.", "green_scale")
    return Retiming(reader.scope(), stages, values)


def _stages(network: Network, program: int, turns: Sequence[int], is_named: bool) -> Bools:
    """In which these turns are green; or unless they are named, the program's turn with most lanes times green."""
    _, _, durations, is_stage = network._control.programs[program]
    controls = [network._turn_controls[turn] for turn in turns] if is_named else network._turn_controls.values()
    controls = [own for own in controls if own.program == program]
    green = np.array([[light == "G" for light in own.lights] for own in controls]) & is_stage
    green[(green == is_stage).all(axis=1)] = False  # a turn that always goes belongs to no stage
    if is_named:
        return np.asarray(green.any(axis=0))
    return np.asarray(green[np.argmax(green @ durations * [len(own.lanes) for own in controls])])


class Programs:
    """The green windows of the turns that the network's programs control."""

    def __init__(self, rules: Sequence[Retiming], source: Source) -> None:
        network, self._rules = source.network, rules
        self._programs, zero = network._control.programs, 0.0
        if network._departures:
            zero = network._departures.time_zero(source.period.start)
        # As a share of the cycle, so that signals stay in step when all cycles are stretched alike.
        self._offsets = [(one.offset - zero) / sum(one.durations) % 1 for one in self._programs]
        self._sizes = np.array([len(one.durations) for one in self._programs], np.int64)
        rows = [
            (turn, own.program, own.lost_time, *phases)
            for turn, own in network._turn_controls.items()
            if set(own.lights) - {"G"}
            for phases in _greens(own.lights)
        ]
        turns, program, self._lost, *phases = np.array(rows, float).reshape(-1, 6).T
        self._program, self.turns = program.astype(np.int64), turns.astype(np.int64)
        # The places of a green's start, its end and its amber's end, among the borders of two cycles of each program.
        self._borders = np.array(phases, np.int64) + np.append(0, np.cumsum(2 * self._sizes + 1))[self._program]
        self._gates = len(network.roads) + self.turns
        self.shortest_cycle = self._check(source) if rows else np.inf

    def green(self, runs: Runs) -> Windows:
        durations = [np.tile(one.durations, (len(runs), 1)) for one in self._programs]
        stated, shifts = np.full((len(runs), len(durations)), np.nan), np.zeros((len(runs), len(durations)))
        for rule, mask in applying(self._rules, runs):
            values = {key: value.of(runs) for key, value in rule.values.items()}
            for place in rule.stages:
                durations[place] = np.where(
                    mask, self._retimed(place, durations[place], rule, values, mask), durations[place]
                )
            own = list(rule.stages)
            if "offset" in values:
                stated[:, own] = np.where(mask, values["offset"], stated[:, own])
                shifts[:, own] *= ~mask
            shifts[:, own] += mask * values.get("offset_shift", 0.0)
        none = np.zeros((len(runs), 0))
        cycles = np.hstack([none, *(one.sum(axis=1, keepdims=True) for one in durations)])
        offsets = np.where(np.isnan(stated), cycles * self._offsets, stated) + shifts
        borders = np.hstack([none, *(np.cumsum(np.hstack([0 * one[:, :1], one, one]), axis=1) for one in durations)])
        start, end, amber_end = (borders[:, places] for places in self._borders)
        shown = np.minimum(amber_end, end + _USED_AMBER) - start
        lost = np.minimum(self._lost, shown / 2)
        return Windows(self._gates, offsets[:, self._program] + start + lost, shown - lost, cycles[:, self._program])

    def _retimed(self, place: int, old: Floats, rule: Retiming, values: Mapping[str, Floats], mask: Bools) -> Floats:
        """Amber and all red keep their lengths. The other stages give what the selected ones gain."""
        program, new = self._programs[place], old.copy()
        is_stage = np.array(program.is_stage)

        def fill(phases: Bools, total: Floats, key: str, fix: str) -> None:
            """Stretch these phases, so that all of them add up to `total`."""
            room = total - new[:, ~phases].sum(axis=1, keepdims=True)
            if not phases.any() or (mask & (room <= 0)).any():
                cause = f"this leaves signal {program.name} no time for some of its greens"
                raise InputError(
                    f"{cause}, in its cycle of {sum(program.durations):g} s. {fix}", (*rule.scope.key, key)
                )
            new[:, phases] *= room / new[:, phases].sum(axis=1, keepdims=True)

        cycle = old.sum(axis=1, keepdims=True)
        for key in values.keys() & {"cycle", "cycle_scale"}:
            cycle = values[key] * (cycle if key == "cycle_scale" else 1.0)
            fill(is_stage, cycle, key, f"Amber and all red take {old[0, ~is_stage].sum():g} s: make it longer.")
        if "green_scale" in values and rule.stages[place].any():
            new[:, rule.stages[place]] *= values["green_scale"]
            fill(is_stage & ~rule.stages[place], cycle, "green_scale", "Make it smaller.")
        return new

    def _check(self, source: Source) -> float:
        """Try the shortest cycles with the longest greens, and with the shortest. Gives the shortest cycle."""
        corners = []
        for green in ("high", "low"):
            corner = {name: values[0] for name, values in source.ranges.items()}
            for key, value in (pair for rule in self._rules for pair in rule.values.items() if pair[1].name):
                corner[str(value.name)] = getattr(value, green if key == "green_scale" else "low")
            corners.append(corner | {name: True for rule in self._rules if (name := rule.scope.active.name)})
        return float(self.green(Runs(corners)).cycle.min())


def _greens(lights: str) -> list[tuple[int, int, int]]:
    """For each green, the phases at which it starts, at which it ends, and at which its amber does, over two cycles."""
    found = re.finditer("(G+)y*", lights + lights)
    is_cut = lights[0] == lights[-1] == "G"  # the first is then the end of the last
    return [(one.start(), one.end(1), one.end()) for one in found if is_cut <= one.start() < len(lights)]
