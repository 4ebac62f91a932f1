"""How far a launch has come: for the terminal, the dashboard and whoever polls it."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

from sensi.sensitivity.analysis import Estimate
from sensi.study.ranking import ranking_of
from sensi.study.run.simulate import Done

_SHOWN_FAILURES = 20
_SHOWN_FACTORS = 20
_PREVIEW_IF_LONGER_SECONDS = 3.0


@dataclass
class Stage:
    unit: str
    total: int
    done: int = 0
    seconds_each: float = 0.0  # of one worker: first the forecast, then as measured
    computed: int = 0  # in this launch


@dataclass
class Progress:
    name: str
    state: str = "running"
    threads: int = 1
    stages: dict[str, Stage] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    indices: dict[str, Any] | None = None
    samples: int | None = None
    started: float = field(default_factory=time.monotonic)
    timing: dict[str, float] = field(default_factory=dict)

    def advance(self, name: str, count: int, done: Done, seconds: float) -> None:
        stage = self.stages[name]
        stage.done = min(stage.total, stage.done + count)
        if done.computed:
            # The first tasks include compiling, so recent ones count for more.
            stage.seconds_each += 0.3 * (seconds / done.computed - stage.seconds_each)
            stage.computed += done.computed
        measured = {"task_seconds": seconds, "kernel_seconds": done.kernel_seconds, "tasks": 1}
        for key, value in (measured | {f"computed_{stage.unit}": done.computed}).items():
            self.timing[key] = self.timing.get(key, 0) + value

    def remaining(self) -> float | None:
        if not self.stages:
            return None
        return sum((one.total - one.done) * one.seconds_each for one in self.stages.values()) / self.threads

    def is_worth_a_preview(self) -> bool:
        return self.samples is not None and (self.remaining() or 0) > _PREVIEW_IF_LONGER_SECONDS

    def show_indices(self, estimate: Estimate) -> None:
        ranking = ranking_of(estimate.overall).dropna().head(_SHOWN_FACTORS)
        dropped = estimate.diagnostics.query("name == 'dropped_rows'")["value"].max()
        if len(ranking):
            self.indices = {
                "samples": self.samples and self.samples - (0 if math.isnan(dropped) else int(dropped)),
                "statistic": ranking["statistic"].iloc[0],
                "rows": ranking[["factor", "value", "low", "high"]].to_dict("records"),
            }

    def status(self) -> dict[str, Any]:
        elapsed = time.monotonic() - self.started
        failures = sorted(self.failures.items())
        return {
            "name": self.name,
            "state": self.state,
            "elapsed": elapsed,
            "remaining": self.remaining() if self.state == "running" else None,
            "stages": [
                {
                    "name": name,
                    "unit": one.unit,
                    "done": one.done,
                    "total": one.total,
                    "rate": one.computed / elapsed,
                }
                for name, one in self.stages.items()
            ],
            "failed": len(failures),
            "failures": [{"run": run, "error": error} for run, error in failures[:_SHOWN_FAILURES]],
            "indices": self.indices,
        }
