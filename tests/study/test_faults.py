"""Real processes, killed and interrupted."""

import json
import os
import random
import signal
import subprocess
import threading
import time
from collections import Counter

import pandas as pd
import psutil
import pytest
import xarray as xr

import sensi
from sensi.store import lock
from sensi.store.chunks import done_rows, read_receipts
from sensi.store.files import Store
from tests.study.launching import calls, is_alive, launched, wait_until, workers_of
from tests.study.specs import COMMAND, UNIT, assert_same_result, command, grid, on_a_line


def finished_runs(folder, expected):
    store = Store(folder / "study.zarr")
    done = done_rows(read_receipts(store, "blocks"), "fields", store.read_record().runs_per_block, len(expected.runs))
    return [f"{a!r} {b!r}" for a, b in expected.runs[done].to_numpy().tolist()]


def kill_once(folder, expected, seed):
    """Kill a worker or the client at a seeded moment, and then let the study finish."""
    chance = random.Random(seed)
    with launched(folder) as process:
        moment = chance.randrange(1, len(expected.runs))
        wait_until(lambda: len(calls(folder)) >= moment)
        family = psutil.Process(process.pid).children(recursive=True)
        time.sleep(chance.uniform(0, 0.04))
        finished = finished_runs(folder, expected)
        if seed % 2:
            chance.choice(workers_of(process)).kill()
            assert process.wait(120) == 0, process.stderr.read()
        else:
            process.kill()
        wait_until(lambda: not any(map(is_alive, family)))
    if not seed % 2:
        finished = finished_runs(folder, expected)
        with launched(folder, PAUSE="0") as process:
            assert process.wait(120) == 0, process.stderr.read()
    after = Counter(calls(folder))
    nominal = "0.5 0.5"  # it is run twice, to see whether the model is random
    assert all(after[run] == 1 + (run == nominal) for run in finished)
    assert_same_result(sensi.open_result(folder / "study.zarr"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 24))])
def test_a_kill_at_a_random_moment_loses_and_repeats_nothing(slow_study, run, tmp_path, seed):
    kill_once(tmp_path, run(slow_study, "undisturbed.zarr"), seed)


@pytest.mark.long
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
        left[0] = chance.randrange(1, 6)  # a block takes five writes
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


@pytest.mark.slow
def test_ctrl_c_exits_130_and_leaves_nothing_running(slow_study, tmp_path):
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


@pytest.mark.long
def test_a_run_that_crashes_its_worker_fails_alone(slow_study, run, tmp_path):
    runs = run(slow_study, "undisturbed.zarr").runs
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


@pytest.mark.slow
def test_a_killed_scheduler_ends_in_a_message_and_the_study_resumes(slow_study, run, tmp_path):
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
            address, briefly = (
                json.loads(file.read_text())["address"],
                {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"},
            )
            with launched(tmp_path, "--scheduler", address, **briefly) as process:
                wait_until(lambda: len(calls(tmp_path)) > 20)
                scheduler.kill()
                _, errors = process.communicate(timeout=120)
        finally:
            scheduler.kill()
            worker.kill()
    assert process.returncode == 1
    assert "scheduler" in errors.splitlines()[-1]
    assert "Traceback" not in errors
    assert_same_result(run(slow_study), run(slow_study, "undisturbed.zarr"))


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_worker_stores_each_block_before_it_simulates_the_next(tmp_path):
    receipts = tmp_path / "study.zarr/record/blocks"

    def model(x, network, times):
        time.sleep(0.05)
        return {"density": [[x["a"]] * 30], "stored": len(list(receipts.glob("*.json")))}

    spec = on_a_line(None, {"a": UNIT}) | {"design": {"type": "sweep", "levels": 8}}
    spec["model"] = {"type": "python", "function": model, "outputs": ["stored"], "seconds_per_run": 3600}
    result = sensi.Study.from_dict(spec).run(tmp_path / "study.zarr", workers=1, progress=False)
    assert sorted(result.outputs["stored"].values.ravel()) == list(range(len(result.runs)))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_a_kill_changes_no_result_of_a_study_without_its_fields(slow_study, run, tmp_path, seed):
    expected = run(sensi.Study.from_file(tmp_path / "study.yaml", {"design.samples": 128}), "undisturbed.zarr")
    chance = random.Random(seed)
    arguments = ("--workers", "2", "--set", "store.fields=none", "--set", "design.samples=128")
    with launched(tmp_path, *arguments, PAUSE="0.01") as process:
        moment = chance.randrange(len(expected.runs) * 3 // 4, len(expected.runs) - 64)
        wait_until(lambda: len(calls(tmp_path)) >= moment)
        (chance.choice(workers_of(process)) if seed % 2 else process).kill()
        assert process.wait(120) == (0 if seed % 2 else -signal.SIGKILL), process.stderr.read()
    with launched(tmp_path, *arguments, PAUSE="0") as process:
        assert process.wait(120) == 0, process.stderr.read()
    result = sensi.open_result(tmp_path / "study.zarr")
    pd.testing.assert_frame_equal(result.distances, expected.distances, rtol=1e-12)
    xr.testing.assert_allclose(result.maps, expected.maps, rtol=1e-10, atol=1e-14)
    assert result.maps.attrs == expected.maps.attrs
    assert len(calls(tmp_path)) < 1.5 * len(expected.runs)  # a few blocks again, and not all that went before


@pytest.mark.slow
def test_a_worker_that_dies_with_its_work_stored_costs_no_fields_that_are_gone(slow_study, run, tmp_path):
    expected = run(sensi.Study.from_file(tmp_path / "study.yaml", {"design.samples": 128}), "undisturbed.zarr")
    late = "{!r} {!r}".format(*expected.runs.iloc[-40].tolist())
    arguments = ("--workers", "2", "--set", "store.fields=none", "--set", "design.samples=128")
    with launched(tmp_path, *arguments, PAUSE="0.005", WAIT_AT=late) as process:
        wait_until(lambda: any(tmp_path.glob("waiting-*")), 30)
        time.sleep(3)  # for the other worker to finish, and store what it has
        [idle] = [one for one in workers_of(process) if not (tmp_path / f"waiting-{one.pid}").exists()]
        idle.kill()
        (tmp_path / "go").touch()
        assert process.wait(120) == 0, process.stderr.read()
    pd.testing.assert_frame_equal(sensi.open_result(tmp_path / "study.zarr").indices, expected.indices, rtol=1e-10)
    assert len(calls(tmp_path)) < 1.25 * len(expected.runs)
