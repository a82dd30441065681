"""Deriving the hyperedges from the linking constraints."""

import numpy as np
from scipy import sparse

from workbench.model.arrays import Ints, number_rows, starts_of


def nodes_of_links(
    pattern: sparse.csr_array, variable_node: Ints, node_count: int, fallback: Ints
) -> sparse.csr_array:
    """A links-by-nodes matrix. A link without variables is put on its `fallback` node."""
    counts = np.diff(pattern.indptr)
    empty = np.flatnonzero(counts == 0)
    links = np.concatenate([np.repeat(np.arange(len(counts)), counts), empty])
    nodes = np.concatenate([variable_node[pattern.indices], fallback[empty]])
    shape = (len(counts), node_count)
    return sparse.csr_array((np.ones(len(links), bool), (links, nodes)), shape=shape)


def number_edges(links: sparse.csr_array) -> tuple[Ints, Ints]:
    """One edge for each distinct set of nodes. Returns each link's edge and each edge's first link.

    Edges are numbered in the order of their first links.
    """
    sizes = np.diff(links.indptr)
    first_link = np.arange(len(sizes))
    by_size = np.split(np.argsort(sizes, kind="stable"), starts_of(np.bincount(sizes))[1:-1])
    for size, rows in enumerate(by_size):
        if len(rows) > 1:
            numbers, firsts = number_rows(links.indices[links.indptr[rows, None] + np.arange(size)])
            first_link[rows] = rows[firsts][numbers]
    is_first = first_link == np.arange(len(sizes))
    return (np.cumsum(is_first) - 1)[first_link], np.flatnonzero(is_first)


def lowest_common_graphs(graphs: Ints, edge_start: Ints, parent: Ints, stop: Ints) -> Ints:
    """For each edge, the lowest graph that contains the `graphs` of all its nodes.

    Graph g contains those from g up to `stop[g]`, so the first and the last one decide.
    """
    if not len(graphs):
        return graphs
    owner: Ints = np.minimum.reduceat(graphs, edge_start[:-1])
    last = np.maximum.reduceat(graphs, edge_start[:-1])
    rising = np.arange(len(owner))
    while len(rising := rising[last[rising] >= stop[owner[rising]]]):
        owner[rising] = parent[owner[rising]]
    return owner
