"""Morris's trajectories: walks over a grid of levels, in which each factor or group takes one step."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, StudyError
from sensi.sensitivity.designs.base import Factors, Sample, Sampled, check_size, collect, unit_problem
from sensi.sensitivity.factors import groups_of
from sensi.sensitivity.values import Whole


class Morris(Sampled):
    """Morris's trajectories, for screening many factors with few runs.

    With D factors or groups it makes `samples` * (D + 1) runs: the rows of `SALib.sample.morris.sample`, except
    that an unbounded factor's levels are finite.

    Args:
        samples: How many trajectories.
        levels: How many evenly spaced quantiles each factor takes; an even number.
        candidates: If given, the `samples` trajectories that lie furthest apart are picked from this many.
        tolerance: If given, `samples` doubles until the intervals are this narrow.
        max_samples: Where the doubling stops.
        seed: Of the rows, and of the resampling behind the intervals.

    >>> factors = {"x": sensi.Uniform(low=0, high=1), "y": sensi.Uniform(low=0, high=1)}
    >>> len(sensi.Morris(samples=10).sample(factors).rows)
    30
    """

    type: Literal["morris"] = "morris"
    levels: Whole = Field(default=4, ge=2, le=10_000)
    candidates: Whole | None = Field(default=None, le=1000)

    default_methods = ("screening", "morris")
    redraws_seed = True

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if self.levels % 2:
            raise InputError(f"an odd number biases the sample. Use {self.levels + 1}.", ("levels",))
        if self.candidates is not None and self.candidates <= self.samples:
            raise InputError(f"this must be above samples ({self.samples}). Raise it.", ("candidates",))
        if self.candidates is not None and self.tolerance is not None:
            raise InputError("picked trajectories can't grow. Remove this or tolerance.", ("candidates",))
        return self

    @property
    def step(self) -> float:
        """The length of a step, as a share of a factor's range.

        >>> sensi.Morris(samples=10, levels=6).step
        0.6
        """
        return self.levels / (2 * (self.levels - 1))

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        groups = list(groups_of(factors).values())
        check_size((self.candidates or self.samples) * (len(groups) + 1), factors, "samples")
        grid, walks = self._grid(factors), self._walks(factors)
        moves = np.diff(walks[:, :, [columns[0] for columns in groups]], axis=1)
        steps, signs = np.abs(moves).argmax(axis=1), np.sign(moves.sum(axis=1))
        return collect(self, factors, grid[np.arange(len(factors)), walks], steps=steps, signs=signs)

    def _grid(self, factors: Factors) -> Floats:
        grid = np.array([factor.levels(self.levels) for factor in factors.values()])
        for (name, factor), codes in zip(factors.items(), grid, strict=True):
            if not factor.ordered and len(set(codes)) < factor._value_count:
                reach = f"{len(set(codes))} of the {factor._value_count} values of '{name}', which have no order"
                fix = "Raise levels, or use a sobol design."
                raise InputError(f"{self.levels} levels reach only {reach}. {fix}", ("levels",))
        return grid

    def _walks(self, factors: Factors) -> NDArray[np.int16]:
        """Levels as (trajectory, place, factor)."""
        from SALib.sample import morris

        shares = morris.sample(
            unit_problem(len(factors), [factor.group or name for name, factor in factors.items()]),
            self.candidates or self.samples,
            num_levels=self.levels,
            optimal_trajectories=self.candidates and self.samples,
            seed=self.seed,
        )
        shares *= self.levels - 1
        return np.rint(shares, out=shares).astype(np.int16).reshape(self.samples, -1, len(factors))

    def replicates(self, rows: Ints) -> Ints:
        return rows.reshape(self.samples, -1)

    def distortions(self, factors: Factors) -> Iterator[str]:
        for name, law in factors.items():
            if not (probabilities := law._probabilities()):
                continue
            levels = law.levels(self.levels)
            for code, probability in probabilities.items():
                if not 0.499 < (share := np.mean(levels == code)) / probability < 2.001:
                    yield (
                        f"Morris's levels give “{name}” the value {law.decode(code)!r} in {100 * share:.2g} % of runs, "
                        f"but its probability is {100 * probability:.2g} %, so its effect is misjudged beside the "
                        "others. Raise levels, or use a sobol design."
                    )
                    break

    def redrawn(self, sample: Sample) -> dict[str, Ints]:
        replicates, steps = sample.replicates(), zip(sample.groups, sample.layout["steps"].T, strict=True)
        return {name: np.take_along_axis(replicates, step[:, None] + [0, 1], axis=1) for name, step in steps}

    def check_order(self, sample: Sample) -> None:
        for columns, pairs in zip(sample.groups.values(), sample.redrawn().values(), strict=True):
            changed = sample.runs[pairs[:, 0]] != sample.runs[pairs[:, 1]]
            if changed.sum() != changed[:, columns].sum():
                raise StudyError("these rows are not in the order of Morris trajectories.")
