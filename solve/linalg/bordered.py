"""A symmetric block-bordered system, solved by Schur decomposition across the ranks.

    S = C - Σₚ Bₚᵀ Kₚ⁻¹ Bₚ,    S w₀ = r₀ - Σₚ Bₚᵀ Kₚ⁻¹ rₚ,    Kₚ wₚ = rₚ - Bₚ w₀

Each rank factorises the blocks Kₚ of its own parts. Rank 0 adds up and factorises S. The inertia
of the whole is that of the blocks plus that of S. A block can be singular when the whole is not: a
part of a power grid has no reference angle of its own. Its unstable pivots are then delayed to S,
as they are to any parent in a multifrontal factorisation.
"""

from __future__ import annotations

import numpy as np

from workbench.model.arrays import Floats, Ints, inverse, join, starts_of
from workbench.model.errors import InputError

from ..native.threads import Threads
from ..parallel.communicator import Communicator
from ..parallel.machine import memory_bytes
from .ldl import Factorisation, Inertia
from .symbolic import counting_sort

SHARED = -1  # the part of an unknown on the border
# Rank 0 holds an entry of a part's complement as values and indices, and in its factors.
_BYTES_PER_ENTRY = 80


class _Block:
    """One part's matrix: its interior unknowns, then the shared ones that it touches.

    S has `spare` unknowns for its delayed pivots, and the identity for those that are not in use.
    """

    def __init__(
        self,
        interior: Ints,
        entries: Ints,
        owner: Ints,
        pattern: tuple[Ints, Ints],
        groups: Ints,
        threads: Threads,
    ) -> None:
        self.interior, self.entries = interior, entries
        rows, columns = pattern[0][entries], pattern[1][entries]
        self.shared = np.unique(join([ends[owner[ends] == SHARED] for ends in (rows, columns)]))
        position = inverse(np.append(self.interior, self.shared), len(owner))
        self.factors = Factorisation(
            len(self.interior) + len(self.shared),
            position[rows],
            position[columns],
            border=len(self.shared),
            groups=position[groups[self.interior]],
            threads=threads,
        )
        self.spare = 0

    @property
    def unused(self) -> int:
        return self.spare - self.factors.delayed

    def complement(self) -> list[Floats]:
        lengths = self.spare + len(self.shared) - np.arange(self.unused)
        identity = np.zeros(lengths.sum())
        identity[starts_of(lengths)[:-1]] = 1
        return [identity, self.factors.complement]

    def reduce(self, right_side: Floats) -> list[Floats]:
        own = np.append(right_side[self.interior], np.zeros(len(self.shared)))
        return [np.zeros(self.unused), self.factors.reduce(own)]


