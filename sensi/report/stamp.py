"""A report's last line says what it was made from, so that one that is up to date needn't be drawn again."""

from contextlib import suppress
from pathlib import Path

from sensi.store.files import checksum, to_json
from sensi.study.result import Result

_SOURCE = Path(__file__).parents[1]
_KINDS = (".py", ".html", ".css", ".js")


def stamp(result: Result, page: str) -> str:
    """It changes with the page, the study, its repeats, and Sensi's own code."""
    records = to_json([one.record for one in (result, *result.repeats.values())])
    code = [file.read_bytes() for file in sorted(_SOURCE.rglob("*")) if file.suffix in _KINDS]
    return f"\n<!-- {checksum(page.encode(), records, *code)} -->"


def is_report_of(result: Result, path: Path) -> bool:
    with suppress(OSError, ValueError):
        text = path.read_text(encoding="utf-8") if path.is_file() else ""  # a pipe would block
        page = text.rpartition("\n")[0]
        return bool(page) and text == page + stamp(result, page)
    return False
