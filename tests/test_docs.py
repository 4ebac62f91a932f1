"""The examples in the README and the manual, and their links."""

import re
import shlex
import shutil

import pytest

import sensi
from sensi.inputs.yamlfile import parse_yaml
from tests.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|yaml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, cli, tmp_path):
    for folder in ("studies", "deploy"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    names = {"__name__": "example"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for program, *arguments in filter(None, (shlex.split(line, comments=True) for line in text.splitlines())):
                status, _, errors = cli(*arguments)
                assert (program, status) == ("sensi", 0), errors
        elif not text.startswith("design:") and "network" in (spec := parse_yaml(text, page.name).data):
            assert sensi.Study.from_dict(spec).check().runs > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
