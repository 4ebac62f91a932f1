"""What holds up traffic at the junctions: signals, right of way, and the lanes that lead to each turn."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sensi.arrays import Bools, Floats, Ints
from sensi.errors import InputError, some_of
from sensi.traffic.scenario.give_way import GiveWayRules
from sensi.traffic.scenario.programs import Programs, Retiming, read_retiming
from sensi.traffic.scenario.rules import Reader, Source, applying, overwrite, read_rules
from sensi.traffic.scenario.signals import MOST_OWN_LANES, Signal, read_signal
from sensi.traffic.scenario.values import Runs

_LANE_CAPACITY = 0.5  # veh/s, for a network that doesn't count its lanes
_ROUNDING = 1e-9
_FIRST_OWN_LANE = 24  # among the bits that stand for lanes


class Greens(NamedTuple):
    """The share of the time for which each is green, or 1 with no signal, and its cycle. All are (run, item)."""

    of_roads: Floats
    road_cycles: Floats
    of_turns: Floats
    turn_cycles: Floats


class Junctions:
    """A road that `is_by_turn` lets each turn go by its own light, lanes and right of way, in every run."""

    def __init__(self, spec: Mapping[str, Any], source: Source) -> None:
        self._network = network = source.network
        rules = read_rules(spec, "signals", source, lambda reader: [_read_rule(reader)])
        self.signals = [rule for rule in rules if isinstance(rule, Signal)]
        retimings = [rule for rule in rules if isinstance(rule, Retiming)]
        self._programs = Programs(retimings, source)
        self.give_way = GiveWayRules(spec, source)
        self.shortest_cycle = min([self._programs.shortest_cycle, *(one.cycle.low for one in self.signals)])
        source.notes += _notes_on_phases(self.signals, retimings)

        lanes = network.roads["capacity"] / _LANE_CAPACITY
        lanes = pd.to_numeric(network.roads.get("lanes", lanes), errors="coerce").fillna(lanes).to_numpy(float)
        self.road_lanes: Floats = lanes.round().clip(1, _FIRST_OWN_LANE)
        self._paces, self._stated_lanes = np.ones((2, len(network.turns))), np.zeros(len(network.turns), np.int64)
        for turn, own in network._turn_controls.items():
            self._paces[:, turn] = own.pace, own.minor_pace
            self._stated_lanes[turn] = sum({1 << lane % _FIRST_OWN_LANE for lane in own.lanes})
        is_narrow = np.bitwise_count(self._stated_lanes) % self.road_lanes[network.turn_from] > 0
        named = [one.turns for one in self.signals if one.turns is not None]
        turns = [np.flatnonzero(is_narrow | (self._paces[1] < 1)), self._programs.turns, self.give_way.turns, *named]
        self.is_by_turn: Bools = np.zeros(len(network.roads), bool)
        self.is_by_turn[network.turn_from[np.concatenate([*turns, self.give_way.foes])]] = True
        self._refuse_idle(retimings)
        if network._control.turns:
            zero = network._departures and network._departures.time_zero(source.period.start)
            source.digests.append(
                hashlib.sha256(repr((network._control[:2], zero, lanes.tolist())).encode()).hexdigest()
            )
        elif self.is_by_turn.any():  # the network's own hash doesn't have its lanes
            source.digests.append(hashlib.sha256(self.road_lanes.tobytes()).hexdigest())

    def _refuse_idle(self, retimings: list[Retiming]) -> None:
        always = [self._gates_of(one) for one in self.signals if one.scope.active.low and not one.scope.chosen]
        replaced = set(np.concatenate([[], *always]) - self.is_by_turn.size)
        left = {own.program for turn, own in self._network._turn_controls.items() if turn not in replaced}
        for rule in (rule for rule in retimings if rule.stages and not left & rule.stages.keys()):
            raise InputError("other rules replace all of this program's greens. Change those instead.", rule.scope.key)

    def road_of(self, gates: Ints) -> Ints:
        return np.append(np.arange(self.is_by_turn.size), self._network.turn_from)[gates]

    def green_windows(self, runs: Runs) -> tuple[Ints, Floats]:
        """The gate of each window, and its start, duration, cycle and absence as (4, run, window).

        A gate obeys its last rule, or else the network's program. A window is absent, 1, in the runs where its gate
        obeys none.
        """
        runs.windows = runs.windows or self._green_windows(runs)
        return runs.windows

    def _green_windows(self, runs: Runs) -> tuple[Ints, Floats]:
        layers = [(self._programs.green(runs), np.ones((1, 1), bool))]
        layers += [(one.green(self._gates_of(one), runs), mask) for one, mask in applying(self.signals, runs)]
        obeyed = np.full((len(runs), self.is_by_turn.size + len(self._network.turns)), -1.0)
        for index, (windows, mask) in enumerate(layers):
            overwrite(obeyed, windows.gates, np.array([[index]], float), mask)
        fields = [
            np.array([start, duration * (obeyed[:, gates] == index), cycle, obeyed[:, gates] < 0])
            for index, ((gates, start, duration, cycle), _) in enumerate(layers)
        ]
        return np.concatenate([windows.gates for windows, _ in layers]), np.concatenate(fields, axis=2)

    def _gates_of(self, signal: Signal) -> Ints:
        """On a road that goes by turn, its own gate stops only those who leave the network there."""
        if signal.turns is not None:
            return self.is_by_turn.size + signal.turns
        turns = np.flatnonzero(np.isin(self._network.turn_from, signal.roads[self.is_by_turn[signal.roads]]))
        return np.append(signal.roads, self.is_by_turn.size + turns)

    def greens(self, runs: Runs) -> Greens:
        """That of a road which goes by turn is the mean of its turns', by their lanes."""
        roads, source = self.is_by_turn.size, self._network.turn_from
        gates, (_, duration, cycle, absent) = self.green_windows(runs)
        green, cycles = np.ones((len(runs), roads + source.size)), np.zeros((len(runs), roads + source.size))
        green[:, gates] = absent
        np.add.at(green.T, gates, (duration / cycle).T)
        np.maximum.at(cycles.T, gates, (cycle * (duration > 0)).T)
        green = green.clip(max=1)
        if (turns := np.flatnonzero(self.is_by_turn[source])).size:
            own, firsts = np.unique(source[turns], return_index=True)
            lanes = np.bitwise_count(self.lanes(runs)[:, turns]).astype(float)
            total, weighted = (np.add.reduceat(one, firsts, axis=1) for one in (lanes, lanes * green[:, roads + turns]))
            green[:, own] = weighted / total
            cycles[:, own] = np.maximum.reduceat(cycles[:, roads + turns], firsts, axis=1)
        return Greens(green[:, :roads], cycles[:, :roads], green[:, roads:], cycles[:, roads:])

    def gaps_and_paces(self, runs: Runs) -> tuple[Floats, Floats]:
        """(run, pair of `give_way`), which is 0 where it doesn't hold, and (run, turn).

        A turn that rules have freed of all its foes, by a green of its own or by priority, needn't slow down to look.
        """
        (gaps, holds), turns, roads = self.give_way.of(runs), self.give_way.turns, self.is_by_turn.size
        ruled = np.concatenate([turns[:0], *(self._gates_of(one) for one in self.signals)])
        pairs = np.flatnonzero(np.isin(roads + turns, ruled) | np.isin(roads + self.give_way.foes, ruled))
        if pairs.size:
            gates, windows = self.green_windows(runs)
            for pair in pairs:
                own, other = (windows[..., gates == roads + one[pair]] for one in (turns, self.give_way.foes))
                holds[:, pair] *= ~_are_apart(own, other)
        is_free = np.tile(np.isin(range(self._paces.shape[1]), turns), (len(runs), 1))
        np.logical_and.at(is_free.T, turns, holds.T == 0)
        return gaps * holds, np.where(is_free, self._paces[0], self._paces[1])

    def lanes(self, runs: Runs) -> Ints:
        """(run, turn): a bit for each lane that leads to the turn. Lanes of its own are taken from the others'."""
        source, own = self._network.turn_from, np.zeros((len(runs), len(self._network.turns)), np.int64)
        for signal, mask in applying(self.signals, runs):
            if signal.turns is not None and signal.lanes:
                roads = source[signal.turns]
                rank = signal.turns[np.searchsorted(roads, roads)] - np.searchsorted(source, roads)
                bits = (1 << signal.lanes) - 1 << _FIRST_OWN_LANE + MOST_OWN_LANES * rank.clip(max=8)
                own[:, signal.turns] = np.where(mask, bits, own[:, signal.turns])
        taken = np.zeros((len(runs), self.road_lanes.size), np.int64)
        np.bitwise_or.at(taken.T, source, own.T)
        shared = (1 << (self.road_lanes - np.bitwise_count(taken)).clip(min=1).astype(np.int64)[:, source]) - 1
        return np.where(own > 0, own, np.where(self._stated_lanes > 0, self._stated_lanes, shared))

    def signalled_roads(self) -> Ints:
        """Those that have a signal in some run."""
        programmed = [turn for turn, own in self._network._turn_controls.items() if own.lights]
        ruled = (one.roads for one in self.signals if one.scope.active.high)
        return np.concatenate([self._network.turn_from[np.array(programmed, np.int64)], *ruled])


