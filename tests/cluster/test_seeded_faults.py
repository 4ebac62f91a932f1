"""Seeded faults across hosts. They overlap, and each study must end in the result of an undisturbed run."""

import json
import random
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sensi
from tests.cluster.site import WORKERS, site
from tests.study.launching import calls, wait_until
from tests.study.specs import UNIT, assert_same_result, grid

STUDIES, FAULTS_EACH = 20, 10
SILENCE = 10  # seconds, so that a fault that outlasts it is still short
SETTINGS = {"sensi.worker-silence": f"{SILENCE}s", "distributed.comm.timeouts.connect": "120s"}

# It begins no more different runs than the test allows, so that every fault comes before the study's end.
MODEL = """
import os, pathlib, time
import numpy as np

def run(x, network, times):
    if folder := os.environ.get("PACED_IN"):
        line, log, allowed = f"{x['a']} {x['b']}", pathlib.Path(folder, "calls"), pathlib.Path(folder, "allowed")
        while line not in (seen := set(log.read_text().splitlines())) and len(seen) >= allowed.stat().st_size:
            time.sleep(0.1)
        with log.open("a") as stream:
            stream.write(line + "\\n")
        time.sleep(0.05)
    cells = np.arange(len(network.cell_lengths))
    return 1 + np.sin(x["a"] * cells + x["b"] * times[:, None])
"""
CALIBRATION = {"design": {"type": "calibration", "samples": 32, "rounds": 3}, "measurements": "d.csv"}
KINDS = {
    "plain": {"design__samples": 32},
    "calibration": CALIBRATION,
    "growing": {"design": {"type": "sobol", "samples": 8, "seed": 1, "tolerance": 1e-6, "max_samples": 32}},
    "calibration without fields": CALIBRATION | {"store": {"fields": "none"}},
    "without fields": {"design__samples": 32, "store": {"fields": "none"}},
}


def others(*hosts):
    return [host for host in ("client", "scheduler", "s3", *WORKERS) if host not in hosts]


# Each acts at once. One that lasts gives a context, and how many times the limit of silence it may last.
FAULTS = {
    "worker cut off": lambda at, worker: (at.hosts.partition(worker, others(worker)), 2.5),
    "worker cut from the scheduler": lambda at, worker: (at.hosts.partition(worker, ["scheduler"]), 2.5),
    "worker cut from its peers": lambda at, worker: (at.hosts.partition(worker, set(WORKERS) - {worker}), 1.5),
    "worker cut from the store": lambda at, worker: (at.hosts.partition(worker, ["s3"]), 1.5),
    "worker's connections reset": lambda at, worker: (at.hosts.partition(worker, others(worker), True), 0.5),
    "client cut off": lambda at, _: (at.hosts.partition("client", others("client")), 1.5),
    "client's connections reset": lambda at, _: (at.hosts.partition("client", others("client"), True), 0.5),
    "scheduler cut off": lambda at, _: (at.hosts.partition("scheduler", others("scheduler")), 1.5),
    "store cut off": lambda at, _: (at.hosts.partition("s3", others("s3")), 1.5),
    "store refuses": lambda at, _: (at.hosts.partition("s3", others("s3"), True), 1.5),
    "worker delayed": lambda at, worker: (at.hosts.delay(worker, 200), 2),
    "client delayed": lambda at, _: (at.hosts.delay("client", 100), 2),
    "scheduler delayed": lambda at, _: (at.hosts.delay("scheduler", 100), 2),
    "worker stopped": lambda at, worker: (at.stopped(worker), 2.5),
    "worker stopped for long": lambda at, worker: (at.stopped(worker), 6),
    "scheduler stopped": lambda at, _: (at.stopped("scheduler"), 1.5),
    "client stopped": lambda at, _: (at.stopped("client"), 1.5),
    "worker killed": lambda at, worker: at.restart(worker),
    "scheduler killed": lambda at, _: at.restart("scheduler"),
    "all killed": lambda at, _: at.restart("client", "scheduler", *WORKERS),
}


def faults_of(study):
    """Dealt from shuffled packs, so that each kind comes equally often."""
    chance, packs = random.Random(0), STUDIES * FAULTS_EACH // len(FAULTS)
    dealt = [name for _ in range(packs) for name in chance.sample(list(FAULTS), len(FAULTS))]
    return dealt[study * FAULTS_EACH : (study + 1) * FAULTS_EACH]


def write_study(folder, kind):
    (folder / "paced_model.py").write_text(MODEL)
    (folder / "d.csv").write_text("road,start,end,density\n1,0,1,1.7\n1,1,4,1.1\n2,1,4,0.4")
    model = {"type": "python", "function": "paced_model:run", "seconds_per_run": 0.5}
    (folder / "study.yaml").write_text(json.dumps(grid(model=model, factors={"a": UNIT, "b": UNIT}, **KINDS[kind])))
    return sensi.Study.from_file(folder / "study.yaml")


def lift_after(lasting, seconds):
    with lasting:
        time.sleep(seconds)


def disturb(at, names, runs, chance):
    """Each fault comes once the study has gone on since the one before, and half of them amid a worker's writes."""
    client, allowed = lambda: at.processes["client"], at.folder / "allowed"

    def until(condition, seconds=600):
        wait_until(lambda: condition() or client().poll() is not None, seconds)
        assert client().poll() is None, at.log("client")

    with ThreadPoolExecutor(len(names)) as lifters:
        lifted = []
        for place, name in enumerate(names):
            begun, written = len(set(calls(at.folder))), len(at.writers())
            allowed.write_text("." * ((place + 1) * (runs - 1) // len(names)))
            until(lambda old=(begun, written): len(set(calls(at.folder))) > old[0] and len(at.writers()) > old[1])
            if name == "all killed":  # a client that can't reach the store at its start rightly gives up
                wait(lifted)
            worker, deadline = chance.choice(WORKERS), time.monotonic() + chance.uniform(0, 1)
            if chance.random() < 0.5:
                written, deadline = len(at.writers()), deadline + 2
                until(lambda old=written, end=deadline: len(at.writers()) > old or time.monotonic() > end)
                worker = [worker, *at.writers()[written:]][-1]
            until(lambda end=deadline, old=written: len(at.writers()) > old or time.monotonic() > end)
            share = chance.uniform(0.3, 1)
            print(time.strftime("%X"), name, worker, f"{share:.2f}", flush=True)
            if lasts := FAULTS[name](at, worker):
                (lasting := ExitStack()).enter_context(lasts[0])
                lifted.append(lifters.submit(lift_after, lasting, share * lasts[1] * SILENCE))
        allowed.write_text("." * 10_000)
    for one in lifted:
        one.result()


@pytest.mark.long
@pytest.mark.parametrize("study", range(STUDIES))
def test_ten_seeded_faults_change_no_result(study, run, tmp_path):
    kind = list(KINDS)[study % len(KINDS)]
    expected = run(write_study(tmp_path, kind), "undisturbed.zarr")
    runs = len(expected.runs) + 3 * 32 * ("calibration" in kind)
    for name in ("calls", "allowed"):
        (tmp_path / name).touch()
    with site(tmp_path, SETTINGS, PACED_IN=str(tmp_path)) as at:
        at.start("client")
        disturb(at, faults_of(study), runs, random.Random(study))
        found = at.result()
    assert_same_result(found, expected)
    xr.testing.assert_allclose(found.maps, expected.maps, rtol=1e-10, atol=1e-14)
    np.testing.assert_array_equal(found.checks["passed"], expected.checks["passed"])
    if "calibration" in kind:
        pd.testing.assert_frame_equal(found.validation, expected.validation, check_exact=True)
