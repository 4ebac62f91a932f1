"""Every public name says what it is, lists its arguments, and has an example that runs.

An example runs in a folder of its own, with `sensi` imported. The folder holds `studies/`, and the stores that
`sensi run` makes of quickstart.yaml, closures.yaml and town/bypass.yaml there, and of the example corridor.
"""

import doctest
import inspect
import re
import shutil
from functools import cached_property

import pytest
from pydantic import BaseModel

import sensi
from sensi.study.starters.write import write_starter
from tests.needs import ROOT


def members(kind):
    """The public methods and properties, each in every class of Sensi's that defines it."""
    for owner in kind.__mro__:
        for name, member in vars(owner).items():
            if owner.__module__.startswith("sensi.") and not name.startswith(("_", "model_")):
                found = member.func if isinstance(member, cached_property) else getattr(owner, name)
                if isinstance(member, property | cached_property):
                    yield f"{owner.__name__}.{name}", found, False
                elif inspect.isroutine(found):
                    yield f"{owner.__name__}.{name}", found, True


def public_names():
    """Each name, its object, and whether it is called."""
    names = {name: getattr(sensi, name) for name in sensi.__all__ if name != "__version__"}
    names |= {f"plot.{name}": getattr(sensi.plot, name) for name in sensi.plot.__all__}
    for name, one in names.items():
        yield name, one, callable(one)
        if inspect.isclass(one):
            yield from members(one)


def docstring(one):
    """A method may inherit its docstring, but a class may not."""
    return inspect.cleandoc(one.__doc__ or "") if inspect.isclass(one) else inspect.getdoc(one) or ""


def arguments(one):
    if inspect.isclass(one) and issubclass(one, BaseModel):
        return {field.alias or name for name, field in one.model_fields.items()} - {"type"}
    if inspect.isclass(one) and not inspect.isfunction(one.__init__):
        return set()
    return {name for name in inspect.signature(one).parameters if not name.startswith("_")} - {"self"}


def listed_arguments(text):
    """Those on a line of their own, or at the start of one, as in `a: ...` and `a, b: ...`."""
    entries = re.findall(r"^ *((?:\**\w+, )*\**\w+) *(?::|$)", text, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(entries)))


def examples(name, one):
    return doctest.DocTestParser().get_doctest(docstring(one), {"sensi": sensi}, name, None, 0)


PUBLIC = {name: one for name, one, _ in public_names()}
CALLED = sorted({name for name, _, is_called in public_names() if is_called})
# An inherited example is run once.
WITH_EXAMPLES = sorted({docstring(one): name for name, one in PUBLIC.items() if ">>>" in docstring(one)}.values())


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(ROOT / "studies", folder / "studies")
    few = {"design.samples": 16}
    for name, smaller in {
        "quickstart": few,
        "closures": {"network.size": 3},
        "town/bypass": few | {"store.fields": "none"},
    }.items():
        study = sensi.Study.from_file(folder / f"studies/{name}.yaml", smaller)
        study.run(folder / f"{name.rpartition('/')[2]}.zarr", client=client, progress=False)
    write_starter(folder / "corridor.yaml", folder / "studies/corridor/detectors.csv", {})
    corridor = sensi.Study.from_file(folder / "corridor.yaml", {"design.samples": 32, "design.rounds": 1})
    corridor.run(folder / "corridor.zarr", client=client, progress=False)
    return folder


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_it_says_what_it_is(name):
    assert re.match(r"[^>].*\.$", docstring(PUBLIC[name]).partition("\n")[0]), "The first line must be a sentence."


@pytest.mark.parametrize("name", CALLED)
def test_it_lists_its_arguments(name):
    assert not arguments(PUBLIC[name]) - listed_arguments(docstring(PUBLIC[name]))


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"plot"}))
def test_it_has_an_example(name):
    assert any(doctest.SKIP not in example.options for example in examples(name, PUBLIC[name]).examples)


@pytest.mark.slow
@pytest.mark.usefixtures("cli")  # which works in the test's folder, on the tests' cluster
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_its_example_runs(name, folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    assert not runner.run(examples(name, PUBLIC[name]), out=report.append).failed, "".join(report)
