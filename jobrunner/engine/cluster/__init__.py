"""Running one pipeline on Dask workers."""
