"""`make versions`: the lowest versions that pyproject.toml admits, and the newest, must give the pinned ones' numbers.

It needs only uv, beside this Python. The environments and their logs stay in the folder, for the next time.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]
TOLERANCE = 1e-9  # of a column's largest value
DEVELOPERS_EXTRAS = {"test", "lint", "bench", "docs"}
# What the studies don't reach: the command line, old stores, TLS, S3, the dashboard, silent workers, and each extra.
TESTS = [
    "tests/cluster/test_local.py::test_a_script_with_no_guard_or_on_standard_input_runs_once[script.py]",
    "tests/cluster/test_local.py::test_a_script_that_ends_waits_for_the_study_that_it_submitted",
    "tests/cluster/test_local.py::test_dasks_own_graph_and_groups_pages_show_the_stages",
    "tests/cluster/test_queues.py::test_the_shipped_files_give_valid_scripts_with_tls",
    "tests/cluster/test_remote.py::test_workers_over_tls_share_only_s3",
    "tests/cluster/test_silence.py",
    "tests/inputs/test_workbooks.py",
    "tests/network/test_gis.py",
    "tests/network/test_omx.py",
    "tests/network/test_osm.py",
    "tests/network/test_osmnx.py",
    "tests/network/test_sumo.py",
    "tests/study/test_graph.py::test_a_graph_can_be_drawn",
    "tests/test_cli.py::test_bad_input_is_one_line_status_2_and_nothing_written",
    "tests/test_cli.py::test_help_imports_nothing_heavy",
    "tests/test_cli.py::test_status_analyze_report_and_export_follow_a_run",
    "tests/test_compatibility.py",
    "tests/versions/test_keys.py",
]


def users_extras():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    return sorted(extras.keys() - DEVELOPERS_EXTRAS)


def differences(found, expected):
    """A line for each column that differs by more than rounding."""
    for name in sorted(found.keys() | expected.keys()):
        ours, theirs = found.get(name), expected.get(name)
        if ours is None or theirs is None or len(ours) != len(theirs):
            yield f"{name} is missing, or has another length"
            continue
        slack = TOLERANCE * max((abs(one) for one in theirs if isinstance(one, float) and abs(one) < 1e300), default=0)
        for row, pair in enumerate(zip(ours, theirs, strict=True)):
            are_numbers = all(isinstance(one, int | float) for one in pair)
            if pair[0] != pair[1] and not (are_numbers and abs(pair[0] - pair[1]) <= slack):
                yield f"{name} has {pair[0]!r} in row {row}, not {pair[1]!r}"
                break


class Environment:
    def __init__(self, folder, name, python):
        self.name, self.base, self.folder = name, python, folder.resolve() / name
        self.python, self.log = self.folder / "venv/bin/python", self.folder / "log.txt"
        self.tables = {}

    def call(self, *command):
        # Kernels that one numba compiled are no use to another.
        own = {"NUMBA_CACHE_DIR": str(self.folder / "kernels"), "PYTHONPATH": str(ROOT), "UV_PYTHON_DOWNLOADS": "never"}
        settings = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"} | own
        with self.log.open("a") as log:
            subprocess.run(command, cwd=ROOT, env=settings, stdout=log, stderr=log, check=True)

    def install(self):
        uv, pins = Path(sys.executable).with_name("uv"), self.folder / "pins.txt"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log.write_text("")
        if self.python.resolve() != Path(self.base).resolve():
            self.call(uv, "venv", "--quiet", "--clear", "--python", self.base, self.folder / "venv")
        if self.name == "pinned":
            pins = ROOT / "constraints.txt"
        else:
            # Only what users install is resolved so; the test tools then take whatever fits.
            how = ["--resolution", "lowest-direct" if self.name == "lowest" else "highest", "--only-binary", ":all:"]
            how += [f"--extra={extra}" for extra in users_extras()]
            self.call(uv, "pip", "compile", "pyproject.toml", "-p", self.python, "-qU", "-o", pins, *how)
        self.call(uv, "pip", "install", "-q", "--exact", "-p", self.python, "-c", pins, "--editable", ".[test]")
        self.call(uv, "pip", "freeze", "-p", self.python)

    def run_studies(self):
        shutil.rmtree(out := self.folder / "studies", ignore_errors=True)
        out.mkdir()
        before = self.log.stat().st_size
        self.call(self.python, "-m", "tests.versions.studies", out)
        if self.log.stat().st_size > before:  # they print nothing of their own
            raise Warning
        self.tables = json.loads((out / "tables.json").read_text())

    def run_tests(self):
        seen_by_users = ["-Werror::FutureWarning", "-Werror::RuntimeWarning"]
        options = ["-q", "--tb=short", "--durations=5", "-p", "no:cacheprovider", "-m", "not long", *seen_by_users]
        self.call(self.python, "-m", "pytest", *options, *TESTS)

    def attempt(self, step):
        """What went wrong, if anything."""
        name = f"{self.name}: {step.__name__.replace('_', ' ')}"
        try:
            step(self)
        except (subprocess.CalledProcessError, Warning) as error:
            last = self.log.read_text().splitlines()[-20:]
            return [f"{name}: {'warnings' if isinstance(error, Warning) else 'failed'}. {self.log} ends:", *last]
        print(f"{name}: done", flush=True)
        return []


def stop_on(faults):
    if text := "\n".join(faults):
        sys.exit(text)


def in_each(environments, step):
    with ThreadPoolExecutor() as pool:
        stop_on(line for lines in pool.map(lambda one: one.attempt(step), environments) for line in lines)


def interpreter(name):
    """Its path. Inside pyenv, a name that isn't the active version's is found but doesn't run."""
    try:
        return subprocess.check_output([name, "-c", "import sys; print(sys.executable)"], text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        raise argparse.ArgumentTypeError(
            f"{name} doesn't run. Give make a Python's path as LOWEST or NEWEST."
        ) from None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("lowest", type=interpreter, help="the Python of the lowest and the pinned versions")
    parser.add_argument("newest", type=interpreter, help="the Python of the newest versions")
    parser.add_argument("only", nargs="?", choices=["lowest", "newest"])
    given = parser.parse_args()
    names = [given.only] if given.only else ["lowest", "newest"]
    others = [Environment(given.folder, name, getattr(given, name)) for name in names]
    pinned = Environment(given.folder, "pinned", given.lowest)
    in_each([pinned, *others], Environment.install)
    in_each([pinned, *others], Environment.run_studies)
    stop_on(f"{one.name}: {line}" for one in others for line in differences(one.tables, pinned.tables))
    print(f"All {len(pinned.tables)} columns agree with those of the pinned versions, to {TOLERANCE:g}.", flush=True)
    in_each(others, Environment.run_tests)


if __name__ == "__main__":
    main()
