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

from ...linalg.bordered import SHARED, BorderedSystem
from ...linalg.ldl import Factorisation, Inertia
from ...linalg.ordering import pair_up
from ...native.threads import Threads
from ...parallel.communicator import Communicator
from . import passes
from .options import Options

_STRICTEST_THRESHOLD = 0.1
# A stricter threshold delays more pivots, so it is relaxed again after this many factorisations.
_STRICT_FOR = 6


@dataclass(frozen=True, eq=False)
class Structure:
    """What no iteration changes. Entries are sorted by row; W is its lower triangle."""

    variable_part: Ints
    row_part: Ints
    hessian: tuple[Ints, Ints]
    jacobian: tuple[Ints, Ints]
    inequalities: Bools


class KktSystem:
    """Factorises KKT matrices of one structure, which is analysed once, and solves with them."""

    def __init__(self, comm: Communicator, structure: Structure, options: Options) -> None:
        self._comm, self.structure = comm, structure
        self._count = count = len(structure.variable_part)
        self._owner = owner = np.concatenate([structure.variable_part, structure.row_part])
        self._shared = np.flatnonzero(owner == SHARED)
        # Sums over the ranks count a shared entry once.
        self._counted = ((owner != SHARED) | (comm.rank == 0)).astype(float)
        self._equalities = np.append(np.zeros(count), ~structure.inequalities).astype(float)
        rows = np.concatenate([structure.hessian[0], count + structure.jacobian[0]])
        columns = np.concatenate([structure.hessian[1], structure.jacobian[1]])
        self._matrix = passes.Symmetric(
            len(owner),
            starts_of(np.bincount(rows, minlength=len(owner))),
            columns.astype(np.int32),
            np.empty(len(rows) + len(owner)),
        )
        self._threads = Threads()
        self.system: BorderedSystem | Factorisation | None = None
        self.reset(options)

    def fits(self, structure: Structure, options: Options) -> bool:
        """Whether the analysis holds for another run."""
        mine, other = (
            (s.variable_part, s.row_part, *s.hessian, *s.jacobian, s.inequalities)
            for s in (self.structure, structure)
        )
        same = all(a is b or np.array_equal(a, b) for a, b in zip(mine, other, strict=True))
        return same and options.eliminate == self._options.eliminate

    def reset(self, options: Options) -> None:
        """Begin another run, which keeps nothing but the analysis."""
        self._options, self._threads.count = options, options.threads
        self._threshold, self._strict_until = options.pivot_threshold, 0
        self.factorisations = self.solves = 0

    def factorise(
        self, hessian: Floats, jacobian: Floats, diagonal: Floats, row_diagonal: Floats
    ) -> Inertia:
        """Factorise the matrix with these W, J, d and D, and return its inertia."""
        if self.system is None:
            with self._comm.clock.phase("analysis"):
                self.system = self._analyse(jacobian)
        self.factorisations += 1
        if self.factorisations > self._strict_until:
            self._set_threshold(max(self._threshold / 100, self._options.pivot_threshold))
        with self._comm.clock.phase("schur_build"):
            values, shared = self._matrix.values, self._shared
            np.concatenate([hessian, jacobian, diagonal, -row_diagonal], out=values)
            values[len(hessian) + len(jacobian) + shared] *= self._counted[shared]
            return self.system.factorise(values, self._threshold)

    def tighten(self) -> bool:
        """Trade speed for accuracy in the next factorisations, if there is any left to trade."""
        if self._threshold >= _STRICTEST_THRESHOLD:
            return False
        self._set_threshold(min(100 * self._threshold, _STRICTEST_THRESHOLD))
        return True

    def solve(self, right_side: Floats, tolerance: float) -> tuple[Floats, float]:
        """Return a solution, refined to `tolerance` if possible, and its relative residual.

        Refinement minimises the residual over all corrections so far (GCR). Plain refinement
        stalls where a poor pivot spoils a few directions; this removes one a step. With an
        infinite tolerance, the residual is not looked at.
        """
        comm = self._comm
        with comm.clock.phase("back_solve"):
            solution = self._solve_once(right_side)
            if tolerance == np.inf:
                return solution, np.nan
            strict, lax = self._weights(solution, right_side)

            def checked() -> tuple[Floats, float]:
                residual = right_side - self._multiply(solution)
                _, of_equalities, of_all = norms(self._equalities, residual)
                (error,) = comm.max(max(strict * of_equalities, lax * of_all))
                return residual, error if np.isfinite(error) else np.inf

            residual, error = checked()
            corrections: list[tuple[Floats, Floats, float]] = []
            slow = 0
            while tolerance < error < np.inf and slow < 2:
                direction = self._solve_once(residual)
                image, norm = (
                    self._multiply(direction),
                    self._counted * (lax**2 + (strict**2 - lax**2) * self._equalities),
                )
                for earlier, earlier_image, square in corrections:
                    overlap = comm.sum(dot(norm * image, earlier_image))[0] / square
                    direction -= overlap * earlier
                    image -= overlap * earlier_image
                norm *= image
                square, gain = comm.sum(dot(norm, image), dot(norm, residual))
                if not 0 < square < np.inf:
                    break
                corrections.append((direction, image, square))
                solution += gain / square * direction
                before, (residual, error) = error, checked()
                slow = slow + 1 if error > 0.5 * before else 0
                if len(corrections) == self._options.max_refinements:
                    break
        return solution, error

    def _set_threshold(self, threshold: float) -> None:
        self._threshold, self._strict_until = threshold, self.factorisations + _STRICT_FOR

    def _weights(self, solution: Floats, right_side: Floats) -> tuple[float, float]:
        """The weights that make the residuals of equalities and of the rest relative.

        Equalities are also held to their own right-hand side. Large multipliers would otherwise
        hide a step that does nothing for feasibility.
        """
        _, primal, given = norms(self._equalities, right_side)
        moved, dual = largest(solution[: self._count]), largest(solution[self._count :])
        primal, given, moved, dual = self._comm.max(primal, given, moved, dual)
        scale = min(max(moved, dual), 1e6 * given) + given or 1.0
        return 1 / min(scale, max(1e3 * primal, 0.1, 0.1 * moved)), 1 / scale

    def _solve_once(self, right_side: Floats) -> Floats:
        assert self.system is not None
        self.solves += 1
        return self.system.solve(self._counted * right_side if self._comm.rank else right_side)

    def _multiply(self, vector: Floats) -> Floats:
        product = np.empty(len(vector))
        passes.multiply(self._matrix, vector, product)
        product[self._shared] = self._comm.allreduce(product[self._shared])
        return product

    def _analyse(self, jacobian: Floats) -> BorderedSystem | Factorisation:
        structure, count, owner, matrix = self.structure, self._count, self._owner, self._matrix
        rows, columns = structure.jacobian
        interior = np.flatnonzero(~structure.inequalities & (structure.row_part != SHARED))
        usable = np.nan_to_num(jacobian * (owner[columns] != SHARED), posinf=0, neginf=0)
        starts = matrix.starts[count:] - matrix.starts[count]
        equalities = sparse.csr_array((usable, columns, starts), (len(starts) - 1, count))[interior]
        partner = pair_up(equalities, definitions=self._options.eliminate)
        everything, groups = np.arange(len(owner)), np.arange(len(owner))
        groups[count + interior[partner >= 0]] = partner[partner >= 0]
        pattern = (
            np.concatenate([structure.hessian[0], count + rows, everything]),
            np.concatenate([matrix.columns, everything]),
        )
        if self._comm.size == 1 and not len(self._shared):
            return Factorisation(len(owner), *pattern, groups=groups, threads=self._threads)
        return BorderedSystem(self._comm, owner, pattern, groups, self._threads)


def dot(first: Floats, second: Floats) -> float:
    """The inner product, without waking BLAS threads that would then spin beside the ranks."""
    return float(np.einsum("i,i", first, second))


def norms(weights: Floats, values: Floats) -> list[float]:
    """Σ w|v|, max w|v| and max |v|; NaN if a value is not finite."""
    result = np.empty(3)
    passes.norms(len(values), weights, values, result)
    return [float(norm) for norm in result]


def largest(values: Floats) -> float:
    """The largest magnitude; NaN if there is one."""
    return max(float(values.max(initial=0.0)), -float(values.min(initial=0.0)))
