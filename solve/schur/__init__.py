"""An interior-point method whose KKT system is solved by Schur decomposition on MPI ranks."""

from typing import TYPE_CHECKING, Any

from workbench.solve.schur.world import is_worker_rank, launched_ranks, serve_ranks

if TYPE_CHECKING:
    from workbench.solve.schur.solver import solve_schur

__all__ = ["is_worker_rank", "launched_ranks", "serve_ranks", "solve_schur"]


def __getattr__(name: str) -> Any:
    # Asking whether this process is a rank must not cost the loading of the solver.
    if name != "solve_schur":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from workbench.solve.schur.solver import solve_schur

    return solve_schur
