"""Numbers as spreadsheets write them: with a decimal point or comma, and marks between thousands."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(
    r"([-+]?[\d.,](?:[\d.,]|['\u2019 \u00a0\u202f](?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL
)
_SPACERS = str.maketrans("", "", "'\u2019 \u00a0\u202f")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,800: a thousand and more, or less than two?
_WRITTEN_WITH = {
    ".": re.compile(r"[-+]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:(?:[1-9]\d{0,2}(?:\.\d{3})+|\d+),?\d*|,\d+)(?:[eE][-+]?\d+)?"),
}


def split_number(cell: str) -> tuple[str, str] | None:
    """A cell's digits and its unit."""
    match = _NUMBER.fullmatch(cell.replace("\u2212", "-"))
    return (match[1].translate(_SPACERS), match[2]) if match else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some of these cells can only be using for decimals."""
    marks: set[str] = set()
    for cell in cells:
        if ("," in cell or "." in cell) and (parts := split_number(cell)) and not _EITHER.fullmatch(parts[0]):
            fitting = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(parts[0])]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def to_float(digits: str, mark: str | None) -> float:
    """Raises ValueError, with the cause, if the digits don't suit the decimal mark or it is needed and unknown."""
    if mark is None and _EITHER.fullmatch(digits):
        whole = re.sub("[.,]", "", digits)
        raise ValueError(f"could mean {whole} or {digits.replace(',', '.')}. Write {whole}, or {digits}0")
    mark = mark or ("," if "," in digits else ".")
    if not _WRITTEN_WITH[mark].fullmatch(digits):
        raise ValueError(f"is not a number with '{mark}' for decimals. Use one decimal mark throughout")
    return float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
