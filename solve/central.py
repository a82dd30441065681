"""Solve one problem in one piece: presolve, choose a solver, and restore."""

from __future__ import annotations

import time
from dataclasses import replace

from workbench.model.errors import InputError, ModelError
from workbench.model.problem import Problem

from .recovery.ladder import solve_nonlinear
from .recovery.linear import solve_linear
from .solution import Settings, Solution, Start, add_seconds, all_fixed
from .solvers.highs import check_options
from .solvers.ipopt.options import ipopt_options
from .transforms.presolve import presolve
from .transforms.scaling import row_factors, with_scaled_rows

SOLVERS = ("ipopt", "highs", "cyipopt")


def solve_problem(problem: Problem, settings: Settings, start: Start | None = None) -> Solution:
    """Solve with HiGHS or Ipopt. The solver's name is in the answer's `details["solver"]`."""
    started = time.perf_counter()
    settings.report("presolve")
    presolved = presolve(problem)
    reduced = presolved.problem
    solver = _choose_solver(problem, reduced, settings.solver)
    settings = replace(settings, solver=solver)
    # A bad option is refused even when presolve leaves the solver nothing to do.
    if solver == "highs":
        check_options(settings.options)
    else:
        ipopt_options(settings)

    if presolved.conflict is not None:
        solution = presolved.conflict.verdict(problem)
    else:
        if settings.time_limit is not None:
            left = settings.time_limit - (time.perf_counter() - started)
            settings = replace(settings, time_limit=max(0.0, left))
        solution = presolved.restore(_solve_reduced(reduced, settings, presolved.reduce(start)))
    rest = time.perf_counter() - started - sum(solution.seconds.values())
    sizes = {"variables": reduced.variable_count, "constraints": reduced.row_count}
    return replace(
        solution,
        seconds=add_seconds({"presolve": rest}, solution.seconds),
        details={**solution.details, "solver": solver, "presolved": sizes},
    )


def _choose_solver(problem: Problem, reduced: Problem, asked: str | None) -> str:
    if asked is not None and asked not in SOLVERS:
        raise InputError(f"There is no solver {asked!r}.\nUse {', '.join(SOLVERS)} or pyomo:NAME.")
    has_integers = bool((reduced.integer & (reduced.lower != reduced.upper)).any())
    if has_integers and _is_nonlinear(reduced):
        raise ModelError(
            "The model has both integer variables and nonlinear terms, which neither Ipopt nor "
            "HiGHS solves.\nMake it linear, fix the integers, or use solver='pyomo:NAME' with a "
            "solver for such models."
        )
    if asked == "highs" and _is_nonlinear(reduced):
        raise InputError("The solver highs takes linear models only.\nUse ipopt for this one.")
    if has_integers and asked not in (None, "highs"):
        raise InputError(f"The solver {asked} would ignore the integer variables.\nUse highs.")
    # The model decides, not what presolve leaves of it: new data must not change whose options
    # apply.
    return asked or ("ipopt" if _is_nonlinear(problem) and not has_integers else "highs")


def _is_nonlinear(problem: Problem) -> bool:
    return bool(problem.constraints.terms or problem.objective.terms)


def _solve_reduced(problem: Problem, settings: Settings, start: Start | None) -> Solution:
    if not problem.variable_count:
        return all_fixed(problem)
    factors = row_factors(problem.constraints)
    if (factors != 1).any():
        problem = with_scaled_rows(problem, factors)
        if start is not None and start.duals is not None:
            start = replace(start, duals=start.duals / factors)
    solve = solve_linear if settings.solver == "highs" else solve_nonlinear
    solution = solve(problem, settings, start)
    return replace(solution, duals=solution.duals * factors)
