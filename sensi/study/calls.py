"""A plan's tasks, and the waves in which a cluster gets them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

WAVE_BYTES = 1 << 27  # of new fields, for each thread
WAVE_TASKS = 16  # for each thread
FEWEST_WAVE_TASKS = 256
_EDGES_PER_TASK = 20  # which cost the scheduler about as much


class TaskKey(NamedTuple):
    name: str  # as the dashboard shows it
    group: str
    number: int


class Call(NamedTuple):
    """A task: `function(job, *arguments, *inputs)`, once those in `after` have ended too."""

    key: TaskKey
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    inputs: tuple[TaskKey, ...] = ()
    after: tuple[TaskKey, ...] = ()
    new_bytes: int = 0  # of the fields that are made for it


def next_wave(calls: Sequence[Call], start: int, threads: int) -> list[tuple[Call, float]]:
    """The calls from `start` that make a wave, each with its share of it: in tasks, or in memory if that is more."""
    wave, total = [], 0.0
    while start < len(calls) and (total < 1 or calls[start].key.name == "store"):  # storing never waits for a wave
        call, start = calls[start], start + 1
        tasks = (1 + len(call.inputs) / _EDGES_PER_TASK) / max(FEWEST_WAVE_TASKS, WAVE_TASKS * threads)
        wave.append((call, max(tasks, min(1, call.new_bytes / WAVE_BYTES) / threads)))
        total += wave[-1][1]
    return wave
