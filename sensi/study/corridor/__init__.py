"""A study of one road, built from a table of its detectors."""
