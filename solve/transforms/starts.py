"""What a local method needs around its start: other ones, and how far is too far."""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.problem import Problem

from .scaling import largest_number


def nudged(problem: Problem, x: Floats, size: float = 1e-2) -> Floats:
    """Move every variable a little, by a different amount, the way of `size` where it can go."""
    lower, upper = problem.lower, problem.upper
    x = np.clip(x, lower, upper)
    room = np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    steps = size * room * np.random.default_rng(0).uniform(0.5, 1.5, len(x))
    return np.where((lower < x + steps) & (x + steps < upper), x + steps, x - steps)


def elsewhere(problem: Problem) -> Floats:
    """Return a point near the middle of the bounds, or near 0, that is not the problem's start."""
    is_boxed = (problem.lower > -1e19) & (problem.upper < 1e19)
    x = (np.where(is_boxed, problem.lower, 0.0) + np.where(is_boxed, problem.upper, 0.0)) / 2
    is_the_start = np.allclose(np.clip(x, problem.lower, problem.upper), problem.start, atol=1e-2)
    return nudged(problem, x, 0.1 if is_the_start else 1e-4)


def scattered(problem: Problem, seed: int) -> Floats:
    """Return a random point within the bounds, about as far from the start as that is from 0."""
    x = np.clip(problem.start, problem.lower, problem.upper)
    reach = 2 * np.maximum(1.0, np.abs(x))
    ends = np.maximum(problem.lower, x - reach), np.minimum(problem.upper, x + reach)
    return np.asarray(np.random.default_rng(seed).uniform(*ends))


def diverging_size(problem: Problem, start: Floats) -> float:
    """Return a size far beyond the model's numbers, yet short of where rounding stalls a method."""
    return max(1e15, 1e3 * max(largest_number(problem), float(np.abs(start).max(initial=0.0))))
