"""One rank's share of a scaled problem in standard form: min f(x), c(x) = 0, bounds on x.

x is the rank's variables followed by *extras*: variables that occur only linearly, in one row.
They are the slacks of inequalities, and the elastic variables of feasibility restoration.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, starts_of

from ...evaluation.evaluator import Evaluator
from ...linalg.bordered import SHARED
from ...parallel.communicator import Communicator
from . import passes
from .kkt import Structure, dot, largest, norms
from .options import Options
from .split import LocalProblem

_SMALLEST_SCALE = 1e-8


@dataclass(frozen=True, eq=False)
class Point:
    """A point with its function values. `violation` is ‖c‖₁, and all scalars are global."""

    x: Floats
    objective: float
    residuals: Floats
    violation: float
    distances: Floats
    barrier_term: float

    def merit(self, barrier: float) -> float:
        """The objective of the barrier problem."""
        return self.objective + barrier * self.barrier_term


@dataclass(frozen=True, eq=False)
class Iterate:
    """A primal-dual point with its first derivatives; the Lagrangian is f + yᵀc - zᵀdistances."""

    point: Point
    multipliers: Floats
    bound_multipliers: Floats
    jacobian: Floats
    gradient: Floats
    lagrangian_gradient: Floats  # without the bounds' terms


class Program:
    """Evaluates this rank's parts, and adds up across the ranks only what is shared."""

    def __init__(
        self, comm: Communicator, local: LocalProblem, evaluator: Evaluator, options: Options
    ) -> None:
        self.comm, self.options = comm, options
        problem = local.problem
        self.count = problem.variable_count
        self._evaluator = evaluator
        self._shared_variables = np.flatnonzero(local.variable_part == SHARED)
        self._shared_rows = np.flatnonzero(local.row_part == SHARED)
        self.row_counted = ((local.row_part != SHARED) | (comm.rank == 0)).astype(float)
        self._variable_counted = ((local.variable_part != SHARED) | (comm.rank == 0)).astype(float)
        inequalities = problem.row_lower < problem.row_upper
        self.structure = Structure(
            local.variable_part,
            local.row_part,
            evaluator.hessianstructure(),
            evaluator.jacobianstructure(),
            inequalities,
        )
        rows, columns = self.structure.jacobian
        starts = starts_of(np.bincount(rows, minlength=problem.row_count))
        self._transposed = sparse.csc_array(
            (np.zeros(len(rows)), columns.astype(np.int32), starts.astype(np.int32)),
            shape=(self.count, problem.row_count),
        )

        lower, upper = self._relaxed(problem.lower, problem.upper)
        x = problem.start if local.start is None else local.start.primal
        x = self._pushed(x, lower, upper)
        self._choose_scales(x)
        self._entry_scale, self._row_unit = self.row_scale[rows], 1 / self.row_scale
        self._targets = np.where(inequalities, 0.0, problem.row_lower)
        slacks = np.flatnonzero(inequalities)
        row_lower, row_upper = (
            self.row_scale[slacks] * bound[slacks]
            for bound in self._relaxed(problem.row_lower, problem.row_upper)
        )
        self._set_extras(
            slacks,
            -np.ones(len(slacks)),
            np.concatenate([lower, row_lower]),
            np.concatenate([upper, row_upper]),
        )
        self.start = self.interior(x)

    elastic = False

    def interior(self, x: Floats) -> Point:
        """The point for some values of the variables, with them and the slacks off their bounds."""
        count, slacks = self.count, self.extra_rows
        x = self._pushed(x[:count], self.lower[:count], self.upper[:count])
        values = self.evaluate(np.concatenate([x, np.zeros(len(slacks))])).residuals[slacks]
        values = self._pushed(values, self.lower[count:], self.upper[count:])
        return self.evaluate(np.concatenate([x, values]))

    def evaluate(self, x: Floats, *, reset_slacks: bool = False) -> Point:
        """The function values at `x`, whose slacks may first follow their rows."""
        with self.comm.clock.phase("evaluation"):
            residuals = self._evaluator.constraints(x[: self.count])
            objective = self._objective(x)
        residuals[self._shared_rows] = self.comm.allreduce(residuals[self._shared_rows])
        residuals -= self._targets
        residuals *= self.row_scale
        np.add.at(residuals, self.extra_rows, self.extra_signs * x[self.count :])
        if reset_slacks:
            lower, upper, slacks = (part[self.count :] for part in (self.lower, self.upper, x))
            passes.reset_slacks(len(slacks), self.extra_rows, lower, upper, slacks, residuals)
        distances = np.empty(self.bounds.size)
        objective, violation, barrier_term = self.comm.sum(
            objective,
            norms(self.row_counted, residuals)[0],
            passes.measure(self.bounds, x, distances),
        )
        return Point(x, objective, residuals, violation, distances, barrier_term)

    def by_variable(self, values: Floats) -> Floats:
        """Add up a value for each bound into a value for each variable."""
        return np.bincount(self.bounds.variable, values, len(self.lower)).astype(float, copy=False)

    def linearise(self, point: Point, multipliers: Floats, bound_multipliers: Floats) -> Iterate:
        """Add the first derivatives to a point."""
        with self.comm.clock.phase("evaluation"):
            gradient = self._gradient(point.x)
            jacobian = self._evaluator.jacobian(point.x[: self.count])
            jacobian *= self._entry_scale
        self._transposed.data = jacobian
        pull = np.concatenate(
            [self._transposed @ multipliers, self.extra_signs * multipliers[self.extra_rows]]
        )
        shared = self._shared_variables
        both = self.comm.allreduce(np.concatenate([gradient[shared], pull[shared]]))
        gradient[shared], pull[shared] = np.split(both, 2)
        return Iterate(point, multipliers, bound_multipliers, jacobian, gradient, gradient + pull)

    def hessian(self, iterate: Iterate) -> tuple[Floats, Floats]:
        """The Hessian of the Lagrangian: its sparse entries, and a diagonal to add."""
        return self._hessian(iterate, self.objective_scale), np.zeros(len(self.counted))

    def set_barrier(self, barrier: float) -> bool:
        """Note a new barrier parameter, and tell whether that changed the objective."""
        return False

    def largest_residual(self, point: Point) -> list[float]:
        """This rank's largest residual: in the model's own units, and scaled."""
        return norms(self._row_unit, point.residuals)[1:]

    def _objective(self, x: Floats) -> float:
        return self.objective_scale * self._evaluator.objective(x[: self.count])

    def _gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        gradient[: self.count] = self.objective_scale * self._evaluator.gradient(x[: self.count])
        return gradient

    def _hessian(self, iterate: Iterate, objective_scale: float) -> Floats:
        with self.comm.clock.phase("evaluation"):
            x, multipliers = iterate.point.x[: self.count], self.row_scale * iterate.multipliers
            return self._evaluator.hessian(x, multipliers, objective_scale)

    def _set_extras(self, rows: Ints, signs: Floats, lower: Floats, upper: Floats) -> None:
        self.extra_rows, self.extra_signs = rows, signs
        self.counted = np.concatenate([self._variable_counted, self.row_counted[rows]])
        self.lower, self.upper = lower, upper
        ends = np.column_stack([lower, upper])
        variable, side = np.nonzero(np.isfinite(ends))
        # The barrier alone would push a variable with a single bound to infinity.
        is_single = np.isfinite(lower) != np.isfinite(upper)
        self.bounds = passes.BoundList(
            len(variable),
            variable.astype(np.int32),
            np.where(side, -1.0, 1.0),
            ends[variable, side],
            self.counted[variable],
            self.options.damping * is_single[variable],
        )
        self.variable_total, self.row_total, self.bound_total = self.comm.sum(
            self.counted.sum(), self.row_counted.sum(), self.bounds.counted.sum()
        )

    def _choose_scales(self, x: Floats) -> None:
        """Scale down the objective and each row whose gradient is large at the start."""
        gradient = self._evaluator.gradient(x)
        gradient[self._shared_variables] = self.comm.allreduce(gradient[self._shared_variables])
        steepest = np.zeros(len(self.row_counted))
        np.fmax.at(steepest, self.structure.jacobian[0], np.abs(self._evaluator.jacobian(x)))
        steepest[self._shared_rows] = self.comm.allgather(steepest[self._shared_rows]).max(axis=0)
        limit = self.options.largest_gradient
        slopes = np.append(steepest, self.comm.max(largest(gradient)))
        scales = np.maximum(limit / np.fmax(slopes, limit), _SMALLEST_SCALE)
        self.row_scale, self.objective_scale = scales[:-1], float(scales[-1])

    def _relaxed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Widen bounds a little, which gives an interior to constraints that leave none."""
        options = self.options
        below, above = (
            np.fmin(options.bound_relaxation * np.maximum(1, abs(end)), options.violation_tolerance)
            for end in (lower, upper)
        )
        return lower - below, upper + above

    def _pushed(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        room = self.options.bound_fraction * (upper - lower)
        below, above = (
            np.where(
                np.isfinite(end),
                np.minimum(self.options.bound_push * np.maximum(1, abs(end)), room),
                0.0,
            )
            for end in (lower, upper)
        )
        return np.clip(x, lower + below, upper - above)


class ElasticProgram(Program):
    """The restoration problem: min ρ Σ(p + n) + (√μ / 2) ‖D (x - centre)‖², c(x) - p + n = 0."""

    elastic = True

    def __init__(self, original: Program, centre: Floats) -> None:
        # It has the original's evaluator, scales and structure.
        vars(self).update(vars(original))
        self.original = original
        self._centre = centre[: self.count]
        self._weights = 1 / np.maximum(1, np.abs(self._centre)) ** 2
        self._proximity = 0.0
        rows = np.arange(len(self.row_counted))
        self._set_extras(
            np.concatenate([original.extra_rows, rows, rows]),
            np.concatenate([original.extra_signs, -np.ones(len(rows)), np.ones(len(rows))]),
            np.concatenate([original.lower, np.zeros(2 * len(rows))]),
            np.concatenate([original.upper, np.full(2 * len(rows), np.inf)]),
        )

    def lift(self, point: Point, barrier: float) -> Floats:
        """A point of the original with the p and n that are best for it."""
        residuals, ratio = point.residuals, barrier / self.options.restoration_penalty
        # The smaller root of n² + (|c| - μ/ρ) n = μ|c| / 2ρ, in a form that does not cancel.
        size = np.abs(residuals)
        smaller = ratio / 2 * (1 + ratio / (np.hypot(size, ratio) + size))
        return np.concatenate(
            [point.x, smaller + np.maximum(residuals, 0), smaller + np.maximum(-residuals, 0)]
        )

    def project(self, point: Point) -> Point:
        """The point of the original within one of this problem."""
        return self.original.evaluate(point.x[: len(self.original.counted)])

    def hessian(self, iterate: Iterate) -> tuple[Floats, Floats]:
        """The Hessian of the Lagrangian: its sparse entries, and a diagonal to add."""
        diagonal = np.zeros(len(self.counted))
        diagonal[: self.count] = self._proximity * self._weights
        return self._hessian(iterate, 0.0), diagonal

    def set_barrier(self, barrier: float) -> bool:
        """Note a new barrier parameter, and tell whether that changed the objective."""
        self._proximity = barrier**0.5
        return True

    def _objective(self, x: Floats) -> float:
        first = len(self.original.counted)
        moved = x[: self.count] - self._centre
        distance = dot(self._variable_counted * self._weights, moved**2)
        penalty = self.options.restoration_penalty * dot(self.counted[first:], x[first:])
        return penalty + self._proximity / 2 * distance

    def _gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        moved = x[: self.count] - self._centre
        gradient[: self.count] = self._proximity * self._variable_counted * self._weights * moved
        gradient[len(self.original.counted) :] = self.options.restoration_penalty
        return gradient
