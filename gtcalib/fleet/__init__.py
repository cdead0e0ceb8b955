"""Calibrate many devices at once, on a Dask cluster."""
