"""SALib's problem dicts, whose `bounds` mean something else for each of its `dists`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.units import quantity
from sensi.sensitivity.values import plain, refuse_repeats


def _triangular(*bounds: float) -> dict[str, float]:
    low, high, peak = bounds if len(bounds) == 3 else (0.0, *bounds)
    if not 0 <= peak <= 1:
        raise InputError(f"SALib gives the peak as a share of the range, from 0 to 1, got {peak:g}.")
    return {"low": low, "high": high, "mode": min(low + peak * (high - low), high)}


def _log_normal(mean: float, std: float) -> dict[str, float]:
    if abs(mean) > 700:
        raise InputError(f"SALib takes the mean of the logarithm here, which can't be {mean:g}.")
    return {"median": math.exp(mean), "log_std": std}


def _named(*keys: str) -> Callable[..., dict[str, float]]:
    return lambda *bounds: dict(zip(keys, bounds, strict=False))


# SALib's name -> our type, the numbers of bounds that it takes, and their meaning
_DISTS: dict[str, tuple[str, tuple[int, ...], Callable[..., dict[str, float]]]] = {
    "unif": ("uniform", (2,), _named("low", "high")),
    "logunif": ("log_uniform", (2,), _named("low", "high")),
    "norm": ("normal", (2,), _named("mean", "std")),
    "truncnorm": ("truncated_normal", (4,), _named("low", "high", "mean", "std")),
    "lognorm": ("log_normal", (2,), _log_normal),
    "triang": ("triangular", (3, 2), _triangular),
    "weibull": ("weibull", (2, 3), _named("shape", "scale", "low")),
}


def factor_specs(problem: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each factor as a spec would declare it."""
    names = [str(name) for name in _column(problem, "names")]
    with under("names"):
        refuse_repeats(names)
    if problem.get("num_vars", len(names)) != len(names):
        raise InputError(f"this is {problem['num_vars']}, but there are {len(names)} names.", ("num_vars",))
    bounds = _column(problem, "bounds", len(names))
    dists = _column(problem, "dists", len(names), ["unif"] * len(names))
    groups = [str(group) for group in _column(problem, "groups", len(names), names)]
    specs = {}
    for place, (name, numbers, dist, group) in enumerate(zip(names, bounds, dists, groups, strict=True)):
        if str(dist) not in _DISTS:
            raise InputError(f"unknown distribution {dist!r}. {did_you_mean(dist, _DISTS)}", ("dists", place))
        kind, counts, parameters = _DISTS[dist]
        with under("bounds", place):
            if not isinstance(numbers, list) or len(numbers) not in counts:
                raise InputError(f"'{dist}' takes a list of {counts[0]} numbers, got {numbers!r}.")
            specs[name] = {"type": kind, **parameters(*map(quantity, numbers))}
        if group != name or groups.count(group) > 1:
            specs[name]["group"] = group
    return specs


def _column(problem: Mapping[str, Any], key: str, count: int | None = None, default: Any = None) -> list[Any]:
    with under(key):
        column = plain(problem.get(key)) or default
        if not isinstance(column, list) or len(column) != (count or len(column)):
            raise InputError("a SALib problem needs a list here, with one entry per factor.")
    return column
