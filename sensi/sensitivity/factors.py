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
from sensi.inputs.units import Number, is_number, quantity
from sensi.sensitivity.salib_problem import factor_specs
from sensi.sensitivity.values import Plain, Whole, identity, plain, refuse_repeats, whole

LARGEST_EXACT_INTEGER = 2**53
MOST_IDS = 10_000
TAIL = 1e-9  # unbounded laws stop this far from each end, in probability
Positive = Annotated[Number, Field(gt=0)]
ExactInteger = Annotated[Whole, Field(ge=-LARGEST_EXACT_INTEGER, le=LARGEST_EXACT_INTEGER)]


class Factor(Schema):
    """An uncertain input and its law of probability.

    A run holds a float64 code for each factor: a number is its own code, and any other value has its place in a list.
    """

    model_config = ConfigDict(serialize_by_alias=True)  # so that a dumped law can be read again

    type: str
    nominal: Number | None = None
    group: str | None = Field(default=None, min_length=1)
    per: Any = None

    bounded: ClassVar[bool] = False
    discrete: ClassVar[bool] = False

    @property
    def ordered(self) -> bool:
        """Whether a difference of codes means anything. It doesn't for words, nor for numbers that are ids.

        >>> sensi.Choice(values=["dry", "wet"]).ordered
        False
        """
        return True

    @property
    def _value_count(self) -> float:
        """How many values it can take; infinite for a continuous law."""
        return math.inf

    def _probabilities(self) -> dict[float, float] | None:
        """The probability of each code, if a value can't be judged by its neighbours; otherwise None.

        That is so where values have no order or have weights of their own, and for a choice of two.
        """
        return None

    def quantile(self, shares: Floats) -> Floats:
        """The codes below which given shares of the law lie: its inverse distribution function.

        Args:
            shares: An array of any shape, from 0 to 1. The result has the same shape.

        >>> import numpy as np
        >>> sensi.Uniform(low=10, high=20).quantile(np.array([0.1, 0.5]))
        array([11., 15.])
        """
        raise NotImplementedError

    def levels(self, count: int) -> Floats:
        """Evenly spaced quantiles, as codes: from end to end, or the middles of equal shares if there are no ends.

        Args:
            count: How many; 2 or more.

        >>> sensi.Uniform(low=10, high=20).levels(3)
        array([10., 15., 20.])
        """
        steps = np.arange(count)
        return self.quantile(steps / (count - 1) if self.bounded else (steps + 0.5) / count)

    def nominal_value(self) -> Any:
        """The value in run 0: `nominal` if it was given, and otherwise the median.

        >>> sensi.Uniform(low=0.2, high=0.4).nominal_value()
        0.3
        """
        if self.nominal is not None:
            return self.nominal
        median = float(self.quantile(np.array([0.5]))[0])
        tidy = float(f"{median:.15g}")  # 0.3, not 0.30000000000000004
        low, high = self.bounds()
        return self.decode(tidy if low < tidy < high else median)

    def bounds(self) -> list[Any]:
        """The values over which a model must be valid: the lowest and the highest, or all those of a choice.

        >>> [round(value) for value in sensi.Normal(mean=0, std=1).bounds()]
        [-6, 6]
        """
        return [self.decode(code) for code in self.quantile(np.array([0.0, 1.0]))]

    def encode(self, value: Any) -> float:
        """The code that stands for a value in a run.

        Args:
            value: One of the factor's values.

        >>> sensi.Choice(values=["dry", "wet"]).encode("wet")
        1.0
        """
        return quantity(value)

    def decode(self, code: float) -> Any:
        """The value that a code stands for.

        Args:
            code: As from `encode` or `quantile`.

        >>> sensi.Choice(values=["dry", "wet"]).decode(1.0)
        'wet'
        """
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
    bounded = True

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
    """A factor that is equally likely anywhere between two numbers.

    Args:
        low: The least value, in the unit of what the factor stands for: metres, seconds and vehicles.
        high: The greatest value.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> sensi.Uniform(low=0.2, high=0.4).nominal_value()
    0.3
    """

    type: Literal["uniform"] = "uniform"

    def _inverse(self, shares: Floats) -> Floats:
        return shares * (self.high - self.low) + self.low


