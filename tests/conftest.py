import json
import logging
import sys
from contextlib import nullcontext

import pytest


@pytest.fixture(scope="session")
def client():
    """A Dask cluster inside the test process, which saves starting workers for each study."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            processes=False,
            protocol="tcp://",
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run(client, tmp_path):
    """Runs a spec into a store in the test's folder."""
    import sensi

    def run(spec, store="study.zarr"):
        study = spec if isinstance(spec, sensi.Study) else sensi.Study.from_dict(spec, tmp_path)
        return study.run(tmp_path / store, client=client, progress=False)

    return run


@pytest.fixture
def slow_study(tmp_path):
    """Also written to study.yaml in the test's folder."""
    from tests.study.launching import write_slow_study

    return write_slow_study(tmp_path)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, client):
    """Runs the command in this process, on the tests' cluster. Gives its status, output and errors.

    Its working folder is the test's, which holds small.yaml.
    """
    from sensi.cli import main
    from sensi.cluster.connect import connect
    from sensi.cluster.placement import Placement
    from tests.study.specs import grid

    monkeypatch.setattr("sensi.cluster.connect.connect", lambda placement, say: connect(Placement(client), say))
    monkeypatch.setattr("sensi.cluster.forker.head_start", nullcontext)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.yaml").write_text(json.dumps(grid()))

    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["sensi", *map(str, arguments)])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    return cli
