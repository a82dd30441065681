"""One run of HiGHS on a linear problem, with or without integers."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.model.arrays import Bools, Floats
from workbench.model.errors import InputError
from workbench.model.problem import Problem

from ..solution import Settings, Solution, Start, Status, unsolved
from ..transforms.scaling import objective_factor, spread_factor
from ..verification import Tolerances, optimality_error, worst_violation
from .interrupts import Trap, trapped

DEFAULT_GAP = 1e-6
# From about this many rows, the interior-point method beats the simplex method on networks.
_INTERIOR_POINT_ROWS = 5000

# "unbounded" here may still be infeasible: HiGHS can stop at a ray before it has a point.
_EXITS: dict[str, tuple[Status, str]] = {
    "kOptimal": ("optimal", "HiGHS found the optimum."),
    "kInfeasible": ("infeasible", "HiGHS proved that no point meets all the constraints."),
    "kUnbounded": ("unbounded", "The objective improves without limit."),
    "kUnboundedOrInfeasible": ("unbounded", "The objective improves without limit."),
    "kTimeLimit": ("time_limit", "The time limit was reached."),
    "kIterationLimit": ("iteration_limit", "The iteration limit was reached."),
    "kSolutionLimit": ("iteration_limit", "The limit on nodes or solutions was reached."),
}


def run_highs(
    problem: Problem,
    settings: Settings,
    start: Start | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    basic: Bools | None = None,
) -> Solution:
    """Run HiGHS once. `options` lie between ours and the user's.

    Only a MILP uses a `start`. An LP can begin at a basis of the variables marked `basic`.
    """
    import highspy

    started = time.perf_counter()
    costs = linear_costs(problem)
    unit = 1 / objective_factor(problem, costs)
    factor = spread_factor(costs / unit) / unit
    is_mixed = bool(problem.integer.any())
    ours = {**_options(problem, settings), **(options or {})}
    if not is_mixed:
        ours["objective_bound"] = factor * _ceiling(problem, costs)
    highs = _configured({**ours, **settings.options})
    rows = problem.constraints
    matrix = rows.linear.tocsc()
    matrix.sum_duplicates()
    loaded = highs.passModel(
        *(problem.variable_count, problem.row_count, matrix.nnz),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
        *(factor * problem.objective.constant.sum(), factor * costs, problem.lower, problem.upper),
        *(problem.row_lower - rows.constant, problem.row_upper - rows.constant),
        *(matrix.indptr, matrix.indices, matrix.data, problem.integer.astype(np.int32)),
    )
    if loaded == highspy.HighsStatus.kError:
        return unsolved(problem, "failed", "HiGHS refuses a coefficient or bound as too large.")
    if is_mixed and start is not None:
        highs.setSolution(len(costs), np.arange(len(costs), dtype=np.int32), start.primal)
    if basic is not None:
        highs.setBasis(_basis(problem, basic, costs))
    history: list[tuple[float, float]] = []
    with trapped() as trap:
        _watch(highs, trap, settings, history, problem.sign / factor, is_mixed)
        refused = highs.run() == highspy.HighsStatus.kError
        if refused and "threads" in settings.options:
            # HiGHS keeps its first run's threads, and refuses another number until they end.
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()

    exit_status, info, found = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    otherwise = f"HiGHS stopped with the status {highs.modelStatusToString(exit_status)!r}."
    name = exit_status.name
    if name == "kObjectiveBound" and "objective_bound" not in settings.options:
        name = "kInfeasible"
    solution = unsolved(problem, *_EXITS.get(name, ("failed", otherwise)))
    if found.value_valid and solution.status != "infeasible":
        solution = replace(solution, primal=np.array(found.col_value) + 0.0)
    if basic is not None and solution.status == "optimal":
        solution = replace(solution, primal=_refined(highs, problem, solution.primal))
    if found.dual_valid and solution.status == "optimal":
        duals, bound_duals = np.array(found.row_dual), np.array(found.col_dual)
        solution = replace(solution, duals=duals / factor + 0.0, bound_duals=bound_duals / factor)
    if is_mixed:
        iterations = max(0, info.mip_node_count)
        if np.isfinite(info.mip_gap):
            bound = problem.sign * info.mip_dual_bound / factor
            solution = replace(solution, details={"gap": info.mip_gap, "bound": bound})
        if history:
            objectives, bounds = np.array(history).T
            solution = replace(solution, history={"objective": objectives, "bound": bounds})
    else:
        counts = info.simplex_iteration_count, info.ipm_iteration_count, info.pdlp_iteration_count
        iterations = sum(max(0, count) for count in counts)
    solved = time.perf_counter()
    if solution.status == "optimal" and not is_mixed:
        solution = _checked(problem, solution, settings, unit)
    seconds = {"solver": solved - started, "check": time.perf_counter() - solved}
    return replace(solution, iterations=iterations, seconds=seconds)


def linear_costs(problem: Problem) -> Floats:
    """Return each variable's coefficient in the linear part of the objective."""
    return np.asarray(problem.objective.linear.sum(axis=0), dtype=float).ravel()


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse options that HiGHS does not know."""
    if options:
        _configured(options)


def _ceiling(problem: Problem, costs: Floats) -> float:
    """Return a number well above the objective anywhere within the bounds.

    A dual objective beyond it proves infeasibility. Left alone, the dual simplex method can
    climb on into rounding errors and never end.
    """
    priced = costs != 0
    ends = costs[priced] * np.stack([problem.lower[priced], problem.upper[priced]])
    size = np.abs(ends).max(axis=0).sum() + abs(problem.objective.constant.sum())
    return 10 * float(size) + 1


def _basis(problem: Problem, basic: Bools, costs: Floats) -> Any:
    """Put the other variables at their cheaper bounds, and let the inequalities be slack."""
    import highspy

    kinds = highspy.HighsBasisStatus
    statuses = np.array([kinds.kLower, kinds.kBasic, kinds.kUpper], dtype=object)
    basis = highspy.HighsBasis()
    basis.col_status = statuses[np.where(basic, 1, np.where(costs < 0, 2, 0))].tolist()
    basis.row_status = statuses[(problem.row_lower < problem.row_upper).astype(int)].tolist()
    # HiGHS then mends a basis that is singular or of the wrong size.
    basis.alien = True
    return basis


def _refined(highs: Any, problem: Problem, x: Floats) -> Floats:
    """Take a step of iterative refinement: one solve with a huge basis can leave errors of 1e-6."""
    values = problem.constraints.values(x)
    residuals = np.clip(values, problem.row_lower, problem.row_upper) - values
    # HiGHS drops entries under 1e-14, so the residuals are scaled up for the solve.
    size = np.abs(residuals).max(initial=0.0)
    if size < 1e-10:
        return x
    basic, steps = highs.getBasicVariables()[1], highs.getBasisSolve(residuals / size)[1]
    refined = x.copy()
    refined[basic[basic >= 0]] += size * steps[basic >= 0]
    return min(x, refined, key=problem.max_violation)


def _checked(problem: Problem, solution: Solution, settings: Settings, unit: float) -> Solution:
    tolerances = Tolerances.loosened(settings.tolerance)
    error = optimality_error(problem, solution, tolerances, unit=unit)
    if error > tolerances.optimality or worst_violation(problem, solution.primal, tolerances):
        message = "HiGHS ended at a point that is not feasible and optimal without its scaling."
        return replace(solution, status="failed", message=message)
    return replace(solution, details={"optimality_error": error})


def _options(problem: Problem, settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "mip_rel_gap": settings.tolerance or DEFAULT_GAP,
        "mip_abs_gap": 1e-9,
        # HiGHS drops smaller coefficients, and this is the least that it allows.
        "small_matrix_value": 1e-12,
    }
    if not problem.integer.any():
        if problem.row_count >= _INTERIOR_POINT_ROWS:
            options["solver"] = "ipm"
        if settings.tolerance is not None:
            tolerance = min(max(settings.tolerance, 1e-10), 1e-7)
            options["primal_feasibility_tolerance"] = tolerance
            options["dual_feasibility_tolerance"] = tolerance
    if settings.time_limit is not None:
        options["time_limit"] = settings.time_limit
    if settings.max_iterations is not None:
        continuous = ("simplex_iteration_limit", "ipm_iteration_limit")
        names = ("mip_max_nodes",) if problem.integer.any() else continuous
        options |= dict.fromkeys(names, min(settings.max_iterations, 2**31 - 1))
    return options


def _configured(options: Mapping[str, Any]) -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # Output goes on last, so that HiGHS does not print its own complaint about a bad option.
    for name, value in sorted(options.items(), key=lambda option: option[0] == "output_flag"):
        if highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            raise InputError(
                f"HiGHS, which solves this linear model, has no option {name!r}.\n"
                "See https://ergo-code.github.io/HiGHS/stable/options/definitions/ for its "
                "options, or choose the solver ipopt."
            )
        if highs.setOptionValue(name, str(value)) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS's option {name} cannot be {value!r}.")
    return highs


def _watch(
    highs: Any,
    trap: Trap,
    settings: Settings,
    history: list[tuple[float, float]],
    scale: float,
    is_mixed: bool,
) -> None:
    """Report progress. Signal handlers run only in Python code, so this also lets Ctrl-C in."""
    due = 0.0

    def report(data: Any) -> None:
        nonlocal due
        figures = {}
        if is_mixed and np.isfinite([data.mip_primal_bound, data.mip_dual_bound]).all():
            bounds = (scale * data.mip_primal_bound, scale * data.mip_dual_bound)
            figures = {"objective": bounds[0], "bound": bounds[1]}
            if not history or history[-1] != bounds:
                history.append(bounds)
        if time.perf_counter() >= due:
            due = time.perf_counter() + 0.1
            steps = max(data.simplex_iteration_count, data.ipm_iteration_count)
            settings.report("solve", max(0, data.mip_node_count if is_mixed else steps), **figures)

    def poll(event: Any) -> None:
        if not trap.call(report, event.data_out):
            event.interrupt()

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(poll)
