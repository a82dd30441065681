"""Solve a linear problem with HiGHS, and make sure of the status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.model.problem import Problem
from workbench.solve.attempts import Attempts
from workbench.solve.elastic import linear_part
from workbench.solve.highs import DEFAULT_GAP, run_highs
from workbench.solve.solution import Settings, Solution, Start, unsolved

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
            "feasibility", run_highs(linear_part(problem), attempts.remaining())
        )
        verdict = solution if point.status == "optimal" else point
        solution = unsolved(problem, verdict.status, verdict.message)
    return attempts.conclude(solution)


def _solve_continuous(problem: Problem, attempts: Attempts) -> Solution:
    solution = attempts.record("first", run_highs(problem, attempts.remaining()))
    if solution.status == "failed":
        careful = run_highs(problem, attempts.remaining(), options=_CAREFUL)
        solution = attempts.record("careful", careful)
    return solution


def _solve_mixed(problem: Problem, attempts: Attempts, start: Start | None) -> Solution:
    """Round the integers and solve for the rest, since 1e-6 of a binary can open a big-M row."""
    for name, options in (("first", {}), ("careful", {"mip_feasibility_tolerance": 1e-10})):
        settings = attempts.remaining()
        solution = attempts.record(name, run_highs(problem, settings, start, options))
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
