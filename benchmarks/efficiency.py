"""A study of over a minute, beside its own kernels' time, on two workers and on one."""

from benchmarks.measure import grid_study, measure_in_scratch, warm_up

SAMPLES = 8192


def main():
    warm_up()
    spec = grid_study(SAMPLES, store={"fields": "all"})
    two, one = measure_in_scratch(spec, workers=2), measure_in_scratch(spec, workers=1)
    timing = two.result.record["timing"]
    print(
        f"{timing['computed_runs']:,.0f} runs and {timing['computed_pairs']:,.0f} pairs at 20 times, size 7: "
        f"{two.seconds:.0f} s on two workers, {one.seconds:.0f} s on one\n"
        f"  two workers are {one.seconds / two.seconds:.2f} times one\n"
        f"  kernels take {timing['kernel_seconds'] / (2 * timing['seconds']):.0%} of the workers' time after start-up, "
        f"and {timing['kernel_seconds'] / (2 * two.seconds):.0%} of two cores over the whole command\n"
        f"  {two.against_forecast()}"
    )


if __name__ == "__main__":
    main()
