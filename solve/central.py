"""The method central: the whole problem in one solver, which is kept for a re-solve."""

from __future__ import annotations

import weakref

from .persistent import PersistentSolver
from .solution import Settings, Solution
from .task import Task

# A solver holds its factors, which are far larger than a result, so only the latest is kept, and
# only while a result or a graph still refers to its problem's columns.
_latest: weakref.WeakKeyDictionary[object, PersistentSolver] = weakref.WeakKeyDictionary()


def solve_central(task: Task) -> Solution:
    """Solve in one piece. With a start, what the latest solve worked out serves where it fits."""
    try:
        kept = _latest.popitem()[1]  # Now no other thread has it.
    except KeyError:
        kept = None
    solver = kept._with(task._settings) if kept and task.start else PersistentSolver(task._settings)
    del kept
    solution = solver.solve(task.problem, task.start)
    _latest.clear()
    # The user's progress function may refer to the graph, and so would keep it alive.
    _latest[task.part.columns] = solver._with(Settings())
    return solution
