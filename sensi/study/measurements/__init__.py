"""The spec's `measurements`: reading them, and holding the runs against them."""
