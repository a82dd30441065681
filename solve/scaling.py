"""Scale up what is so small that a solver's absolute tolerances would overlook it.

Solvers scale large rows and objectives down by themselves, but leave small ones alone: they
take x = 0 as a solution of 1e-9 x ≥ 5e-9. All factors are powers of two, which lose no digits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.problem import Problem
from workbench.model.rows import Rows

_SMALL = 1e-2


def largest_coefficients(rows: Rows) -> Floats:
    """Return the size of the largest linear coefficient of each row, or 0 if it has none."""
    largest = np.zeros(len(rows))
    filled = np.flatnonzero(np.diff(rows.linear.indptr))
    largest[filled] = np.maximum.reduceat(np.abs(rows.linear.data), rows.linear.indptr[filled])
    return largest


def row_factors(rows: Rows) -> Floats:
    """Return 1 for each row, or more for a linear row whose coefficients are all small."""
    largest = largest_coefficients(rows)
    for term in rows.terms:
        largest[term.rows] = 1.0
    return _factors(largest)


def with_scaled_rows(problem: Problem, factors: Floats) -> Problem:
    """Multiply each row and its bounds by its factor, which divides its dual."""
    return replace(
        problem,
        constraints=problem.constraints.scaled(factors),
        row_lower=problem.row_lower * factors,
        row_upper=problem.row_upper * factors,
    )


def objective_factor(problem: Problem, gradient: Floats) -> float:
    """Return 1, or more if the objective's coefficients and its gradient are all small."""
    objective = problem.objective
    sizes = [gradient, objective.linear.data, *(term.coefficients for term in objective.terms)]
    largest = np.abs(np.concatenate(sizes)).max(initial=0.0)
    return float(_factors(np.array([largest]))[0])


def _factors(largest: Floats) -> Floats:
    small = (largest > 1e-100) & (largest < _SMALL)
    factors: Floats = np.exp2(-np.round(np.log2(np.where(small, largest, 1.0))))
    return factors
