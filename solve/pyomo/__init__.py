"""Pyomo in and out: convert models, write solver files, and solve through Pyomo's solvers."""

from workbench.solve.pyomo.export import to_pyomo
from workbench.solve.pyomo.solvers import PyomoSolver, solve_with_pyomo

__all__ = ["PyomoSolver", "solve_with_pyomo", "to_pyomo"]
