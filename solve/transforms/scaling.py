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

from ..evaluation.evaluator import Evaluator
from ..solution import Solution

_SMALL, _HUGE = 1e-2, 1e8
# HiGHS takes a reduced cost under 1e-7 for zero, and loses accuracy on costs far over 1e6.
_SMALLEST_COST, _LARGEST_COST = 1e-3, 1e7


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


def huge_row_factors(problem: Problem) -> Floats:
    """Return 1 for each row, or less if rounding at its limits nears an absolute tolerance."""
    constant = problem.constraints.constant
    sizes = np.minimum(np.abs(problem.row_lower - constant), np.abs(problem.row_upper - constant))
    sizes = np.where((sizes > _HUGE) & (sizes < 1e19), sizes, _HUGE)
    factors: Floats = np.exp2(-np.ceil(np.log2(sizes / _HUGE)))
    return factors


def with_scaled_rows(problem: Problem, factors: Floats) -> Problem:
    """Multiply each row and its bounds by its factor, which divides its dual."""
    return replace(
        problem,
        constraints=problem.constraints.scaled(factors),
        row_lower=problem.row_lower * factors,
        row_upper=problem.row_upper * factors,
    )


def objective_unit(problem: Problem) -> float:
    """Return the size below which the objective counts as zero.

    That is 1, or less if its coefficients and its gradient at the start are all small.
    """
    objective = problem.objective
    sizes = np.concatenate([objective.linear.data, *(t.coefficients for t in objective.terms)])
    largest = np.abs(sizes).max(initial=0.0)
    if largest < _SMALL and objective.terms:
        gradient = Evaluator(problem).gradient(np.clip(problem.start, problem.lower, problem.upper))
        largest = np.abs(gradient).max(initial=largest)
    return 1 / float(_factors(np.array([largest]))[0])


def finer_unit(problem: Problem, point: Solution, unit: float, accuracy: float) -> float | None:
    """Return the objective's size at an optimum, if it is under `unit` and lacks `accuracy`.

    A barrier leaves a duality gap of Σ |dual| · slack, whatever the objective's size. Where the
    variables are small too, no slope told `objective_unit` of that size.
    """
    x, size = point.primal, abs(problem.objective_value(point.primal))
    if size >= unit:
        return None
    values = np.append(problem.constraints.values(x), x)
    prices = np.append(point.duals, point.bound_duals)
    above = values - np.append(problem.row_lower, problem.lower)
    below = np.append(problem.row_upper, problem.upper) - values
    slacks = np.where(prices > 0, above, below)
    gap = (np.abs(prices) * np.where(slacks < 1e19, np.maximum(slacks, 0.0), 0.0)).sum()
    # An objective that is little more than the gap may well be zero.
    return float(np.exp2(np.floor(np.log2(size)))) if accuracy * size < gap < size / 10 else None


def largest_number(problem: Problem) -> float:
    """Return the size of the largest finite bound or constant."""
    bounds = (problem.lower, problem.upper, problem.row_lower, problem.row_upper)
    sizes = np.abs(np.concatenate([*bounds, problem.constraints.constant]))
    return float(sizes[sizes < 1e19].max(initial=0.0))


def magnitudes(rows: Rows, x: Floats) -> Floats:
    """Sum the absolute values of what each row adds up."""
    sizes: Floats = np.abs(rows.constant) + abs(rows.linear) @ np.abs(x)
    for term in rows.terms:
        sizes += np.bincount(term.rows, np.abs(term.values(x)), len(rows))
    return sizes


def outside(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return how far each value is outside its bounds: infinity if it is not a finite number."""
    with np.errstate(invalid="ignore"):
        distances = np.maximum(np.maximum(lower - values, values - upper), 0.0)
    return np.where(np.isfinite(values), distances, np.inf)


def spread_factor(costs: Floats) -> float:
    """Return 1, or more if the smallest costs of a linear objective would pass for zero.

    Costs that are mere rounding errors of the largest do not count.
    """
    sizes = np.abs(costs)
    largest = sizes.max(initial=0.0)
    sizes = sizes[sizes > 1e-14 * largest]
    if not len(sizes) or largest < 1e-100:
        return 1.0
    wanted = min(_SMALLEST_COST / sizes.min(), _LARGEST_COST / largest)
    return float(np.exp2(np.floor(np.log2(max(1.0, wanted)))))


def _factors(largest: Floats) -> Floats:
    small = (largest > 1e-100) & (largest < _SMALL)
    factors: Floats = np.exp2(-np.round(np.log2(np.where(small, largest, 1.0))))
    return factors
