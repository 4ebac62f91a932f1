"""The manual's pages, as the steps that a reader takes."""

import re
import shlex
from typing import NamedTuple

from tests.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_STEP = re.compile(r"(?:Save \w+ as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```|^> ([^\n]*)", re.MULTILINE | re.DOTALL)


class Step(NamedTuple):
    kind: str  # a block's language, or "quote"
    text: str
    file: str = ""  # that the reader is told to save it as


def steps(page):
    found = _STEP.findall(page.read_text())
    return [Step(language or "quote", text or quote, file) for file, language, text, quote in found]


def commands(step):
    """The arguments of each. A block marked `sh` has only Sensi's own; others go in one marked `console`."""
    lines = filter(None, (shlex.split(line, comments=True) for line in step.text.splitlines() if step.kind == "sh"))
    for program, *arguments in lines:
        assert program == "sensi"
        yield arguments
