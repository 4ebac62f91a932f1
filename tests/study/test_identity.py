"""A store never gives old numbers for a study that has changed, and still resumes one that hasn't."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import sensi
from tests.needs import ROOT
from tests.study.specs import UNIT, failed_checks, line, on_a_line

SWEEP = {"times": [1], "factors": {"a": UNIT}, "design": {"type": "sweep", "values": {"a": [0.1]}}}
ROADS = """id,from,to,length (m),speed (km/h),name,class,demand (veh/h),exit_share,capacity (veh/h)
in,A,B,500,50,Approach,primary,600,0,1800
left,B,C,500,50,High Street,primary,0,1,1800
right,B,D,500,50,Mill Lane,tertiary,0,1,1800
"""
JUNCTIONS = "junction,x (m),y (m)\nA,0,0\nB,500,0\nC,500,500\nD,500,-500\n"


def swapped(text, one, other):
    return text.replace(one, "\0").replace(other, one).replace("\0", other)


def edit(path, change):
    path.write_text(change(path.read_text()))


def as_the_first_release_wrote_it(store):
    root = json.loads((store / "zarr.json").read_text())
    identity = root["attributes"]["identity"]
    parts = ("network", "model", "times", "factors", "design", "distance", "observed")
    root["attributes"]["identity"] = {name: identity[name] for name in parts}
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.fixture
def town(tmp_path):
    (tmp_path / "roads.csv").write_text(ROADS)
    (tmp_path / "junctions.csv").write_text(JUNCTIONS)
    return {"network": {"type": "file", "path": "roads.csv"}, "times": [200]}


@pytest.mark.slow
@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(
    ("selector", "file", "one", "other"),
    [
        ({"name": "High Street"}, "roads.csv", "High Street", "Mill Lane"),
        ({"class": "tertiary"}, "roads.csv", "Street,primary", "Street,tertiary"),
        ("upward", "junctions.csv", "500,500", "500,-500"),
    ],
)
def test_a_selector_that_comes_to_other_roads_is_another_study(run, tmp_path, town, selector, file, one, other, is_old):
    spec = town | {"model": {"type": "lwr", "closures": [{"roads": selector}]}}
    run(spec)
    edit(tmp_path / "roads.csv", lambda text: text.replace("Approach", "Avenue"))
    assert run(spec).network.roads.at["in", "name"] == "Avenue"
    if is_old:
        as_the_first_release_wrote_it(tmp_path / "study.zarr")
    edit(tmp_path / file, lambda text: swapped(text, one, other))
    with pytest.raises(sensi.InputError, match="not the same roads or junctions under the names"):
        run(spec)


@pytest.mark.slow
def test_a_function_may_read_any_name(run, tmp_path, town):
    def model(x, network, times):
        return np.repeat(network.roads["name"].eq("High Street").to_numpy(float), network.roads["cells"])[None]

    run(town | {"model": model})
    as_the_first_release_wrote_it(tmp_path / "study.zarr")
    assert run(town | {"model": model}).complete
    edit(tmp_path / "roads.csv", lambda text: swapped(text, "High Street", "Mill Lane"))
    with pytest.raises(sensi.InputError, match="different study"):
        run(town | {"model": model})


def test_other_turning_shares_are_another_study(run):
    roads = {"tail": [1, 2, 2], "head": [2, 3, 4], "length": 100, "demand": [0.1, 0, 0], "exit_share": [0, 1, 1]}

    def spec(share):
        turns = {"from_road": 0, "to_road": [1, 2], "share": [share, 1 - share]}
        return {"network": sensi.Network.from_tables(roads, turns=turns), "model": {"type": "lwr"}, "times": [60]}

    run(spec(0.5))
    with pytest.raises(sensi.InputError, match="not the same network"):
        run(spec(0.6))


RELEASED = {"function": ("0f474843d654c1af", "0e580ef5db2eee83"), "command": ("3d828e2ef30e43d4", "a52c7d2723b5fb4e")}
LEVEL = "LEVEL = 1\n"
IMPORTS = {
    "inside": ("import helper; level = helper.LEVEL", {"helper.py": LEVEL}),
    "from a package": ("from kit import deep; level = deep.LEVEL", {"kit/__init__.py": "", "kit/deep.py": LEVEL}),
    "with no __init__": ("import loose.deep; level = loose.deep.LEVEL", {"loose/deep.py": LEVEL}),
    "by way of another": ("from first import LEVEL as level", {"first.py": "from second import *", "second.py": LEVEL}),
    "relative": (
        "from near import LEVEL as level",
        {"near/__init__.py": "from .far import LEVEL", "near/far.py": LEVEL},
    ),
    "by name": ("level = importlib.import_module('helper').LEVEL", {"helper.py": LEVEL}),
    "by a computed name": ("level = importlib.import_module('hel' + str('per')).LEVEL", {"helper.py": LEVEL}),
    "by path": ("level = runpy.run_path(f'{HERE}/lib/{\"x\"}.py')['LEVEL']", {"lib/x.py": LEVEL}),
    "after moving the path": (
        "sys.path.insert(0, f'{HERE}/lib'); from away import LEVEL as level",
        {"lib/away.py": LEVEL},
    ),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.slow
@pytest.mark.parametrize("way", IMPORTS)
def test_an_edited_import_is_noticed_and_a_worker_forgets_the_old_one(run, tmp_path, monkeypatch, way):
    statement, files = IMPORTS[way]
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    model = f"import importlib, runpy, sys\nHERE = {str(tmp_path)!r}\ndef run(x, network, times):\n    {statement}\n"
    write(tmp_path, files | {"model.py": model + "    return [[level, x['a']]]"})
    spec = SWEEP | {"network": line(2, 2), "model": {"type": "python", "function": "model:run"}}
    assert run(spec).fields[0, 0, 0] == 1
    assert run(spec).complete
    (tmp_path / list(files)[-1]).write_text("LEVEL = 2\n")
    with pytest.raises(sensi.InputError, match="code has changed in "):
        run(spec)
    assert run(spec, "new.zarr").fields[0, 0, 0] == 2


@pytest.mark.slow
@pytest.mark.parametrize(("place", "file"), [("HERE.parent", "up.py"), ("HERE / '..' / 'common'", "common/aside.py")])
def test_an_import_from_outside_the_specs_folder_is_followed(run, tmp_path, monkeypatch, place, file):
    monkeypatch.setattr("sys.path", list(sys.path))
    model = f"""import pathlib, sys
