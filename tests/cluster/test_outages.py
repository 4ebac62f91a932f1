"""A connection that drops, a store that is away, and a lost worker's late writes, all inside one process."""

import logging
import random
import shutil
import threading
from collections import Counter
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pytest
from distributed import Client, LocalCluster
from fsspec.implementations.memory import MemoryFileSystem

import sensi
from sensi.cluster.cluster import Cluster
from sensi.cluster.remote import close_quietly
from sensi.inputs import outages
from sensi.store.files import Store
from sensi.study.launch import Launch
from tests.study.launching import wait_until
from tests.study.specs import assert_same_result, grid, snapshot


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    options |= {"n_workers": 1, "threads_per_worker": 1, "memory_limit": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(processes=False, protocol="tcp://", **options) as cluster:
        yield cluster


def break_connections(scheduler):
    for stream in list(scheduler.client_comms.values()):
        scheduler.loop.add_callback(stream.comm.abort)


@pytest.mark.slow
@pytest.mark.parametrize("is_borrowed", [False, True])
def test_a_study_outlasts_dropped_connections_and_leaves_nothing_behind(
    cluster, run, tmp_path, monkeypatch, capsys, is_borrowed
):
    expected, take, taken = run(grid()), Launch._take, Counter()

    def taking(launch, key, result):
        take(launch, key, result)
        taken[key.name] += 1
        if key.name == "store" and taken["store"] in (1, 3):
            break_connections(cluster.scheduler)
            wait_until(lambda: launch._cluster._link._stream.comm.closed())

    monkeypatch.setattr(Launch, "_take", taking)
    with Client(cluster, set_as_default=False) as client:
        placement = {"client": client} if is_borrowed else {"scheduler": cluster.scheduler_address}
        assert_same_result(sensi.Study.from_dict(grid()).run(tmp_path / "other.zarr", **placement), expected)
        assert capsys.readouterr().err.count("Connected again.") == 2
        wait_until(lambda: not cluster.scheduler.tasks and "sensi" not in str(list(cluster.scheduler.worker_plugins)))
        assert client.submit(abs, -1).result(30) == 1


@pytest.mark.slow
def test_a_connection_that_never_lasts_ends_the_study(cluster, tmp_path, monkeypatch):
    def compute(launch, *_):
        break_connections(cluster.scheduler)
        wait_until(lambda: launch._cluster.require_scheduler())

    monkeypatch.setattr(Launch, "_compute", compute)
    monkeypatch.setattr("sensi.cluster.cluster._MOST_LOSSES", 2)
    with pytest.raises(sensi.StudyError, match=r"was lost.* 3 times with no result"):
        sensi.Study.from_dict(grid()).run(tmp_path / "study.zarr", scheduler=cluster.scheduler_address, progress=False)


@pytest.mark.slow
def test_closing_ones_client_ends_the_study(cluster, tmp_path, monkeypatch):
    with Client(cluster, set_as_default=False) as client:
        monkeypatch.setattr(Launch, "_take", lambda *_: client.close())
        with pytest.raises(sensi.StudyError, match="the client was closed"):
            sensi.Study.from_dict(grid()).run(tmp_path / "study.zarr", client=client, progress=False)


@pytest.mark.slow
def test_a_worker_that_the_scheduler_cannot_reach_is_named(cluster, tmp_path, monkeypatch):
    async def refuse(address, timeout=None):
        raise OSError(f"Timed out trying to connect to {address}")

    monkeypatch.setattr("sensi.cluster.workers.Workers.patience", 2.0)
    monkeypatch.setattr("sensi.cluster.workers.connect_seconds", lambda: 0)
    monkeypatch.setattr(cluster.scheduler.rpc, "connect", refuse)
    with pytest.raises(sensi.StudyError, match=r"can't reach .*127.0.0.1.*firewall"):
        sensi.Study.from_dict(grid()).run(tmp_path / "study.zarr", scheduler=cluster.scheduler_address, progress=False)


class Flaky(MemoryFileSystem):
    """Refuses whenever `is_away` says so."""

    protocol, cachable = "flaky", False
    is_away = staticmethod(lambda path: False)

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("flaky://"))


def _flaky(name):
    def method(self, path, *arguments, **options):
        if Flaky.is_away(path):
            raise ConnectionRefusedError("the server is restarting")
        return getattr(MemoryFileSystem, name)(self, path, *arguments, **options)

    return method


@pytest.fixture
def flaky(monkeypatch, tmp_path):
    fsspec.register_implementation("flaky", Flaky, clobber=True)
    monkeypatch.setattr(outages, "_PAUSE_SECONDS", 0.0)
    for name in ("cat_file", "pipe_file", "ls", "rm_file"):
        monkeypatch.setattr(Flaky, name, _flaky(name))
    return f"flaky://{tmp_path.name}/study.zarr"


@pytest.mark.slow
def test_a_store_that_is_often_away_changes_nothing(flaky, run, client, monkeypatch, capsys):
    chance, refused = random.Random(0), []

    def is_away(path):
        if flaky in outages._expected and "preflight" not in path and chance.random() < 0.3:
            refused.append(path)
            return True
        return False

    monkeypatch.setattr(Flaky, "is_away", is_away)
    assert_same_result(sensi.Study.from_dict(grid()).run(flaky, client=client), run(grid()))
    assert len(refused) > 100
    assert f"{flaky} is out of reach" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("file", ["zarr.json", "tables.npz", "fields/c.1"])
