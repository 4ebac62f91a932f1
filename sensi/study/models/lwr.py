"""`type: lwr`, the built-in traffic model."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from sensi.errors import InputError, StudyError, under
from sensi.inputs.schema import Schema
from sensi.study.factors import check_references, expand_rules, with_verbatim_labels
from sensi.study.models.base import Model, Runs, Setting, Simulated
from sensi.traffic.model import LwrModel

_Rules = list[dict[str, Any] | str] | dict[str, Any] | str | None


class LWR(Schema):
    """The keys under `model`, for a study written in Python. "$name" stands for a factor."""

    type: Literal["lwr"] = "lwr"
    diagram: dict[str, Any] | str | None = None
    roads: _Rules = None
    initial: _Rules = None
    turning: _Rules = None
    demand: _Rules = None
    closures: _Rules = None
    incidents: _Rules = None
    signals: _Rules = None
    time_step: float | str | None = None


class TrafficModel(Model):
    def __init__(self, spec: Mapping[str, Any], setting: Setting) -> None:
        rules = with_verbatim_labels(spec, setting.factors.families, setting.network)
        check_references(rules, setting.factors)
        with under("model"):
            expanded, origins = expand_rules(rules, setting.factors, setting.network)
            try:
                self._lwr = LwrModel(expanded, setting.network, setting.times, setting.ranges, setting.folder)
            except InputError as error:
                key = error.key
                end = next((end for end in range(len(key) + 1) if key[:end] in origins), None)
                as_written = key if end is None else (*origins[key[:end]], *key[end:])
                raise InputError(error.message, as_written) from None
        self.outputs, self.batch = self._lwr.outputs, self._lwr.batch
        self.time_step, self.seconds_per_run = self._lwr.time_step, self._lwr.seconds_per_run
        self.identity = {"spec": dict(spec), "tables": self._lwr.fingerprint, "time_step": self.time_step}

    def simulate(self, runs: Runs, store: str) -> Simulated:
        fields, outputs = self._lwr.simulate(list(runs.values()))
        if not np.min(fields) >= 0:
            raise StudyError("the traffic model gave a negative or NaN density. Please report this spec.")
        return Simulated(fields, outputs, {})