class BorderedSystem:
    """This rank's summand of the matrix, as entries of one triangle that may repeat.

    `owner` gives each unknown's part, or SHARED. All ranks list the same shared unknowns in the
    same order. `groups` gives each unknown one of its part, with which it is best eliminated.
    """

    def __init__(
        self,
        comm: Communicator,
        owner: Ints,
        pattern: tuple[Ints, Ints],
        groups: Ints,
        threads: Threads,
    ) -> None:
        rows, columns = pattern
        self._comm, self._threads = comm, threads
        self._shared = np.flatnonzero(owner == SHARED)
        self._number = inverse(self._shared, len(owner))
        count = int(owner.max(initial=SHARED)) + 1
        _, *interiors = _by_part(owner, count)
        self._corner, *entries = _by_part(np.maximum(owner[rows], owner[columns]), count)
        self._corner_pattern = self._number[rows[self._corner]], self._number[columns[self._corner]]
        self._blocks = [
            _Block(interior, own, owner, pattern, groups, threads)
            for interior, own in zip(interiors, entries, strict=True)
            if len(interior)
        ]
        self._border: Factorisation | None = None
        self._connect()

    @property
    def border(self) -> int:
        """The number of shared unknowns."""
        return len(self._shared)

    @property
    def is_sparse(self) -> bool:
        """Whether the factor of S has under half the entries of a dense one; known on rank 0."""
        return self._border is not None and 4 * self._border.entries < self._border.size**2

    def factorise(self, values: Floats, threshold: float) -> Inertia:
        """Factorise, and return the inertia of the whole matrix on every rank."""
        comm, blocks = self._comm, self._blocks
        found = [block.factors.factorise(values[block.entries], threshold) for block in blocks]
        if comm.sum(sum(block.unused < 0 for block in blocks))[0]:
            for block in blocks:
                block.spare = max(block.spare, block.factors.delayed * 5 // 4 + 2)
            with comm.clock.phase("analysis"):
                self._connect()
        own = [values[self._corner], *(part for block in blocks for part in block.complement())]
        entries = comm.gather(join(own, np.float64), self._entry_counts)
        if self._border is not None:
            with comm.clock.phase("schur_factorise"):
                found.append(self._border.factorise(entries, threshold))
        return Inertia(*map(int, comm.sum(*np.sum([(0, 0), *found], axis=0))))

    def solve(self, right_side: Floats) -> Floats:
        """Solve. The ranks' shared entries add up in `right_side`, and are equal in the result."""
        comm, blocks = self._comm, self._blocks
        own = [right_side[self._shared], *(part for b in blocks for part in b.reduce(right_side))]
        reduced = comm.gather(join(own, np.float64), self._vector_counts)
        border = np.empty(self._size)
        if self._border is not None:
            with comm.clock.phase("schur_factorise"):
                total = np.bincount(self._vector_slots, reduced, self._size)
                border = self._border.solve(total.astype(float))
        border = comm.broadcast(border)
        solution = np.empty(len(right_side))
        solution[self._shared] = border[: len(self._shared)]
        for block, clique in zip(blocks, self._cliques, strict=True):
            expanded = block.factors.expand(border[clique[block.unused :]])
            solution[block.interior] = expanded[: len(block.interior)]
        return solution

    def _connect(self) -> None:
        """Number the unknowns of S, and tell rank 0 where each rank's contributions belong."""
        comm, count = self._comm, len(self._shared)
        spares = starts_of([block.spare for block in self._blocks])
        offsets = count + starts_of(comm.allgather([spares[-1]])[:, 0].astype(int))
        self._size, spares = int(offsets[-1]), spares + offsets[comm.rank]
        self._cliques = [
            np.append(first + np.arange(block.spare), self._number[block.shared])
            for first, block in zip(spares, self._blocks, strict=False)
        ]
        pairs, slots = [], []
        self._entry_counts, self._vector_counts = [], []
        for corner, cliques in comm.collect((self._corner_pattern, self._cliques)):
            own = [np.stack(corner), *(c[np.stack(np.triu_indices(len(c)))] for c in cliques)]
            pairs += own
            slots += [np.arange(count), *cliques]
            self._entry_counts.append(sum(pair.shape[1] for pair in own))
            self._vector_counts.append(count + sum(map(len, cliques)))
        self._vector_slots = join(slots)
        if comm.rank == 0:
            self._border = Factorisation(self._size, *np.hstack(pairs), threads=self._threads)


def _by_part(owner: Ints, count: int) -> list[Ints]:
    """The positions that are shared, and then those of each part."""
    starts, order = counting_sort(owner - SHARED, count + 1)
    return np.split(order.astype(np.int64), starts[1:-1])


def check_border_fits(size: int, widths: Ints) -> None:
    """Refuse a border whose blocks, of these widths, cannot be held on rank 0."""
    needed, available = _BYTES_PER_ENTRY * np.sum(widths * (widths + 1.0) / 2), memory_bytes()
    if needed > 0.7 * available:
        raise InputError(
            f"The partition leaves a border of {size:,} unknowns, whose Schur complement needs "
            f"about {needed / 1e9:,.1f} GB; this machine has {available / 1e9:,.1f} GB.\n"
            "Cut fewer links: use fewer parts, allow more imbalance, or let the partitioner choose "
            "the parts. If every partition cuts this many, use the central or the Schwarz method."
        )
