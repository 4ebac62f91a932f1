"""How distances and outputs become indices: one file per method."""
