"""What a local method needs around its start: another one nearby, and how far is too far."""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.problem import Problem
from workbench.solve.solution import Solution, Start


def nudged(problem: Problem, x: Floats, size: float = 1e-2) -> Floats:
    """Move every variable a little, by a different amount, and upward where it can go."""
    lower, upper = problem.lower, problem.upper
    x = np.clip(x, lower, upper)
    room = np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    steps = size * room * np.random.default_rng(0).uniform(0.5, 1.5, len(x))
    return np.where(x + steps < upper, x + steps, x - steps)


def is_unmoved(start: Start, solution: Solution) -> bool:
    """Tell whether a mere guess was stationary at once, which a maximum would be too."""
    return start.duals is None and np.allclose(solution.primal, start.primal, rtol=0)


def diverging_size(problem: Problem, start: Floats) -> float:
    """Return a size far beyond the model's numbers, yet short of where rounding stalls a method."""
    bounds = (problem.lower, problem.upper, problem.row_lower, problem.row_upper)
    sizes = np.abs(np.concatenate([*bounds, problem.constraints.constant, start]))
    return max(1e15, 1e3 * float(sizes[sizes < 1e19].max(initial=0.0)))