class LogUniform(_Between):
    """A factor whose logarithm is uniform, for a scale that is known only to within some ratio.

    Args:
        low: The least value, above 0, in the unit of what the factor stands for.
        high: The greatest value.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> sensi.LogUniform(low=0.5, high=2).nominal_value()
    1.0
    """

    type: Literal["log_uniform"] = "log_uniform"
    low: Positive

    def _inverse(self, shares: Floats) -> Floats:
        return np.exp(math.log(self.low) + shares * (math.log(self.high) - math.log(self.low)))


class Triangular(_Between):
    """A factor whose density rises straight from its least value to its likeliest, and falls to its greatest.

    Args:
        low: The least value, in the unit of what the factor stands for.
        mode: The likeliest value.
        high: The greatest value.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> sensi.Triangular(low=0.8, mode=1, high=1.3).bounds()
    [0.8, 1.3]
    """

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
    """A factor with a normal law that is cut off at both ends.

    Args:
        mean: That of the normal law before the cut, in the unit of what the factor stands for.
        std: Its standard deviation before the cut.
        low: The least value.
        high: The greatest value.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> sensi.TruncatedNormal(mean=1, std=0.2, low=0.5, high=1.5).bounds()
    [0.5, 1.5]
    """

    type: Literal["truncated_normal"] = "truncated_normal"
    mean: Number
    std: Positive

    def _inverse(self, shares: Floats) -> Floats:
        from scipy.stats import truncnorm

        ends = (self.low - self.mean) / self.std, (self.high - self.mean) / self.std
        return truncnorm.ppf(shares, *ends, loc=self.mean, scale=self.std)


class Integer(_Between):
    """A factor for which every whole number in a range is equally likely.

    Args:
        low: The least value.
        high: The greatest value, which is included.
        ordered: False says that the numbers are ids, so that neighbours are no more alike than any others.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> sensi.Integer(low=1, high=3).levels(3)
    array([1., 2., 3.])
    """

    type: Literal["integer"] = "integer"
    low: ExactInteger
    high: ExactInteger
    nominal: Whole | None = None
    declared_ordered: StrictBool = Field(default=True, alias="ordered")
    discrete = True

    @property
    def ordered(self) -> bool:
        return self.declared_ordered

    @property
    def _value_count(self) -> float:
        return self.high - self.low + 1

    def _probabilities(self) -> dict[float, float] | None:
        if self.declared_ordered:
            return None
        return dict.fromkeys(map(float, range(self.low, self.high + 1)), 1 / self._value_count)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not self.declared_ordered and self._value_count > MOST_IDS:
            raise InputError(f"a factor may stand for {MOST_IDS:,} ids at most. Narrow it.", ("high",))

    def _inverse(self, shares: Floats) -> Floats:
        return self.low + np.ceil(shares * self._value_count) - 1

    def encode(self, value: Any) -> float:
        return float(whole(value))

    def decode(self, code: float) -> int:
        return int(code)


