"""Amounts as people say them."""

import json
import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np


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


def paragraph(text: str) -> str:
    return textwrap.fill(text, 110, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def shown(value: Any) -> str:
    """A factor's value, as a spec would have it."""
    value = value.item() if isinstance(value, np.generic) else value
    return f"{value:.4g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)


def amount(value: float, digits: int = 2) -> str:
    """To so many significant digits, and never with an exponent."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded)))) if rounded else 0}f}"


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):,g} %"


def chance(share: float, low: float = math.nan, high: float = math.nan) -> str:
    """Such as "23 % (18 to 29 %)". Only 0 and 1 read as none and all; NaN is a share that lies in the interval."""

    def whole(value: float) -> str:
        return f"{100 * value:.{0 if value in (0, 1) or 0.005 < value < 0.995 else 1}f}"

    interval = f"{whole(low)} to {whole(high)} %"
    return (
        f"anything from {interval}" if math.isnan(share) else f"{whole(share)} %" + f" ({interval})" * bool(low < high)
    )


def decimals_for(values: Iterable[float]) -> int:
    """As many as give the largest value three significant digits, and a share of 1 three decimals."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return 3 if largest == 0 or 0.1 <= largest < 2 else min(15, max(0, 2 - math.floor(math.log10(largest))))


def interval(value: float, low: float, high: float, decimals: int) -> str:
    if math.isnan(value):
        return "no variation"
    return f"{value:z.{decimals}f}" + (f" [{low:z.{decimals}f}, {high:z.{decimals}f}]" if low != high else "")
