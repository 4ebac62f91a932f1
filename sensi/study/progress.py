"""How far a launch has come: for the terminal, the dashboard and whoever polls it."""

import math
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sensi.sensitivity.analysis import Estimate
from sensi.study.calls import TaskKey
from sensi.study.display import Display
from sensi.study.durations import durations, side_by_side
from sensi.study.plan import Plan
from sensi.study.stored import ranking_of
from sensi.study.tasks.job import Report

_SHOWN_FAILURES = 20
_SHOWN_FACTORS = 20
_PREVIEW_IF_LONGER_SECONDS = 3.0
_FIRST_PREVIEW_SECONDS = 2.0
_OVERDUE_SECONDS = 10.0
_COMPILING_LAG_SECONDS = 1.5  # with which the client hears of it
_PREVIEW_SHARE = 0.03  # of one worker's time


@dataclass
class Stage:
    unit: str
    total: int
    done: int = 0
    seconds_each: float = 0.0  # of one worker: first the forecast, then as measured
    each_task: int = 1  # of its units


class Progress:
    def __init__(self, name: str) -> None:
        self.threads, self.failures = 1, dict[int, str]()
        self.others = 0, 0, 0  # beside a plan: the runs of earlier rounds, and the runs and pairs that are to come
        self.later_seconds = 0.0  # beside a plan too: what is to come and is neither a run nor a pair
        self._estimating: dict[int, float] = {}  # the seconds of each method that hasn't ended
        self._name, self._started = name, time.monotonic()
        self._stages, self._spent = dict[str, Stage](), Counter[str]()
        self._samples: int | None = None
        self._indices: dict[str, Any] | None = None
        self._next_preview, self._last_ended = math.inf, self._started
        self._last_stored = self._started
        self._last_compiling = -math.inf

    def begin(self, plan: Plan, methods: int) -> str | None:
        """Count from here. Gives a sentence on what is reused, if that is news."""
        study, runs, pairs = plan.job.study, len(plan.job.tables.run_rows), len(plan.job.tables.pair_rows)
        old_runs, old_pairs = runs - int(plan.runs.sum()), pairs - int(plan.pairs.sum())
        is_news = old_runs > 0 and not (self._stages and self._stages["simulate"].total == runs + sum(self.others[:2]))
        self._samples, self._next_preview = study.samples, time.monotonic() + _FIRST_PREVIEW_SECONDS
        (earlier, later, later_pairs), record, self._last_ended = self.others, plan.job.record, time.monotonic()
        took = durations(study)
        each = self._stages["simulate"].seconds_each if earlier and self._stages else took.run
        self._estimating, self._last_stored = dict(enumerate(took.methods[:methods])), self._last_ended
        self._stages = {
            "simulate": Stage("runs", earlier + runs + later, earlier + old_runs, each, record.runs_per_block),
            "distance": Stage("pairs", pairs + later_pairs, old_pairs, took.pair, record.pairs_per_tile),
            "estimate": Stage("methods", len(study.methods), len(study.methods) - methods),
        }
        return f"Reusing {old_runs:,} of {runs:,} runs and {old_pairs:,} of {pairs:,} pairs." if is_news else None

    def take(self, key: TaskKey, result: Any) -> None:
        """Count a task that has ended."""
        self._spent["tasks"] += 1
        self._last_ended = time.monotonic()
        if isinstance(result, Report):
            stage, self._last_stored = self._stages[result.stage], self._last_ended
            stage.done = min(stage.total, stage.done + result.finished)
            computed, seconds = result.timing.get(f"computed_{stage.unit}"), result.timing.get("task_seconds", 0.0)
            if computed and not self._has_compiled_within(seconds):
                # The first tasks include loading, so recent ones count for more.
                stage.seconds_each += 0.3 * (seconds / computed - stage.seconds_each)
            self._spent.update(result.timing)
            self.failures |= result.failures
        elif key.name == "preview":
            estimate, seconds = result
            self._next_preview = time.monotonic() + max(_FIRST_PREVIEW_SECONDS, seconds / _PREVIEW_SHARE)
            if estimate is not None and not self._stages["estimate"].done:
                self._show_indices(estimate)
        elif key.name == "estimate" and result is not None:
            self._stages["estimate"].done += 1
            self._estimating.pop(key.number, None)
            if key.number == 0:
                self._show_indices(result)

    def note_compiling(self) -> None:
        self._last_compiling = self._last_ended = time.monotonic()

    def _has_compiled_within(self, seconds: float) -> bool:
        return time.monotonic() - self._last_compiling < seconds + _COMPILING_LAG_SECONDS

    def wants_a_preview(self) -> bool:
        """True once, until that preview has been taken."""
        is_due = time.monotonic() > self._next_preview and self._samples and self._spent["computed_pairs"]
        if is_due and self._remaining() > _PREVIEW_IF_LONGER_SECONDS:
            self._next_preview = math.inf
            return True
        return False

    def timing(self) -> dict[str, float]:
        return {**self._spent, "seconds": time.monotonic() - self._started, "threads": self.threads}

    def status(self, state: str) -> dict[str, Any]:
        elapsed, failures = time.monotonic() - self._started, sorted(self.failures.items())
        stalled = self._stalled() if state == "running" else None
        is_compiling = state == "running" and self._has_compiled_within(0)
        return {
            "name": self._name,
            "state": state,
            "elapsed": elapsed,
            "remaining": (self._remaining() or None) if state == "running" and not (stalled or is_compiling) else None,
            "stalled": stalled,
            "compiling": is_compiling,
            "stages": [
                {"name": name, "unit": one.unit, "done": one.done, "total": one.total}
                | {"rate": self._spent[f"computed_{one.unit}"] / elapsed}
                for name, one in self._stages.items()
            ],
            "failed": len(failures),
            "failures": [{"run": run, "error": error} for run, error in failures[:_SHOWN_FAILURES]],
            "indices": self._indices,
        }

    def _stalled(self) -> float | None:
        """Seconds since a task last ended, once that is so long that no forecast holds."""
        tasks = [min(one.each_task, one.total - one.done) * one.seconds_each for one in self._stages.values()]
        longest = max(tasks, default=0) or max(self._estimating.values(), default=0)
        seconds = time.monotonic() - self._last_ended
        return seconds if longest and seconds > max(_OVERDUE_SECONDS, 2 * longest) else None

    def _remaining(self) -> float:
        work = sum((one.total - one.done) * one.seconds_each for one in self._stages.values()) / self.threads
        estimating = side_by_side(list(self._estimating.values()), self.threads)
        if not work:  # so the methods are under way
            estimating = max(estimating / 10, estimating - (time.monotonic() - self._last_stored))
        return work + estimating + self.later_seconds

    def _show_indices(self, estimate: Estimate) -> None:
        ranking = ranking_of(estimate.overall).dropna().head(_SHOWN_FACTORS)
        dropped = estimate.diagnostics.query("name == 'dropped_rows'")["value"].max()
        if len(ranking):
            self._indices = {
                "samples": self._samples and self._samples - (0 if math.isnan(dropped) else int(dropped)),
                "statistic": ranking["statistic"].iloc[0],
                "rows": ranking[["factor", "value", "low", "high"]].to_dict("records"),
            }


class Monitor:
    """The link between a launch and whoever started it, who may have modules to import while the workers work."""

    def __init__(self, shows_progress: bool, wanted_after: Sequence[str] = ()) -> None:
        self.shows_progress, self.display, self.wanted_after = shows_progress, Display(), list(wanted_after)
        self.cancelled = threading.Event()
        self.status = Progress("").status("starting")
