"""A queue that grows back from the end of the first road. It stands in for any simulator of your own.

Usage: queue_program.py GROWTH OUTPUT. The working folder also has factors.json and study.json.
"""

import csv
import json
import sys
from pathlib import Path

CELLS_PER_ROAD = 10

growth, output = float(sys.argv[1]), Path(sys.argv[2])
factors = json.loads(Path("factors.json").read_text())
study = json.loads(Path("study.json").read_text())

with output.open("w", newline="") as file:
    for time in study["times"]:
        queued_cells = growth * time * CELLS_PER_ROAD
        from_the_end = [factors["packing"] * min(1, max(0, queued_cells - cell)) for cell in range(CELLS_PER_ROAD)]
        csv.writer(file).writerow(from_the_end[::-1] + [0] * (study["cells"] - CELLS_PER_ROAD))
print(f"Wrote {len(study['times'])} times.")
