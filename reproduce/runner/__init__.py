"""Run independent cases, here or on a Dask cluster, and keep the finished ones on disk."""
