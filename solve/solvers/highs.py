"""HiGHS behind the solver interface: linear problems, with or without integers."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.model.arrays import Bools, Floats
from workbench.model.errors import InputError
from workbench.model.problem import Problem
from workbench.model.stopwatch import Stopwatch

from ..solution import LIMITS, Settings, Solution, Start, Symptom, Termination, unsolved
from ..transforms.scaling import huge_row_factors, spread_factor, with_scaled_rows
from ..verification import Tolerances, worst_violation
from .base import Care, Solver, Warmth
from .interrupts import Trap, trapped

DEFAULT_GAP = 1e-6
# From about this many rows, the interior-point method beats the simplex method on networks.
_INTERIOR_POINT_ROWS = 5000
_CRASH_EQUATIONS = 500
# Without presolve, branch and bound may never prove what presolve saw at once.
_NODES_TO_REFUTE = 100
_CAREFUL = {
    "solver": "simplex",
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# Devex pricing: steepest edge would first spend a solve on each row for its weights.
_FROM_A_BASIS = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}

# "Unbounded" here may still be infeasible: HiGHS can stop at a ray before it has a point.
_EXITS: dict[str, tuple[Termination, str]] = {
    "kOptimal": (Termination.CONVERGED, "HiGHS found the optimum."),
    "kInfeasible": (
        Termination.INFEASIBLE,
        "HiGHS proved that no point meets all the constraints.",
    ),
    "kUnbounded": (Termination.UNBOUNDED, ""),
    "kUnboundedOrInfeasible": (Termination.UNBOUNDED, ""),
    "kTimeLimit": (Termination.TIME_LIMIT, LIMITS[Termination.TIME_LIMIT]),
    "kIterationLimit": (Termination.ITERATION_LIMIT, LIMITS[Termination.ITERATION_LIMIT]),
    "kObjectiveTarget": (Termination.FEASIBLE, "HiGHS reached the objective target."),
    "kSolutionLimit": (Termination.ITERATION_LIMIT, "The limit on nodes or solutions was reached."),
}


class Highs(Solver):
    """A MILP's duals are those of the LP with its integers held."""

    integers, nonlinear, local = True, False, False
    packages = {"highs": "highspy"}  # noqa: RUF012 (a class variable of Solver)

    @classmethod
    def check(cls, settings: Settings, problem: Problem) -> None:
        if settings.options:
            _configured(settings.options)

    def __init__(self, problem: Problem, name: str) -> None:
        super().__init__(problem, name)
        # The last optimal point, with its basis.
        self._last: tuple[Floats, Any] | None = None

    def run(self, settings: Settings, start: Start | None, warmth: Warmth, care: Care) -> Solution:
        problem, watch = self.problem, Stopwatch()
        numbers = (problem.constraints, problem.objective)
        if not all(np.isfinite(np.append(r.constant, r.linear.data)).all() for r in numbers):
            message = "A function is not a finite number."
            return unsolved(problem, Termination.FAILED, message, symptoms=Symptom.UNDEFINED)
        with watch.phase("solver"):
            if problem.integer.any():
                solution = _solve_mixed(problem, settings, start, care)
            else:
                solution, basis = _solve_continuous(problem, settings, self._basis_at(start), care)
                self._last = (solution.primal, basis) if solution.converged else None
        return replace(solution, seconds=watch.seconds)

    def _basis_at(self, start: Start | None) -> Any:
        """Return the last basis if the start is its point, and else one that fits the start."""
        if start is None or start.duals is None or start.bound_duals is None:
            return None
        if self._last is not None and np.array_equal(self._last[0], start.primal):
            return self._last[1]
        problem = self.problem
        duals = np.append(start.bound_duals, start.duals)
        values = np.append(start.primal, problem.constraints.values(start.primal))
        lower, upper = (
            np.append(problem.lower, problem.row_lower),
            np.append(problem.upper, problem.row_upper),
        )
        # What has a price is at a bound. Of the rest, the furthest from a bound come first.
        room = np.where(
            np.abs(duals) > 1e-9, -1.0, np.abs(np.minimum(values - lower, upper - values))
        )
        basic = np.zeros(len(values), bool)
        basic[np.argsort(-room, kind="stable")[: problem.row_count]] = True
        is_upper = np.where(duals == 0, upper - values < values - lower, duals < 0)
        return _basis(basic, is_upper, problem.variable_count)


