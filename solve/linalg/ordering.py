"""The order in which a block's unknowns are eliminated.

An equality's multiplier has a zero diagonal, and can only be a pivot together with one of its
variables. MUMPS does not pair them when it is asked for a Schur complement, and then delays most
pivots, which triples the work. So the pairs are formed here, and ordered as single vertices.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from workbench.model.arrays import Bools, Floats, Ints

from .mumps import Factorisation

_MATCHING_ROUNDS = 8
# Operations for each pair beyond which nested dissection repays the time that it takes.
_MESH_LIKE = 1000


def elimination_order(
    rows: Ints, columns: Ints, values: Floats, equalities: Bools, border: int
) -> Ints:
    """Order the interior unknowns, for each of which `equalities` tells if it needs a partner.

    The entries are those of one triangle, over the interior and then `border` more unknowns.
    """
    size = len(equalities)
    inside = (rows < size) & (columns < size) & (rows != columns)
    group = _pairs(rows[inside], columns[inside], np.abs(values[inside]), equalities)
    count = int(group.max()) + 1
    vertex = np.concatenate([group, count + np.arange(border)])
    by_degree = Factorisation(count + border, vertex[rows], vertex[columns], border=border)
    if by_degree.operations > _MESH_LIKE * count > _MESH_LIKE * 1000:
        positions = _dissection(count, group[rows[inside]], group[columns[inside]])
    else:
        positions = by_degree.positions()
    return np.argsort(positions[group], kind="stable")


def _pairs(rows: Ints, columns: Ints, weights: Floats, equalities: Bools) -> Ints:
    """Number the groups of a greedy matching: each equality asks for its largest free entry."""
    asking = np.where(equalities[rows], rows, columns)
    asked = np.where(equalities[rows], columns, rows)
    # Equal entries go to the later variable, so that the rows of a chain do not compete.
    order = np.lexsort((-asked, -weights.astype(np.float32), asking))
    order = order[(equalities[asking] & ~equalities[asked])[order]]
    group = np.arange(len(equalities))
    taken = np.zeros(len(equalities), dtype=bool)
    for _ in range(_MATCHING_ROUNDS):
        wishes = order[np.diff(asking[order], prepend=-1) > 0]
        wishes = wishes[np.lexsort((-weights[wishes], asked[wishes]))]
        granted = wishes[np.diff(asked[wishes], prepend=-1) > 0]
        group[asking[granted]] = asked[granted]
        taken[asking[granted]] = taken[asked[granted]] = True
        order = order[~taken[asking[order]] & ~taken[asked[order]]]
    return np.unique(group, return_inverse=True)[1]


def _dissection(count: int, first: Ints, second: Ints) -> Ints:
    """Each vertex's position in a nested dissection, by METIS 5, which is free software."""
    import pymetis

    first, second = first[first != second], second[first != second]
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    graph = graph + graph.T
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    return np.asarray(pymetis.nested_dissection(adjacency=adjacency)[1], dtype=np.int64)
