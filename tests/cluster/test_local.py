import re
import socket
import subprocess
import sys

import psutil
import pytest

import sensi
from sensi.cluster.preflight import Preflight, versions
from sensi.cluster.workers import own_dashboard, own_scheduler
from sensi.inputs.urls import redact
from tests.browser import browser_page
from tests.study.launching import calls, launched, wait_until
from tests.study.specs import GRID, grid

SCRIPT = f"""
import asyncio, sensi
print("script")
async def cell():  # as in a notebook, an event loop is running
    return sensi.Study.from_dict({GRID!r}).run("study.zarr", workers=1, progress=False)
print(asyncio.run(cell()).complete)
"""


@pytest.mark.slow
@pytest.mark.parametrize("source", ["script.py", "-"])
def test_a_script_with_no_guard_or_on_standard_input_runs_once(tmp_path, source):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, source], input=SCRIPT, cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("script\nTrue\n", "")


@pytest.mark.slow
def test_a_script_that_ends_waits_for_the_study_that_it_submitted(tmp_path):
    script = f"import sensi; sensi.Study.from_dict({GRID!r}).submit('study.zarr', workers=1)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert sensi.open_result(tmp_path / "study.zarr").complete


@pytest.mark.slow
def test_the_dashboard_follows_a_live_study_on_loopback_only(slow_study, tmp_path):
    name = "</script><b>bold"
    with browser_page() as page, launched(tmp_path, "--workers", "2", "--set", f"name={name}", PAUSE="0.5") as process:
        link = re.fullmatch(r"Dashboard: (\S+)\n", process.stderr.readline())[1]
        wait_until(lambda: calls(tmp_path))
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        listening = [one.laddr.ip for member in family for one in member.net_connections() if one.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}

        page.goto(link.replace("/sensi", "/status"))
        page.get_by_role("link", name="Sensi").click()
        page.wait_for_selector("#indices", timeout=60_000)
        text = page.inner_text("body")
        page.screenshot(path=tmp_path / "dashboard.png")
    assert name in text
    assert re.search(r"Running after .* remaining", text)
    assert re.search(r"simulate\s+[1-9]\d* of 129 runs\s+[\d.]+ a second", text)
    assert "Failed runs: 0" in text


NAMES_DRAWN = """() => [...(window.Bokeh?.documents[0]?.all_models ?? [])].flatMap(model => model.data?.name ?? [])"""


@pytest.mark.slow
def test_dasks_own_graph_and_groups_pages_show_the_stages(slow_study, tmp_path):
    with browser_page() as page, launched(tmp_path, PAUSE="0.5") as process:
        link = re.fullmatch(r"Dashboard: (\S+)\n", process.stderr.readline())[1]
        wait_until(lambda: calls(tmp_path))
        for name in ("graph", "groups"):
            assert page.goto(link.replace("/sensi", f"/{name}")).ok
            wait_until(lambda: {"simulate", "distance", "store", "estimate"} <= set(page.evaluate(NAMES_DRAWN)), 30)


@pytest.mark.parametrize("name", ["Sensi", "Python", "zarr"])
def test_a_worker_with_other_versions_is_refused(tmp_path, name):
    with pytest.raises(sensi.StudyError, match=f"has {name} .* and the client {name} 0.0"):
        Preflight(str(tmp_path), "token", versions() | {name: "0.0"}).verify()


def test_credentials_are_masked_and_refused_in_a_url(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2hunter2")
    text = "s3://me:pass@bucket/a?X-Amz-Signature=abc&b=1 with hunter2hunter2"
    assert redact(text) == "s3://***@bucket/a?X-Amz-Signature=***&b=1 with ***"
    with pytest.raises(sensi.InputError, match="holds credentials") as caught:
        sensi.open_result("s3://me:swordfish@bucket/study.zarr")
    assert "swordfish" not in str(caught.value)


@pytest.mark.parametrize(
    "placement", [{"workers": 0}, {"workers": 2, "scheduler": "x"}, {"tls": "keys"}, {"cluster": "no.yaml"}]
)
def test_a_bad_placement_writes_nothing(tmp_path, placement):
    with pytest.raises(sensi.InputError):
        sensi.Study.from_dict(grid()).run(tmp_path / "study.zarr", **placement)
    assert not list(tmp_path.iterdir())


def test_losing_the_race_for_the_dashboards_port_is_quiet(monkeypatch, recwarn):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr("sensi.cluster.workers.free_port", lambda preferred: port)
        with own_scheduler(host="127.0.0.1") as client:
            assert not own_dashboard(client).endswith(f":{port}")
    assert not [one for one in recwarn if "already in use" in str(one.message)]