def _solve_continuous(
    problem: Problem, settings: Settings, basis: Any, care: Care
) -> tuple[Solution, Any]:
    if care != Care.FAST:
        return _run(problem, settings, _CAREFUL)
    kind = "crash" if basis is None else "start"
    if (
        settings.options.get("solver", "simplex") != "simplex"
        or (basis := basis or _crash_basis(problem, settings)) is None
    ):
        return _run(problem, settings, {})
    cap = (
        100 + problem.row_count // 2 if settings.max_iterations is None else settings.max_iterations
    )
    quick, last = _run(problem, replace(settings, max_iterations=cap), _FROM_A_BASIS, basis=basis)
    is_capped = quick.termination == Termination.ITERATION_LIMIT and settings.max_iterations is None
    if not is_capped and quick.termination != Termination.FAILED:
        return replace(quick, details={"basis": kind}), last
    solution, last = _run(problem, settings, {})
    return replace(solution, iterations=quick.iterations + solution.iterations), last


def _crash_basis(problem: Problem, settings: Settings) -> Any:
    """Make a basis of the variables that cost nothing, if there is about one for each equation.

    In a network, those are the flows and potentials. With the others at their cheaper bounds, their
    basis is dual feasible, and only as many steps from the optimum as there are limits that bind.
    """
    is_equation, costs = problem.row_lower == problem.row_upper, problem.linear_costs
    if (equations := is_equation.sum()) < _CRASH_EQUATIONS or "solver" in settings.options:
        return None
    # A bounded variable in one equation alone is a source or a sink, even if it costs nothing.
    balances = problem.constraints.linear[np.flatnonzero(is_equation)]
    is_shared = np.bincount(balances.indices, minlength=problem.variable_count) > 1
    is_state = (costs == 0) & (is_shared | (np.isinf(problem.lower) & np.isinf(problem.upper)))
    if abs(is_state.sum() - equations) > 0.2 * equations:
        return None
    is_upper = np.append(costs < 0, np.zeros(problem.row_count, bool))
    return _basis(np.append(is_state, ~is_equation), is_upper, problem.variable_count)


def _solve_mixed(problem: Problem, settings: Settings, start: Start | None, care: Care) -> Solution:
    """Round the integers and solve for the rest, since 1e-6 of a binary can open a big-M row."""
    # Branch and bound would discard good points that miss a huge row by mere rounding.
    scaled = with_scaled_rows(problem, huge_row_factors(problem))
    options = {} if care == Care.FAST else {"mip_feasibility_tolerance": 1e-10}
    found, _ = _run(scaled, settings, options, start=start)
    if found.termination not in (Termination.CONVERGED, Termination.FEASIBLE):
        return found
    whole = np.round(found.primal) + 0.0
    held = replace(
        problem,
        lower=np.where(problem.integer, whole, problem.lower),
        upper=np.where(problem.integer, whole, problem.upper),
        integer=np.zeros_like(problem.integer),
    )
    rest, _ = _solve_continuous(held, Settings(tolerance=settings.tolerance), None, care)
    if rest.converged:
        claimed, true = (problem.objective_value(run.primal) for run in (found, rest))
        allowed = max(settings.tolerance or 0.0, DEFAULT_GAP) * max(1.0, abs(claimed))
        if problem.sign * (true - claimed) <= allowed:
            return replace(
                found, primal=rest.primal, duals=rest.duals, bound_duals=rest.bound_duals
            )
    message = (
        "HiGHS's answer holds only while its integers are slightly fractional. "
        "Make the large coefficients of the integer variables smaller."
    )
    return replace(found, termination=Termination.FAILED, message=message)


def _run(
    problem: Problem,
    settings: Settings,
    options: Mapping[str, Any],
    *,
    start: Start | None = None,
    basis: Any = None,
) -> tuple[Solution, Any]:
    """Solve a MILP from a `start`, or an LP from a `basis`. The last basis comes too.

    HiGHS's presolve can round a chain of equations into a contradiction. So a finding of
    infeasibility stands only if a run without presolve finds no point either.
    """
    first = solution, _ = _run_once(problem, settings, options, start, basis)
    is_presolved = basis is None and "presolve" not in {**options, **settings.options}
    if solution.termination != Termination.INFEASIBLE or not is_presolved:
        return first
    options = {**options, "presolve": "off"}
    is_capped = problem.integer.any() and settings.max_iterations is None
    brief = replace(settings, max_iterations=_NODES_TO_REFUTE) if is_capped else settings
    second = solution, _ = _run_once(problem, brief, options, start, None)
    if worst_violation(problem, solution.primal, Tolerances()):
        return first
    if is_capped and solution.termination == Termination.ITERATION_LIMIT:
        return _run_once(problem, settings, options, Start(solution.primal), None)
    return second


