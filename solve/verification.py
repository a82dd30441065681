"""The one gate to "optimal": a solution is judged by the problem itself, whoever found it.

A point is optimal if it is feasible, and either stationary with its duals or within a gap of a
bound. The tolerances come from the user's settings alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench.model.arrays import Floats
from workbench.model.errors import InputError
from workbench.model.problem import Problem

from .evaluation.evaluator import Evaluator
from .solution import Settings, Solution, Start, Symptom, Termination
from .transforms.presolve import presolve
from .transforms.scaling import largest_number, magnitudes, objective_unit, outside, row_factors


@dataclass(frozen=True)
class Tolerances:
    """What an answer may miss by and still be called optimal."""

    feasibility: float = 1e-6
    optimality: float = 1e-5
    gap: float = 2e-6
    absolute_gap: float = 0.0
    # The share of a number that rounding, magnified by a linear solve, may spoil.
    rounding: float = 1e-11
    # The share of the objective that all slopes which are put down to rounding may be worth.
    hidden: float = 1e-3
    # Rounding is forgiven in numbers up to this size, or up to 100 times the model's largest.
    largest: float = 1e8

    @classmethod
    def of(cls, settings: Settings) -> Tolerances:
        """Return the tolerances for what the user asked, as `tolerance` or as a solver's option."""
        asked = _number(settings, "tol", 1) or settings.tolerance or 0.0
        return cls(
            max(cls.feasibility, 2 * asked),
            max(cls.optimality, 100 * asked),
            max(cls.gap, 2 * asked, 2 * _number(settings, "mip_rel_gap", np.inf)),
            _number(settings, "mip_abs_gap", np.inf),
        )


def _number(settings: Settings, option: str, limit: float) -> float:
    value = settings.options.get(option, 0.0)
    try:
        if 0 <= float(value) < limit:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The option {option} cannot be {value!r}.\nTry 1e-6.")


@dataclass(frozen=True)
class Violation:
    """A "row", "bound" or "integrality" that does not hold; by infinity if it is undefined."""

    kind: str
    position: int
    amount: float


@dataclass(frozen=True)
class Verification:
    """A result's status, with the evidence for it, or what keeps it from being optimal."""

    status: str
    details: dict[str, Any] = field(default_factory=dict)
    fault: str = ""
    violation: Violation | None = None

    @property
    def passed(self) -> bool:
        return self.status == "optimal"


def verify(
    problem: Problem, solution: Solution, tolerances: Tolerances, evaluator: Evaluator | None = None
) -> Verification:
    """Turn a termination into a status."""
    return _status(
        *(solution, tolerances, problem.sign),
        objective=lambda: problem.sign * problem.objective_value(solution.primal),
        unit=lambda: objective_unit(problem),
        worst=lambda: worst_violation(problem, solution.primal, tolerances),
        least_error=lambda: _least_error(problem, solution, tolerances, evaluator),
    )


@dataclass(frozen=True, eq=False, slots=True)
class Surroundings:
    """What the rest of a model is to one share of it, at a point.

    The rest adds `forces` to the Lagrangian's gradient, and `sizes` to that sum over absolute
    values. `objective` is the share's allotment of the size of the whole objective. The
    `steepest` slope and the `unit` are those of the whole.
    """

    forces: Floats
    sizes: Floats
    objective: float
    steepest: float
    unit: float


@dataclass(frozen=True, slots=True)
class Share:
    """The evidence on one share of a model: `objective` is its term of the minimised sum."""

    objective: float
    max_violation: float
    violation: Violation | None
    error: float


def check_share(
    evaluator: Evaluator, point: Start, tolerances: Tolerances, around: Surroundings
) -> Share:
    """Gather the evidence on one share, wherever it is held."""
    problem, x = evaluator.problem, point.primal
    return Share(
        problem.sign * problem.objective_value(x),
        problem.max_violation(x),
        worst_violation(problem, x, tolerances),
        optimality_error(problem, point, tolerances, evaluator, around),
    )


def verify_shares(
    solution: Solution, sign: int, unit: float, shares: Sequence[Share], tolerances: Tolerances
) -> Verification:
    """Turn a termination into a status, for a model that is the sum of these shares."""
    violations = [share.violation for share in shares if share.violation]
    return _status(
        *(solution, tolerances, sign),
        objective=lambda: sum(share.objective for share in shares) if shares else np.nan,
        unit=lambda: unit,
        worst=lambda: max(violations, key=lambda violation: violation.amount, default=None),
        least_error=lambda: max(share.error for share in shares),
    )


