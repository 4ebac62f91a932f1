import subprocess
import sys

import pytest

import sensi
from tests.needs import ROOT, shared
from tests.study.specs import command


def test_a_new_user_gets_from_init_to_a_report(tmp_path):
    assert command("init", cwd=tmp_path).returncode == 0
    assert (tmp_path / "study.yaml").read_text() == (ROOT / "studies/quickstart.yaml").read_text()
    done = command("run", "study.yaml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert all(word in done.stdout for word in ("critical_density", "S1", "ST", "95 % intervals"))
    assert done.stdout.splitlines()[-1] == f"Report: {tmp_path / 'study.html'}"
    assert "http://127.0.0.1:" in done.stderr
    assert "left" in done.stderr
    assert not any(noise in done.stderr for noise in ("\x1b", "\r", "Warning", "Traceback")), done.stderr


@pytest.mark.long
def test_anaheim_runs_on_two_workers(tmp_path):
    path = shared("networks/tntp/Anaheim/Anaheim_net.tntp")
    settings = ["--set", f"network.path={path}", "--set", "design.samples=64"]
    done = command("run", ROOT / "studies/anaheim.yaml", *settings, "--workers", 2, "--no-report", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert all(factor in done.stdout for factor in ("demand", "capacity", "free_speed"))
    assert sensi.open_result(tmp_path / "anaheim.zarr").record["distance"]["reservoir"] == "boundary"


def test_help_imports_nothing_heavy():
    script = "import sys, sensi.cli; print({'numpy', 'pandas', 'dask', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_check_prints_the_size_and_writes_nothing(cli, tmp_path):
    status, output, _ = cli("check", "small.yaml", "--set", "design.samples=100")
    assert status == 0
    assert all(word in output for word in ("401", "pairs", "time", "memory", "disk"))
    assert [path.name for path in tmp_path.iterdir()] == ["small.yaml"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "small.yaml", "--set", "design.sampels=8"],
        ["run", "small.yaml", "--dry-run"],
        ["run", "small.yaml", "--out", "small.yaml"],
        ["run", "absent.yaml"],
        ["run", ROOT / "studies/anaheim.yaml"],
        ["status", "absent.zarr"],
        ["analyze", "absent.zarr"],
        ["report", "."],
        ["network", "small.yaml"],
        ["init", "--out", "small.yaml"],
    ],
)
def test_bad_input_is_one_line_status_2_and_nothing_written(cli, tmp_path, arguments):
    status, output, errors = cli(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1), errors
    assert [path.name for path in tmp_path.iterdir()] == ["small.yaml"]


def test_status_analyze_report_and_export_follow_a_run(cli, tmp_path):
    assert cli("run", "small.yaml", "--no-report")[0] == 0
    assert "small: complete\n  runs    65 of 65" in cli("status", "small.zarr")[1]
    printed = cli("analyze", "small.zarr", "--method", "correlation")[1]
    titles = {line.split("'")[1]: line for line in printed.splitlines() if line.startswith("Method")}
    assert [name for name, line in titles.items() if "with no effect scores about 0." in line] == ["correlation"]
    assert [name for name, line in titles.items() if "distance from the nominal one" in line] == ["sobol"]
    assert cli("report", "small.zarr", "--out", "page.html")[0] == cli("export", "small.zarr")[0] == 0
    assert "correlation" in (tmp_path / "small-tables/indices.csv").read_text()
    assert "sigma" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_failed_runs_exit_1_until_they_are_dropped(cli, tmp_path):
    (tmp_path / "fussy.py").write_text("def run(x, network, times): return [[0.39 - x['sigma']] * 96] * 2")
    arguments = ["run", "small.yaml", "--no-report", "--set", "model={type: python, function: 'fussy:run'}"]
    status, output, errors = cli(*arguments)
    assert (status, output) == (1, "")
    assert "negative" in errors
    assert cli("status", "small.zarr")[0] == 1
    status, output, _ = cli(*arguments, "--drop-failed")
    assert status == 0
    assert "Dropped" in output


@pytest.mark.slow
def test_network_describes_draws_and_exports(cli, tmp_path):
    status, output, _ = cli("network", ROOT / "studies/town/roads.csv", "--draw", "town.png", "--gmns", "gmns")
    assert status == 0
    assert "roads" in output
    assert (tmp_path / "town.png").read_bytes().startswith(b"\x89PNG")
    original = sensi.read_network(ROOT / "studies/town/roads.csv")
    assert sensi.read_network(tmp_path / "gmns").roads["length"].sum() == pytest.approx(original.roads["length"].sum())
