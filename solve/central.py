"""The method central: the whole problem in one solver."""

from __future__ import annotations

from .persistent import PersistentSolver
from .solution import Solution
from .task import Task


def solve_central(task: Task) -> Solution:
    """Solve the task's problem in one piece."""
    return PersistentSolver(task._settings).solve(task.problem, task.start)
