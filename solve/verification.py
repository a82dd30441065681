"""Judge an answer by the problem itself, whatever the solver says of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from .evaluation.evaluator import Evaluator
from .solution import Solution
from .transforms.scaling import row_factors


@dataclass(frozen=True)
class Tolerances:
    """What an answer may miss by and still be called optimal."""

    feasibility: float = 1e-6
    optimality: float = 1e-5
    # The share of a number that rounding, magnified by a linear solve, may spoil.
    rounding: float = 1e-11

    @classmethod
    def loosened(cls, tolerance: float | None) -> Tolerances:
        """Return the tolerances for a solver that was asked for `tolerance`."""
        asked = tolerance or 0.0
        return cls(max(cls.feasibility, 2 * asked), max(cls.optimality, 100 * asked))


@dataclass(frozen=True)
class Violation:
    """A "row", "bound" or "integrality" that does not hold; by infinity if it is undefined."""

    kind: str
    position: int
    amount: float


def checked(
    problem: Problem,
    solution: Solution,
    tolerances: Tolerances,
    *,
    unit: float = 1.0,
    evaluator: Evaluator | None = None,
) -> Solution:
    """Call a solution "failed" unless it is feasible and stationary.

    A solver judges a scaled problem with relaxed bounds, which can hide a wrong answer.
    """
    error = optimality_error(problem, solution, tolerances, unit=unit, evaluator=evaluator)
    if miss := worst_violation(problem, solution.primal, tolerances):
        fault = f"misses a constraint by {miss.amount:.1e}"
    elif error > tolerances.optimality:
        fault = f"misses the optimality conditions by {error:.1e}"
    else:
        return replace(solution, details={**solution.details, "optimality_error": error})
    return replace(solution, status="failed", message=f"{solution.message} But its point {fault}.")


def worst_violation(problem: Problem, x: Floats, tolerances: Tolerances) -> Violation | None:
    """Return the largest violation beyond the tolerance, or None if `x` is feasible."""
    absolute, relative = tolerances.feasibility, tolerances.rounding
    rows = problem.constraints
    with np.errstate(all="ignore"):
        of_rows = np.minimum(absolute, 100 * absolute / row_factors(rows))
        of_rows += relative * magnitudes(rows, x)
        candidates = {
            "bound": (outside(x, problem.lower, problem.upper), absolute + relative * np.abs(x)),
            "row": (outside(rows.values(x), problem.row_lower, problem.row_upper), of_rows),
            "integrality": (np.where(problem.integer, np.abs(x - np.round(x)), 0.0), absolute),
        }
    misses = []
    for kind, (amounts, allowed) in candidates.items():
        beyond = np.flatnonzero((amounts > allowed) | np.isinf(amounts))
        if len(beyond):
            position = int(beyond[np.argmax(amounts[beyond])])
            misses.append(Violation(kind, position, float(amounts[position])))
    return max(misses, key=lambda miss: miss.amount, default=None)


def outside(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return how far each value is outside its bounds: infinity if it is not a finite number."""
    with np.errstate(invalid="ignore"):
        distances = np.maximum(np.maximum(lower - values, values - upper), 0.0)
    return np.where(np.isfinite(values), distances, np.inf)


def optimality_error(
    problem: Problem,
    solution: Solution,
    tolerances: Tolerances,
    *,
    unit: float = 1.0,
    evaluator: Evaluator | None = None,
) -> float:
    """Return the largest relative error in the first-order conditions, with no solver's scaling.

    `unit` is the size below which the objective counts as zero. Three errors are measured:

    - stationarity: each entry of gradient - jacobianᵀ @ duals - bound_duals, against the sizes
      of the numbers that should cancel in it;
    - complementarity: each dual times the distance to the bound that its sign names;
    - what the objective gains from all violations together, as priced by the duals.
    """
    evaluator = evaluator or Evaluator(problem)
    x, duals, bound_duals = solution.primal, solution.duals, solution.bound_duals
    free = problem.lower < problem.upper
    with np.errstate(all="ignore"):
        costs, sizes = evaluator.reduced_costs(x, duals)
        residuals = np.where(free, np.abs(costs - bound_duals), 0.0)
        # Dividing by |x| exposes a slope that is slight only because x has run far, as in -log x.
        sizes = np.where(free, sizes + np.abs(bound_duals) + unit / np.maximum(1, np.abs(x)), 1.0)
        if not (residuals <= tolerances.optimality * sizes).all():
            residuals -= tolerances.rounding * _gradient_noise(evaluator, x, duals)

        values = np.append(evaluator.constraints(x), x[free])
        lower = np.append(problem.row_lower, problem.lower[free])
        upper = np.append(problem.row_upper, problem.upper[free])
        prices = np.append(duals, bound_duals[free])
        distances = np.abs(values - np.where(prices > 0, lower, upper))
        # A dual that is mere noise must not count a distant or absent bound in full.
        gaps = np.abs(prices) * np.minimum(distances, np.maximum(1, np.abs(values)))
        gain = (np.abs(prices) * outside(values, lower, upper)).sum()
        objective = max(unit, abs(evaluator.objective(x)))
        errors = np.concatenate([residuals / sizes, gaps / objective, [gain / objective]])
    return float(errors.max()) if np.isfinite(errors).all() else float("inf")


def magnitudes(rows: Rows, x: Floats) -> Floats:
    """Sum the absolute values of what each row adds up."""
    sizes: Floats = np.abs(rows.constant) + abs(rows.linear) @ np.abs(x)
    for term in rows.terms:
        sizes += np.bincount(term.rows, np.abs(term.values(x)), len(rows))
    return sizes


def _gradient_noise(evaluator: Evaluator, x: Floats, duals: Floats) -> Floats:
    """Return how far the last digits of x and of the largest dual move the Lagrangian's gradient.

    That is |Hessian| @ |x| + max|duals| Σ|jacobian|, the second at a hundredth of its weight.
    """
    rows, columns = evaluator.hessianstructure()
    entries = np.nan_to_num(np.abs(evaluator.hessian(x, -duals, 1.0)), posinf=0.0)
    lower = np.bincount(rows, entries * np.abs(x[columns]), len(x))
    upper = np.bincount(columns, entries * np.abs(x[rows]) * (rows != columns), len(x))
    slopes = np.bincount(evaluator.jacobianstructure()[1], np.abs(evaluator.jacobian(x)), len(x))
    noise: Floats = lower + upper + 0.01 * np.abs(duals).max(initial=0.0) * slopes
    return np.where(np.isfinite(noise), noise, 0.0)
