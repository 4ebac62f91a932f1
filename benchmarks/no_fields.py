"""What a study with `fields: none` writes, and its time beside that of one which keeps them."""

import resource

from benchmarks.measure import grid_study, measure_in_scratch, warm_up

SAMPLES = 1024


def seconds_and_bytes(fields):
    """The system counts what the command and its workers write, even to files that they delete again."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
    seconds = measure_in_scratch(grid_study(SAMPLES, store={"fields": fields})).seconds
    return seconds, 512 * (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before)


def main():
    warm_up()
    (slow, much), (quick, little) = seconds_and_bytes("all"), seconds_and_bytes("none")
    fields = 8 * (1 + 5 * SAMPLES) * 20 * 1680
    print(
        f"{fields / 1e9:.2f} GB of fields: keeping all writes {much / fields:.1%} of that in {slow:.1f} s, "
        f"and keeping none {little / fields:.1%} in {quick:.1f} s"
    )


if __name__ == "__main__":
    main()
