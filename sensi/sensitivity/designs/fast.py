"""Extended FAST: per factor, a curve of `samples` runs along which that factor swings fastest."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from sensi.arrays import Ints
from sensi.errors import InputError
from sensi.sensitivity.designs.base import Factors, Sample, Sampled, check_size, codes_at, collect, unit_problem
from sensi.sensitivity.values import Whole


class Fast(Sampled):
    """Extended FAST, for the variance shares of a smooth scalar output.

    With D factors it makes `samples` * D runs: the rows of `SALib.sample.fast_sampler.sample`.

    Args:
        samples: Runs per factor, above 4 * `harmonics` ** 2. Raising it makes new curves, so no run is reused.
        harmonics: How many multiples of a factor's frequency count as its own.
        tolerance: If given, `samples` doubles until the intervals are this narrow.
        max_samples: Where the doubling stops.
        seed: Of the rows, and of the resampling behind the intervals.

    >>> factors = {"x": sensi.Uniform(low=0, high=1), "y": sensi.Uniform(low=0, high=1)}
    >>> len(sensi.Fast(samples=65).sample(factors).rows)
    130
    """

    type: Literal["fast"] = "fast"
    harmonics: Whole = Field(default=4, ge=2)

    default_methods = ("fast",)

    @model_validator(mode="after")
    def _resolves_the_harmonics(self) -> Self:
        if self.samples < (least := 4 * self.harmonics**2 + 1):
            raise InputError(f"{self.harmonics} harmonics need {least} samples or more.", ("samples",))
        return self

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        from SALib.sample import fast_sampler

        check_size(self.samples * len(factors), factors, "samples")
        shares = fast_sampler.sample(unit_problem(len(factors)), self.samples, self.harmonics, self.seed)
        return collect(self, factors, codes_at(shares.clip(0, 1), factors))

    def replicates(self, rows: Ints) -> Ints:
        return rows.reshape(-1, self.samples)

    def replicates_for(self, rows: Ints, column: int) -> Ints:
        return self.replicates(rows)[column, :, None]

    def distortions(self, factors: Factors) -> Iterator[str]:
        yield from self.interference(len(factors))
        for name, law in factors.items():
            if not law.ordered and law._value_count > 2:
                yield f"FAST needs values in order, and those of “{name}” have none. Use a sobol design."

    def interference(self, factors: int) -> Iterator[str]:
        """A sentence of warning, if there are too few samples to give each factor its own frequency.

        Args:
            factors: How many factors there are.

        >>> print(*sensi.Fast(samples=65).interference(3))
        With 65 samples some factors share a frequency ... Raise samples to 129 or more.
        """
        if self.samples < (enough := 4 * self.harmonics**2 * (factors - 1) + 1):
            fault = "some factors share a frequency and move together, which biases the indices"
            yield f"With {self.samples} samples {fault}. Raise samples to {enough:,} or more."
