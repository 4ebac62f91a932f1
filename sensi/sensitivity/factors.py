"""Uncertain inputs and their laws. A run holds one float64 code per factor."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from sensi.arrays import Floats
from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.schema import Schema, parse
from sensi.inputs.units import Number
from sensi.sensitivity.salib_problem import factor_specs
from sensi.sensitivity.values import (
    LARGEST_EXACT_INTEGER,
    Plain,
    Whole,
    identity,
    is_number,
    number,
    plain,
    refuse_repeats,
    whole,
)

MOST_IDS = 10_000
TAIL = 1e-9  # unbounded laws stop this far from each end, in probability
Positive = Annotated[Number, Field(gt=0)]
ExactInteger = Annotated[Whole, Field(ge=-LARGEST_EXACT_INTEGER, le=LARGEST_EXACT_INTEGER)]


class Factor(Schema):
    """An uncertain input. Run 0 takes its `nominal` value, by default the median."""

    model_config = ConfigDict(serialize_by_alias=True)  # so that a dumped law can be read again

    type: str
    nominal: Number | None = None
    group: str | None = Field(default=None, min_length=1)
    per: Any = None

    bounded: ClassVar[bool] = True
    discrete: ClassVar[bool] = False

    @property
    def ordered(self) -> bool:
        """Whether a difference of codes means anything. It doesn't for words, nor for numbers that are ids."""
        return True

    @property
    def value_count(self) -> float:
        return math.inf

    def probabilities(self) -> dict[float, float] | None:
        """By code, if a value can't be judged by its neighbours: it has no order, or a weight of its own."""
        return None

    def quantile(self, shares: Floats) -> Floats:
        """The codes below which these shares of the law lie."""
        raise NotImplementedError

    def levels(self, count: int) -> Floats:
        """Evenly spaced quantiles: from end to end, or the middles of equal shares if there are no ends."""
        steps = np.arange(count)
        return self.quantile(steps / (count - 1) if self.bounded else (steps + 0.5) / count)

    def nominal_value(self) -> Any:
        if self.nominal is not None:
            return self.nominal
        median = float(self.quantile(np.array([0.5]))[0])
        tidy = float(f"{median:.15g}")  # 0.3, not 0.30000000000000004
        low, high = self.bounds()
        return self.decode(tidy if low < tidy < high else median)

    def bounds(self) -> list[Any]:
        return [self.decode(code) for code in self.quantile(np.array([0.0, 1.0]))]

    def encode(self, value: Any) -> float:
        return number(value)

    def decode(self, code: float) -> Any:
        return float(code)

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self._check_parameters()
        self._check_nominal()
        return self

    def _check_parameters(self) -> None:
        with np.errstate(over="ignore"):
            low, high = self.bounds()
        if not math.isfinite(high - low):
            raise InputError("its values are too large to compute with. Narrow it.")

    def _check_nominal(self) -> None:
        low, high = self.bounds()
        if self.nominal is not None and not low <= self.nominal <= high:
            message = f"{self.nominal:g} is outside the range {low:g} to {high:g}. Move it, or widen the range."
            raise InputError(message, ("nominal",))


class _Between(Factor):
    low: Number
    high: Number

    def quantile(self, shares: Floats) -> Floats:
        inside = np.clip(self._inverse(shares), self.low, self.high)
        return np.where(shares <= 0, self.low, np.where(shares >= 1, self.high, inside))

    def _inverse(self, shares: Floats) -> Floats:
        raise NotImplementedError

    def bounds(self) -> list[Any]:
        return [self.low, self.high]

    def _check_parameters(self) -> None:
        if self.low >= self.high:
            fix = "Swap them." if self.low > self.high else "Put a fixed value straight into the model."
            raise InputError(f"low ({self.low:g}) must be below high ({self.high:g}). {fix}", ("low",))
        super()._check_parameters()


class Uniform(_Between):
    type: Literal["uniform"] = "uniform"

    def _inverse(self, shares: Floats) -> Floats:
        return shares * (self.high - self.low) + self.low


class LogUniform(_Between):
    type: Literal["log_uniform"] = "log_uniform"
    low: Positive

    def _inverse(self, shares: Floats) -> Floats:
        return np.exp(math.log(self.low) + shares * (math.log(self.high) - math.log(self.low)))


class Triangular(_Between):
    type: Literal["triangular"] = "triangular"
    mode: Number

    def _inverse(self, shares: Floats) -> Floats:
        width = self.high - self.low
        peak = (self.mode - self.low) / width
        rising, falling = np.sqrt(shares * peak), 1 - np.sqrt((1 - shares) * (1 - peak))
        return self.low + width * np.where(shares < peak, rising, falling)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not self.low <= self.mode <= self.high:
            raise InputError(f"the mode must lie from {self.low:g} to {self.high:g}.", ("mode",))


class TruncatedNormal(_Between):
    """`mean` and `std` are those of the normal law before it is cut at `low` and `high`."""

    type: Literal["truncated_normal"] = "truncated_normal"
    mean: Number
    std: Positive

    def _inverse(self, shares: Floats) -> Floats:
        from scipy.stats import truncnorm

        ends = (self.low - self.mean) / self.std, (self.high - self.mean) / self.std
        return truncnorm.ppf(shares, *ends, loc=self.mean, scale=self.std)


