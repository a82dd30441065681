"""`optimize`: from a graph to a checked result, by any method."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart, as_part
from workbench.model.problem import Subproblem
from workbench.model.progress import Reporter
from workbench.model.result import Result

from .central import solve_problem
from .messages import judge
from .parallel.world import launched_ranks
from .solution import STATUSES_WITH_A_POINT, Settings, Solution, Start, add_seconds

METHODS = ("central", "schwarz", "schur")


def optimize(
    graph: OptiGraph | GraphPart,
    method: str = "central",
    *,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    start: Result | Start | None = None,
    progress: Reporter | None = None,
    parts: Any = None,
    workers: Any = None,
    **method_options: Any,
) -> Result:
    """Solve a graph, or a part of one without the links that leave it.

    `solver` is "ipopt", "highs", "cyipopt" or "pyomo:NAME", and `options` go to it. `start` is an
    earlier result of a model of the same shape, or a `Start` over all of the graph's variables.
    `parts` (a count, a partition, or the part of each node), `workers` and `method_options` are
    for the methods "schwarz" and "schur".
    """
    started = time.perf_counter()
    _check_method(method, solver, {"parts": parts, "workers": workers, **method_options})
    check_limits(tolerance, time_limit, max_iterations)
    part = as_part(graph)
    subproblem = part.subproblem()
    problem = subproblem.problem
    settings = Settings(
        solver,
        dict(options or {}),
        tolerance,
        time_limit,
        max_iterations,
        progress,
        solver_hints(part.graph),
    )
    first = _start_of(start, part, subproblem)
    seconds = {"assemble": time.perf_counter() - started}

    if method != "central":
        settings.report("partition")
        before = time.perf_counter()
        assignment = part_assignment(part, parts, workers)
        seconds["partition"] = time.perf_counter() - before
        solution = _decomposition(method)(
            part, assignment, settings, first, workers=workers, **method_options
        )
    elif solver is not None and solver.startswith("pyomo:"):
        from .pyomo.solvers import solve_with_pyomo

        solution = solve_with_pyomo(problem, solver.removeprefix("pyomo:"), settings, first)
    else:
        solution = solve_problem(problem, settings, first)

    solved = time.perf_counter()
    solution = judge(solution, part.columns, subproblem, settings)
    result = _result(solution, part, subproblem, method, solver)
    finished = time.perf_counter()
    seconds = add_seconds(seconds, solution.seconds, {"check": finished - solved})
    return replace(result, seconds={**seconds, "solve": finished - started})


def default_parts(node_count: int, workers: object) -> int:
    """Return how many parts a decomposition gets when the user names no number."""
    wanted = max(2, workers) if isinstance(workers, int) else max(4, launched_ranks())
    return max(1, min(node_count, wanted))


def _check_method(method: str, solver: str | None, decomposition: Mapping[str, Any]) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}.\nUse one of {', '.join(METHODS)}.")
    if solver is not None and not isinstance(solver, str):
        raise InputError(f"solver must be a name such as 'ipopt', not {solver!r}.")
    given = [name for name, value in decomposition.items() if value is not None]
    if method == "central" and given:
        raise InputError(
            f"The method central does not take {', '.join(given)}.\n"
            "Choose the method schwarz or schur to solve by parts. A solver's own settings go "
            "in options."
        )


def check_limits(tolerance: object, time_limit: object, max_iterations: object) -> None:
    """Refuse a tolerance or a limit that is no number of the right range."""
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"tolerance must be a number between 0 and 1, not {tolerance!r}.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be a number of seconds, 0 or more, not {time_limit!r}.")
    if max_iterations is not None and not (
        isinstance(max_iterations, Integral) and int(max_iterations) >= 0
    ):
        raise InputError(f"max_iterations must be a whole number from 0, not {max_iterations!r}.")


def solver_hints(graph: OptiGraph) -> dict[str, Any]:
    """Merge the hints of the graph and its subgraphs. The outer graph has the last word."""
    hints: dict[str, Any] = {}
    for member in (*graph.subgraphs(recursive=True), graph):
        hints |= member.metadata.get("solver_hints", {})
    return hints


def _start_of(start: Result | Start | None, part: GraphPart, sub: Subproblem) -> Start | None:
    """Cut a start over the whole graph down to the part, and fill in what it lacks."""
    if start is None:
        return None
    if isinstance(start, Result):
        sign = start.columns.problem.sign
        if start.status != "optimal" or sign != sub.problem.sign:
            start = Start(start.primal)
        else:
            start = Start(start.primal, sign * start.duals, sign * start.bound_duals)
    if not isinstance(start, Start):
        raise InputError(f"start must be a Result or a Start, not a {type(start).__name__}.")

    def cut(values: Floats | None, positions: Ints, count: int, what: str) -> Floats | None:
        if values is None:
            return None
        if np.shape(values) != (count,):
            raise InputError(
                f"The start has {np.size(values)} {what}, but the model has {count}.\n"
                "Start from a result of a model with the same variables and constraints."
            )
        chosen = np.asarray(values, dtype=float)[positions]
        return chosen if np.isfinite(chosen).any() or not len(chosen) else None

    variable_count, row_count = len(part.columns.variable_node), len(part.columns.row_node)
    primal = cut(start.primal, sub.variables, variable_count, "variables")
    duals = cut(start.duals, sub.rows, row_count, "constraints")
    bound_duals = cut(start.bound_duals, sub.variables, variable_count, "variables")
    if primal is None:
        return None
    return Start(
        np.where(np.isfinite(primal), primal, sub.problem.start),
        *(
            None if values is None else np.nan_to_num(values, posinf=0.0, neginf=0.0)
            for values in (duals, bound_duals)
        ),
    )


def part_assignment(part: GraphPart, parts: Any, workers: Any = None) -> Ints:
    """Turn a count, a partition or an array into the part of each node."""
    node_count = part.columns.topology.node_count
    if parts is None:
        parts = default_parts(node_count, workers)
    if isinstance(parts, Integral):
        from workbench.queries import partition_graph

        parts = partition_graph(part.columns.topology, int(parts))
    assignment = np.asarray(getattr(parts, "assignment", parts))
    if assignment.shape != (node_count,) or assignment.dtype.kind not in "iu":
        raise InputError(
            "parts must be a count, a partition of this model, or a whole number for each of its "
            f"{node_count} nodes."
        )
    if (assignment[part.nodes] < 0).any():
        raise InputError("parts holds a negative number.\nNumber the parts from 0.")
    return assignment.astype(np.int64)


def _decomposition(method: str) -> Any:
    if method == "schwarz":
        from .schwarz import solve_schwarz

        return solve_schwarz
    from .schur.method import solve_schur

    return solve_schur


def _result(
    solution: Solution, part: GraphPart, sub: Subproblem, method: str, solver: str | None
) -> Result:
    problem, columns = sub.problem, part.columns

    def spread(values: Floats, positions: Ints, count: int) -> Floats:
        whole = np.full(count, np.nan)
        whole[positions] = values + 0.0
        return whole

    # The multipliers of a run that went wrong are not prices.
    is_answer = solution.status in STATUSES_WITH_A_POINT
    sign = problem.sign if is_answer else math.nan
    has_point = is_answer and not np.isnan(solution.primal).any()
    variable_count = len(columns.variable_node)
    details = dict(solution.details)
    return Result(
        columns=columns,
        status=solution.status,
        objective=problem.objective_value(solution.primal) if has_point else math.nan,
        max_violation=problem.max_violation(solution.primal),
        primal=spread(solution.primal, sub.variables, variable_count),
        duals=spread(sign * solution.duals, sub.rows, len(columns.row_node)),
        bound_duals=spread(sign * solution.bound_duals, sub.variables, variable_count),
        iterations=int(solution.iterations),
        method=method,
        solver=details.pop("solver", solver or ("ipopt" if method == "schwarz" else method)),
        message=solution.message,
        seconds={},
        history=dict(solution.history),
        details=details,
    )
