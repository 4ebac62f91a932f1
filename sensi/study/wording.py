"""Amounts as people say them."""

import math
from collections.abc import Iterable


def duration(seconds: float) -> str:
    for limit, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds / 86400:,.0f} days"


def size(count: float) -> str:
    for power, unit in ((12, "TB"), (9, "GB"), (6, "MB")):
        if count >= 10**power:
            return f"{count / 10**power:,.1f} {unit}"
    return f"{count / 1000:.0f} kB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def decimals_for(values: Iterable[float]) -> int:
    """As many as give the largest value three significant digits, and a share of 1 three decimals."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return 3 if largest == 0 or 0.1 <= largest < 2 else min(15, max(0, 2 - math.floor(math.log10(largest))))


def interval(value: float, low: float, high: float, decimals: int) -> str:
    if math.isnan(value):
        return "no variation"
    return f"{value:z.{decimals}f}" + (f" [{low:z.{decimals}f}, {high:z.{decimals}f}]" if low != high else "")
