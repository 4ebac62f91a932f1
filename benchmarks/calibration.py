"""Calibration and advice against real detectors and invented truths, beside the plain alternatives."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measure import warm_up
from tests.calibration.trials import I405_DAYS, anaheim_advice, geh, i405_day, rms, town_coverage, wildau

WILDAU_HOURS = 7010 / 3600  # by its file of counts, though its trips start within one


def main(folder: Path) -> None:
    warm_up()
    print("I-405, from the table to the report:")
    days = {day: i405_day(day, Path(tempfile.mkdtemp(dir=folder))) for day in I405_DAYS}
    print(pd.DataFrame(days).T.round(2).to_string(), flush=True)

    print("\nThe town: how often the 90 % interval holds the truth, of 100")
    print(town_coverage(100, 128).to_string(), flush=True)

    errors, advice = anaheim_advice(folder)
    print(f"\nAnaheim: the advice\n{advice}\nand the error left on fresh truths\n{errors.round(3)}", flush=True)

    print("\nWildau: counts with GEH under 5, per hour and as if the interval were one; and the error in vehicles")
    counts = wildau(folder, folds=6)
    for name in ("before", "fitted", "left out"):
        good = [(geh(counts[name] / hours, counts["measured"] / hours) < 5).sum() for hours in (WILDAU_HOURS, 1)]
        print(f"  {name}: {good[0]} and {good[1]} of {len(counts)}; {rms(counts[name] - counts['measured']):.0f}")
    print(f"  the mean count as a guess: {counts['measured'].std():.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
