"""The zarr store of a study: its record, tables, checked chunks and lock."""
