"""The rules under `model`, as arrays for each run. They know nothing of the scheme that solves them."""
