"""Solve an OptiGraph, whole or by decomposition."""

from workbench.solve.driver import optimize
from workbench.solve.solution import Start

__all__ = ["Start", "optimize"]
