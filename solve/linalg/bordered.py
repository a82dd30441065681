"""A symmetric block-bordered system, solved by Schur decomposition across the ranks.

    S = C - Σₚ Bₚᵀ Kₚ⁻¹ Bₚ,    S w₀ = r₀ - Σₚ Bₚᵀ Kₚ⁻¹ rₚ,    Kₚ wₚ = rₚ - Bₚ w₀

Each rank factorises the blocks Kₚ of its own parts. Rank 0 adds up and factorises S. The inertia
of the whole is that of the blocks plus that of S.
"""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Bools, Floats, Ints, inverse, join, starts_of

from ..parallel.communicator import Communicator
from .border import Border
from .mumps import Factorisation, Inertia
from .ordering import elimination_order

# The owner of an unknown on the border, and of one that was eliminated beforehand.
SHARED, ABSENT = -1, -2
_NULL_PIVOT = 1e-40
_PROBE_NULL_PIVOT = 1e-11
_LARGEST_GROWTH = 1e8


class _Block:
    """One part's matrix: its interior unknowns, then the border unknowns that it touches."""

    def __init__(
        self, interior: Ints, shared: Ints, pattern: tuple[Ints, Ints], entries: slice
    ) -> None:
        self.interior, self.shared, self.entries = interior, shared, entries
        self.promoted = np.zeros(0, dtype=np.int64)
        self._pattern = pattern
        self._renumber()

    def analyse(self, values: Floats, equalities: Bools) -> None:
        """Put the interior in a good order of elimination, and do the symbolic factorisation."""
        order = elimination_order(*self._local, values, equalities[self.interior], len(self.border))
        self.interior = self.interior[order]
        self._analyse()

    def promote_singular(self, values: Floats) -> None:
        """Move to the border what makes the block singular with these values.

        A block can be singular when the whole is not: a part of a power grid has no reference
        angle of its own. A factorisation of the whole would delay such a pivot, and so does this.
        """
        if not len(self.shared):
            return
        self.factors.factorise(
            self._equilibrated(values), pivot_tolerance=0.01, null_pivot=_PROBE_NULL_PIVOT
        )
        null = self.factors.null_pivots()
        # With more null pivots than links the whole is singular, which no border cures.
        if 0 < len(null) <= len(self.shared) and len(null) < len(self.interior):
            self._promote(null)

    def promote_unstable(self) -> bool:
        """Move to the border the unknown that responds most to it, if that is far too much."""
        if len(self.promoted) >= len(self.shared) or len(self.interior) == 1:
            return False
        self.factors.reduce(np.zeros(len(self.unknowns)))
        push = np.random.default_rng(0).uniform(0.5, 1.5, len(self.border))
        response = np.abs(self.factors.expand(push))
        if not response.max() > _LARGEST_GROWTH:
            return False
        self._promote(np.array([np.argmax(response)]))
        return True

    def _promote(self, positions: Ints) -> None:
        self.promoted = np.concatenate([self.promoted, self.interior[positions]])
        self.interior = np.delete(self.interior, positions)
        self._analyse()

    def _equilibrated(self, values: Floats) -> Floats:
        rows, columns = self._local
        for _ in range(3):
            largest = np.full(len(self.unknowns), 1e-100)
            np.maximum.at(largest, rows, np.abs(values))
            np.maximum.at(largest, columns, np.abs(values))
            values = values / np.sqrt(largest[rows] * largest[columns])
        return values

    def _renumber(self) -> None:
        self.border = np.concatenate([self.shared, self.promoted])
        self.unknowns = np.concatenate([self.interior, self.border])
        position = np.empty(self.unknowns.max() + 1, dtype=np.int64)
        position[self.unknowns] = np.arange(len(self.unknowns))
        self._local = position[self._pattern[0]], position[self._pattern[1]]

    def _analyse(self) -> None:
        self._renumber()
        self.factors = Factorisation(
            len(self.unknowns), *self._local, border=len(self.border), in_order=True
        )
        self.lower = np.tril_indices(len(self.border))


