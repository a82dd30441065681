"""Newton steps on the barrier problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats

from . import passes
from .kkt import KktSystem, dot, largest
from .passes import Target
from .program import Iterate, Program
from .regularisation import InertiaCorrection, Trial


@dataclass(frozen=True, eq=False)
class Step:
    """A direction, the barrier objective's slope along it, and how far the bounds allow it."""

    target: Target
    x: Floats
    multipliers: Floats
    bound_multipliers: Floats
    slope: float
    longest: float
    dual_length: float
    errors: Floats  # Δdistance · Δz, which Newton's method leaves out
    gain: float  # how much the longest step lowers the mean of distance · z


class Newton:
    """Forms the KKT matrix at an iterate, and solves with it.

    The bounds' multipliers and the extras are eliminated first: with Σ = z / distance, an extra
    adds 1 / Σ to its row's diagonal.
    """

    def __init__(self, program: Program, kkt: KktSystem) -> None:
        self._program, self._kkt = program, kkt
        self.correction = InertiaCorrection(program.options)

    def step(
        self, iterate: Iterate, barrier: float, adapt: Callable[[Step, float], Target] | None
    ) -> Step | None:
        """The step of the least regularised matrix with the right inertia; None if none has it.

        It aims at `barrier`, or at what `adapt` makes of the affine-scaling step and of δ_w.
        """
        program, kkt, options = self._program, self._kkt, self._program.options
        hessian, diagonal = self._second_derivatives(iterate)
        if not np.isfinite(program.comm.max(largest(hessian))[0]):
            return None
        residuals, anything = iterate.point.residuals, iterate.point.distances
        steps: list[Step] = []

        def attempt(primal: float, dual: float) -> Trial:
            while True:
                trial = self.factorise(iterate, hessian, diagonal + primal, dual)
                if trial is not Trial.CORRECT:
                    return trial
                target = Target(barrier, 0.0, anything)
                if adapt:
                    affine, _ = self._solve(iterate, Target(0.0, 0.0, anything), residuals, np.inf)
                    target = adapt(affine, primal)
                step, error = self._solve(iterate, target, residuals, options.residual_tolerance)
                if error <= options.poor_residual or not kkt.tighten():
                    break
            # A large residual is the sign of a singular matrix, unless that cure has been tried.
            steps.append(step)
            is_solved = error <= options.singular_residual or (len(steps) > 1 and error < np.inf)
            return Trial.CORRECT if is_solved else Trial.SINGULAR

        return steps[-1] if self.correction.find(attempt, barrier) else None

    def corrected(self, iterate: Iterate, step: Step, residuals: Floats) -> Step:
        """The step of the same matrix for other constraint residuals."""
        tolerance = self._program.options.residual_tolerance
        return self._solve(iterate, step.target, residuals, tolerance)[0]

    def has_negative_curvature(self, iterate: Iterate) -> bool:
        """Whether the Lagrangian curves downward along the constraints, by more than rounding."""
        if not self.correction.primal:
            return False
        options, (hessian, diagonal) = self._program.options, self._second_derivatives(iterate)
        trial = self.factorise(iterate, hessian, diagonal + options.flat_curvature, 0.0)
        return trial is not Trial.CORRECT

    def factorise(self, iterate: Iterate, hessian: Floats, diagonal: Floats, dual: float) -> Trial:
        """Factorise with a diagonal for all of x, and with the dual regularisation δ_c."""
        program = self._program
        self._inverse = 1 / diagonal[program.count :]
        rows = np.full(len(iterate.multipliers), dual)
        np.add.at(rows, program.extra_rows, self._inverse)
        negative, zero = self._kkt.factorise(
            hessian, iterate.jacobian, diagonal[: program.count], rows
        )
        if zero or negative < program.row_total:
            return Trial.SINGULAR
        return Trial.CORRECT if negative == program.row_total else Trial.INDEFINITE

    def solve(self, dual: Floats, primal: Floats, tolerance: float) -> tuple[Floats, Floats, float]:
        """Δx, Δy and their relative residual, for negated dual and primal residuals."""
        program, count = self._program, self._program.count
        rows, signs = program.extra_rows, program.extra_signs
        right_side = np.concatenate([dual[:count], primal])
        np.subtract.at(right_side[count:], rows, signs * self._inverse * dual[count:])
        solution, error = self._kkt.solve(right_side, tolerance)
        multipliers = solution[count:]
        extras = self._inverse * (dual[count:] - signs * multipliers[rows])
        return np.concatenate([solution[:count], extras]), multipliers, error

    def _second_derivatives(self, iterate: Iterate) -> tuple[Floats, Floats]:
        """The entries of W, and the diagonal Σ."""
        hessian, diagonal = self._program.hessian(iterate)
        distances, z = iterate.point.distances, iterate.bound_multipliers
        passes.add_curvature(self._program.bounds, distances, z, diagonal)
        return hessian, diagonal

    def _solve(
        self, iterate: Iterate, target: Target, residuals: Floats, tolerance: float
    ) -> tuple[Step, float]:
        program, bounds = self._program, self._program.bounds
        distances, z = iterate.point.distances, iterate.bound_multipliers
        dual = -iterate.lagrangian_gradient
        passes.subtract_barrier_gradient(bounds, distances, target, dual)
        dx, dy, error = self.solve(dual, -residuals, tolerance)
        dz, errors, found = np.empty(len(z)), np.empty(len(z)), np.empty(7)
        passes.bound_steps(bounds, distances, z, target, dx, dz, errors, found)
        found[6] = dot(program.counted * dx, iterate.gradient)
        table = program.comm.allgather(found)
        fraction = max(program.options.boundary_fraction, 1 - target.barrier)
        longest, dual_length = fraction / np.maximum(fraction, table[:, :2].max(axis=0))
        of_barrier, first, second, both, of_objective = table[:, 2:].sum(axis=0).tolist()
        change = longest * first + dual_length * second + longest * dual_length * both
        slope, gain = (
            of_objective + target.barrier * of_barrier,
            -change / max(1, program.bound_total),
        )
        return Step(target, dx, dy, dz, slope, longest, dual_length, errors, gain), error
