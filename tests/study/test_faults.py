"""Real processes, killed and interrupted."""

import json
import os
import random
import signal
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress

import psutil
import pytest

import sensi
from sensi.study.store import lock
from sensi.study.store.chunks import done_rows, read_receipts
from sensi.study.store.store import Store
from tests.study.specs import COMMAND, UNIT, assert_same_result, command, grid

MODEL = """
import os, time
import numpy as np

def run(x, network, times):
    with open(os.environ.get("CALLS", os.devnull), "a") as log:
        print(x["a"], x["b"], file=log)
    if x["a"] == float(os.environ.get("CRASH_AT", "nan")):
        os.abort()
    time.sleep(float(os.environ.get("PAUSE", 0)))
    cells = np.arange(len(network.cell_lengths))
    return 1 + np.sin(x["a"] * cells + x["b"] * times[:, None])
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "slow_model.py").write_text(MODEL)
    model = {"type": "python", "function": "slow_model:run", "seconds_per_run": 0.25}
    spec = grid(model=model, factors={"a": UNIT, "b": UNIT}, design__samples=32)
    (tmp_path / "study.yaml").write_text(json.dumps(spec))
    return sensi.Study.from_file(tmp_path / "study.yaml")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def launched(folder, *placement, **environment):
    arguments = [*COMMAND, "run", "study.yaml", "--no-report", *(placement or ("--workers", "2"))]
    process = subprocess.Popen(
        arguments,
        cwd=folder,
        env=os.environ | {"CALLS": str(folder / "calls"), "PAUSE": "0.04"} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def calls(folder):
    return (folder / "calls").read_text().splitlines() if (folder / "calls").exists() else []


def finished_runs(folder, expected):
    store = Store(folder / "study.zarr")
    done = done_rows(read_receipts(store, "blocks"), "fields", store.read_record().runs_per_block, len(expected.runs))
    return [f"{a!r} {b!r}" for a, b in expected.runs[done].to_numpy().tolist()]


def workers_of(process):
    return list(filter(is_alive, psutil.Process(process.pid).children()))


def kill_once(folder, expected, seed):
    """Kill a worker or the client at a seeded moment, and then let the study finish."""
    chance = random.Random(seed)
    with launched(folder) as process:
        moment = chance.randrange(1, len(expected.runs))
        wait_until(lambda: len(calls(folder)) >= moment)
        family = psutil.Process(process.pid).children(recursive=True)
        time.sleep(chance.uniform(0, 0.04))
        before = Counter(calls(folder))
        finished = finished_runs(folder, expected)
        before |= Counter(finished)
        if seed % 2:
            chance.choice(workers_of(process)).kill()
            assert process.wait(120) == 0, process.stderr.read()
        else:
            process.kill()
        wait_until(lambda: not any(map(is_alive, family)))
    if not seed % 2:
        finished = finished_runs(folder, expected)
        before = Counter(calls(folder))
        with launched(folder, PAUSE="0") as process:
            assert process.wait(120) == 0, process.stderr.read()
    after = Counter(calls(folder))
    assert all(after[run] == before[run] == 1 for run in finished)
    assert_same_result(sensi.open_result(folder / "study.zarr"), expected)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 24))])
def test_a_kill_at_a_random_moment_loses_and_repeats_nothing(study, run, tmp_path, seed):
    kill_once(tmp_path, run(study, "undisturbed.zarr"), seed)


def test_a_failure_at_every_write_of_a_growing_study_loses_nothing(run, tmp_path, monkeypatch):
    """Kills rarely land between two writes, so this stops a launch at seeded ones."""
    expected = run(grid(design__samples=32), "undisturbed.zarr")
    run(grid())
    write, chance, left = Store.write_file, random.Random(0), [0]

    def failing(store, name, *parts):
        left[0] -= "lease" not in name
        if left[0] < 0 and "lease" not in name:
            raise OSError(28, "No space left on device")
        write(store, name, *parts)

    monkeypatch.setattr(Store, "write_file", failing)
    messages = []
    while len(messages) < 100:
        left[0] = chance.randrange(1, 5)
        try:
            result = run(grid(design__samples=32))
            break
        except sensi.StudyError as error:
            messages.append(str(error))
            with pytest.warns(UserWarning, match="incomplete"):
                sensi.open_result(tmp_path / "study.zarr")
    assert len(messages) > 5
    assert all("No space left on device. Free some space" in message for message in messages)
    assert_same_result(result, expected)


def test_ctrl_c_exits_130_and_leaves_nothing_running(study, tmp_path):
    with launched(tmp_path, PAUSE="0.2") as process:
        wait_until(lambda: len(calls(tmp_path)) > 4)
        family = psutil.Process(process.pid).children(recursive=True)
        assert "running as process" in command("status", "study.zarr", cwd=tmp_path).stdout
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=30)
    assert process.returncode == 130
    assert "same command again" in errors
    assert "Traceback" not in errors
    wait_until(lambda: not any(map(is_alive, family)), 10)
    assert "incomplete" in command("status", "study.zarr", cwd=tmp_path).stdout


def test_a_run_that_crashes_its_worker_fails_alone(study, run, tmp_path):
    runs = run(study, "undisturbed.zarr").runs
    fatal = runs["a"][10]
    with launched(tmp_path, PAUSE="0", CRASH_AT=repr(float(fatal))) as process:
        _, errors = process.communicate(timeout=150)
    assert process.returncode == 1
    assert "crashed" in errors
    assert "Traceback" not in errors
    with pytest.warns(UserWarning, match="incomplete"):
        result = sensi.open_result(tmp_path / "study.zarr")
    assert result.failures.index.tolist() == runs.index[runs["a"] == fatal].tolist()
    assert result.fields.notnull().all(["time", "cell"]).sum() == len(runs) - len(result.failures)


def test_a_killed_scheduler_ends_in_a_message_and_the_study_resumes(study, run, tmp_path):
    dask = [COMMAND[0], "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
    options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"CALLS": str(tmp_path / "calls"), "PAUSE": "0.05"}
    with (
        subprocess.Popen([*dask, "scheduler", "--port", "0", *loopback], **options) as scheduler,
        subprocess.Popen(
            [*dask, "worker", "--no-nanny", "--nthreads", "1", *loopback], env=environment, **options
        ) as worker,
    ):
        try:
            file = tmp_path / "scheduler.json"
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            with launched(tmp_path, "--scheduler", json.loads(file.read_text())["address"]) as process:
                wait_until(lambda: len(calls(tmp_path)) > 20)
                scheduler.kill()
                _, errors = process.communicate(timeout=120)
        finally:
            scheduler.kill()
            worker.kill()
    assert process.returncode == 1
    assert "scheduler" in errors.splitlines()[-1]
    assert "Traceback" not in errors
    assert_same_result(run(study), run(study, "undisturbed.zarr"))


def test_a_lease_from_another_machine_blocks_only_while_it_is_renewed(run, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "STALE_SECONDS", 1.0)
    store, stop = Store(tmp_path / "study.zarr"), threading.Event()

    def renew():
        lease = {"host": "elsewhere", "pid": 1, "born": 0, "token": "theirs", "time": time.time()}
        store.write_file("record/lease.json", json.dumps(lease).encode())

    def keep():
        while not stop.wait(0.1):
            renew()

    renew()
    keeper = threading.Thread(target=keep)
    keeper.start()
    try:
        with pytest.raises(sensi.InputError, match="process 1 on elsewhere"):
            run(grid())
    finally:
        stop.set()
        keeper.join()
    assert run(grid()).complete
