"""Turns that give way. With a flow q that has priority over it, a turn keeps this share of what it could pass:

    exp(-q * (gap - follow-up time / 2))

That is Siegloch's formula. The gap is the least in that flow which drivers accept, and the follow-up time is that
between two of them in one lane.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import InputError
from sensi.traffic.scenario.keys import GIVE_WAY
from sensi.traffic.scenario.rules import Reader, Rule, Source, applying, overwrite, read_rules
from sensi.traffic.scenario.values import Runs, Value

_GAP = 6.0  # seconds


@dataclass(frozen=True, eq=False)
class _GiveWay(Rule):
    turns: Ints
    pairs: Ints  # those that it adds, each as turn * turns + the turn with priority
    gap: Value | None
    scale: Value


def _read_rule(reader: Reader) -> list[_GiveWay]:
    network = reader.network
    reader.allow(*GIVE_WAY)
    turns, pairs = reader.turns(), np.zeros(0, np.int64)
    if "major_roads" in reader.data:
        major = reader.roads(name="major_roads")
        is_idle = not (turns.size and major.size)  # by a choice
        turns = turns[~np.isin(network.turn_from[turns], major)]
        at_junction: dict[int, list[int]] = {}
        for foe in np.flatnonzero(np.isin(network.turn_from, major)).tolist():
            at_junction.setdefault(network.heads[network.turn_from[foe]], []).append(foe)
        found = [(turn, foe) for turn in turns for foe in at_junction.get(network.heads[network.turn_from[turn]], ())]
        if not found and not is_idle:
            raise reader.error("none of these roads ends at a junction with the roads that give way.", "major_roads")
        pairs = np.array([turn * len(network.turns) + foe for turn, foe in found], np.int64)
    elif not reader.one_of("gap", "gap_scale", required=False):
        raise reader.error("this needs 'major_roads', which have priority, or a 'gap' for turns that give way.")
    has_a_gap = "gap" in reader or "major_roads" in reader.data
    gap = reader.number("gap", "time", _GAP if network.physical else None).within(0) if has_a_gap else None
    return [_GiveWay(reader.scope(), turns, pairs, gap, reader.number("gap_scale", default=1.0).within(0))]


class GiveWayRules:
    """`turns` and `foes` list the pairs in which the first gives way to the second, in any run."""

    def __init__(self, spec: Mapping[str, Any], source: Source) -> None:
        network, self._count = source.network, len(source.network.turns)
        own = {
            turn * self._count + network._turn_places[foe]: control.gap
            for turn, control in network._turn_controls.items()
            for foe in control.foes
            if foe in network._turn_places
        }
        self._own, self._own_gaps = np.array(list(own), np.int64), list(own.values())
        self._rules = read_rules(spec, "give_way", source, _read_rule)
        self._pairs = np.unique(np.concatenate([self._own, *(rule.pairs for rule in self._rules)]))
        self.turns, self.foes = np.divmod(self._pairs, max(self._count, 1))
        for rule in self._rules:
            if rule.turns.size and not rule.scope.chosen and not np.isin(rule.turns, self.turns).any():
                raise InputError("none of these turns gives way. Name the 'major_roads'.", rule.scope.key)

    def of(self, runs: Runs) -> tuple[Floats, Floats]:
        """The gaps, and 1 where the pair holds, both (run, pair). A rule ends the priority that it reverses."""
        gaps, holds = np.zeros((2, len(runs), self._pairs.size))
        own = np.searchsorted(self._pairs, self._own)
        gaps[:, own], holds[:, own] = self._own_gaps, 1.0
        for rule, mask in applying(self._rules, runs):
            pairs = np.flatnonzero(np.isin(self.turns, rule.turns))
            overwrite(gaps, pairs, (rule.gap.of(runs) if rule.gap else gaps[:, pairs]) * rule.scale.of(runs), mask)
            overwrite(holds, np.searchsorted(self._pairs, rule.pairs), np.ones((1, 1)), mask)
            reverses = np.isin(self.foes * self._count + self.turns, rule.pairs)
            overwrite(holds, np.flatnonzero(reverses), np.zeros((1, 1)), mask)
        return gaps, holds
