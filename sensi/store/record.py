"""What a store says about itself: the attributes of its root group."""

from dataclasses import dataclass, field
from typing import Any, Literal

FORMAT_VERSION = 1
FINER = "cells half as long"  # the label of the repeat that checks the resolution
FINER_PATH = "repeats/finer"
MEASURE = "measure:"  # in `identity`, before the name of each measure


@dataclass
class Record:
    """Strict JSON. Only the launch that holds the lock writes it."""

    name: str
    spec: dict[str, Any]
    seed: int
    times: list[float]
    identity: dict[str, str]  # a hash per part of the study; another study differs in one of them
    code: str  # hash of the user's own model
    factors: dict[str, dict[str, Any]]
    places: dict[str, list[Any]]  # factor -> ["junctions" | "roads", id]
    design: dict[str, Any]
    analysis: dict[str, Any]
    methods: list[str]
    metrics: list[str]
    outputs: list[str]  # those in the array `outputs`; one that was added later has an array of its own
    distance: dict[str, Any]
    time_step: float | None
    kept_runs: int | None
    observed_by_road: bool | None
    versions: dict[str, str]
    runs_per_block: int
    pairs_per_tile: int
    format_version: int = FORMAT_VERSION
    added_methods: list[str] = field(default_factory=list)  # by `sensi analyze`
    state: Literal["incomplete", "failed", "complete"] = "incomplete"
    error: str | None = None
    finished_samples: int | None = None
    scenarios: dict[str, int] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    mass: float | None = None  # every distance is divided by this
    audit: dict[str, Any] = field(default_factory=dict)
    timing: dict[str, float] = field(default_factory=dict)
    stopping: str | None = None  # why a study with a tolerance stopped growing
    warnings: list[str] = field(default_factory=list)
    repeats: dict[str, str] = field(default_factory=dict)  # label -> path below this store
