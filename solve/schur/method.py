"""`solve_schur`: presolve, choose the border, find ranks, solve, and restore."""

from __future__ import annotations

import time
from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from workbench.model.arrays import Ints
from workbench.model.errors import InputError, ModelError
from workbench.model.part import GraphPart
from workbench.model.problem import Problem

from ..evaluation.evaluator import Evaluator
from ..linalg.border import check_border_fits
from ..parallel.communicator import RankError, Ranks
from ..parallel.launcher import LocalRanks, find_mpiexec
from ..parallel.machine import core_count
from ..parallel.world import launched_ranks, world
from ..solution import Settings, Solution, Start, add_seconds, all_fixed, unsolved
from ..solvers.ipm.options import options_for
from ..solvers.ipm.solver import Runs
from ..solvers.ipm.split import Layout, choose_border
from ..transforms.presolve import presolve
from ..transforms.scaling import objective_factor, row_factors, with_scaled_rows
from .search import search

# Below this many variables a solve takes about as long as starting ranks does.
_WORTH_RANKS = 50_000
_TIMED = ("schur_build", "schur_factorise", "back_solve", "evaluation", "communication")


def solve_schur(
    part: GraphPart,
    assignment: Ints,
    settings: Settings,
    start: Start | None = None,
    *,
    workers: int | None = None,
    **unknown: Any,
) -> Solution:
    """Solve `part`, whose nodes `assignment` divides into parts, on `workers` ranks.

    A rank that raises or dies gives the status "failed", with the cause as the message.
    """
    began = time.perf_counter()
    _check_arguments(settings, workers, unknown)
    subproblem = part.subproblem()
    problem = subproblem.problem
    if (problem.integer & (problem.lower != problem.upper)).any():
        raise ModelError(
            "The method schur would ignore the model's integer variables.\n"
            "Fix them, or use the method central."
        )
    labels = assignment[part.columns.variable_node[subproblem.variables]]
    names, variable_part = np.unique(labels, return_inverse=True)
    with ExitStack() as stack:
        ranks = _find_ranks(workers, len(names), problem.variable_count)
        stack.callback(ranks.close)
        try:
            solution = _solve(problem, variable_part, ranks, settings, start)
        except RankError as error:
            solution = unsolved(problem, "failed", str(error))
        except (MemoryError, ArithmeticError) as error:
            solution = unsolved(problem, "failed", str(RankError.raised(0, error)))
    rest = time.perf_counter() - began - sum(solution.seconds.values())
    return replace(
        solution,
        seconds=add_seconds(dict.fromkeys(_TIMED, 0.0), solution.seconds, {"presolve": rest}),
        details={**solution.details, "solver": "schur", "parts": len(names), "ranks": ranks.size},
    )


def _check_arguments(settings: Settings, workers: object, unknown: dict[str, Any]) -> None:
    if given := [name for name, value in unknown.items() if value is not None]:
        raise InputError(
            f"The method schur does not take {', '.join(given)}.\n"
            "It takes parts and workers; its numerical settings go in options."
        )
    if settings.solver not in (None, "schur"):
        raise InputError(
            f"The method schur is a solver of its own, and cannot use {settings.solver!r}.\n"
            "Leave the solver out, or use the method central."
        )
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise InputError(f"workers must be a number of MPI ranks, 1 or more, not {workers!r}.")
    options_for(settings, None)


def _find_ranks(workers: int | None, parts: int, variables: int) -> Ranks:
    launched = launched_ranks()
    if launched > 1 and workers != 1:
        ranks = world()
        if workers not in (None, launched):
            raise InputError(
                f"{workers} workers were asked for, but this program runs on {launched} ranks.\n"
                "Leave workers out: the launcher has chosen their number."
            )
        return ranks
    if workers is None:
        workers = core_count() if variables >= _WORTH_RANKS and find_mpiexec() else 1
    size = min(int(workers), parts)
    return LocalRanks(size) if size > 1 else Ranks()


def _solve(
    problem: Problem, variable_part: Ints, ranks: Ranks, settings: Settings, start: Start | None
) -> Solution:
    began = time.perf_counter()
    settings.report("presolve")
    presolved = presolve(problem)
    reduced = presolved.problem
    if presolved.conflict is not None:
        return presolved.conflict.verdict(problem)
    if not reduced.variable_count:
        return presolved.restore(all_fixed(reduced))
    layout = choose_border(reduced, variable_part[presolved.variables], variable_part.max() + 1)
    check_border_fits(layout.border, layout.widths)
    if "max_iter" in settings.options:  # a limit for all attempts together
        settings = replace(settings, max_iterations=options_for(settings, None).max_iterations)
    if settings.time_limit is not None:
        left = settings.time_limit - (time.perf_counter() - began)
        settings = replace(settings, time_limit=max(0.0, left))
    solution = _solve_scaled(reduced, layout, ranks, settings, presolved.reduce(start))
    details = {k: v for k, v in solution.details.items() if k not in ("converged", "regularized")}
    details |= {
        "presolved": {"variables": reduced.variable_count, "constraints": reduced.row_count},
        "part_sizes": layout.sizes.tolist(),
        "part_borders": layout.widths.tolist(),
    }
    return presolved.restore(replace(solution, details=details))


def _solve_scaled(
    problem: Problem, layout: Layout, ranks: Ranks, settings: Settings, start: Start | None
) -> Solution:
    """Scale up tiny rows and a tiny objective, which absolute tolerances would overlook."""
    rows = row_factors(problem.constraints)
    first = np.clip(start.primal if start else problem.start, problem.lower, problem.upper)
    cost = objective_factor(problem, Evaluator(problem).gradient(first))
    problem = replace(
        with_scaled_rows(problem, rows),
        objective=problem.objective.scaled(np.full(len(problem.objective), cost)),
    )
    if start is not None and start.duals is not None:
        bound_duals = None if start.bound_duals is None else cost * start.bound_duals
        start = Start(start.primal, cost * start.duals / rows, bound_duals)
    runs = Runs(problem, layout, ranks, settings, problem.sign / cost)
    solution = runs.attempts.conclude(search(runs, start))
    return replace(
        solution, duals=solution.duals * rows / cost, bound_duals=solution.bound_duals / cost
    )
