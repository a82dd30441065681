"""The least relaxation that makes a model feasible."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from workbench.diagnosis.wording import Wording
from workbench.model.arrays import Bools, Floats, Ints
from workbench.model.problem import Problem
from workbench.model.rows import Rows
from workbench.solve.persistent import PersistentSolver
from workbench.solve.solution import Settings, Solution
from workbench.solve.transforms.elastic import elastic_problem
from workbench.solve.verification import Tolerances

# Of two equally good places for a shortage, the one that has a load is the one to name.
_WITHOUT_LOAD = 1.001
# Only a violation below this share of the largest can be a trace of the barrier.
_TRACE = 1e-3


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A point of least weighted violation, over the items of a `Wording`.

    `misses` is negative below a lower limit and positive above an upper one. `prices` is the
    change of the violation for a unit rise of an item's limit, and `weights` is infinite for
    the items that were not allowed to give.
    """

    values: Floats
    misses: Floats
    prices: Floats
    weights: Floats


def least_relaxation(wording: Wording, settings: Settings) -> Relaxation | Solution:
    """Minimise Σ weight × violation, letting more items give until a point is found.

    Returns the last solver's answer if none is.
    """
    problem = wording.columns.problem
    count, rows = problem.variable_count, problem.row_count
    for weights in _weights(wording):
        loose = np.flatnonzero(np.isfinite(weights[rows:]))
        row_weights = np.append(weights[:rows], weights[rows + loose])
        elastic = elastic_problem(_bounds_as_rows(problem, loose), row_weights)
        solution = PersistentSolver(settings).solve(elastic)
        if solution.converged:
            x = solution.primal[:count]
            values = np.append(problem.constraints.values(x), x)
            misses = values - np.clip(values, wording.lower, wording.upper)
            misses[(np.abs(misses) <= Tolerances.feasibility) | np.isinf(weights)] = 0.0
            prices = np.append(solution.duals[:rows], solution.bound_duals[:count])
            prices[rows + loose] = solution.duals[rows:]
            misses[_is_trace(misses, prices, weights)] = 0.0
            return Relaxation(values, misses, prices, weights)
        if settings.time_limit == 0:
            break
    return solution


def _is_trace(misses: Floats, prices: Floats, weights: Floats) -> Bools:
    """Mark the violations that an interior point leaves where giving way is only nearly as good.

    At an optimum either the violation or its reduced cost, weight − |price|, is zero. A barrier
    leaves both positive, and the smaller one is then the zero.
    """
    sizes = np.abs(misses)
    return np.asarray((sizes < weights - np.abs(prices)) & (sizes < _TRACE * sizes.max(initial=0)))


def _weights(wording: Wording) -> Iterator[Floats]:
    """Yield the weights of each attempt.

    First only what a network's users can do without gives way, then their limits and their own
    rows too, and last every row. A model built by hand goes straight to the last.
    """
    problem = wording.columns.problem
    is_row = np.arange(len(wording.lower)) < wording.row_count
    first, limits = np.full(len(is_row), np.inf), np.where(is_row, 1.0, np.inf)
    for block, meaning in zip(wording.index.blocks, wording.meanings, strict=True):
        if meaning is None:
            continue
        limits[block.span] = np.inf if meaning.kind == "law" else 1.0
        if meaning.kind == "balance":
            is_loaded = problem.row_lower[block.span] > problem.constraints.constant[block.span]
            limits[block.span] = np.where(is_loaded, 1.0, _WITHOUT_LOAD)
        if meaning.relax_first:
            first[block.span] = limits[block.span]
    is_limited = np.isfinite(wording.lower) | np.isfinite(wording.upper)
    attempts = [first, limits] if np.isfinite(first).any() else []
    for weights in (*attempts, np.where(is_row, 1.0, limits)):
        yield np.where(is_limited, weights, np.inf)


def _bounds_as_rows(problem: Problem, variables: Ints) -> Problem:
    """Move the bounds of some variables into rows of their own, after the others."""
    count = len(variables)
    places = (np.arange(count), variables)
    picked = sparse.csr_array((np.ones(count), places), shape=(count, problem.variable_count))
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[variables], upper[variables] = -np.inf, np.inf
    return replace(
        problem,
        lower=lower,
        upper=upper,
        start=np.clip(problem.start, problem.lower, problem.upper),
        constraints=Rows.stack([problem.constraints, Rows(np.zeros(count), picked)]),
        row_lower=np.append(problem.row_lower, problem.lower[variables]),
        row_upper=np.append(problem.row_upper, problem.upper[variables]),
    )