def test_a_store_that_stays_away_ends_in_its_cause_and_resumes(flaky, run, client, monkeypatch, file):
    study = sensi.Study.from_dict(grid())
    with monkeypatch.context() as patch:
        patch.setattr(outages, "PATIENCE_SECONDS", 0.2 if file != "zarr.json" else 3600)  # it never answered: at once
        patch.setattr(Flaky, "is_away", lambda path: file in path)
        with pytest.raises(sensi.StudyError, match=f"can't (use|read) {flaky}: the server is restarting"):
            study.run(flaky, client=client, progress=False)
    assert_same_result(study.run(flaky, client=client, progress=False), run(study))


def waves(x, network, times):
    density = 1 + np.sin(x["sigma"] * np.arange(len(network.cell_lengths)) + x["centre"] * times[:, None])
    return {"density": density, "first": density[:, 0]}


def sized(samples):
    """Its last block and its last tile are partly filled at 4 samples."""
    model = {"type": "python", "function": waves, "outputs": ["first"], "seconds_per_run": 0.5}
    return grid(model=model, design__samples=samples)


@pytest.fixture
def late_writes(run, tmp_path):
    """A study before it grows, the grown one's result, and what a task of the first could write over the second."""
    run(sized(4), "small.zarr")
    shutil.copytree(tmp_path / "small.zarr", tmp_path / "grown.zarr")
    expected = run(sized(8), "grown.zarr")
    old = {
        str(path.relative_to(tmp_path / "small.zarr")): data
        for path, (_, data) in snapshot(tmp_path / "small.zarr").items()
    }
    by_tasks = ("fields/c", "outputs/c", "wasserstein/c", "record/blocks", "record/tiles", "record/map_sums")
    changed = {name: data for name, data in old.items() if Store(expected.path).read_file(name) != data}
    late = {name: data for name, data in changed.items() if name.startswith(by_tasks)}
    assert not [one for one in by_tasks if not any(name.startswith(one) for name in late)]
    return expected, late


@pytest.mark.slow
def test_a_late_write_during_a_study_is_undone(late_writes, run, tmp_path, monkeypatch):
    (expected, late), compute = late_writes, Launch._compute
    monkeypatch.setattr(Cluster, "has_lost_touch", True)
    for place, name in enumerate(late):
        pending = [name]

        def computing(launch, *arguments, pending=pending):
            compute(launch, *arguments)
            while pending:
                launch.recorder.store.write_file(pending[0], late[pending.pop()])

        monkeypatch.setattr(Launch, "_compute", computing)
        shutil.copytree(tmp_path / "small.zarr", tmp_path / f"{place}.zarr")
        assert_same_result(found := run(sized(8), f"{place}.zarr"), expected)
        assert found.outputs.equals(expected.outputs)


@pytest.mark.slow
def test_a_late_write_after_a_study_gives_no_wrong_number(late_writes, run, tmp_path):
    (expected, late), noticed = late_writes, 0
    for place, (name, data) in enumerate(late.items()):
        Store(copy := shutil.copytree(expected.path, tmp_path / f"{place}.zarr")).write_file(name, data)
        try:
            assert_same_result(found := sensi.open_result(copy), expected)
            assert found.outputs.equals(expected.outputs)
        except sensi.StudyError as error:
            noticed += "Run the study again" in str(error)
        assert_same_result(run(sized(8), copy.name), expected)
    assert noticed == len([name for name in late if "map_sums" not in name])


class Forgetful(BaseHTTPRequestHandler):
    """An S3 server that holds nothing. It never answers the first write of a file, as if the connection had broken."""

    def do_GET(self):
        self.send_error(404) if "list-type" not in self.path else self._answer(b"<ListBucketResult/>")

    def do_HEAD(self):
        self.send_error(404)

    def do_PUT(self):
        self.server.writes[self.path] += 1
        if self.server.writes[self.path] == 1:
            self.server.is_over.wait()
        else:
            self.rfile.read(int(self.headers["Content-Length"]))
            self._answer(b"")

    def _answer(self, body):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(body)


@pytest.mark.slow
def test_a_write_to_s3_that_gets_no_answer_is_made_again(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Forgetful) as server:
        server.writes, server.is_over = Counter(), threading.Event()
        options = {"key": "dummy", "secret": "dummy", "endpoint_url": f"http://127.0.0.1:{server.server_port}"}
        monkeypatch.setitem(fsspec.config.conf, "s3", options | {"config_kwargs": {"read_timeout": 0.3, "proxies": {}}})
        put = partial(Store("s3://bucket/study.zarr").put, "time", ["time"], np.arange(3.0))
        threading.Thread(target=server.serve_forever).start()
        (writer := threading.Thread(target=put, daemon=True)).start()
        writer.join(30)
        server.shutdown()
        server.is_over.set()
    assert sorted(path.rpartition("/")[2] for path, count in server.writes.items() if count > 1) == ["c.0", "zarr.json"]


def test_a_client_that_fails_to_close_is_not_closed_again(cluster, monkeypatch):
    async def fail(*_, **__):
        raise ValueError("IOStream is not idle; cannot convert to SSL")

    with Client(cluster, set_as_default=False) as client, monkeypatch.context() as patch:
        patch.setattr(client, "_close", fail)
        close_quietly(client)
        client.__del__()
        client.status = "running"
