"""Turning shares in each run: the network's own, then the `turning` rules in order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, did_you_mean
from sensi.network.network import Network
from sensi.network.select import road_positions
from sensi.traffic.groups import Groups
from sensi.traffic.scenario.corners import at_corners
from sensi.traffic.scenario.keys import TURNING
from sensi.traffic.scenario.rules import Reader, Rule, Source, applying, overwrite, read_rules
from sensi.traffic.scenario.turn_table import read_turn_table, wrong_total
from sensi.traffic.scenario.values import PLAIN, Runs, Value

_ROUNDING = 1e-12
_STEEPEST_TILT = 300.0  # its exponential is still a float


@dataclass(frozen=True, eq=False)
class _TurnRule(Rule):
    turns: Groups  # all the turns of the roads that it acts on

    def applied(self, shares: Floats, runs: Runs) -> Floats:
        """New shares (run, turn) of its own turns."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _Bias(_TurnRule):
    amount: Value
    signs: Floats

    def applied(self, shares: Floats, runs: Runs) -> Floats:
        return shares + self.amount.of(runs) * self.signs


@dataclass(frozen=True, eq=False)
class _Tilt(_TurnRule):
    amount: Value
    favoured: Floats | None  # 1 for the turns that `to` names

    def applied(self, shares: Floats, runs: Runs) -> Floats:
        # A turn that nobody takes can't be tilted, so it is left out of the alternation.
        signs = self.turns.alternating((shares > 0).astype(float)) if self.favoured is None else self.favoured
        amounts = self.amount.of(runs).clip(-_STEEPEST_TILT, _STEEPEST_TILT)
        gain = np.array([[math.exp(amount)] for amount in amounts[:, 0]])
        tilted = shares * np.where(signs > 0, gain, np.where(signs < 0, 1 / gain, 1.0))
        return tilted / self.turns.total(tilted)


@dataclass(frozen=True, eq=False)
class _Shares(_TurnRule):
    """Some turns have stated shares, and the other turns of their roads divide the rest."""

    fixed: Floats  # NaN where not stated
    values: list[tuple[Ints, Value]]

    def stated(self, runs: Runs) -> Floats:
        stated = np.tile(self.fixed, (len(runs), 1))
        for places, value in self.values:
            stated[:, places] = value.of(runs)
        return stated

    def applied(self, shares: Floats, runs: Runs) -> Floats:
        stated = self.stated(runs)
        free, stated = np.isnan(stated) * 1.0, np.nan_to_num(stated)
        total = self.turns.total(stated)
        if (wrong := wrong_total(total, self.turns.total(free))).any():
            run, turn = np.argwhere(wrong)[0]
            when = runs.describe(run, (value.name for _, value in self.values if value.name))
            hint = "Leave one turn out, and it takes the rest."
            raise InputError(f"these sum to {total[run, turn]:.4g}{when}, not 1. {hint}", (*self.scope.key, "shares"))
        shares = stated + np.maximum(1 - total, 0) * self.turns.proportions(shares * free, free)
        return shares / self.turns.total(shares)


def _read_rule(reader: Reader) -> list[_TurnRule]:
    reader.allow(*TURNING)
    kind, network = reader.one_of("bias", "tilt", "shares", "table"), reader.network
    if kind != "tilt":
        reader.one_of(str(kind), "to")
    roads = reader.arriving_roads()
    if kind == "table":
        turns, fixed = read_turn_table(reader, roads)
        return [_Shares(reader.scope(), turns, fixed, [])] if turns.items.size else []

    turns = Groups.of(network.turn_from, roads)
    if kind == "shares":
        values = _read_shares(reader, turns)
        return [_Shares(reader.scope(), turns, np.full(turns.items.size, np.nan), values)]
    amount = reader.number(str(kind))
    if not turns.items.size:
        return []
    if kind == "bias":
        signs = turns.alternating(np.ones((1, turns.items.size)))
        last = np.append(turns.starts[1:], turns.items.size) - 1
        signs[:, last] = np.minimum(signs[:, last], 0)  # an odd last exit keeps its share
        return [_Bias(reader.scope(), turns, amount, signs)]
    favoured = None
    if "to" in reader:
        favoured = np.isin(network.turn_to[turns.items], reader.roads(name="to"))[None].astype(float)
        if not favoured.any():
            raise reader.error(f"no selected road may turn there. {_offer('', network, turns.items)}", "to")
    return [_Tilt(reader.scope(), turns, amount, favoured)]


def _offer(word: object, network: Network, turns: Ints) -> str:
    return did_you_mean(word, network.roads.index[np.unique(network.turn_to[turns])])


def _read_shares(reader: Reader, turns: Groups) -> list[tuple[Ints, Value]]:
    shares, network = reader.data["shares"], reader.network
    if not isinstance(shares, Mapping) or not shares:
        raise reader.error("expected the share of each road turned into, as {road: share}.", "shares")
    values = []
    for (road, raw), position in zip(shares.items(), road_positions(network, list(shares)), strict=True):
        places = np.flatnonzero(network.turn_to[turns.items] == position)
        if not places.size:
            message = f"no selected road may turn into '{road}'. {_offer(road, network, turns.items)}"
            raise reader.error(message, "shares", road)
        values.append((places, reader.value(raw, PLAIN, "shares", road).within(0, 1)))
    return values


class TurningRules:
    """The rules, checked over the factors' ranges."""

    def __init__(self, spec: Mapping[str, Any], source: Source) -> None:
        self._network = network = source.network
        self._own = network.turns["share"].to_numpy(float)
        self._rules = read_rules(spec, "turning", source, _read_rule)
        if not all(isinstance(rule, _Tilt) for rule in self._rules):
            reach = [(rule.scope, network.turn_from[rule.turns.items]) for rule in self._rules]
            for _ in at_corners(reach, len(network.roads), source.ranges, self.of):
                pass

    def of(self, runs: Runs) -> Floats:
        """Shares (run, turn)."""
        shares = np.tile(self._own, (len(runs), 1))
        biased = False
        for rule, mask in applying(self._rules, runs):
            # Biases may add up to something valid, so they are only judged when their sum is used.
            if biased and not isinstance(rule, _Bias):
                self._judge(shares, rule.turns.items, runs, mask)
            biased |= isinstance(rule, _Bias)
            overwrite(shares, rule.turns.items, rule.applied(shares[:, rule.turns.items], runs), mask)
        if biased:
            self._judge(shares, np.arange(self._own.size), runs, np.array([[True]]))
        return shares

    def _judge(self, shares: Floats, turns: Ints, runs: Runs, mask: Any) -> None:
        """Refuse negative shares, and remove those of rounding. As they sum to 1, none is then above 1."""
        some = shares[:, turns]
        if some.min() >= 0:
            return
        for run, place in np.argwhere((some < -_ROUNDING) & mask)[:1]:
            turn, ids = turns[place], self._network.roads.index
            rules = [rule for rule, _ in applying(self._rules, Runs([runs.values[run]])) if turn in rule.turns.items]
            when = runs.describe(run, (name for rule in rules for name in rule.scope.levels))
            raise InputError(
                f"the share from road {ids[self._network.turn_from[turn]]} to road {ids[self._network.turn_to[turn]]} "
                f"becomes {some[run, place]:.4g}{when}, outside [0, 1]. Narrow the bias, or use 'tilt'.",
                [rule.amount.key for rule in rules if isinstance(rule, _Bias)][-1],
            )
        overwrite(shares, turns, np.maximum(some, 0), mask)
