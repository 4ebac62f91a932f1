"""Ensembles against measurements, and where to measure. Arrays go in, and arrays come out."""