def _run_once(
    problem: Problem,
    settings: Settings,
    options: Mapping[str, Any],
    start: Start | None,
    basis: Any,
) -> tuple[Solution, Any]:
    import highspy

    costs = problem.linear_costs
    factor = spread_factor(costs)
    is_mixed = bool(problem.integer.any())
    ours = {**_options(problem, settings), **options}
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
        return unsolved(
            problem, Termination.FAILED, "HiGHS refuses a coefficient or bound as too large."
        ), None
    if start is not None:
        highs.setSolution(len(costs), np.arange(len(costs), dtype=np.int32), start.primal)
    if basis is not None:
        highs.setBasis(basis)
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
    solution = unsolved(problem, *_EXITS.get(name, (Termination.FAILED, otherwise)))
    if found.value_valid and solution.termination != Termination.INFEASIBLE:
        solution = replace(solution, primal=np.array(found.col_value) + 0.0)
    if basis is not None and solution.converged:
        solution = replace(solution, primal=_refined(highs, problem, solution.primal))
    if found.dual_valid and solution.converged:
        duals, bound_duals = np.array(found.row_dual), np.array(found.col_dual)
        if not is_mixed and info.basis_validity:
            duals, bound_duals = _refined_duals(highs, matrix, factor * costs, duals, bound_duals)
        solution = replace(solution, duals=duals / factor + 0.0, bound_duals=bound_duals / factor)
    if not is_mixed:
        counts = info.simplex_iteration_count, info.ipm_iteration_count, info.pdlp_iteration_count
        return replace(
            solution, iterations=sum(max(0, count) for count in counts)
        ), highs.getBasis()
    figures = dict(zip(("objective", "bound"), np.array(history).T, strict=False))
    bound = info.mip_dual_bound / factor if np.isfinite(info.mip_dual_bound) else None
    return replace(
        solution, iterations=max(0, info.mip_node_count), history=figures, bound=bound
    ), None


def _ceiling(problem: Problem, costs: Floats) -> float:
    """Return a number well above the objective anywhere within the bounds.

    A dual objective beyond it proves infeasibility. Left alone, the dual simplex method can
    climb on into rounding errors and never end.
    """
    priced = costs != 0
    ends = costs[priced] * np.stack([problem.lower[priced], problem.upper[priced]])
    size = np.abs(ends).max(axis=0).sum() + abs(problem.objective.constant.sum())
    return 10 * float(size) + 1


def _basis(basic: Bools, is_upper: Bools, count: int) -> Any:
    """Return a basis from marks over the `count` variables, and after them the rows."""
    import highspy

    kinds = highspy.HighsBasisStatus
    statuses = np.array([kinds.kLower, kinds.kBasic, kinds.kUpper], dtype=object)
    chosen = statuses[np.where(basic, 1, 2 * is_upper)]
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = chosen[:count].tolist(), chosen[count:].tolist()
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


def _refined_duals(
    highs: Any, matrix: Any, costs: Floats, duals: Floats, bound_duals: Floats
) -> tuple[Floats, Floats]:
    """Do the same for the duals, whose errors large coefficients magnify in the reduced costs."""
    residuals = costs - matrix.T @ duals - bound_duals
    size = np.abs(residuals).max(initial=0.0)
    if size < 1e-7 or len(basic := highs.getBasicVariables()[1]) != len(duals):
        return duals, bound_duals
    columns = basic[basic >= 0]
    right_side = np.zeros(len(duals))
    right_side[basic >= 0] = residuals[columns] / size
    refined = duals + size * highs.getBasisTransposeSolve(right_side)[1]
    reduced = costs - matrix.T @ refined
    if not np.abs(reduced[columns]).max(initial=0.0) < size:
        return duals, bound_duals
    return refined, np.where(bound_duals == 0, 0.0, reduced)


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
