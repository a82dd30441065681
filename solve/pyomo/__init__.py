"""Pyomo in and out: convert models, write solver files, and solve through Pyomo's solvers.

Importing this package also registers `SolverFactory("workbench")`.
"""

from workbench.solve.pyomo.export import to_pyomo
from workbench.solve.pyomo.files import write_model
from workbench.solve.pyomo.importer import from_pyomo
from workbench.solve.pyomo.plugin import WorkbenchSolver
from workbench.solve.pyomo.write_back import load_solution

__all__ = [
    "WorkbenchSolver",
    "from_pyomo",
    "load_solution",
    "to_pyomo",
    "write_model",
]
