"""Overlapping Schwarz decomposition, in one process or on Dask workers."""
