"""What a local method needs around its start: another one nearby, and how far is too far."""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.problem import Problem


def nudged(problem: Problem, x: Floats, size: float = 1e-2) -> Floats:
    """Move every variable a little, by a different amount, the way of `size` where it can go."""
    lower, upper = problem.lower, problem.upper
    x = np.clip(x, lower, upper)
    room = np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    steps = size * room * np.random.default_rng(0).uniform(0.5, 1.5, len(x))
    return np.where((lower < x + steps) & (x + steps < upper), x + steps, x - steps)


def diverging_size(problem: Problem, start: Floats) -> float:
    """Return a size far beyond the model's numbers, yet short of where rounding stalls a method."""
    bounds = (problem.lower, problem.upper, problem.row_lower, problem.row_upper)
    sizes = np.abs(np.concatenate([*bounds, problem.constraints.constant, start]))
    return max(1e15, 1e3 * float(sizes[sizes < 1e19].max(initial=0.0)))
