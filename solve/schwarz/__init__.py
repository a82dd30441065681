"""Overlapping Schwarz decomposition, in one process or on Dask workers."""

from .method import solve_schwarz

__all__ = ["solve_schwarz"]
