"""The distributed KKT system of one iteration, solved to a small residual.

    ⎡ W + diag(d)    Jᵀ     ⎤ ⎡Δx⎤
    ⎣     J       -diag(D)  ⎦ ⎣Δy⎦ = r

Vectors hold this rank's interior entries and a copy of all shared ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints, starts_of

from ...linalg.bordered import ABSENT, SHARED, BorderedSystem
from ...linalg.elimination import (
    RowElimination,
    Substitution,
    defining_entries,
    short_rows,
    weak_entries,
)
from ...linalg.mumps import Inertia
from ...parallel.communicator import Communicator
from .options import Options

_STRICTEST_PIVOTS = 0.1
_PROMOTION_ROUNDS = 4
_CUSHION_RETRIES = 8
_THINNEST_CUSHION = 1e-14


@dataclass(frozen=True, eq=False)
class Structure:
    """What no iteration changes. Entries are sorted by row; W is its lower triangle."""

    variable_part: Ints
    row_part: Ints
    hessian: tuple[Ints, Ints]
    jacobian: tuple[Ints, Ints]
    bounded: Bools
    inequalities: Bools
    nonlinear_rows: Bools


@dataclass(frozen=True, eq=False)
class Matrix:
    """The values of one KKT matrix. In an `elastic` one, equalities too have a large diagonal."""

    hessian: Floats
    jacobian: Floats
    diagonal: Floats
    row_diagonal: Floats
    elastic: bool = False


class _Solver:
    """Some eliminations, and the Schur decomposition of what they leave."""

    def __init__(
        self, comm: Communicator, structure: Structure, rows: Ints, pivots: Ints, probe: Floats
    ) -> None:
        count = len(structure.variable_part)
        owner = np.concatenate([structure.variable_part, structure.row_part])
        size, everything = len(owner), np.arange(len(owner))
        (hessian_rows, hessian_columns), (jacobian_rows, variables) = (
            structure.hessian,
            structure.jacobian,
        )
        pattern = (
            np.concatenate([hessian_rows, count + jacobian_rows, everything]),
            np.concatenate([hessian_columns, variables, everything]),
        )
        self.pivots = pivots
        self._steps: list[RowElimination | Substitution] = []
        if len(rows):
            self._steps.append(RowElimination(size, *pattern, count + rows))
            pattern = self._steps[-1].rows, self._steps[-1].columns
        if len(pivots):
            self._steps.append(
                Substitution(size, *pattern, count + jacobian_rows[pivots], variables[pivots])
            )
            pattern = self._steps[-1].rows, self._steps[-1].columns
        for step in self._steps:
            owner[step.eliminated] = ABSENT
        self._negative = int(comm.sum(sum(step.negative for step in self._steps))[0])
        equalities = np.concatenate([np.zeros(count, dtype=bool), ~structure.inequalities])
        self.system = BorderedSystem(comm, owner, equalities, pattern, self._transform(probe))

    def factorise(self, values: Floats, pivot_tolerance: float) -> Inertia:
        inertia = self.system.factorise(self._transform(values), pivot_tolerance)
        return Inertia(inertia.negative + self._negative, inertia.zero)

    def solve(self, right_side: Floats) -> Floats:
        for step in self._steps:
            right_side = step.forward(right_side)
        solution = self.system.solve(right_side)
        for step in reversed(self._steps):
            solution = step.backward(solution)
        return solution

    def _transform(self, values: Floats) -> Floats:
        for step in self._steps:
            values = step.transform(values)
        return values


class KktSystem:
    """Factorises KKT matrices of one structure, each analysed once, and solves with them."""

    def __init__(self, comm: Communicator, structure: Structure, options: Options) -> None:
        self._comm, self._structure, self._options = comm, structure, options
        self._count = count = len(structure.variable_part)
        owner = np.concatenate([structure.variable_part, structure.row_part])
        self._shared = np.flatnonzero(owner == SHARED)
        # Sums over the ranks count a shared entry once.
        self._counted = ((owner != SHARED) | (comm.rank == 0)).astype(float)
        self._hessian = sparse_matrix(structure.hessian, (count, count))
        self._jacobian = sparse_matrix(structure.jacobian, (len(structure.row_part), count))
        self._on_diagonal = np.flatnonzero(structure.hessian[0] == structure.hessian[1])
        self._pivot_tolerance = options.pivot_tolerance
        self._eliminate = options.eliminate
        self._solvers: dict[bool, _Solver] = {}
        self._reduced = self._is_factorised = False
        # Active bounds can leave a block all but overdetermined, and its Schur complement then
        # drowns the others' in rounding. A small diagonal on its rows prevents that; refinement
        # takes it out again. It costs solves, so it waits until accuracy starts to fall.
        self._interior_rows = structure.row_part != SHARED
        self._cushion = self._cushion_used = 0.0
        self._equalities = np.concatenate([np.zeros(count, dtype=bool), ~structure.inequalities])
        self._promotions_left, self._retries_left = _PROMOTION_ROUNDS, _CUSHION_RETRIES
        self.factorisations = self.solves = 0

    @property
    def system(self) -> BorderedSystem | None:
        """The decomposition that was used last."""
        solver = self._solvers.get(self._reduced)
        return solver.system if solver else None

    def factorise(self, matrix: Matrix) -> Inertia:
        """Factorise, and return the inertia of the whole matrix."""
        self.factorisations += 1
        with self._comm.clock.phase("schur_build"):
            self._reduced = self._eliminate and not matrix.elastic
            if self._reduced and not self._has_sound_pivots(self._solver(matrix), matrix):
                self._reduced = False
            diagonal = self._counted * np.concatenate([matrix.diagonal, -matrix.row_diagonal])
            values = np.concatenate([matrix.hessian, matrix.jacobian, diagonal])
            values[len(values) - len(self._interior_rows) :] -= self._cushion * self._interior_rows
            self._cushion_used = self._cushion
            solver = self._solver(matrix)
            inertia = solver.factorise(values, self._pivot_tolerance)
            self._hessian.data, self._jacobian.data = matrix.hessian, matrix.jacobian
            # W + Wᵀ counts the diagonal of W twice.
            doubled = self._structure.hessian[0][self._on_diagonal]
            diagonal[doubled] -= matrix.hessian[self._on_diagonal]
            diagonal[self._count + self._structure.jacobian[0][solver.pivots]] = 0
            self._diagonal, self._is_factorised = diagonal, True
        return inertia

    def improve(self) -> bool:
        """Trade speed for accuracy in all later factorisations, if there is any left to trade."""
        if not self._is_factorised:
            return False
        if not self._cushion:
            self._cushion = self._options.cushion
        if self._cushion != self._cushion_used and self._retries_left:
            self._retries_left -= 1
        elif self._promotions_left and self._solvers[self._reduced].system.promote_unstable():
            self._promotions_left -= 1
        elif self._pivot_tolerance < 0.01:
            self._pivot_tolerance = min(self._pivot_tolerance**0.5, 0.01)
        elif self._reduced:
            self.drop_rough_eliminations()
        elif self._pivot_tolerance < _STRICTEST_PIVOTS:
            self._pivot_tolerance = _STRICTEST_PIVOTS
        else:
            return False
        self._is_factorised = False
        return True

    def drop_rough_eliminations(self) -> bool:
        """Stop eliminating if that has been losing digits, and tell whether it has."""
        is_rough = self._reduced and self._cushion > 0
        if is_rough:
            self._eliminate = self._is_factorised = False
            del self._solvers[True]
        return is_rough

    def solve(self, right_side: Floats) -> tuple[Floats, float]:
        """Return the solution and its relative residual.

        Refinement minimises the residual over all corrections so far (GCR). Plain refinement
        stalls where a nearly singular block spoils a few directions; this removes one a step.
        """
        comm, options = self._comm, self._options
        with comm.clock.phase("back_solve"):
            solution = self._solve_once(right_side)
            weights = self._weights(solution, right_side)
            residual = weights * (right_side - self._multiply(solution))
            error = self._error(residual)
            if error > options.cushion_residual and not self._cushion:
                self._cushion = options.cushion
            corrections: list[tuple[Floats, Floats]] = []
            slow = 0
            while options.residual_tolerance < error < np.inf and slow < 2:
                direction = self._solve_once(residual / weights)
                image = weights * self._multiply(direction)
                for earlier, earlier_image in corrections:
                    (overlap,) = comm.sum(dot(self._counted * image, earlier_image))
                    direction -= overlap * earlier
                    image -= overlap * earlier_image
                counted = self._counted * image
                square, gain = comm.sum(dot(counted, image), dot(counted, residual))
                if not 0 < square < np.inf:
                    break
                corrections.append((direction / square**0.5, image / square**0.5))
                solution = solution + gain / square * direction
                residual = weights * (right_side - self._multiply(solution))
                before, error = error, self._error(residual)
                slow = slow + 1 if error > 0.5 * before else 0
                if len(corrections) == options.max_refinements:
                    break
            if len(corrections) > 1 and self._cushion_used:
                self._adapt_cushion(corrections[0][0], weights)
        return solution, error

    def _weights(self, solution: Floats, right_side: Floats) -> Floats:
        """Weights that make residuals relative.

        Equalities are also held to their own right-hand side. Large multipliers would otherwise
        hide a step that does nothing for feasibility.
        """
        size, given, moved, gap = self._comm.max(
            *map(largest, (solution, right_side, solution[: self._count])),
            largest(right_side[self._equalities]),
        )
        scale = min(size, 1e6 * given) + given or 1.0
        return np.where(
            self._equalities, 1 / min(scale, max(1e3 * gap, 0.1, 0.1 * moved)), 1 / scale
        )

    def _error(self, residual: Floats) -> float:
        (error,) = self._comm.max(largest(residual))
        return error if np.isfinite(error) else np.inf

    def _adapt_cushion(self, correction: Floats, weights: Floats) -> None:
        """Refinement was slow: thin the cushion if it is the cause, or thicken it if far from that.

        `correction` removes a residual of norm 1, to which the cushion then adds `effect` again.
        """
        added = (self._counted * weights * correction)[self._count :] * self._interior_rows
        effect = self._cushion_used * self._comm.sum(dot(added, added))[0] ** 0.5
        if effect > 1e-3:
            self._cushion = max(self._cushion_used / 30, _THINNEST_CUSHION)
        elif effect < 1e-8:
            self._cushion = min(self._cushion_used * 30, self._options.cushion)

    def _solve_once(self, right_side: Floats) -> Floats:
        self.solves += 1
        return self._solvers[self._reduced].solve(self._counted * right_side)

    def _multiply(self, vector: Floats) -> Floats:
        x, y = vector[: self._count], vector[self._count :]
        product: Floats = self._diagonal * vector
        product[: self._count] += self._hessian @ x + self._hessian.T @ x + self._jacobian.T @ y
        product[self._count :] += self._jacobian @ x
        product[self._shared] = self._comm.allreduce(product[self._shared])
        return product

    def _solver(self, matrix: Matrix) -> _Solver:
        if self._reduced not in self._solvers:
            with self._comm.clock.phase("analysis"):
                self._solvers[self._reduced] = self._analyse(matrix)
        return self._solvers[self._reduced]

    def _analyse(self, matrix: Matrix) -> _Solver:
        structure = self._structure
        rows = pivots = np.zeros(0, dtype=np.int64)
        if self._reduced:
            interior = structure.row_part != SHARED
            rows = short_rows(structure.jacobian[0], interior & structure.inequalities)
            pivots = defining_entries(
                *structure.jacobian,
                matrix.jacobian,
                interior & ~structure.inequalities,
                structure.variable_part != SHARED,
                structure.nonlinear_rows,
            )
        # Barrier terms are the only curvature that every iteration can count on.
        curvature = np.concatenate([1.0 * structure.bounded, -1.0 * structure.inequalities])
        probe = np.concatenate([0 * matrix.hessian, matrix.jacobian, self._counted * curvature])
        return _Solver(self._comm, structure, rows, pivots, probe)

    def _has_sound_pivots(self, solver: _Solver, matrix: Matrix) -> bool:
        rows, count = self._structure.jacobian[0], len(self._structure.row_part)
        weak = weak_entries(rows, matrix.jacobian, count)[solver.pivots]
        return not self._comm.sum(float(weak.sum()))[0]


def sparse_matrix(pattern: tuple[Ints, Ints], shape: tuple[int, int]) -> sparse.csr_array:
    """A matrix of zeros whose `data` can be replaced by values in the pattern's order."""
    rows, columns = pattern
    starts = starts_of(np.bincount(rows, minlength=shape[0]))
    return sparse.csr_array(
        (np.zeros(len(rows)), columns.astype(np.int32), starts.astype(np.int32)), shape=shape
    )


def dot(first: Floats, second: Floats) -> float:
    """The inner product, without waking BLAS threads that would then spin beside the ranks."""
    return float(np.einsum("i,i", first, second))


def largest(values: Floats) -> float:
    """The largest magnitude; NaN if there is one."""
    return float(np.abs(values).max(initial=0.0))