def _notes_on_phases(signals: list[Signal], retimings: list[Retiming]) -> list[str]:
    timing = [value for one in signals for value in (one.cycle, one.offset)]
    timing += [value for one in retimings for key, value in one.values.items() if key != "green_scale"]
    if not (shifting := list(dict.fromkeys(f"${value.name}" for value in timing if value.name))):
        return []
    return [
        f"The signals' timing varies ({some_of(shifting)}), so an output time meets them in different phases. A "
        "distance between densities counts that as a difference, even where it changes no flow or delay. Judge the "
        "timing by an output, as with sobol:delay."
    ]


def _are_apart(own: Floats, other: Floats) -> Bools:
    """By run, whether two gates have signals that are never green together. Each has its windows (4, run, window)."""
    (start, duration, cycle, absent), (later, length, its_cycle, its_absence) = own[..., None], other[:, :, None]
    ahead = (later - start + _ROUNDING) % cycle - _ROUNDING
    meet = (cycle != its_cycle) | (ahead < duration - _ROUNDING) | (ahead + length > cycle + _ROUNDING)
    meet = (meet & (duration > 0) & (length > 0)) | (absent + its_absence > 0)
    return np.asarray(~meet.any(axis=(1, 2)) & (meet.size > 0))


def _read_rule(reader: Reader) -> Signal | Retiming:
    keys = reader.data.keys()
    can_retime = reader.network._control.programs or keys & {"cycle_scale", "green_scale", "offset_shift"}
    return read_retiming(reader) if can_retime and not keys & {"green", "green_share"} else read_signal(reader)
