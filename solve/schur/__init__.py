"""An interior-point method whose KKT system is solved by Schur decomposition on MPI ranks."""

from ..parallel.world import serve_ranks

__all__ = ["serve_ranks"]
