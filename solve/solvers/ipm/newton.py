"""Newton steps on the barrier problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats

from .kkt import KktSystem, dot, largest
from .program import Iterate, Program
from .regularisation import InertiaCorrection, Trial


@dataclass(frozen=True, eq=False)
class Step:
    """A direction, the barrier objective's slope along it, and how far the bounds allow it."""

    x: Floats
    multipliers: Floats
    bound_multipliers: Floats
    slope: float
    longest: float
    dual_length: float
    relative_size: float


class Newton:
    """Forms the KKT matrix at an iterate, and solves with it.

    The bounds' multipliers and the extras are eliminated first: with Σ = z / distance, an extra
    adds 1 / Σ to its row's diagonal.
    """

    def __init__(self, program: Program, kkt: KktSystem) -> None:
        self._program, self._kkt = program, kkt
        self.correction = InertiaCorrection(program.options)

    def step(self, iterate: Iterate, barrier: float) -> Step | None:
        """The step of the least regularised matrix with the right inertia; None if none has it."""
        program, kkt, options = self._program, self._kkt, self._program.options
        hessian, diagonal = self._second_derivatives(iterate)
        if not np.isfinite(program.comm.max(largest(hessian))[0]):
            return None
        steps: list[Step] = []

        def attempt(primal: float, dual: float) -> Trial:
            trial = self._factorise(iterate, hessian, diagonal + primal, dual)
            if trial is not Trial.CORRECT:
                return trial
            step, error = self._solve(iterate, barrier, iterate.point.residuals)
            if error > options.poor_residual and kkt.tighten():
                return attempt(primal, dual)
            # A large residual is the sign of a singular matrix, unless that cure has been tried.
            steps.append(step)
            is_solved = error <= options.singular_residual or (len(steps) > 1 and error < np.inf)
            return Trial.CORRECT if is_solved else Trial.SINGULAR

        return steps[-1] if self.correction.find(attempt, barrier) else None

    def corrected(self, iterate: Iterate, barrier: float, residuals: Floats) -> Step:
        """The step of the same matrix for other constraint residuals."""
        return self._solve(iterate, barrier, residuals)[0]

    def has_negative_curvature(self, iterate: Iterate) -> bool:
        """Whether the Lagrangian curves downward along the constraints, by more than rounding."""
        if not self.correction.primal:
            return False
        options, (hessian, diagonal) = self._program.options, self._second_derivatives(iterate)
        trial = self._factorise(iterate, hessian, diagonal + options.flat_curvature, 0.0)
        return trial is not Trial.CORRECT

    def least_squares_multipliers(self, iterate: Iterate) -> Floats:
        """The multipliers that best balance the gradient, or zeros if those are huge."""
        program = self._program
        nothing = np.zeros(len(iterate.multipliers))
        hessian = np.zeros(len(program.structure.hessian[0]))
        if self._factorise(iterate, hessian, np.ones(len(iterate.gradient)), 0.0) != Trial.CORRECT:
            return nothing
        held = program.bounds.spread(program.bounds.sign * iterate.bound_multipliers)
        _, multipliers, _ = self._solve_augmented(held - iterate.gradient, nothing, 1e-6)
        return multipliers if program.comm.max(largest(multipliers))[0] <= 1e3 else nothing

    def _second_derivatives(self, iterate: Iterate) -> tuple[Floats, Floats]:
        """The entries of W, and the diagonal Σ."""
        hessian, diagonal = self._program.hessian(iterate)
        ratios = iterate.bound_multipliers / iterate.point.distances
        return hessian, diagonal + self._program.bounds.spread(ratios)

    def _factorise(self, iterate: Iterate, hessian: Floats, diagonal: Floats, dual: float) -> Trial:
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

    def _solve_augmented(
        self, dual: Floats, primal: Floats, tolerance: float
    ) -> tuple[Floats, Floats, float]:
        """Solve for the negated dual and primal residuals, the extras' among them."""
        program, count = self._program, self._program.count
        rows, signs = program.extra_rows, program.extra_signs
        primal = primal - np.bincount(rows, signs * self._inverse * dual[count:], len(primal))
        solution, error = self._kkt.solve(np.concatenate([dual[:count], primal]), tolerance)
        multipliers = solution[count:]
        extras = self._inverse * (dual[count:] - signs * multipliers[rows])
        return np.concatenate([solution[:count], extras]), multipliers, error

    def _solve(self, iterate: Iterate, barrier: float, residuals: Floats) -> tuple[Step, float]:
        program, bounds = self._program, self._program.bounds
        distances, z = iterate.point.distances, iterate.bound_multipliers
        centred = barrier / distances
        barrier_gradient = bounds.spread(bounds.sign * (barrier * bounds.damping - centred))
        x, multipliers, error = self._solve_augmented(
            -(iterate.lagrangian_gradient + barrier_gradient),
            -residuals,
            program.options.residual_tolerance,
        )
        relative_moves = bounds.sign * x[bounds.index] / distances
        bound_multipliers = centred - z - z * relative_moves
        table = program.comm.allgather(
            [
                dot(program.counted * x, iterate.gradient + barrier_gradient),
                -relative_moves.min(initial=0.0),
                -(bound_multipliers / z).min(initial=0.0),
                largest(x / (1 + np.abs(iterate.point.x))),
            ]
        )
        _, primal_rate, dual_rate, size = table.max(axis=0)
        fraction = max(program.options.boundary_fraction, 1 - barrier)
        longest, dual_length = (fraction / max(fraction, rate) for rate in (primal_rate, dual_rate))
        slope = float(table[:, 0].sum())
        return Step(x, multipliers, bound_multipliers, slope, longest, dual_length, size), error
