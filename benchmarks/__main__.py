"""Runs the benchmarks that are named, or all of them, each in a process of its own: python -m benchmarks [NAME ...]"""

import subprocess
import sys

NAMES = [
    "distance",
    "study_distances",
    "simulation",
    "routes",
    "route_study",
    "closures",
    "scenarios",
    "calibration",
    "whole_study",
    "efficiency",
    "start_up",
    "forecast",
    "networks",
    "million_cells",
    "many_runs",
    "all_pairs",
    "no_fields",
    "report_size",
    "regional",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark is named {min(unknown)}. Choose from: {' '.join(NAMES)}")
    failed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
            failed.append(name)
    sys.exit(f"Failed: {' '.join(failed)}" if failed else 0)
