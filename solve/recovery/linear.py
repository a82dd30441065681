"""Solve a linear problem with HiGHS, and make sure of the status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.problem import Problem

from ..solution import Settings, Solution, Start, unsolved
from ..solvers.highs import DEFAULT_GAP, linear_costs, run_highs
from ..transforms.elastic import bounded_linear_part
from ..transforms.scaling import huge_row_factors, with_scaled_rows
from .attempts import Attempts

_LARGE = 500
_CAREFUL = {
    "solver": "simplex",
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


def solve_linear(problem: Problem, settings: Settings, start: Start | None = None) -> Solution:
    """Solve an LP or a MILP. A MILP's duals are those of the LP with its integers held."""
    numbers = (problem.constraints, problem.objective)
    if not all(np.isfinite(np.append(r.constant, r.linear.data)).all() for r in numbers):
        return unsolved(problem, "failed", "A function is not a finite number.", undefined=True)
    attempts = Attempts(settings)
    if problem.integer.any():
        solution = _solve_mixed(problem, attempts, start)
    else:
        solution = _solve_continuous(problem, attempts)
    if solution.status == "unbounded":
        point = attempts.record(
            "feasibility", run_highs(bounded_linear_part(problem), attempts.remaining())
        )
        verdict = solution if point.status == "optimal" else point
        solution = unsolved(problem, verdict.status, verdict.message)
    return attempts.conclude(solution)


def _solve_continuous(problem: Problem, attempts: Attempts) -> Solution:
    if (quick := _solve_from_crash_basis(problem, attempts)) is not None:
        return quick
    solution = attempts.record("first", run_highs(problem, attempts.remaining()))
    if solution.status == "failed":
        careful = run_highs(problem, attempts.remaining(), options=_CAREFUL)
        solution = attempts.record("careful", careful)
    return solution


def _solve_from_crash_basis(problem: Problem, attempts: Attempts) -> Solution | None:
    """Try the dual simplex method from a basis of the variables that cost nothing.

    In a network, those are the flows and potentials, about one for each equation. Their basis
    is dual feasible, and only as many steps from the optimum as there are limits that bind.
    """
    settings = attempts.remaining()
    balances = problem.constraints.linear[np.flatnonzero(problem.row_lower == problem.row_upper)]
    equations = balances.shape[0]
    # A bounded variable in one equation alone is a source or a sink, even if it costs nothing.
    is_shared = np.bincount(balances.indices, minlength=problem.variable_count) > 1
    is_free = np.isinf(problem.lower) & np.isinf(problem.upper)
    is_state = (linear_costs(problem) == 0) & (is_shared | is_free)
    fits = equations >= _LARGE and abs(is_state.sum() - equations) <= 0.2 * equations
    if not fits or "solver" in settings.options:
        return None
    # Devex pricing: steepest edge would first spend a solve on each row for its weights.
    options = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
    if settings.max_iterations is None:
        settings = replace(settings, max_iterations=problem.row_count // 2)
    # On an infeasible model single steps can take seconds, so their count is not enough of a cap.
    # The square allows for factorising the basis, which is most of the work on the largest models.
    patience = 2 + 2e-4 * problem.row_count + 2e-8 * problem.row_count**2
    if settings.time_limit is None or settings.time_limit > patience:
        settings = replace(settings, time_limit=patience)
    solution = run_highs(problem, settings, options=options, basic=is_state)
    attempts.record("from the states", solution)
    is_final = solution.status in ("optimal", "infeasible") or attempts.exhausted()
    return solution if is_final else None


def _solve_mixed(problem: Problem, attempts: Attempts, start: Start | None) -> Solution:
    """Round the integers and solve for the rest, since 1e-6 of a binary can open a big-M row."""
    # Branch and bound would discard good points that miss a huge row by mere rounding.
    scaled = with_scaled_rows(problem, huge_row_factors(problem))
    for name, options in (("first", {}), ("careful", {"mip_feasibility_tolerance": 1e-10})):
        settings = attempts.remaining()
        solution = attempts.record(name, run_highs(scaled, settings, start, options))
        if solution.status != "optimal":
            return solution
        whole = np.round(solution.primal) + 0.0
        held = replace(
            problem,
            lower=np.where(problem.integer, whole, problem.lower),
            upper=np.where(problem.integer, whole, problem.upper),
            integer=np.zeros_like(problem.integer),
        )
        rest = _solve_continuous(held, Attempts(Settings(tolerance=settings.tolerance)))
        attempts.record("integers held", replace(rest, iterations=0))
        if rest.status == "optimal":
            claimed, true = (problem.objective_value(run.primal) for run in (solution, rest))
            allowed = max(settings.tolerance or 0.0, DEFAULT_GAP) * max(1.0, abs(claimed))
            if problem.sign * (true - claimed) <= allowed:
                return replace(rest, history=solution.history, details=solution.details)
    message = (
        "HiGHS's answer holds only while its integers are slightly fractional. "
        "Make the large coefficients of the integer variables smaller."
    )
    return replace(solution, status="failed", message=message)
