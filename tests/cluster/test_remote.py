"""Workers as separate `dask worker` processes."""

import os
import socket
import subprocess
import sys
import urllib.request
from contextlib import ExitStack

import dask
import pytest

import sensi
from sensi.cluster import remote
from sensi.cluster.tls import flags_for
from sensi.cluster.workers import free_port
from sensi.inputs.yamlfile import read_yaml
from tests.needs import ROOT, missing, program
from tests.study.launching import calls, launched, wait_until
from tests.study.specs import assert_same_result, grid

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
SECRET = "a-dummy-secret-for-tests"


@pytest.fixture
def spawn(tmp_path):
    with ExitStack() as stack:

        def spawn(*command, cwd=tmp_path, **environment):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen(command, cwd=cwd, env=os.environ | environment, **quiet))
            stack.callback(process.kill)

        yield spawn


def scheduler_arguments(port):
    return [sys.executable, "-m", "dask", "scheduler", "--port", str(port), *LOOPBACK]


def worker_arguments(address):
    return [sys.executable, "-m", "dask", "worker", address, "--no-nanny", "--nthreads", "1", *LOOPBACK]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def s3(spawn, monkeypatch):
    import s3fs

    s3fs.S3FileSystem.clear_instance_cache()  # one from another test has its endpoint
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    settings = {"ACCESS_KEY_ID": "dummy-key", "SECRET_ACCESS_KEY": SECRET, "ENDPOINT_URL": endpoint}
    for name, value in (settings | {"EC2_METADATA_DISABLED": "true", "DEFAULT_REGION": "us-east-1"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    spawn(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port))
    wait_until(lambda: is_listening(port))
    urllib.request.urlopen(urllib.request.Request(f"{endpoint}/bucket", method="PUT")).close()
    return "s3://bucket/study.zarr"


@pytest.mark.slow
def test_workers_over_tls_share_only_s3(spawn, s3, run, tmp_path):
    import s3fs

    program("openssl")
    subprocess.run([ROOT / "deploy/make-keys.sh", tmp_path / "keys"], check=True)
    port, keys = free_port(), flags_for(tmp_path / "keys")
    address = f"tls://127.0.0.1:{port}"
    spawn(*scheduler_arguments(port), *keys)
    for name in "ab":
        (tmp_path / name).mkdir()
        spawn(*worker_arguments(address), *keys, cwd=tmp_path / name)
    study, placement = sensi.Study.from_dict(grid()), {"scheduler": address, "tls": tmp_path / "keys"}
    expected = run(study)
    assert_same_result(study.run(s3, **placement), expected)

    files = s3fs.S3FileSystem(use_listings_cache=False)
    assert not any(SECRET.encode() in data or b"dummy-key" in data for data in files.cat(files.find(s3)).values())
    files.rm_file(f"{s3}/fields/c.0.0.0")
    assert_same_result(study.run(s3, **placement), expected)
    with pytest.raises(sensi.StudyError, match="can't use s3://absent"):
        study.run("s3://absent/study.zarr", **placement)


@pytest.mark.long
def test_a_calibration_on_s3_is_the_same_and_clears_its_rounds(s3, run):
    import s3fs

    spec = read_yaml(ROOT / "studies/town/calibration.yaml").data
    study = sensi.Study.from_dict(
        spec | {"design": {"type": "calibration", "samples": 32, "rounds": 2}}, ROOT / "studies/town"
    )
    found, expected = study.run(s3, workers=1, progress=False), run(study)
    assert_same_result(found, expected)
    assert found.validation.equals(expected.validation)
    paths = s3fs.S3FileSystem(use_listings_cache=False).find(f"{s3}/record")
    assert paths
    assert not [path for path in paths if "/rounds/" in path]


@pytest.mark.slow
def test_a_late_worker_with_a_disk_of_its_own_stops_the_study(spawn, slow_study, tmp_path):
    if subprocess.run([program("unshare"), "--mount", "true"], capture_output=True).returncode:
        missing("needs the right to make a mount namespace")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    spawn(*scheduler_arguments(port))
    spawn(*worker_arguments(address), CALLS=str(tmp_path / "calls"), PAUSE="0.5")
    with launched(tmp_path, "--scheduler", address) as process:
        wait_until(lambda: calls(tmp_path))
        private = 'mount -t tmpfs none study.zarr && exec "$@"'
        spawn("unshare", "--mount", "sh", "-c", private, "sh", *worker_arguments(address))
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "doesn't see the client's" in errors
    with pytest.warns(UserWarning, match="incomplete"):
        sensi.open_result(tmp_path / "study.zarr")


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(tmp_path):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(sensi.StudyError, match="no scheduler answered"),
    ):
        sensi.Study.from_dict(grid()).run(tmp_path / "study.zarr", scheduler=f"127.0.0.1:{silent.getsockname()[1]}")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_late_scheduler_is_waited_for_as_long_as_dask_is_told_to(spawn, monkeypatch):
    monkeypatch.setattr(remote, "_ATTEMPT_SECONDS", 1.0)
    port = free_port()
    spawn("sh", "-c", 'sleep 2 && exec "$@"', "sh", *scheduler_arguments(port))
    with remote.connect_to(f"127.0.0.1:{port}", None) as client:
        assert client.scheduler_info()["address"] == f"tcp://127.0.0.1:{port}"