class Integer(_Between):
    """Every whole number from `low` to `high`, both included, is equally likely.

    `ordered=False` says that they are ids, so that neighbours are no more alike than any others.
    """

    type: Literal["integer"] = "integer"
    low: ExactInteger
    high: ExactInteger
    nominal: Whole | None = None
    declared_ordered: StrictBool = Field(default=True, alias="ordered")
    discrete: ClassVar[bool] = True

    @property
    def ordered(self) -> bool:
        return self.declared_ordered

    @property
    def value_count(self) -> float:
        return self.high - self.low + 1

    def probabilities(self) -> dict[float, float] | None:
        if self.declared_ordered:
            return None
        return dict.fromkeys(map(float, range(self.low, self.high + 1)), 1 / self.value_count)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not self.declared_ordered and self.value_count > MOST_IDS:
            raise InputError(f"a factor may stand for {MOST_IDS:,} ids at most. Narrow it.", ("high",))

    def _inverse(self, shares: Floats) -> Floats:
        return self.low + np.ceil(shares * (self.high - self.low + 1)) - 1

    def encode(self, value: Any) -> float:
        return float(whole(value))

    def decode(self, code: float) -> int:
        return int(code)


def normal_scores(shares: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(np.clip(shares, TAIL, 1 - TAIL))


class _Unbounded(Factor):
    bounded: ClassVar[bool] = False


class Normal(_Unbounded):
    type: Literal["normal"] = "normal"
    mean: Number
    std: Positive

    def quantile(self, shares: Floats) -> Floats:
        return normal_scores(shares) * self.std + self.mean


class LogNormal(_Unbounded):
    """Its natural logarithm is normal, with mean log(`median`) and standard deviation `log_std`."""

    type: Literal["log_normal"] = "log_normal"
    median: Positive
    log_std: Positive

    def quantile(self, shares: Floats) -> Floats:
        return self.median * np.exp(normal_scores(shares) * self.log_std)


class Weibull(_Unbounded):
    type: Literal["weibull"] = "weibull"
    shape: Positive
    scale: Positive
    low: Number = 0.0

    def quantile(self, shares: Floats) -> Floats:
        return self.low + self.scale * (-np.log1p(-np.clip(shares, TAIL, 1 - TAIL))) ** (1 / self.shape)


class Choice(Factor):
    """One of `values`, which may be any JSON. If null is among them, it is the default nominal value.

    Numbers are ordered by size, unless `ordered=False` says that they are ids.
    """

    type: Literal["choice"] = "choice"
    values: Annotated[list[Any], BeforeValidator(plain)]
    weights: list[Positive] | None = None
    nominal: Plain = None
    declared_ordered: StrictBool = Field(default=True, alias="ordered")
    discrete: ClassVar[bool] = True

    @property
    def ordered(self) -> bool:
        return self.declared_ordered and self.is_numeric

    @property
    def value_count(self) -> float:
        return len(self.values)

    def probabilities(self) -> dict[float, float] | None:
        if self.ordered and self.weights is None and len(self.values) > 2:
            return None
        weights = np.array(self.weights or [1.0] * len(self.values))
        weights /= weights.max()
        return dict(zip(self._by_code, (weights / weights.sum()).tolist(), strict=True))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether each value is its own code. Otherwise its place in `values` is."""
        numbers = all(is_number(value) and abs(value) <= LARGEST_EXACT_INTEGER for value in self.values)
        return numbers or all(isinstance(value, bool) for value in self.values)

    @cached_property
    def _by_code(self) -> dict[float, Any]:
        return {float(value if self.is_numeric else place): value for place, value in enumerate(self.values)}

    @cached_property
    def _by_value(self) -> dict[Any, float]:
        return {identity(value): code for code, value in self._by_code.items()}

    def quantile(self, shares: Floats) -> Floats:
        codes = np.array(list(self._by_code))
        order = np.argsort(codes)
        weights = np.array(self.weights or [1.0] * len(codes))[order]
        edges = np.cumsum(weights / weights.max())
        return codes[order][np.searchsorted(edges[:-1] / edges[-1], shares)]

    def nominal_value(self) -> Any:
        if self.nominal is not None or None in self.values:
            return self.decode(self.encode(self.nominal))
        return self.decode(self.quantile(np.array([0.5]))[0])

    def bounds(self) -> list[Any]:
        return plain(self.values)

    def encode(self, value: Any) -> float:
        if (code := self._by_value.get(identity(plain(value)))) is None:
            raise InputError(f"{value!r} is not one of this factor's values. {did_you_mean(value, self.values)}")
        return code

    def decode(self, code: float) -> Any:
        return plain(self._by_code[code])  # a copy, which a model is free to change

    def _check_parameters(self) -> None:
        with under("values"):
            if len(self.values) < 2:
                raise InputError("a choice needs two values or more. Put a fixed value straight into the model.")
            refuse_repeats(self.values)
        if self.weights is not None and len(self.weights) != len(self.values):
            message = f"there are {len(self.weights)} weights for {len(self.values)} values. Give one each."
            raise InputError(message, ("weights",))

    def _check_nominal(self) -> None:
        with under("nominal"):
            self.nominal_value()


FACTORS: dict[str, type[Factor]] = {
    law.model_fields["type"].default: law
    for law in (Uniform, LogUniform, Normal, TruncatedNormal, LogNormal, Triangular, Weibull, Integer, Choice)
}


def groups_of(factors: Mapping[str, Factor]) -> dict[str, list[int]]:
    """The columns of each group, in order of first appearance. A factor with no group stands alone."""
    groups: dict[str, list[int]] = {}
    for column, (name, factor) in enumerate(factors.items()):
        if factor.group and factor.group in factors and factors[factor.group].group is None:
            raise InputError(f"the group of '{name}' has the name of the factor '{factor.group}'. Rename one.")
        groups.setdefault(factor.group or name, []).append(column)
    return groups


def factors_from_salib(problem: Mapping[str, Any]) -> dict[str, Factor]:
    """The factors of a SALib problem, with its `dists` and `groups`."""
    factors = {}
    for name, spec in factor_specs(problem).items():
        with under(name):
            factors[name] = parse(FACTORS[spec["type"]], spec)
    return factors
