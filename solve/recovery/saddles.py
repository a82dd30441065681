"""Test a stationary point that may be no minimum, by running again from beside it.

A symmetric start can hold an interior-point method on a maximum or a saddle, as x = 0 does for
-x² and for x³. So can a warm start, when new data have turned the old minimum into one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from workbench.model.arrays import Bools, Floats
from workbench.model.problem import Problem
from workbench.model.rows import Rows

from ..evaluation.evaluator import Evaluator
from ..solution import Solution, Start, Symptom, Termination, unbounded
from ..transforms.starts import nudged
from ..verification import Tolerances, worst_violation
from .attempts import Attempts

_NUDGE = 1e-3
# Without curvature, the slope at a smaller distance would not outweigh the barrier's.
_FLAT_NUDGE = 0.1
_NOTHING = 1e-9


@dataclass(frozen=True, eq=False)
class SaddleTest:
    """`run` solves from a start. `is_unbounded` judges a run, given a feasible point."""

    evaluator: Evaluator
    tolerances: Tolerances
    attempts: Attempts
    run: Callable[[Start], Solution]
    is_unbounded: Callable[[Solution, Floats], bool]

    def passed(self, solution: Solution, first: Floats) -> Solution:
        """Return a converged `solution`, which began at `first`, or what a nudge made of it.

        The signs are a last step that needed a convexified Hessian, no step at all, or variables
        that nothing has moved or holds.
        """
        problem = self.evaluator.problem
        if problem.is_linear:
            return solution
        flat = flat_variables(self.evaluator, solution.primal, solution.duals, first)
        if Symptom.REGULARIZED in solution.symptoms or not solution.iterations:
            start = Start(nudged(problem, solution.primal, _NUDGE))
            if not solution.iterations and solution.duals.any():
                # With its duals, a true minimum is regained in a few steps.
                start = replace(solution.as_start(), primal=start.primal)
            solution = self._better(solution, start)
        # An inflection falls to one side only.
        for size in (_FLAT_NUDGE, -_FLAT_NUDGE):
            x = solution.primal
            flat &= np.abs(x - first) < _FLAT_NUDGE
            if solution.converged and flat.any():
                moved = np.where(flat, nudged(problem, x, size), x)
                solution = self._better(solution, Start(moved))
        return solution

    def _better(self, solution: Solution, start: Start) -> Solution:
        other = self.run(start)
        if self.is_unbounded(other, solution.primal):
            return unbounded(self.evaluator.problem)
        here, there = map(self.evaluator.objective, (solution.primal, other.primal))
        gain = (here - there) / max(1.0, abs(here))
        if other.converged:
            return other if gain > 1e-7 else solution
        is_stopped = self.attempts.is_final(other)
        is_feasible = not worst_violation(self.evaluator.problem, other.primal, self.tolerances)
        if gain > self.tolerances.optimality and is_feasible:
            return other if is_stopped else replace(other, termination=Termination.FAILED)
        if is_stopped:
            message = f"{other.message} The point is stationary, but may be a maximum or a saddle."
            return replace(solution, termination=other.termination, message=message)
        return solution


def flat_variables(evaluator: Evaluator, x: Floats, duals: Floats, first: Floats) -> Bools:
    """Mark the variables that stayed at their start, inside their bounds, with no curvature.

    One that a row holds counts only if it is nonlinear in the objective: a network has many
    flows that stay at zero.
    """
    problem = evaluator.problem
    priced = _is_nonlinear(problem.objective, len(x))
    flat: Bools = priced | _is_nonlinear(problem.constraints, len(x))
    flat &= (np.abs(x - first) <= _NOTHING) & _is_inside(problem, x)
    if not flat.any():
        return flat
    with np.errstate(all="ignore"):
        slopes = np.abs(evaluator.jacobian(x))
        entries = evaluator.hessian(x, -duals, 1.0)
    held = np.bincount(evaluator.jacobianstructure()[1], slopes, len(x)) > _NOTHING
    curved = _diagonal(evaluator, entries, len(x)) > _NOTHING
    return flat & ~curved & (priced | ~held)


def curves_downward(
    evaluator: Evaluator, x: Floats, duals: Floats, among: Bools, floor: float = 1e-12
) -> bool:
    """Tell whether the Lagrangian is concave along one marked variable, or in the plane of two."""
    rows, columns = evaluator.hessianstructure()
    entries = np.where(among[rows] & among[columns], evaluator.hessian(x, -duals, 1.0), 0.0)
    diagonal = _diagonal(evaluator, entries, len(x))
    minors = 1.000001 * diagonal[rows] * diagonal[columns] - entries**2
    return bool((diagonal < -floor).any() or (minors < -max(floor**2, 1e-12)).any())


def has_negative_curvature(evaluator: Evaluator, x: Floats, unit: float) -> bool:
    """Tell whether the objective is level, yet curves downward, in variables off their bounds.

    `unit` is the size below which the objective counts as zero.
    """
    problem = evaluator.problem
    if not problem.objective.terms:
        return False
    floor = 1e-6 * max(unit, abs(evaluator.objective(x)))
    level = _is_inside(problem, x) & (np.abs(evaluator.gradient(x)) <= 1e-2 * floor)
    nothing = np.zeros(problem.row_count)
    return bool(level.any()) and curves_downward(evaluator, x, nothing, level, floor)


def _diagonal(evaluator: Evaluator, hessian: Floats, count: int) -> Floats:
    rows, columns = evaluator.hessianstructure()
    return np.asarray(np.bincount(rows, np.where(rows == columns, hessian, 0.0), count), float)


def _is_inside(problem: Problem, x: Floats) -> Bools:
    room: Floats = np.minimum(x - problem.lower, problem.upper - x)
    return room > 1e-4 * np.maximum(1, np.abs(x))


def _is_nonlinear(rows: Rows, count: int) -> Bools:
    marked = np.zeros(count, dtype=bool)
    for term in rows.terms:
        marked[term.variables] = True
    return marked
