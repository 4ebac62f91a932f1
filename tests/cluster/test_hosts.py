"""The built-in model across hosts, with every limit at its default. Each fault comes at a worker's first write."""

import re
import shutil
import time

import pytest

import sensi
from tests.cluster.site import WITH_A_NANNY, WORKERS, site
from tests.needs import ROOT
from tests.study.launching import is_alive, wait_until
from tests.study.specs import assert_same_result

pytestmark = pytest.mark.long


@pytest.fixture
def running(run, tmp_path):
    """Hosts amid a study of the town. Afterwards, its result must be that of an undisturbed run."""
    shutil.copytree(ROOT / "studies/town", tmp_path, dirs_exist_ok=True)
    expected = run(sensi.Study.from_file(tmp_path / "study.yaml"), "undisturbed.zarr")
    with site(tmp_path) as at:
        wait_until(lambda: all("Registered to" in at.log(worker) for worker in WORKERS), 300)
        at.start("client")
        yield at, lambda: assert_same_result(at.result(), expected)


def first_write(at, among=WORKERS):
    wait_until(lambda: set(among) & set(at.writers()), 300)
    return next(worker for worker in at.writers() if worker in among)


def silence_of(at, worker):
    [seconds] = re.findall(
        rf"The worker tls://{at.hosts.address[worker]}:\d+ has been silent for (\d+) s", at.log("client")
    )
    return int(seconds)


def test_a_worker_that_is_cut_off_is_named_and_the_others_finish(running):
    at, check = running
    with at.hosts.partition(worker := first_write(at), set(at.hosts.address) - {worker}):
        check()
    assert silence_of(at, worker) < 60


def test_a_stopped_worker_is_named_and_the_others_finish(running):
    at, check = running
    with at.stopped(worker := first_write(at, set(WORKERS) - {WITH_A_NANNY})):
        check()
    assert silence_of(at, worker) < 60


def test_a_stopped_worker_is_replaced_by_its_nanny(running):
    at, check = running
    nanny, stopped = at.processes[WITH_A_NANNY], at.process(first_write(at, [WITH_A_NANNY]))
    with at.stopped(WITH_A_NANNY):
        check()
        wait_until(lambda: not is_alive(stopped) and at.log(WITH_A_NANNY).count("Registered to") == 2)
    assert nanny.poll() is None
    assert silence_of(at, WITH_A_NANNY) < 60


def test_a_far_scheduler_and_a_far_store_lose_no_worker(running):
    at, check = running
    with at.hosts.delay("scheduler", 150), at.hosts.delay("s3", 20):
        check()
    assert not re.search("silent|lost", at.log("client"))


def test_a_client_that_is_cut_off_connects_again(running):
    at, check = running
    first_write(at)
    with at.hosts.partition("client", ["scheduler"]):
        wait_until(lambda: "was lost" in at.log("client"), 150)
    check()
    assert "Connected again" in at.log("client")


def test_a_store_that_refuses_for_a_minute_is_waited_for(running):
    at, check = running
    first_write(at)
    with at.hosts.partition("s3", ["client", *WORKERS], resets=True):
        time.sleep(60)
    check()
    assert "is out of reach" in at.log("client")


def test_a_full_restart_reuses_what_was_stored(running):
    at, check = running
    wait_until(lambda: "PUT /bucket/study.zarr/record/blocks/" in at.log("s3"), 300)
    at.restart("client", "scheduler", *WORKERS)
    check()
    assert "Reusing" in at.log("client")
