"""Workers that are stopped, and workers that only seem so. The limit of silence is set short."""

import logging
import re
import signal
import time
from concurrent.futures import Future
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, LocalCluster

import sensi
from sensi.cluster import silence
from sensi.cluster.roster import Roster
from sensi.cluster.silence import Silences, silence_seconds
from sensi.cluster.workers import Workers
from sensi.study.display import display
from sensi.study.progress import Progress, Stage
from tests.study.launching import calls, is_alive, launched, wait_until, workers_of
from tests.study.specs import assert_same_result, grid

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}


def stop_a_worker(folder, expected, **environment):
    with launched(folder, PAUSE="0.1", **environment) as process:
        wait_until(lambda: len(calls(folder)) > 10 and all(one.children() for one in workers_of(process)))
        worker = workers_of(process)[0]
        family = [worker, *worker.children()]
        worker.send_signal(signal.SIGSTOP)
        try:
            _, errors = process.communicate(timeout=150)
            wait_until(lambda: not any(map(is_alive, family)), 10)
        finally:
            if is_alive(worker):
                worker.kill()
    assert process.returncode == 0, errors
    assert_same_result(sensi.open_result(folder / "study.zarr"), expected)
    [(name, seconds)] = re.findall(r"The worker (\S+) at \S+ has been silent for (\d+) s", errors)
    assert name == f"process-{worker.pid}"
    return int(seconds), errors


@pytest.mark.slow
def test_a_stopped_worker_is_named_and_its_work_moves(slow_study, run, tmp_path):
    stop_a_worker(tmp_path, run(slow_study, "undisturbed.zarr"), DASK_SENSI__WORKER_SILENCE="10s")


@pytest.mark.long
def test_by_default_that_is_within_a_minute_and_no_forecast_is_shown_meanwhile(slow_study, run, tmp_path):
    seconds, errors = stop_a_worker(tmp_path, run(slow_study, "undisturbed.zarr"))
    assert seconds < 60
    assert "no task has ended for" in errors.partition("The worker")[0].splitlines()[-1]


@pytest.mark.long
@pytest.mark.parametrize(("hold", "limit"), [(16, "10s"), pytest.param(100, "40s", marks=pytest.mark.long)])
def test_a_model_that_holds_pythons_lock_is_not_taken_for_a_silent_worker(slow_study, run, tmp_path, hold, limit):
    expected = run(slow_study, "undisturbed.zarr")
    slow = {"HOLD_AT": repr(float(expected.runs["a"][40])), "HOLD": str(hold)}
    with launched(tmp_path, "--workers", "1", PAUSE="0", DASK_SENSI__WORKER_SILENCE=limit, **slow) as process:
        _, errors = process.communicate(timeout=150 + hold)
    assert process.returncode == 0, errors
    assert (tmp_path / "held").exists()
    assert "silent" not in errors
    assert len(calls(tmp_path)) == len(expected.runs) + 1  # the nominal run is made twice
    assert_same_result(sensi.open_result(tmp_path / "study.zarr"), expected)


def test_silence_counts_only_while_the_client_listens(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(silence.time, "monotonic", lambda: now[0])
    silences = Silences()

    def after(seconds, **signs):
        now[0] += seconds
        return silences.update({name: {"last_seen": sign} for name, sign in signs.items()}, 1.0)

    assert after(0, a=1e9, b=-5) == {"a": 0, "b": 0}  # whatever the scheduler's clock says
    assert after(2, a=1e9, b=-4) == {"a": 2, "b": 0}
    assert after(3600, a=1e9, b=-4) == {"a": 5, "b": 3}  # as after Ctrl-Z
    assert after(1, b=-3) == {"b": 0}
    assert after(1, a=1e9) == {"a": 0}


def test_a_worker_that_stays_paused_is_named_once(monkeypatch):
    now, said = [0.0], []
    monkeypatch.setattr(silence.time, "monotonic", lambda: now[0])
    roster = Roster(None, None, 10.0, said.append)
    for status in ["paused"] * 8 + ["running"] + ["paused"] * 30:
        now[0] += 1
        roster.update({"tcp://a": {"name": "x", "status": status, "last_seen": now[0], "memory_limit": 2e9}}, 1.0)
        assert len(said) == (now[0] > 20)
    assert "paused the worker x at tcp://a, near its memory limit of 2.0 GB" in said[0]


def test_a_drop_that_fails_is_tried_again_and_one_under_way_is_not(monkeypatch):
    now, drops = [0.0], []
    monkeypatch.setattr(silence.time, "monotonic", lambda: now[0])
    link = SimpleNamespace(start=lambda question: drops.append(Future()) or drops[-1])
    roster = Roster(link, Workers(), 10.0, lambda text: None)
    for second in range(30):
        now[0] = second
        if second == 20:
            drops[0].set_exception(OSError())
        roster.update({"tcp://a": {"name": "x", "status": "running", "last_seen": 0}}, 1.0)
        assert len(drops) == (second > 10) + (second >= 20)


def test_no_time_left_is_shown_once_tasks_are_overdue(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(silence.time, "monotonic", lambda: now[0])
    progress = Progress("")
    with display(True) as lines:
        for seconds_each, moment in [(0.5, 9), (0.5, 20), (100, 790), (100, 900)]:
            now[0] = moment
            progress._stages = {"simulate": Stage("runs", 8, 4, seconds_each, each_task=4)}
            lines.update(progress.status("running"))
    assert [line.partition("; ")[2] for line in capsys.readouterr().err.splitlines()] == [
        "about 2 s left",
        "no task has ended for 20 s",
        "about 7 min left",  # a slow model
        "no task has ended for 15 min",
    ]


@pytest.mark.parametrize("given", ["soon", "1s", 0, None, "", float("nan"), [60]])
def test_a_bad_limit_is_refused(given):
    with dask.config.set({"sensi.worker-silence": given}), pytest.raises(sensi.InputError, match="worker-silence"):
        silence_seconds()


@pytest.mark.slow
def test_an_adaptive_cluster_with_no_workers_starts_and_is_left_clean(run, tmp_path, monkeypatch):
    """It is quick to retire an idle worker, and the preflight is slow."""
    expected = run(grid())
    monkeypatch.setattr("sensi.cluster.preflight.versions", lambda: time.sleep(1) or {})
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **LOCAL) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=3)
        with Client(cluster, set_as_default=False) as client:
            submission = sensi.Study.from_dict(grid()).submit(tmp_path / "adaptive.zarr", client=client)
            try:
                assert_same_result(submission.wait(60), expected)
            finally:
                submission.cancel()
            wait_until(
                lambda: not cluster.scheduler.tasks and not cluster.scheduler.worker_plugins.keys() - {"shuffle"}
            )


def test_a_closed_client_is_refused(tmp_path):
    with LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOCAL) as cluster:
        (client := Client(cluster, set_as_default=False)).close()
        with pytest.raises(sensi.StudyError, match="client is closed"):
            sensi.Study.from_dict(grid()).run(tmp_path / "study.zarr", client=client)