class BorderedSystem:
    """This rank's summand of the matrix, as entries of one triangle that may repeat.

    `owner` gives each unknown's part, or SHARED, or ABSENT. All ranks list the same shared
    unknowns in the same order, and every interior unknown has a diagonal entry. `equalities` marks
    those whose diagonal is zero, and `probe` holds typical values with the least curvature.
    """

    def __init__(
        self,
        comm: Communicator,
        owner: Ints,
        equalities: Bools,
        pattern: tuple[Ints, Ints],
        probe: Floats,
    ) -> None:
        rows, columns = pattern
        self._comm = comm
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
        merged = self._merged(probe)
        for part, begin, end in zip(parts, limits[:-1], limits[1:], strict=True):
            own = slice(begin, end)
            shared = np.unique(columns[own][owner[columns[own]] == SHARED])
            interior = np.flatnonzero(owner == part)
            block = _Block(interior, shared, (rows[own], columns[own]), own)
            block.analyse(merged[own], equalities)
            block.promote_singular(merged[own])
            self._blocks.append(block)
        self._border: Border | None = None
        self._connect()

    @property
    def border(self) -> Border | None:
        """The Schur complement, which only rank 0 has."""
        return self._border

    def promote_unstable(self) -> bool:
        """Move to the border what made a block nearly singular in the last factorisation.

        If anything moved, which is the result, the matrix must be factorised again.
        """
        count = sum(block.promote_unstable() for block in self._blocks)
        if moved := self._comm.sum(count)[0] > 0:
            self._connect()
        return moved

    def factorise(self, values: Floats, pivot_tolerance: float) -> Inertia:
        """Factorise, and return the inertia of the whole matrix on every rank."""
        comm = self._comm
        negative = zero = 0
        with comm.clock.phase("schur_build"):
            merged = self._merged(values)
            entries = [merged[: len(self._corner[0])]]
            for block in self._blocks:
                inertia = block.factors.factorise(
                    merged[block.entries], pivot_tolerance=pivot_tolerance, null_pivot=_NULL_PIVOT
                )
                negative, zero = negative + inertia.negative, zero + inertia.zero
                entries.append(block.factors.schur[block.lower])
        everyone = comm.gather(join(entries, np.float64), self._entry_counts)
        if self._border is not None:
            with comm.clock.phase("schur_factorise"):
                inertia = self._border.factorise(everyone, null_pivot=_NULL_PIVOT)
            negative, zero = negative + inertia.negative, zero + inertia.zero
        return Inertia(*map(int, comm.sum(negative, zero)))

    def solve(self, right_side: Floats) -> Floats:
        """Solve. The ranks' shared entries add up in `right_side`, and are equal in the result."""
        comm = self._comm
        reduced = [right_side[self._shared]]
        for block in self._blocks:
            own = right_side[block.unknowns]
            own[len(block.interior) : len(block.interior) + len(block.shared)] = 0
            reduced.append(block.factors.reduce(own))
        everyone = comm.gather(join(reduced, np.float64), self._vector_counts)
        border = np.empty(self._border_size)
        if self._border is not None:
            with comm.clock.phase("schur_factorise"):
                total = np.bincount(self._vector_slots, everyone, self._border_size)
                border = self._border.solve(total.astype(float))
        border = comm.broadcast(border)
        solution = np.zeros(self._size)
        solution[self._on_border] = border[self._number[self._on_border]]
        for block in self._blocks:
            solution[block.interior] = block.factors.expand(solution[block.border])
        return solution

    def _merged(self, values: Floats) -> Floats:
        return np.bincount(self._slots, values, self._entry_count).astype(float, copy=False)

    def _connect(self) -> None:
        """Number the border unknowns, and tell rank 0 where each rank's contributions belong."""
        comm = self._comm
        promoted = join([block.promoted for block in self._blocks])
        offsets = len(self._shared) + starts_of(comm.allgather([len(promoted)])[:, 0].astype(int))
        self._border_size = int(offsets[-1])
        self._on_border = np.concatenate([self._shared, promoted])
        self._number = number = inverse(self._shared, self._size)
        number[promoted] = offsets[comm.rank] + np.arange(len(promoted))
        corner = number[self._corner[0]], number[self._corner[1]]
        reports = comm.collect((corner, [number[block.border] for block in self._blocks]))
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
        if comm.rank == 0:
            self._border = Border(self._border_size, join(rows), join(columns))
