"""Processes that need a kernel at once compile it once."""

import subprocess
import sys
import threading

from sensi import compiling

KERNEL = """
import os, pathlib, time
from numba.core import event
from sensi.jit import kernel

class Slow(event.TimingListener):
    def on_start(self, started):
        pathlib.Path(f"compiled-{os.getpid()}").touch()
        time.sleep(1)
        super().on_start(started)

@kernel
def double(x):
    return 2 * x

pathlib.Path(f"ready-{os.getpid()}").touch()
while len(list(pathlib.Path().glob("ready-*"))) < 2:
    time.sleep(0.01)
with event.install_listener("numba:compile", Slow()):
    print(double(21))
"""


def test_the_second_process_loads_what_the_first_compiles(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)
    both = [subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]
    assert [one.communicate(timeout=120)[0] for one in both] == [b"42\n"] * 2
    assert len(list(tmp_path.glob("compiled-*"))) == 1


def test_nobody_waits_for_ever_or_for_a_folder_that_takes_no_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_PATIENCE_SECONDS", 0.3)
    went = []

    def go(folder):
        with compiling.turn(folder, "kernel"):
            went.append(list(compiling.under_way))

    with compiling.turn(tmp_path, "kernel"):
        (other := threading.Thread(target=go, args=[tmp_path], daemon=True)).start()
        other.join(30)
    go(tmp_path / "missing")
    assert went == [[], []]
