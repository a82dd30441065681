"""The bare hypergraph of a model, and the walks that run on its incidence matrix."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from workbench.model.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from workbench.model.arrays import Floats, Ints

# A step of Python for each hop would take minutes along a chain, so SciPy searches beyond this.
_LONGEST_WALK = 100


@dataclass(frozen=True, eq=False)
class Hypergraph:
    """What partitioning needs of a model, whether it is in memory or in a store."""

    incidence: sparse.csr_array
    node_variables: Ints
    edge_links: Ints

    @property
    def node_count(self) -> int:
        return len(self.node_variables)

    @property
    def node_weights(self) -> Floats:
        """The default weights: a node weighs as its variables."""
        return self.node_variables.astype(np.float64)


def whole_number(value: object, what: str, least: int) -> int:
    """Return `value` as an int, or refuse it in the caller's words."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def node_positions(nodes: ArrayLike, count: int) -> Ints:
    """Check positions, or a mask over all nodes, and return distinct positions in order."""
    given = np.asarray(nodes).ravel()
    if given.dtype == bool and len(given) == count:
        return np.flatnonzero(given)
    if given.size and given.dtype.kind not in "iu":
        raise InputError(f"Node positions must be whole numbers, not {given[:3].tolist()}.")
    outside = given[(given < 0) | (given >= count)]
    if outside.size:
        raise InputError(f"There is no node {outside[0]}: positions run from 0 to {count - 1}.")
    return np.unique(given).astype(np.int64)


def node_distances(incidence: sparse.csr_array, nodes: ArrayLike, distance: int) -> Ints:
    """Return each node's count of hops from the nearest of `nodes`, or -1 beyond `distance`."""
    distance = whole_number(distance, "The distance", 0)
    edges_of = sparse.csr_array(incidence)
    nodes_of = sparse.csr_array(edges_of.T)
    frontier = node_positions(nodes, edges_of.shape[0])
    if distance > _LONGEST_WALK and frontier.size and edges_of.nnz:
        return _searched(edges_of, frontier, distance)
    hops = np.full(edges_of.shape[0], -1, dtype=np.int64)
    hops[frontier] = 0
    for hop in range(1, distance + 1):
        reached = nodes_of[np.unique(edges_of[frontier].indices)].indices
        frontier = np.unique(reached[hops[reached] < 0]).astype(np.int64)
        if not frontier.size:
            break
        hops[frontier] = hop
    return hops


def _searched(incidence: sparse.csr_array, nodes: Ints, distance: int) -> Ints:
    from scipy.sparse.csgraph import dijkstra

    steps = dijkstra(
        bipartite_matrix(incidence),
        indices=nodes,
        unweighted=True,
        min_only=True,
        limit=2 * min(distance, incidence.shape[0]),
    )[: incidence.shape[0]]
    return np.where(np.isfinite(steps), steps / 2, -1).astype(np.int64)


def bipartite_matrix(incidence: sparse.csr_array) -> sparse.csr_array:
    """Return the adjacency matrix over the nodes and then the edges."""
    return sparse.csr_array(sparse.block_array([[None, incidence], [incidence.T, None]]))


def expand_nodes(incidence: sparse.csr_array, nodes: ArrayLike, distance: int) -> Ints:
    """Return the sorted positions of `nodes` and of all nodes within `distance` hops of them.

    `incidence` has a row for each node and a column for each edge. One hop crosses one edge.

    Parameters
    ----------
    incidence : scipy.sparse.csr_array
        Nodes by edges.
    nodes : array_like of int
        The positions to start from.
    distance : int
        The count of hops.

    Returns
    -------
    numpy.ndarray
        The positions.
    """
    return np.flatnonzero(node_distances(incidence, nodes, distance) >= 0)


def part_incidence(incidence: sparse.csr_array, assignment: Ints, parts: int) -> sparse.csr_array:
    """Return the 0/1 matrix of which parts (rows) each edge (column) touches."""
    members = np.flatnonzero(assignment >= 0)
    membership = sparse.csr_array(
        (np.ones(len(members), dtype=np.int64), (assignment[members], members)),
        shape=(parts, len(assignment)),
    )
    return sparse.csr_array((membership @ incidence).astype(bool).astype(np.int64))
