"""The Schur complement of the whole system, which rank 0 assembles and factorises."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

from workbench.model.arrays import Floats, Ints
from workbench.model.errors import InputError

from .mumps import Factorisation, Inertia

_ALWAYS_DENSE = 1000
# LAPACK does this many operations in the time that MUMPS takes for one.
_DENSE_ADVANTAGE = 6
# Rank 0 holds an entry of a part's complement as values, indices and MUMPS's copies of both.
_BYTES_PER_ENTRY = 80


class Border:
    """A symmetric matrix that is a sum of dense blocks, one for each part.

    A part touches only its own links, so with many parts most of the matrix is zero. It is then
    factorised as a sparse matrix, and otherwise by LAPACK's Bunch-Kaufman method.
    """

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        self.size = size
        keys = np.minimum(rows, columns) * size + np.maximum(rows, columns)
        keys, self._slots = np.unique(keys, return_inverse=True)
        self._columns, self._rows = np.divmod(keys, max(size, 1))
        self._column_starts = np.flatnonzero(np.diff(self._columns, prepend=-1))
        self._scale = np.ones(size)
        self._sparse: Factorisation | None = None
        needed = 8.0 * size**2
        if size > _ALWAYS_DENSE:
            sparse = Factorisation(size, self._rows, self._columns)
            if _DENSE_ADVANTAGE * sparse.operations < size**3 / 3:
                self._sparse, needed = sparse, sparse.memory
        _require_memory(size, needed)

    @property
    def is_sparse(self) -> bool:
        """Whether the factorisation uses the block sparsity."""
        return self._sparse is not None

    def factorise(self, entries: Floats, *, null_pivot: float) -> Inertia:
        """Add up the entries, in the order given at the start, and factorise their sum."""
        if self.size == 0:
            return Inertia(0, 0)
        values = np.bincount(self._slots, entries, len(self._rows)).astype(float, copy=False)
        if not np.isfinite(values).all():
            return Inertia(0, 1)
        values = self._equilibrate(values)
        if self._sparse is not None:
            return self._sparse.factorise(values, pivot_tolerance=0.01, null_pivot=null_pivot)
        matrix = np.zeros((self.size, self.size), order="F")
        matrix[self._rows, self._columns] = values
        self._factors, self._pivots, _ = lapack.dsytrf(
            matrix, lower=1, lwork=64 * self.size, overwrite_a=1
        )
        # A 2 x 2 pivot, marked by two negative indices, has one eigenvalue of each sign.
        single = np.diagonal(self._factors)[self._pivots > 0]
        return Inertia(
            int(np.sum(single < -null_pivot)) + (self.size - len(single)) // 2,
            int(np.sum(np.abs(single) <= null_pivot)),
        )

    def solve(self, right_side: Floats) -> Floats:
        """Solve with the last factorisation."""
        if self.size == 0:
            return right_side
        scaled = self._scale * right_side
        if self._sparse is not None:
            return self._scale * self._sparse.solve(scaled)
        solution: Floats = lapack.dsytrs(self._factors, self._pivots, scaled, lower=1)[0]
        return self._scale * solution

    def _equilibrate(self, values: Floats) -> Floats:
        """Scale symmetrically: stiff and slack links differ by many orders of magnitude."""
        magnitudes = np.abs(values)
        largest = np.zeros(self.size)
        if len(values):
            starts = self._column_starts
            largest[self._columns[starts]] = np.maximum.reduceat(magnitudes, starts)
        np.maximum.at(largest, self._rows, magnitudes)
        self._scale = 1 / np.sqrt(np.where(largest > 0, largest, 1))
        return values * self._scale[self._rows] * self._scale[self._columns]


def check_border_fits(size: int, widths: Ints) -> None:
    """Refuse a border whose blocks, of these widths, cannot be held on rank 0."""
    _require_memory(size, _BYTES_PER_ENTRY * float(np.sum(widths * (widths + 1.0) / 2)))


def _require_memory(size: int, needed: float) -> None:
    available = _machine_memory()
    if needed > 0.7 * available:
        raise InputError(
            f"The partition leaves a border of {size:,} unknowns, whose Schur complement needs "
            f"about {needed / 1e9:,.1f} GB; this machine has {available / 1e9:,.1f} GB.\n"
            "Cut fewer links: use fewer parts, allow more imbalance, or let the partitioner choose "
            "the parts. If every partition cuts this many, use the central or the Schwarz method."
        )


def _machine_memory() -> float:
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):
        return float("inf")
    try:
        return min(memory, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # no container, or one without a limit
        return memory
