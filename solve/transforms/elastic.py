"""Problems derived from another to settle whether it is feasible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats
from workbench.model.problem import Problem
from workbench.model.rows import Rows


def elastic_problem(problem: Problem, weights: Floats) -> Problem:
    """Minimise Σ weight × violation over the rows. A row of infinite weight stays hard.

    The problem's variables come first, then a slack for each finite side of each soft row.
    """
    soft = np.isfinite(weights)
    below = np.flatnonzero(soft & np.isfinite(problem.row_lower))
    above = np.flatnonzero(soft & np.isfinite(problem.row_upper))
    rows = np.append(below, above)
    signs = np.append(np.ones(len(below)), -np.ones(len(above)))
    slacks = sparse.csr_array(
        (signs, (rows, np.arange(len(rows)))), shape=(problem.row_count, len(rows))
    )
    linear = sparse.hstack([problem.constraints.linear, slacks], format="csr")
    costs = np.append(np.zeros(problem.variable_count), weights[rows])
    zeros = np.zeros(len(rows))
    return replace(
        problem,
        lower=np.append(problem.lower, zeros),
        upper=np.append(problem.upper, zeros + np.inf),
        start=np.append(problem.start, zeros),
        integer=np.append(problem.integer, zeros.astype(bool)),
        constraints=replace(problem.constraints, linear=linear),
        objective=Rows(np.zeros(1), sparse.csr_array(costs[None, :])),
        sign=1,
    )


def bounded_linear_part(problem: Problem) -> Problem:
    """Return an LP that is never unbounded, and is feasible if the bounds and linear rows are.

    It keeps the linear costs of the variables with two bounds, since they guide the solver.
    """
    is_boxed = np.isfinite(problem.lower) & np.isfinite(problem.upper)
    costs = np.where(is_boxed, problem.linear_costs, 0.0)
    is_linear = np.ones(problem.row_count, dtype=bool)
    for term in problem.constraints.terms:
        is_linear[term.rows] = False
    rows = np.flatnonzero(is_linear)
    return replace(
        problem,
        constraints=problem.constraints.take(rows),
        row_lower=problem.row_lower[rows],
        row_upper=problem.row_upper[rows],
        objective=Rows(np.zeros(1), sparse.csr_array(costs[None, :])),
    )


def without_objective(problem: Problem) -> Problem:
    """Return the problem of finding any feasible point."""
    return replace(problem, objective=problem.objective.take(np.zeros(0, np.int64)))
