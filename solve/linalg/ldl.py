"""Sparse symmetric indefinite factorisation, with inertia and a Schur complement."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Floats, Ints, starts_of

from ..native.kernels import Indices
from ..native.threads import Threads
from ..native.vectors import LANES
from . import fronts
from .ordering import minimum_fill
from .symbolic import analyse, stack_peaks

_LONG_SECONDS = 0.5
# Delayed pivots may take this many times the planned memory, or more while it is so few numbers.
_MOST_ROOM, _SMALL = 6, 1e7


class Inertia(NamedTuple):
    """How many eigenvalues of a symmetric matrix are negative, and how many are zero."""

    negative: int
    zero: int


class _Sweep(NamedTuple):
    """The steps of a solve for some subtrees, or for all that is above them."""

    gather: Callable[[Floats], float]
    forwards: Callable[[], float]
    backwards: Callable[[], float]
    scatter: Callable[[Floats], float]


class Factorisation:
    """P A Pᵀ = L D Lᵀ for a matrix of fixed pattern, analysed once and factorised many times.

    Parameters
    ----------
    size
        The order of the matrix.
    rows, columns
        Its entries. Each stands for its mirror image too, and repeated ones add up.
    border
        How many unknowns at the end are not eliminated. Pivots that are unstable without them are
        `delayed` too, and `complement` is the Schur complement on both. A solve is then `reduce`,
        a solve with the complement, and `expand`.
    groups
        For each other unknown a number from 0. Equal ones are eliminated together.
    threads
        The threads that work on independent subtrees.
    """

    def __init__(
        self,
        size: int,
        rows: NDArray[Any],
        columns: NDArray[Any],
        *,
        border: int = 0,
        groups: NDArray[Any] | None = None,
        threads: Threads | None = None,
    ) -> None:
        self.size, self.threads = size, threads or Threads()
        self._entry_count = len(rows)
        rows, columns = (np.ascontiguousarray(index, np.int32) for index in (rows, columns))
        groups = np.arange(size - border) if groups is None else groups
        count = int(groups.max(initial=-1)) + 1
        vertex = np.append(groups, count + np.arange(border)).astype(np.int32)
        weights = np.bincount(vertex, minlength=count)
        step = minimum_fill(count + border, vertex[rows], vertex[columns], weights, border)
        self._tree, self._schedule = tree, schedule = analyse(step[groups], border, rows, columns)

        sizes, pivots, firsts = np.diff(tree.row_starts), tree.pivots, schedule.fronts
        self.entries = int(np.sum(pivots * (2 * sizes - pivots + 1) // 2))
        peaks = np.zeros(len(firsts) - 1, np.int64)
        stack_peaks(tree, len(peaks), firsts, peaks)
        lengths = pivots * (sizes - pivots // 2 + LANES), sizes
        self._needs = np.stack([*(np.add.reduceat(part, firsts[:-1]) for part in lengths), peaks])
        self._largest, self._room = int(sizes.max()), 1.5
        self._allocate()

    def factorise(self, values: Floats, threshold: float = 0.01) -> Inertia:
        """Factorise so that no entry of L exceeds 1 / `threshold`, and return the inertia of D.

        The threshold gives way where the pivots that it delays would make the factors dense.
        """
        if len(values) != self._entry_count:
            raise ValueError(f"The matrix has {self._entry_count} entries, not {len(values)}.")
        while (inertia := self._attempt(values, threshold)) is None:
            if self._room < _MOST_ROOM or self._room * self._needs.sum() < _SMALL:
                self._room *= 2
                self._allocate()
            else:
                threshold = threshold / 1000 if threshold > 1e-10 else 0.0
        return inertia

    @property
    def delayed(self) -> int:
        """How many pivots the last factorisation left to the Schur complement."""
        return int(self._factors.delayed[-1])

    @property
    def complement(self) -> Floats:
        """The lower triangle, by columns, over the delayed pivots and then the border."""
        size, start = len(self._left), self._factors.block_start[-1]
        return self._factors.blocks[start : start + size * (size + 1) // 2]

    def reduce(self, right_side: Floats) -> Floats:
        """Substitute forwards, and return the right-hand side for the Schur complement."""
        if len(right_side) != self.size:
            raise ValueError(f"The matrix has {self.size} rows, not {len(right_side)}.")
        x, size, (*parallel, last) = self._x, self.size, self._sweeps

        def forwards(sweep: _Sweep) -> None:
            sweep.gather(right_side)
            sweep.forwards()

        x[size:] = 0
        self.threads.run(lambda task, _: forwards(parallel[task]), range(len(parallel)))
        last.gather(right_side)
        if parallel:
            updates = x[size:].reshape(len(parallel), -1).sum(axis=0)
            x[size - len(updates) : size] += updates
        last.forwards()
        return x[self._left]

    def expand(self, border_solution: Floats) -> Floats:
        """Substitute backwards after `reduce`, and return all unknowns."""
        solution, (*parallel, last) = np.empty(self.size), self._sweeps

        def backwards(sweep: _Sweep) -> None:
            sweep.backwards()
            sweep.scatter(solution)

        self._x[self._left] = border_solution
        backwards(last)
        self.threads.run(lambda task, _: backwards(parallel[task]), range(len(parallel)))
        return solution

    def solve(self, right_side: Floats) -> Floats:
        """Solve with a matrix that has no border. Unknowns of zero pivots come out as zero."""
        return self.expand(self.reduce(right_side))

    @property
    def _left(self) -> Indices:
        factors = self._factors
        start = factors.unknown_start[-1]
        return factors.unknowns[start + factors.eliminated[-1] : start + factors.size[-1]]

    def _attempt(self, values: Floats, threshold: float) -> Inertia | None:
        """Factorise, unless delayed pivots need more room than there is."""
        waves, counts = self._schedule.waves, self._counts
        counts[:] = 0

        def run(task: int, thread: int) -> None:
            counts[task, 2] = not self._tasks[task](self._workspace(thread), values, threshold)

        for wave in map(range, waves[:-1], waves[1:]):
            self.threads.run(run, wave, long=self._schedule.seconds > _LONG_SECONDS)
            if counts[:, 2].any():
                return None
        return Inertia(*counts[:, :2].sum(axis=0).tolist())

    def _allocate(self) -> None:
        """Reserve `room` times the memory that is needed without delays. Unused pages are free."""
        lengths = (self._room * (self._needs + 2000)).astype(np.int64)
        starts = [starts_of(row) for row in lengths]
        tree, firsts, waves = self._tree, self._schedule.fronts, self._schedule.waves
        self._factors = factors = fronts.Factors(
            np.empty(starts[0][-1]),
            np.empty(starts[1][-1], np.int32),
            np.empty(starts[2][-1]),
            *np.zeros((3, len(tree.pivots)), np.int64),
            *np.zeros((3, len(tree.pivots)), np.int32),
        )
        self._limit = min(self.size, int(self._room**0.5 * (self._largest + 50)))
        self._workspaces: dict[int, fronts.Workspace] = {}
        limits = np.column_stack([firsts, *starts])
        self._counts: Ints = np.zeros((len(limits) - 1, 2 * LANES), np.int64)  # cache lines apart
        self._tasks = [
            fronts.factorise_fronts.bind(tree, factors, *task, self.threads.stop)
            for task in zip(limits, limits[1:], self._counts, strict=False)
        ]
        # In a solve, the first wave's tasks add to later unknowns in copies of their own.
        firsts = np.append(firsts[: waves[1] + 1 if len(waves) > 2 else 1], firsts[-1])
        unknowns = np.append(starts_of(tree.pivots)[firsts[:-1]], self.size)
        shared, width = unknowns[-2], self.size - unknowns[-2]
        self._x = x = np.zeros(self.size + (len(firsts) - 2) * width)
        self._sweeps = []
        for task, (begin, end) in enumerate(pairwise(unknowns)):
            own, local = (factors, *firsts[task : task + 2], x), np.zeros(self._limit + 3 * LANES)
            offset = (task + 1) * width if task < len(firsts) - 2 else 0
            moves = tree.order[begin:], end - begin, x[begin:]
            self._sweeps.append(
                _Sweep(
                    fronts.gather.bind(*moves),
                    fronts.substitute_forwards.bind(*own, shared, offset, local),
                    fronts.substitute_backwards.bind(*own, local),
                    fronts.scatter.bind(*moves),
                )
            )

    def _workspace(self, thread: int) -> fronts.Workspace:
        if thread not in self._workspaces:
            limit = self._limit
            stride = limit + 3 * LANES
            self._workspaces[thread] = fronts.Workspace(
                _aligned(stride * (limit + fronts.TILE)),
                _aligned(stride * (fronts.PANEL + 3)),
                _aligned(2 * stride),
                np.zeros(stride, np.int64),
                limit,
            )
        return self._workspaces[thread]


def _aligned(length: int) -> Floats:
    """Zeros that begin on a cache line."""
    array = np.zeros(length + LANES)
    return array[-array.ctypes.data // 8 % LANES :]
