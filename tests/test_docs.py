"""The README and the manual, followed as a reader would, and their links."""

import html
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

import sensi
from sensi.inputs.yamlfile import parse_yaml
from tests.manual import PAGES, commands, steps
from tests.needs import ROOT, missing

TUTORIAL = ROOT / "docs/tutorial.md"
WITH_EXAMPLES = [page for page in PAGES if {step.kind for step in steps(page)} & {"sh", "python", "yaml"}]


def name_of(page):
    return str(page.relative_to(ROOT))


def follow(page, cli):
    """Gives each step, with what the last commands printed."""
    names, printed = {"__name__": "example"}, ""
    for step in steps(page):
        if step.file:
            Path(step.file).write_text(step.text)
        elif step.kind == "python":
            exec(compile(step.text, page.name, "exec"), names)
        elif step.kind == "sh":
            done = [cli(*arguments) for arguments in commands(step)]
            assert [status for status, _, _ in done] == [0] * len(done), done
            printed = "".join(output for _, output, _ in done)
            for name in re.findall(r"Failed check, (.*?):", printed) if page.parent.name == "guides" else ():
                assert f'It fails the check "{name.capitalize()}"' in page.read_text()
        elif step.kind == "yaml" and re.search(r"^network:", step.text, re.MULTILINE):
            assert sensi.Study.from_dict(parse_yaml(step.text, page.name).data).check().runs > 1
        yield step, printed


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if page != TUTORIAL], ids=name_of)
def test_the_examples_run(page, cli, tmp_path):
    for folder in ("studies", "deploy"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    assert list(follow(page, cli))


@pytest.mark.slow
def test_the_tutorial_works_in_an_empty_folder_and_shows_what_it_says(cli):
    shown = set()
    for step, printed in follow(TUTORIAL, cli):
        assert "Failed check" not in printed
        if step.kind == "quote":
            assert step.text in html.unescape(Path(printed.rpartition("Report: ")[2].strip()).read_text())
        elif step.kind in ("text", "yaml") and not step.file:
            assert step.text in (printed if step.kind == "text" else Path("study.yaml").read_text())
        shown.add(step.kind)
    assert shown == {"sh", "yaml", "text", "quote"}


@pytest.mark.slow
def test_the_notebook_runs_and_ends_as_the_tutorial_does(tmp_path):
    find_spec("nbclient") or missing("needs the extra docs")
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    before, after = re.findall(r"is best or tied in (\d+) %", TUTORIAL.read_text())
    assert outputs[-1].text == f"Before the counts: {before}%. After them: {after}%.\n"
    assert sum("image/png" in output.get("data", ()) for output in outputs) == str(notebook.cells).count("sensi.plot.")


def test_the_index_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((\S+\.md)\)", (ROOT / "docs/index.md").read_text(), re.MULTILINE)
    assert sorted(ROOT / "docs" / name for name in [*listed, "index.md"]) == sorted(PAGES[1:])


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (?:sensi\.)?(\w+)", (ROOT / "docs/reference.md").read_text(), re.MULTILINE)
    assert sorted([*listed, "__version__"]) == sorted(sensi.__all__)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
