"""Running tasks. No other package imports dask."""
