"""The linear programs of screening, on HiGHS. They only choose what to build."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints
from workbench.model.problem import Problem

# What an overload costs beside a unit of redispatch, and the most branches to add at a time.
_OVERLOAD_COST = 1e4
_LINES_A_ROUND = 20


def linear_optimum(problem: Problem, deadline: float) -> Floats | None:
    """Return an optimum of a linear problem, if one is found by a time of `perf_counter`."""
    cost = np.asarray(problem.objective.linear.sum(axis=0)).ravel()
    highs = _program(cost, problem.lower, problem.upper)
    constant = problem.constraints.constant
    bounds = problem.row_lower - constant, problem.row_upper - constant
    _add_rows(highs, problem.constraints.linear, *bounds)
    highs.setOptionValue("time_limit", max(deadline - time.perf_counter(), 0.0))
    optimum = _solved(highs)
    if highs.getModelStatus().name not in ("kOptimal", "kInfeasible", "kTimeLimit"):
        # The simplex method can lose its way among reactances of very different size.
        highs.setOptionValue("solver", "ipm")
        highs.clearSolver()
        optimum = _solved(highs)
    return optimum


def relieve(
    loading: Floats,
    rows: Callable[[Ints], Floats],
    moved: Callable[[Floats], Floats],
    up: Floats,
    down: Floats,
    island: Ints,
    allowed: Floats,
) -> tuple[Floats, Ints]:
    """Find a redispatch that brings signed loadings within ±1, or as near as can be.

    `rows` gives the change of some loadings by generator, and `moved` all loadings after a
    redispatch. Return their sizes, and the branches that had to be watched.
    """
    count, groups = len(up), int(island.max()) + 1
    cost = np.append(np.ones(2 * count), _OVERLOAD_COST)
    highs = _program(cost, np.append(np.zeros(2 * count), 1), np.concatenate([up, down, [np.inf]]))
    members = (island == np.arange(groups)[:, None]) * 1.0
    _add_rows(highs, np.hstack([members, -members]), np.zeros(groups), np.zeros(groups))
    size, watched = np.abs(loading), np.zeros(len(loading), dtype=bool)
    level, sparing = 1.0, True
    while True:
        over = np.flatnonzero((size > level * allowed) & ~watched)
        if len(lines := over[np.argsort(-size[over])[:_LINES_A_ROUND]]):
            watched[lines] = True
            shares, ones = rows(lines), np.ones((len(lines), 1))
            both = np.block([[shares, -shares, -ones], [-shares, shares, -ones]])
            limits = np.append(-loading[lines], loading[lines])
            _add_rows(highs, both, np.full(len(limits), -np.inf), limits)
        elif sparing and (size > allowed).any():
            # A small redispatch disturbs the fewest branches, but must not stand in the way.
            sparing = False
            highs.changeColsCost(2 * count, np.arange(2 * count), np.zeros(2 * count))
        else:
            break
        if (x := _solved(highs)) is None:
            break
        size, level = np.abs(moved(x[:count] - x[count:-1])), x[-1]
    return size, np.flatnonzero(watched)


def _program(cost: Floats, lower: Floats, upper: Floats) -> Any:
    import highspy

    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    return highs


def _add_rows(highs: Any, matrix: Any, lower: Floats, upper: Floats) -> None:
    rows = sparse.csr_array(matrix, copy=True)
    rows.sum_duplicates()
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _solved(highs: Any) -> Floats | None:
    highs.run()
    if highs.getModelStatus().name != "kOptimal":
        return None
    return np.array(highs.getSolution().col_value)
