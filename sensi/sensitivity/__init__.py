"""Factors, designs and estimators. Nothing here knows of traffic, Dask or zarr."""