HERE = pathlib.Path(__file__).parent
def run(x, n, t):
    sys.path.append(str({place}))
    from {Path(file).stem} import LEVEL
    return [[LEVEL, 1]]"""
    write(tmp_path, {"study/model.py": model, file: LEVEL})
    spec = SWEEP | {"network": line(2, 2), "model": {"type": "python", "function": "model:run"}}
    run(sensi.Study.from_dict(spec, tmp_path / "study"))
    (tmp_path / file).write_text("LEVEL = 2\n")
    with pytest.raises(sensi.InputError, match=f"changed in {Path(file).stem}"):
        run(sensi.Study.from_dict(spec, tmp_path / "study"))
    assert run(sensi.Study.from_dict(spec, tmp_path / "study"), "new.zarr").fields[0, 0, 0] == 2


@pytest.mark.slow
def test_a_module_that_appears_or_goes_is_a_change(run, tmp_path):
    model = "def run(x, n, t):\n try: from local import LEVEL\n except ImportError: LEVEL = 5\n return [[LEVEL, 1]]"
    write(tmp_path, {"model.py": model})
    spec = SWEEP | {"network": line(2, 2), "model": {"type": "python", "function": "model:run"}}
    run(spec, "without.zarr")
    write(tmp_path, {"local.py": LEVEL})
    assert run(spec, "with.zarr").fields[0, 0, 0] == 1
    with pytest.raises(sensi.InputError, match="changed in local"):
        run(spec, "without.zarr")
    (tmp_path / "local.py").unlink()
    with pytest.raises(sensi.InputError, match="changed in local"):
        run(spec, "with.zarr")
    assert run(spec, "again.zarr").fields[0, 0, 0] == 5


@pytest.mark.slow
def test_an_older_store_that_took_ids_for_numbers_says_so(run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sensi.models.factors.standing_for_ids", lambda rules: set())
        patch.setattr("sensi.traffic.scenario.scenario.Scenario.check_choices", lambda self, runs: None)
        result = run(sensi.Study.from_file(ROOT / "tests/faults/conclusions/morris-skips-values/study.yaml"))
    assert "“road” stands for ids" in failed_checks(result)["Design"]


@pytest.mark.slow
def test_a_file_that_the_model_never_imports_may_change(run, tmp_path):
    model = "def run(x, n, t):\n    import json\n    return [[1, 1]]\nif __name__ == '__main__':\n    import plots"
    write(tmp_path, {"model.py": model, "plots.py": LEVEL})
    spec = SWEEP | {"network": line(2, 2), "model": {"type": "python", "function": "model:run"}}
    run(spec)
    (tmp_path / "plots.py").write_text("")
    assert run(spec).complete


WRITER = "import helper\nopen('density.csv', 'w').write(f'{helper.LEVEL},1')\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "edited"),
    [
        (["{python}", "program.py", "settings.txt"], "program.py"),
        (["{python}", "program.py", "settings.txt"], "settings.txt"),
        (["{python}", "program.py"], "helper.py"),
        (["{python}", "HERE/program.py"], "helper.py"),
        (["sh", "start.sh", "{python}"], "helper.py"),
        (["sh", "-c", "{python} HERE/program.py > out"], "helper.py"),
        (["env", "PYTHONPATH=HERE", "{python}", "-m", "program"], "helper.py"),
        (["sh", "wrap.sh", "{python}"], "helper.py"),
    ],
)
def test_a_commands_files_are_part_of_the_study(run, tmp_path, words, edited):
    start = '"$1" "$(dirname "$0")/program.py"\n'
    write(tmp_path, {"program.py": WRITER, "helper.py": LEVEL, "settings.txt": "1\n", "start.sh": start})
    write(tmp_path, {"wrap.sh": 'D=$(dirname "$0"); $D/sim "$1"', "sim": f"#!/bin/sh\n{start}", "log.txt": ""})
    (tmp_path / "sim").chmod(0o755)
    command = [word.replace("HERE", str(tmp_path)) for word in [*words, "HERE/log.txt"]]
    spec = SWEEP | {"network": line(2, 2), "model": {"type": "command", "command": command}}
    run(spec)
    (tmp_path / "log.txt").write_text("a command may write to a file of its own")
    assert run(spec).complete
    edit(tmp_path / edited, lambda text: text + "# changed\n")
    with pytest.raises(sensi.InputError, match="code has changed"):
        run(spec)


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"type": "lwr"}, {"type": "python", "function": lambda x, n, t: np.ones((1, 80))}])
def test_a_version_covers_the_rest(run, model):
    def spec(version):
        return {"network": {"type": "manhattan", "size": 2}, "model": model | {"version": version}, "times": [1]}

    run(spec("2d"))
    assert run(spec("2d")).complete
    for other in ("3d", 2, None):
        with pytest.raises(sensi.InputError, match="not the same version of the model"):
            run(spec(other))


def test_a_store_of_another_scheme_is_refused(run, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stores/format-1.zarr", tmp_path / "study.zarr")
    monkeypatch.setattr("sensi.models.lwr.SCHEME", 2)
    with pytest.raises(sensi.InputError, match="numerical scheme"):
        run(sensi.Study.from_file(ROOT / "tests/stores/format-1.yaml"))


@pytest.mark.slow
def test_this_scheme_gives_the_numbers_of_the_stores_that_it_resumes(run):
    """If this fails on purpose, raise SCHEME in sensi/traffic/model.py."""
    old = sensi.open_result(ROOT / "tests/stores/format-1.zarr")
    new = run(sensi.Study.from_file(ROOT / "tests/stores/format-1.yaml"))
    np.testing.assert_allclose(new.fields, old.fields, rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(new.outputs.to_array(), old.outputs.to_array(), rtol=1e-10, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["function", "command"])
def test_own_models_keep_the_hashes_of_the_first_release(run, tmp_path, kind):
    """The expected hashes were written by commit 16bd027."""
    write(tmp_path, {"program.py": WRITER, "helper.py": LEVEL})
    write(tmp_path, {"model.py": "def run(x, network, times):\n    import helper\n    return [[helper.LEVEL, 1]]\n"})
    models = {
        "function": {"type": "python", "function": "model:run"},
        "command": {"type": "command", "command": ["{python}", "program.py"]},
    }
    spec = SWEEP | {"network": line(2, 2), "model": models[kind]}
    record = run(spec).record
    assert (record["identity"]["model"], record["code"][:16]) == RELEASED[kind]
    as_the_first_release_wrote_it(tmp_path / "study.zarr")
    assert "didn't watch all the files" in " ".join(run(spec).notes)
    (tmp_path / "helper.py").write_text("LEVEL = 2\n")
    with pytest.raises(sensi.InputError, match="changed in helper"):
        run(spec)


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout", [{"zarr_format": 2}, {"zarr_format": 3}, {"shards": (2, 1, 30), "chunks": (1, 1, 15)}]
)
def test_a_missing_chunk_of_ready_fields_gets_a_warning(run, tmp_path, layout):
    spec = on_a_line(None, {"a": UNIT}) | {"model": {"type": "fields", "path": "fields.zarr"}}
    spec["design"] = {"type": "table", "path": "runs.csv"}
    (tmp_path / "runs.csv").write_text("a\n" + "\n".join(str(row / 20) for row in range(20)))
    data = 1 + np.random.default_rng(0).random((20, 1, 30))
    zarr.create_array(tmp_path / "fields.zarr", data=data, **{"chunks": (2, 1, 30)} | layout)
    assert "Missing chunks" not in failed_checks(run(spec, "whole.zarr"))
    (tmp_path / "fields.zarr" / ("3.0.0" if layout.get("zarr_format") == 2 else "c/3/0/0")).unlink()
    assert "missing 1 of its 10 chunks" in str(sensi.Study.from_dict(spec, tmp_path).check())
    result = run(spec)
    assert "rows 7, 8." in failed_checks(result)["Missing chunks"]
    assert failed_checks(result)["Missing chunks"] in result.notes


@pytest.mark.slow
def test_a_set_of_sets_counts_as_code_but_not_against_a_store_that_left_it_out(run, tmp_path):
    def spec(letters):
        routes = {frozenset(letters)}
        return on_a_line(lambda values: values["a"] * len(routes), {"a": UNIT}, samples=2)

    run(spec("ab"))
    with pytest.raises(sensi.InputError, match="code has changed"):
        run(spec("ac"))
    root = json.loads((file := tmp_path / "study.zarr/zarr.json").read_text())
    root["attributes"]["code"], _ = root["attributes"]["code"].split(":")
    file.write_text(json.dumps(root))
    assert run(spec("ab")).complete