def _status(
    solution: Solution,
    tolerances: Tolerances,
    sign: int,
    *,
    objective: Callable[[], float],
    unit: Callable[[], float],
    worst: Callable[[], Violation | None],
    least_error: Callable[[], float],
) -> Verification:
    termination, bound = Termination(solution.termination), solution.bound
    if termination in (Termination.INFEASIBLE, Termination.LOCALLY_INFEASIBLE):
        is_local = termination == Termination.LOCALLY_INFEASIBLE
        return Verification("infeasible", {"infeasibility": "local" if is_local else "proven"})
    value = objective()
    is_proven = bound is not None and Symptom.UNPROVEN not in solution.symptoms
    details: dict[str, Any] = {}
    gap = np.inf
    if bound is not None and np.isfinite(value - bound):
        gap = (value - bound) / max(abs(value), 1e-3 * unit())
        details = {"bound": sign * bound, "gap": max(0.0, gap)} if is_proven else {}
    if termination not in (Termination.CONVERGED, Termination.FEASIBLE):
        return Verification(termination.value, details)

    if violation := worst():
        return Verification(
            "failed", {}, f"it misses a {violation.kind} by {violation.amount:.1e}", violation
        )
    if not np.isfinite(value):
        return Verification("failed", {}, "the objective is not a finite number")
    if termination == Termination.FEASIBLE:
        return Verification("feasible", details)
    error = np.inf if is_proven else least_error()
    if error <= tolerances.optimality:
        return Verification("optimal", {"optimality": "duals", "optimality_error": error})
    if bound is None:
        fault = f"it misses the optimality conditions by {error:.1e}"
        return Verification("failed", {}, fault if error < np.inf else "no duals or bound prove it")
    if gap < -max(tolerances.gap, tolerances.optimality):
        return Verification("failed", {}, "the objective is better than its own bound")
    if gap <= tolerances.gap or value - bound <= tolerances.absolute_gap:
        return Verification("optimal", details | {"optimality": "bound" if is_proven else "solver"})
    return Verification("feasible", details, f"its gap to the bound is {gap:.2g}")


def worst_violation(problem: Problem, x: Floats, tolerances: Tolerances) -> Violation | None:
    """Return the largest violation beyond the tolerance, or None if `x` is feasible."""
    absolute, rows = tolerances.feasibility, problem.constraints
    with np.errstate(all="ignore"):
        of_rows = outside(rows.values(x), problem.row_lower, problem.row_upper)
        allowed = np.minimum(absolute, 100 * absolute / row_factors(rows))
        if (of_rows > allowed).any():
            largest = max(tolerances.largest, 100 * largest_number(problem))
            allowed += tolerances.rounding * np.minimum(magnitudes(rows, x), largest)
        of_bounds = outside(x, problem.lower, problem.upper)
        candidates = {
            "bound": (of_bounds, absolute + tolerances.rounding * np.abs(x)),
            "row": (of_rows, allowed),
            "integrality": (np.where(problem.integer, np.abs(x - np.round(x)), 0.0), absolute),
        }
    violations = []
    for kind, (amounts, limit) in candidates.items():
        beyond = np.flatnonzero((amounts > limit) | np.isinf(amounts))
        if len(beyond):
            position = int(beyond[np.argmax(amounts[beyond])])
            violations.append(Violation(kind, position, float(amounts[position])))
    return max(violations, key=lambda violation: violation.amount, default=None)


def _least_error(
    problem: Problem, solution: Solution, tolerances: Tolerances, evaluator: Evaluator | None
) -> float:
    """A variable that rows pin down need have no derivative, so presolve gets a second word."""
    point = Start(solution.primal, solution.duals, solution.bound_duals)
    error = optimality_error(problem, point, tolerances, evaluator)
    if error > tolerances.optimality and evaluator is None:
        presolved = presolve(problem)
        reduced = presolved.reduce(point)
        error = min(error, optimality_error(presolved.problem, reduced, tolerances))
    return error


def steepest_slope(evaluator: Evaluator, x: Floats) -> float:
    """Return the objective's largest slope in a free variable."""
    problem = evaluator.problem
    return float(np.abs(evaluator.gradient(x)[problem.lower < problem.upper]).max(initial=0.0))


