"""Pyomo in and out: convert models, write solver files, and solve through Pyomo's solvers.

Importing this package also registers `SolverFactory("workbench")`.
"""

from .export import to_pyomo
from .files import write_model
from .importer import from_pyomo
from .plugin import WorkbenchSolver
from .write_back import load_solution

__all__ = [
    "WorkbenchSolver",
    "from_pyomo",
    "load_solution",
    "to_pyomo",
    "write_model",
]