def normal_scores(shares: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(np.clip(shares, TAIL, 1 - TAIL))


class Normal(Factor):
    """A factor with a normal law. It is sampled, and the model must be valid, to six standard deviations.

    Args:
        mean: The mean, in the unit of what the factor stands for.
        std: The standard deviation, in the same unit.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> [round(value, 2) for value in sensi.Normal(mean=0.25, std=0.01).bounds()]
    [0.19, 0.31]
    """

    type: Literal["normal"] = "normal"
    mean: Number
    std: Positive

    def quantile(self, shares: Floats) -> Floats:
        return normal_scores(shares) * self.std + self.mean


class LogNormal(Factor):
    """A factor whose logarithm is normal. It is sampled to six standard deviations of that.

    Args:
        median: The median, above 0, in the unit of what the factor stands for.
        log_std: The standard deviation of the natural logarithm.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> sensi.LogNormal(median=600, log_std=0.5).nominal_value()
    600.0
    """

    type: Literal["log_normal"] = "log_normal"
    median: Positive
    log_std: Positive

    def quantile(self, shares: Floats) -> Floats:
        return self.median * np.exp(normal_scores(shares) * self.log_std)


class Weibull(Factor):
    """A factor with Weibull's law: it exceeds x with probability exp(-((x - low) / scale) ** shape).

    Args:
        shape: The exponent, above 0; 1 gives the exponential law.
        scale: Above 0, in the unit of what the factor stands for.
        low: The least value, in the same unit.
        nominal: The value in run 0; by default the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> round(sensi.Weibull(shape=1, scale=100).nominal_value(), 1)
    69.3
    """

    type: Literal["weibull"] = "weibull"
    shape: Positive
    scale: Positive
    low: Number = 0.0

    def quantile(self, shares: Floats) -> Floats:
        return self.low + self.scale * (-np.log1p(-np.clip(shares, TAIL, 1 - TAIL))) ** (1 / self.shape)


class Choice(Factor):
    """A factor that takes one of a list of values, such as roads, plans, or false and true.

    Args:
        values: Two or more, which may be any JSON. `True` is not `1`.
        weights: A number above 0 for each value, in proportion to its probability; by default all equal.
        ordered: Numbers are ordered by size, unless False says that they are ids.
        nominal: The value in run 0; by default None if that is a value, and otherwise the median.
        group: Factors with the same group are redrawn together, and get one index.
        per: "junction", "road", "origin" or "destination" for a factor at each, or such as `{"roads": "entries"}`.

    >>> sensi.Choice(values=["dry", "wet", "snow"], weights=[7, 2, 1]).nominal_value()
    'dry'
    """

    type: Literal["choice"] = "choice"
    values: Annotated[list[Any], BeforeValidator(plain)]
    weights: list[Positive] | None = None
    nominal: Plain = None
    declared_ordered: StrictBool = Field(default=True, alias="ordered")
    bounded = True
    discrete = True

    @property
    def ordered(self) -> bool:
        return self.declared_ordered and self._is_numeric

    @property
    def _value_count(self) -> float:
        return len(self.values)

    def _probabilities(self) -> dict[float, float] | None:
        if self.ordered and self.weights is None and len(self.values) > 2:
            return None
        weights = np.array(self.weights or [1.0] * len(self.values))
        weights /= weights.max()
        return dict(zip(self._by_code, (weights / weights.sum()).tolist(), strict=True))

    @cached_property
    def _is_numeric(self) -> bool:
        """Whether each value is its own code. Otherwise its place in `values` is."""
        numbers = all(is_number(value) and abs(value) <= LARGEST_EXACT_INTEGER for value in self.values)
        return numbers or all(isinstance(value, bool) for value in self.values)

    @cached_property
    def _by_code(self) -> dict[float, Any]:
        return {float(value if self._is_numeric else place): value for place, value in enumerate(self.values)}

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
    """The factors of a SALib problem, by name.

    Args:
        problem: A mapping with `names` and `bounds`, and optionally `dists` and `groups`: an entry per factor in each.

    >>> problem = {"names": ["load", "speed"], "bounds": [[0.8, 1.2], [14, 1]], "dists": ["unif", "norm"]}
    >>> sensi.factors_from_salib(problem)["speed"] == sensi.Normal(mean=14, std=1)
    True
    """
    factors = {}
    for name, spec in factor_specs(problem).items():
        with under(name):
            factors[name] = parse(FACTORS[spec["type"]], spec)
    return factors
