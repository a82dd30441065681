"""Solve an OptiGraph, whole or by decomposition."""

from .driver import optimize
from .solution import Start

__all__ = ["Start", "optimize"]
