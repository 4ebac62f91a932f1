"""Planning what a store lacks, and computing it on Dask."""
