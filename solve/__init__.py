"""Solve an OptiGraph, whole or by decomposition, and write methods of your own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .method import Method, Option
from .registry import register_method

if TYPE_CHECKING:
    from workbench.model.problem import Problem, Subproblem

    from .driver import optimize
    from .parallel.pool import Pool
    from .persistent import PersistentSolver
    from .solution import Solution, Start, Termination
    from .task import Task

__all__ = [
    "Method",
    "Option",
    "PersistentSolver",
    "Pool",
    "Problem",
    "Solution",
    "Start",
    "Subproblem",
    "Task",
    "Termination",
    "optimize",
    "register_method",
]

# The command line reads the registry for its help, which must not wait for NumPy.
_HOMES = {
    **dict.fromkeys(("Problem", "Subproblem"), "workbench.model.problem"),
    **dict.fromkeys(("Solution", "Start", "Termination"), ".solution"),
    "PersistentSolver": ".persistent",
    "Pool": ".parallel.pool",
    "Task": ".task",
    "optimize": ".driver",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)
