"""Which runs to make: one file per design."""