def optimality_error(
    problem: Problem,
    point: Start,
    tolerances: Tolerances,
    evaluator: Evaluator | None = None,
    around: Surroundings | None = None,
) -> float:
    """Return the largest relative error in the first-order conditions, with no solver's scaling.

    Three errors are measured:

    - stationarity: each entry of gradient - jacobianᵀ @ duals - bound_duals, against the sizes
      of the numbers that should cancel in it;
    - complementarity: each dual times the distance to the bound that its sign names;
    - what the objective gains from all violations together, as priced by the duals.
    """
    evaluator = evaluator or Evaluator(problem)
    x, duals, bound_duals = point.primal, point.duals, point.bound_duals
    if duals is None or bound_duals is None:
        return np.inf
    free, unit = problem.lower < problem.upper, around.unit if around else objective_unit(problem)
    with np.errstate(all="ignore"):
        objective = max(unit, around.objective if around else abs(evaluator.objective(x)))
        costs, sizes = evaluator.reduced_costs(x, duals)
        if around:
            costs, sizes = costs + around.forces, sizes + around.sizes
        residuals = np.where(free, np.abs(costs - bound_duals), 0.0)
        # Huge duals that cancel each other must not drown the gradient.
        steepest = max(around.steepest if around else steepest_slope(evaluator, x), unit)
        sizes = np.minimum(sizes + np.abs(bound_duals), 1e3 * steepest)
        # Dividing by |x| exposes a slope that is slight only because x has run far, as in -log x.
        sizes = np.where(free, sizes + unit / np.maximum(1, np.abs(x)), 1.0)
        if not (residuals <= tolerances.optimality * sizes).all():
            excess = np.maximum(residuals - 0.5 * tolerances.optimality * sizes, 0.0)
            residuals -= _harmless(evaluator, x, duals, excess, objective, tolerances)

        values = np.append(evaluator.constraints(x), x[free])
        lower = np.append(problem.row_lower, problem.lower[free])
        upper = np.append(problem.row_upper, problem.upper[free])
        prices = np.append(duals, bound_duals[free])
        distances = np.abs(values - np.where(prices > 0, lower, upper))
        # A dual that is mere noise must not count an absent bound in full.
        distances = np.where(distances < 1e19, distances, np.maximum(1, np.abs(values)))
        is_noise = np.abs(prices) <= 1e-9 * steepest
        distances[is_noise] = np.minimum(distances, np.maximum(1, np.abs(values)))[is_noise]
        gain = (np.abs(prices) * outside(values, lower, upper)).sum()
        errors = np.concatenate(
            [residuals / sizes, np.abs(prices) * distances / objective, [gain / objective]]
        )
    return float(errors.max()) if np.isfinite(errors).all() else np.inf


def _harmless(
    evaluator: Evaluator,
    x: Floats,
    duals: Floats,
    slopes: Floats,
    objective: float,
    tolerances: Tolerances,
) -> Floats:
    """Return the part of the Lagrangian's slopes that cannot be worth anything.

    Where the Hessian is diagonally dominant by D, the minimum is within slope / D, and lower by
    slope² / 2D at most. Elsewhere a slope may be what the last digits of x and of the largest dual
    cause, |Hessian| @ |x| + max|duals| Σ|jacobian| / 100; but it may as well lead down a valley, so
    it is forgiven only if moving x by its own size would gain next to nothing.
    """
    rows, columns = evaluator.hessianstructure()
    entries = np.nan_to_num(evaluator.hessian(x, -duals, 1.0), posinf=0.0, neginf=0.0)
    mirrored, size = np.abs(entries) * (rows != columns), np.maximum(1, np.abs(x))

    def off_diagonal(vector: Floats) -> Floats:
        below = np.bincount(rows, mirrored * vector[columns], len(x))
        return np.asarray(below + np.bincount(columns, mirrored * vector[rows], len(x)), float)

    diagonal = np.bincount(rows, entries * (rows == columns), len(x))
    dominance = diagonal - off_diagonal(np.ones(len(x)))
    is_near = (dominance > 1e-6 * diagonal) & (slopes <= 1e-6 * size * dominance)
    is_near &= (slopes**2 / dominance)[is_near].sum() <= 1e-2 * tolerances.optimality * objective
    held = np.bincount(evaluator.jacobianstructure()[1], np.abs(evaluator.jacobian(x)), len(x))
    noise = np.abs(diagonal * x) + off_diagonal(np.abs(x))
    noise += 0.01 * np.abs(duals).max(initial=0.0) * np.nan_to_num(held, posinf=0.0)
    rounded = np.where(is_near, 0.0, np.minimum(slopes, tolerances.rounding * noise))
    is_slight = (rounded * size).sum() <= tolerances.hidden * objective
    return np.where(is_near, slopes, rounded * is_slight)
