"""Many devices at once, on Dask."""
