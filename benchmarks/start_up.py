"""How long the command takes to start, and the quickstart with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile
import time

from tests.needs import ROOT


def seconds(*arguments, **environment):
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    bare, helped = (min(seconds(*words) for _ in range(5)) for words in (["-c", ""], ["-m", "sensi", "--help"]))
    print(f"sensi --help: {helped:.2f} s (target 0.5); Python alone starts in {bare:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        quickstart = ["-m", "sensi", "run", ROOT / "studies/quickstart.yaml", "--workers", "2", "--out"]
        fresh = {"NUMBA_CACHE_DIR": f"{folder}/kernels", "MPLCONFIGDIR": f"{folder}/fonts"}
        first, later = (seconds(*quickstart, f"{folder}/{name}.zarr", **fresh) for name in ("first", "later"))
    print(f"the quickstart with its report: {first:.1f} s the first time (target 30), {later:.1f} s once compiled")


if __name__ == "__main__":
    main()
