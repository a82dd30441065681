"""A symmetric block-bordered system, solved by Schur decomposition across the ranks.

    S = C - Σₚ Bₚᵀ Kₚ⁻¹ Bₚ,    S w₀ = r₀ - Σₚ Bₚᵀ Kₚ⁻¹ rₚ,    Kₚ wₚ = rₚ - Bₚ w₀

Each rank factorises the blocks Kₚ of its own parts. Rank 0 adds up and factorises S. The inertia
of the whole is that of the blocks plus that of S.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from workbench.model.arrays import Floats, Ints, join, starts_of
from workbench.solve.schur.border import Border
from workbench.solve.schur.mumps import Factorisation, Inertia
from workbench.solve.schur.split import SHARED
from workbench.solve.schur.team import Team

# The owner of an unknown that was eliminated before the system was formed.
ABSENT = -2
_NULL_PIVOT = 1e-40
_PROBE_NULL_PIVOT = 1e-11
import os

SCALE = int(os.environ.get("SCALE", 0))


class _Block:
    """One part's matrix: its interior unknowns, then the border unknowns that it touches."""

    def __init__(
        self, interior: Ints, shared: Ints, rows: Ints, columns: Ints, entries: slice
    ) -> None:
        self.interior, self.shared, self.entries = interior, shared, entries
        self.promoted = np.zeros(0, dtype=np.int64)
        self._rows, self._columns = rows, columns
        self._analyse()

    def promote(self, positions: Ints) -> None:
        """Move some interior unknowns to the border."""
        self.promoted = np.concatenate([self.promoted, self.interior[positions]])
        self.interior = np.delete(self.interior, positions)
        self._analyse()

    def equilibrated(self, values: Floats) -> Floats:
        """The block's values, scaled so that the largest of each row is about 1."""
        rows, columns = self._local
        for _ in range(3):
            largest = np.full(len(self.unknowns), 1e-100)
            np.maximum.at(largest, rows, np.abs(values))
            np.maximum.at(largest, columns, np.abs(values))
            values = values / np.sqrt(largest[rows] * largest[columns])
        return values

    def _analyse(self) -> None:
        self.border = np.concatenate([self.shared, self.promoted])
        self.unknowns = np.concatenate([self.interior, self.border])
        position = np.empty(self.unknowns.max() + 1, dtype=np.int64)
        position[self.unknowns] = np.arange(len(self.unknowns))
        self._local = position[self._rows], position[self._columns]
        self.factors = Factorisation(len(self.unknowns), *self._local, border=len(self.border))
        self.lower = np.tril_indices(len(self.border))


