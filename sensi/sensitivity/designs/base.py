"""What all designs share: they lay out rows of factor codes, and equal rows become one run of a sample."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, did_you_mean
from sensi.inputs.limits import MAX_RUNS
from sensi.inputs.schema import Schema
from sensi.sensitivity.factors import Factor, Positive, groups_of
from sensi.sensitivity.values import Whole

MAX_CODES = 250_000_000  # runs times factors: 2 GB
Factors = Mapping[str, Factor]


@dataclass(frozen=True, eq=False)
class Sample:
    """The distinct runs of a design, and the run behind each of its rows."""

    design: "Design"
    factors: dict[str, Factor]
    runs: Floats  # (run, factor) codes; run 0 is the nominal run
    rows: Ints
    names: dict[str, int] = field(default_factory=dict)  # scenario -> run
    layout: dict[str, NDArray[Any]] = field(default_factory=dict)  # what else the design must remember

    def __post_init__(self) -> None:
        self.design.check_order(self)

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        return groups_of(self.factors)

    def replicates(self) -> Ints:
        """The runs as (replicate, place). A replicate is what is resampled, and what is dropped, as a whole."""
        return self.design.replicates(self.rows)

    def redrawn(self) -> dict[str, Ints]:
        """Per factor or group, the (n, 2) pairs of runs that differ in it alone."""
        return self.design.redrawn(self)

    def draws(self) -> Ints:
        """The runs that are plain draws of all factors, with repeats."""
        return self.design.draws(self)


class Design(Schema):
    """Which runs to make. A new design needs `default_methods` and `lay_out`."""

    type: str
    seed: Whole = Field(default=0, ge=0)

    default_methods: ClassVar[tuple[str, ...]]
    is_drawn: ClassVar[bool] = True  # whether its rows stand for the factors' laws

    def sample(self, factors: Factors, folder: Path = Path()) -> Sample:
        if not factors:
            raise InputError("there is nothing to vary. Declare a factor under 'factors'.")
        return self.lay_out(factors, folder)

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        raise NotImplementedError

    def extra_values(self) -> dict[str, list[Any]]:
        """The values that the design itself names, per factor."""
        return {}

    def replicates(self, rows: Ints) -> Ints:
        return rows[:, None]

    def blocks(self, rows: Ints) -> Ints:
        return self.replicates(rows)

    def replicates_for(self, rows: Ints, column: int) -> Ints:
        """(replicate, place) runs that show one factor's effect. With several places, it changes from first to last."""
        return self.replicates(rows)

    def distortions(self, factors: Factors) -> Iterator[str]:
        """Sentences on what this design would misjudge in these factors."""
        return iter(())

    def redrawn(self, sample: Sample) -> dict[str, Ints]:
        return {}

    def draws(self, sample: Sample) -> Ints:
        return sample.rows if self.is_drawn else sample.rows[:0]

    def check_order(self, sample: Sample) -> None:
        """Raise StudyError if the rows are not where the estimators will look for them."""


class Sampled(Design):
    """A design of `samples` random replicates, which doubles up to `max_samples` to meet a `tolerance`."""

    samples: Whole = Field(ge=2)
    tolerance: Positive | None = None
    max_samples: Whole | None = None

    @model_validator(mode="after")
    def _cap_is_above_the_start(self) -> Self:
        if self.max_samples is not None and self.max_samples < self.samples:
            raise InputError(f"this is below samples ({self.samples}). Raise it.", ("max_samples",))
        return self


def column_of(name: str, factors: Factors) -> int:
    if name not in factors:
        raise InputError(f"no factor is named '{name}'. {did_you_mean(name, factors)}", (name,))
    return list(factors).index(name)


def check_size(rows: int, factors: Factors, key: str) -> None:
    most = min(MAX_RUNS, MAX_CODES // len(factors))
    if rows > most:
        limit = f"the limit with {len(factors):,} factors is {most:,}"
        raise InputError(f"this makes {rows:,} runs, and {limit}. Ask for fewer.", (key,))


def nominal_codes(factors: Factors) -> Floats:
    return np.array([factor.encode(factor.nominal_value()) for factor in factors.values()])


def codes_at(shares: Floats, factors: Factors) -> Floats:
    """Points of the unit cube, (..., factor), as codes."""
    codes = np.empty(shares.shape)
    for column, factor in enumerate(factors.values()):
        codes[..., column] = factor.quantile(shares[..., column])
    return codes


def unit_problem(count: int, groups: list[str] | None = None) -> dict[str, Any]:
    """The unit cube as a SALib problem. Our own laws are applied afterwards."""
    names = [f"x{column}" for column in range(count)]
    return {"num_vars": count, "names": names, "bounds": [[0.0, 1.0]] * count, "groups": groups}


def collect(
    design: Design, factors: Factors, codes: Floats, nominal: Floats | None = None, **layout: NDArray[Any]
) -> Sample:
    """Number the distinct rows of `codes` in order of first appearance, after the nominal run."""
    nominal = nominal_codes(factors) if nominal is None else nominal
    codes = codes.reshape(-1, len(factors))
    # Adding 0.0 turns -0.0, whose bytes differ, into 0.0.
    numbers = {(nominal + 0.0).tobytes(): 0}
    rows = np.array([numbers.setdefault((row + 0.0).tobytes(), len(numbers)) for row in codes], np.int64)
    runs = np.empty((len(numbers), len(factors)))
    del numbers
    runs[rows] = codes
    runs[0] = nominal
    return Sample(design, dict(factors), runs, rows, layout=layout)
