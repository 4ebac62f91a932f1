"""Roads, junctions and cells."""
