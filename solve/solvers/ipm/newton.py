"""Newton steps on the barrier problem, with the shifts that give the KKT matrix its inertia."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.model.arrays import Floats

from .kkt import KktSystem, Matrix, dot, largest
from .program import Iterate, Program

_SMALLEST_SHIFT = 1e-20
# After this many singular matrices in a row, the constraints are taken to be redundant.
_REDUNDANT_AFTER = 3
_FALLS_BEFORE_NONE = 2
_ENDGAME_BARRIER = 5e-6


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
        self.shift = 0.0
        self._last_shift = 0.0
        self._singular_run = self._falls = 0

    def step(self, iterate: Iterate, barrier: float) -> Step | None:
        """The step of the least shifted matrix that has the right inertia; None if none has."""
        program, kkt, options = self._program, self._kkt, self._program.options
        hessian, diagonal = program.hessian(iterate)
        if not np.isfinite(program.comm.max(largest(hessian))[0]):
            return None
        curvature = diagonal + program.bounds.spread(
            iterate.bound_multipliers / iterate.point.distances
        )
        regular = self._singular_run < _REDUNDANT_AFTER
        # While the shift hovers around what the matrix needs, trying none wastes a factorisation.
        was_shifted = self.shift > 0
        hovering = was_shifted and self._falls < _FALLS_BEFORE_NONE
        self.shift, doubted = 0.0, False
        if hovering:
            self.shift = self._next_shift()
        while self.shift <= options.largest_shift:
            row_shift = 0.0 if regular else options.row_shift * barrier**0.25
            inertia = kkt.factorise(
                self._matrix(iterate, hessian, curvature + self.shift, row_shift)
            )
            singular = inertia.zero > 0 or inertia.negative < program.row_total
            if not singular and inertia.negative == program.row_total:
                step, error = self._solve(iterate, barrier, iterate.point.residuals)
                if error > options.poor_residual and kkt.improve():
                    continue
                if error <= options.singular_residual or (doubted and np.isfinite(error)):
                    if was_shifted:
                        self._falls = self._falls + 1 if self.shift < self._last_shift else 0
                    else:
                        self._falls = _FALLS_BEFORE_NONE
                    self._last_shift = self.shift or self._last_shift
                    self._singular_run = 0 if regular else self._singular_run + 1
                    return step
                singular = doubted = True
            # Near the solution a sudden wrong inertia is more often rounding than curvature.
            surprise = not (self.shift or was_shifted) and barrier < _ENDGAME_BARRIER
            if surprise and not doubted and kkt.drop_rough_eliminations():
                continue
            if singular and regular:
                regular = False
            elif not (singular and not inertia.zero and not self.shift and kkt.improve()):
                self.shift = self._next_shift()
        return None

    def corrected(self, iterate: Iterate, barrier: float, residuals: Floats) -> Step:
        """The step of the same matrix for other constraint residuals."""
        return self._solve(iterate, barrier, residuals)[0]

    def least_squares_multipliers(self, iterate: Iterate) -> Floats:
        """The multipliers that best balance the gradient, or zeros if those are huge."""
        program = self._program
        nothing = np.zeros(len(iterate.multipliers))
        hessian = np.zeros(len(program.structure.hessian[0]))
        inertia = self._kkt.factorise(
            self._matrix(iterate, hessian, np.ones(len(iterate.gradient)), 0.0)
        )
        if inertia.zero or inertia.negative != program.row_total:
            return nothing
        pushes = program.bounds.spread(program.bounds.sign * iterate.bound_multipliers)
        _, multipliers, _ = self._solve_augmented(pushes - iterate.gradient, nothing)
        return multipliers if program.comm.max(largest(multipliers))[0] <= 1e3 else nothing

    def _next_shift(self) -> float:
        if self.shift:
            return self.shift * (8 if 1e5 * self._last_shift >= self.shift else 100)
        if self._last_shift:
            return max(_SMALLEST_SHIFT, self._last_shift / 3)
        return self._program.options.first_shift

    def _matrix(
        self, iterate: Iterate, hessian: Floats, diagonal: Floats, row_shift: float
    ) -> Matrix:
        program = self._program
        self._give = 1 / diagonal[program.count :]
        rows = np.bincount(program.extra_rows, self._give, len(iterate.multipliers)).astype(float)
        rows += row_shift
        return Matrix(hessian, iterate.jacobian, diagonal[: program.count], rows, program.elastic)

    def _solve_augmented(self, forces: Floats, gaps: Floats) -> tuple[Floats, Floats, float]:
        program, count = self._program, self._program.count
        rows, signs = program.extra_rows, program.extra_signs
        gaps = gaps - np.bincount(rows, signs * self._give * forces[count:], len(gaps))
        solution, error = self._kkt.solve(np.concatenate([forces[:count], gaps]))
        multipliers = solution[count:]
        extras = self._give * (forces[count:] - signs * multipliers[rows])
        return np.concatenate([solution[:count], extras]), multipliers, error

    def _solve(self, iterate: Iterate, barrier: float, residuals: Floats) -> tuple[Step, float]:
        program, bounds = self._program, self._program.bounds
        distances, z = iterate.point.distances, iterate.bound_multipliers
        centred = barrier / distances
        barrier_gradient = bounds.spread(bounds.sign * (barrier * bounds.damping - centred))
        x, multipliers, error = self._solve_augmented(
            -(iterate.lagrangian_gradient + barrier_gradient), -residuals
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
