"""Dask workers and MPI ranks."""