class BorderedSystem:
    """This rank's summand of the matrix, as entries of one triangle that may repeat.

    `owner` gives each unknown's part, or SHARED, or ABSENT. All ranks list the same shared
    unknowns in the same order, and every interior unknown has a diagonal entry.
    """

    def __init__(self, team: Team, owner: Ints, rows: Ints, columns: Ints) -> None:
        self._team = team
        self._size = size = len(owner)
        self._shared = np.flatnonzero(owner == SHARED)
        # Sort the entries by part, with those among shared unknowns first, and merge repeats.
        by_part = np.argsort(owner, kind="stable")
        place = np.empty(size, dtype=np.int64)
        place[by_part] = np.arange(size)
        first, second = place[rows], place[columns]
        keys = np.maximum(first, second) * size + np.minimum(first, second)
        keys, self._slots = np.unique(keys, return_inverse=True)
        rows, columns = by_part[keys // size], by_part[keys % size]
        self._entry_count = len(keys)
        parts = np.unique(owner[owner >= 0])
        limits = np.append(np.searchsorted(owner[rows], parts), len(keys))
        self._corner = rows[: limits[0]], columns[: limits[0]]
        self._blocks = []
        for part, begin, end in zip(parts, limits[:-1], limits[1:], strict=True):
            own = slice(begin, end)
            shared = np.unique(columns[own][owner[columns[own]] == SHARED])
            interior = np.flatnonzero(owner == part)
            self._blocks.append(_Block(interior, shared, rows[own], columns[own], own))
        self._border: Border | None = None
        self._connect()

    @property
    def border(self) -> Border | None:
        """The Schur complement, which only rank 0 has."""
        return self._border

    def promote_singular(self, values: Floats) -> None:
        """Move to the border what makes a block singular in this matrix.

        A block can be singular when the whole is not: a part of a power grid has no reference
        angle of its own. A factorisation of the whole would delay such a pivot, and so does this.
        """
        merged = np.bincount(self._slots, values, self._entry_count)
        moved = 0
        for block in self._blocks:
            if not len(block.shared):
                continue
            block.factors.factorise(
                block.equilibrated(merged[block.entries]),
                pivot_tolerance=0.01,
                null_pivot=_PROBE_NULL_PIVOT,
            )
            null = block.factors.null_pivots()
            # With more null pivots than links the whole is singular, which no border cures.
            if 0 < len(null) <= len(block.shared) and len(null) < len(block.interior):
                block.promote(null)
                moved += len(null)
        if self._team.sum(moved)[0]:
            self._connect()

    def factorise(self, values: Floats, pivot_tolerance: float) -> Inertia:
        """Factorise, and return the inertia of the whole matrix on every rank."""
        team = self._team
        negative = zero = 0
        with team.clock.phase("schur_build"):
            merged = np.bincount(self._slots, values, self._entry_count)
            entries = [merged[: len(self._corner[0])]]
            for block in self._blocks:
                inertia = block.factors.factorise(
                    merged[block.entries], pivot_tolerance=pivot_tolerance, null_pivot=_NULL_PIVOT
                )
                negative, zero = negative + inertia.negative, zero + inertia.zero
                entries.append(block.factors.schur[block.lower])
        everyone = team.gather(join(entries, np.float64), self._entry_counts)
        if self._border is not None:
            with team.clock.phase("schur_factorise"):
                inertia = self._border.factorise(everyone, null_pivot=_NULL_PIVOT)
            negative, zero = negative + inertia.negative, zero + inertia.zero
        return Inertia(*map(int, team.sum(negative, zero)))

    def solve(self, right_side: Floats) -> Floats:
        """Solve. The ranks' shared entries of `right_side` add up; those of the result are equal."""
        team = self._team
        reduced = [right_side[self._shared]]
        for block in self._blocks:
            own = right_side[block.unknowns]
            own[len(block.interior) : len(block.interior) + len(block.shared)] = 0
            reduced.append(block.factors.reduce(own))
        everyone = team.gather(join(reduced, np.float64), self._vector_counts)
        border = np.empty(self._border_size)
        if self._border is not None:
            with team.clock.phase("schur_factorise"):
                total = np.bincount(self._vector_slots, everyone, self._border_size)
                border = self._border.solve(total.astype(float))
        border = team.broadcast(border)
        solution = np.zeros(self._size)
        solution[self._on_border] = border[self._number[self._on_border]]
        for block in self._blocks:
            solution[block.interior] = block.factors.expand(solution[block.border])
        return solution

    def _connect(self) -> None:
        """Number the border unknowns, and tell rank 0 where each rank's contributions belong."""
        team = self._team
        promoted = join([block.promoted for block in self._blocks])
        offsets = len(self._shared) + starts_of(team.table([len(promoted)])[:, 0].astype(int))
        self._border_size = int(offsets[-1])
        self._on_border = np.concatenate([self._shared, promoted])
        self._number = number = np.full(self._size, -1)
        number[self._shared] = np.arange(len(self._shared))
        number[promoted] = offsets[team.rank] + np.arange(len(promoted))
        corner = number[self._corner[0]], number[self._corner[1]]
        reports = team.collect((corner, [number[block.border] for block in self._blocks]))
        rows, columns, slots = [], [], []
        self._entry_counts, self._vector_counts = [], []
        for (corner_rows, corner_columns), cliques in reports:
            rows.append(corner_rows)
            columns.append(corner_columns)
            slots += [np.arange(len(self._shared)), *cliques]
            for clique in cliques:
                first, second = np.tril_indices(len(clique))
                rows.append(clique[first])
                columns.append(clique[second])
            widths = [len(clique) for clique in cliques]
            self._entry_counts.append(len(corner_rows) + sum(w * (w + 1) // 2 for w in widths))
            self._vector_counts.append(len(self._shared) + sum(widths))
        self._vector_slots = join(slots)
        if team.rank == 0:
            self._border = Border(self._border_size, join(rows), join(columns))
