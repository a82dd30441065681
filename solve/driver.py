"""`optimize`: look the method up, run it, verify its answer, and build the result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError, ModelError
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart, as_part
from workbench.model.problem import Subproblem
from workbench.model.progress import Progress, Reporter
from workbench.model.result import STATUSES_WITH_A_POINT, Result
from workbench.model.stopwatch import Stopwatch
from workbench.outputs import domains_of

from .matching import fitted_start
from .messages import explained
from .method import Method, check_options
from .persistent import nonlinear_solver
from .registry import method_named
from .rewriting import rewritten
from .solution import Deadline, Settings, Solution, Start, Termination
from .solvers.base import solver_named
from .task import Task, part_assignment
from .verification import Tolerances, Verification, verify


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
    workers: int | None = None,
    **method_options: Any,
) -> Result:
    """Solve a graph, a subgraph or a part, and verify the answer against the model.

    Parameters
    ----------
    graph : OptiGraph or GraphPart
        A part is solved without the links that leave it.
    method : str, default "central"
        "central", "benders", "schwarz", "schur", or the name of a registered `Method`.
    solver : str, optional
        "ipm", "ipopt", "highs", "scip", "cyipopt" or "pyomo:NAME". By default the model decides.
    options : mapping, optional
        The solver's own options.
    tolerance, time_limit, max_iterations : optional
        When to stop. The time is in seconds, and both limits are for all attempts together.
    start : Result or Start, optional
        A result is matched by name, so the model may have gained or lost rows since.
        Without one, a gas network on a fine grid starts from its solution on a coarse one.
    progress : callable, optional
        Gets a `Progress` for each phase and iteration.
    parts : int, Partition or array, optional
        For a decomposition: a count, a partition, or the part of each node.
    workers : int, optional
        For a decomposition: how many local processes to start.
    **method_options
        The method's own, such as `overlap`.

    Returns
    -------
    Result
        Look at its `status` before you use its numbers.

    Examples
    --------
    >>> from workbench import OptiGraph
    >>> node = OptiGraph().add_node("plant")
    >>> node.minimize(3 * node.add_variable("output", lower=2))
    >>> result = optimize(node.graph)
    >>> result.status, result.objective
    ('optimal', 6.0)
    """
    watch, keywords = Stopwatch(), {"parts": parts, "workers": workers, **method_options}
    kind = checked_method(method, solver, (tolerance, time_limit, max_iterations), keywords)
    deadline = Deadline(time_limit)
    with watch.phase("assemble"):
        part = as_part(graph)
        whole = part.subproblem()
        limits = tolerance, deadline, max_iterations
        settings = Settings(
            solver, dict(options or {}), *limits, progress, solver_hints(part.graph)
        )
        tolerances = Tolerances.of(settings)
    if start is None and isinstance(graph, OptiGraph) and "gas" in domains_of(graph):
        with watch.phase("coarse_start"):
            start = _coarse_start(
                graph,
                settings,
                kind.workers == "mpi" or nonlinear_solver(whole.problem, settings) == "ipm",
            )
        if start is None:
            del watch.seconds["coarse_start"]
    exact = rewritten(
        part,
        whole,
        fitted_start(start.whole() if isinstance(start, Result) else start, part.columns, whole),
        solver,
    )
    if exact.whole is not whole:
        part, whole = exact.part, exact.whole
        if options and solver is None and not whole.problem.integer.any():
            # The model as it was written is nonlinear, and that decides whose options apply.
            settings = replace(settings, solver="ipopt")
    _check_model(kind, part, whole)
    first, assignment = exact.start, None
    if parts is not None or kind.parts == "required":
        settings.report("partition")
        with watch.phase("partition"):
            assignment = part_assignment(part, parts, workers)
    given = {name: value for name, value in method_options.items() if value is not None}
    own = {option.name: given.get(option.name, option.default) for option in kind.options}
    task = Task(
        *(part, own, first, assignment, tolerance, max_iterations, workers),
        *(given.get("scheduler"), whole, settings, watch),
    )
    solution = _checked_shape(kind().solve(task), whole, method)
    watch.absorb(solution.seconds)
    with watch.phase("check"):
        verification = verify(whole.problem, solution, tolerances)
        result = exact.restored(_result(solution, verification, part, whole, method))
    return _secured(replace(result, seconds=watch.seconds | {"solve": watch.elapsed}), settings)


def checked_method(
    name: str, solver: str | None, limits: tuple[object, ...], keywords: Mapping[str, Any]
) -> type[Method]:
    """Return a method, if the solver, the limits and the keywords for it are valid."""
    method, workers = method_named(name), keywords["workers"]
    check_options(method, keywords)
    check_limits(*limits)
    if workers is not None and (type(workers) is bool or not _is_count(workers, 1)):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}.")
    if solver is not None:
        solver_named(solver)
    return method


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def check_limits(tolerance: object, time_limit: object, max_iterations: object) -> None:
    """Refuse a tolerance or a limit that is no number of the right range."""
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"tolerance must be a number between 0 and 1, not {tolerance!r}.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be a number of seconds, 0 or more, not {time_limit!r}.")
    if max_iterations is not None and not _is_count(max_iterations, 0):
        raise InputError(f"max_iterations must be a whole number from 0, not {max_iterations!r}.")


def solver_hints(graph: OptiGraph) -> dict[str, Any]:
    """Merge the hints of the graph and its subgraphs. The outer graph has the last word."""
    hints: dict[str, Any] = {}
    for member in (*graph.subgraphs(recursive=True), graph):
        hints |= member.metadata.get("solver_hints", {})
    return hints


def _check_model(method: type[Method], part: GraphPart, whole: Subproblem) -> None:
    problem = whole.problem
    integers = np.flatnonzero(problem.integer & (problem.lower != problem.upper))
    if len(integers) and not method.integers:
        name = part.columns.variable_names(whole.variables[integers[:1]])[0]
        raise ModelError(
            f"The method {method.name} needs continuous variables, but {name} is an integer "
            f"({len(integers):,} in all).\nFix or relax the integers, or use the method central."
        )
    if not problem.is_linear and not method.nonlinear:
        raise ModelError(f"The method {method.name} takes linear models only.\nUse central.")


def _secured(result: Result, settings: Settings) -> Result:
    """The outages that screening left out of a secure dispatch are constraints all the same."""
    graphs = (result.graph, *result.graph.subgraphs(recursive=True))
    if not any("security" in graph.metadata for graph in graphs):
        return result
    from workbench.ingest.power.security import secured

    def solve(extended: OptiGraph) -> Result:
        return optimize(
            extended,
            solver=settings.solver,
            options=settings.options,
            tolerance=settings.tolerance,
            time_limit=settings.time_limit,
            progress=settings.progress,
        )

    return secured(result, solve)


def _coarse_start(graph: OptiGraph, settings: Settings, by_ipm: bool) -> Start | None:
    from workbench.ingest.gas import coarse_start

    def report(step: Progress) -> None:
        settings.report("coarse start", step.iteration, **step.figures)

    threads = {name: value for name, value in settings.options.items() if name == "threads"}
    how: dict[str, Any] = {"solver": "ipm", "options": threads} if by_ipm else {}
    primal = coarse_start(
        graph, partial(optimize, time_limit=settings.time_limit, progress=report, **how)
    )
    return None if primal is None else Start(primal)


def _checked_shape(solution: Solution, whole: Subproblem, method: str) -> Solution:
    """Refuse what a user's method should not have returned."""
    shapes = [whole.variables.shape, whole.rows.shape, whole.variables.shape]
    if not isinstance(solution, Solution) or solution.termination not in list(Termination):
        fault = "no Solution with a Termination"
    elif shapes != [np.shape(a) for a in (solution.primal, solution.duals, solution.bound_duals)]:
        fault = "arrays that do not fit the variables and rows of task.problem"
    else:
        return solution
    raise InputError(f"The method {method} returned {fault}.\nSee docs/methods.md.")


def _result(
    solution: Solution, verification: Verification, part: GraphPart, sub: Subproblem, method: str
) -> Result:
    problem, columns = sub.problem, part.columns

    def spread(values: Floats, positions: Ints, count: int) -> Floats:
        whole = np.full(count, np.nan)
        whole[positions] = values + 0.0
        return whole

    # The multipliers of a run that went wrong are not prices.
    is_answer = verification.status in STATUSES_WITH_A_POINT
    sign = problem.sign if is_answer else math.nan
    has_point = is_answer and not np.isnan(solution.primal).any()
    variable_count = len(columns.variable_node)
    return Result(
        columns=columns,
        status=verification.status,
        objective=problem.objective_value(solution.primal) if has_point else math.nan,
        max_violation=problem.max_violation(solution.primal),
        primal=spread(solution.primal, sub.variables, variable_count),
        duals=spread(sign * solution.duals, sub.rows, len(columns.row_node)),
        bound_duals=spread(sign * solution.bound_duals, sub.variables, variable_count),
        iterations=int(solution.iterations),
        method=method,
        solver=solution.solver or method,
        message=explained(solution, verification, columns, sub),
        history={name: np.asarray(values, float) for name, values in solution.history.items()},
        details=solution.details | verification.details,
    )
