"""Questions about a stored structure, answered as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import sparse

from workbench.model.errors import InputError

from .hypergraph import part_incidence, whole_number
from .selection import edge_table

if TYPE_CHECKING:
    import pandas as pd

    from workbench.model.arrays import Ints

    from .reader import Reader


def edges_at(
    reader: Reader, nodes: Ints, which: Literal["incident", "induced", "boundary"]
) -> pd.DataFrame:
    """Return edges that touch `nodes`, with how many of their nodes lie inside and outside."""
    incidence = reader.around(nodes)
    inside = np.asarray(incidence[nodes].sum(axis=0))
    outside = np.asarray(incidence.sum(axis=0)) - inside
    wanted = {"incident": True, "induced": outside == 0, "boundary": outside > 0}[which]
    edges = np.flatnonzero((inside > 0) & wanted)
    return edge_table(reader, edges, inside=inside[edges], outside=outside[edges])


def shortest_path(reader: Reader, source: int, target: int) -> tuple[Ints, list[str | None]]:
    """Return the nodes of one shortest path, and the edge that leads to each; none if no path.

    Ties go to the lowest positions, so that both back ends give the same path.
    """
    hops = reader.distances(np.array([source]), reader.version.nodes, until=target)
    length = int(hops[target])
    if length < 0:
        return np.zeros(0, dtype=np.int64), []
    edges_of = reader.around(np.flatnonzero((hops >= 0) & (hops < length)))
    nodes_of = sparse.csr_array(edges_of.T)
    nodes, edges = [target], []
    for hop in reversed(range(length)):
        node, edge = min(
            (node, edge)
            for edge in _row(edges_of, nodes[-1])
            for node in _row(nodes_of, edge)
            if hops[node] == hop
        )
        nodes.append(node)
        edges.append(edge)
    names = reader.describe("edges", np.array(edges[::-1], dtype=np.int64))["name"]
    return np.array(nodes[::-1], dtype=np.int64), [None, *names]


def _row(matrix: sparse.csr_array, row: int) -> list[int]:
    """Indexing the matrix costs far more, which a long path would pay at each hop."""
    return list(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist())


def hierarchy(reader: Reader) -> pd.DataFrame:
    """Return the subgraphs, with what each owns and what lies in or below it."""
    import pandas as pd

    graphs = pd.DataFrame(reader.run("groups.subgraphs"))
    parent, depth = graphs["parent"].to_numpy(), graphs["depth"].to_numpy()
    table = graphs[["name", "kind", "depth"]].astype({"name": "str", "kind": "str"})
    table.insert(1, "parent", table["name"].to_numpy()[parent])
    for element in ("node", "edge"):
        counts = np.bincount(reader.column(f"groups.{element}_owners"), minlength=len(graphs))
        table[f"{element}s"] = counts.copy()
        for level in range(depth.max(), 0, -1):
            np.add.at(counts, parent[depth == level], counts[depth == level])
        table[f"all_{element}s"] = counts
    return table.iloc[1:].reset_index(drop=True)


def subgraph_groups(reader: Reader, depth: int) -> tuple[Ints, list[str]]:
    """Group nodes by their subgraph at `depth`; a node that lies higher up, by its own graph."""
    depth = whole_number(depth, "The depth", 1)
    graphs = reader.run("groups.subgraphs")
    if len(graphs) == 1:
        raise InputError(f"{reader.version.model} has no subgraphs. Name a partition instead.")
    parent = np.array([graph["parent"] for graph in graphs])
    depths = np.array([graph["depth"] for graph in graphs])
    group = np.arange(len(graphs))
    for _ in range(depths.max() - depth):
        group = np.where(depths[group] > depth, parent[group], group)
    return group[reader.column("groups.node_owners")], [graph["name"] for graph in graphs]


def coupling(reader: Reader, assignment: Ints, names: Sequence[str]) -> pd.DataFrame:
    """Return the edges and links that each pair of groups shares, strongest first."""
    import pandas as pd

    touches = part_incidence(reader.incidence, assignment, len(names))
    weighted = sparse.csr_array(touches.multiply(reader.column("edges.links")[None, :]))
    edges = sparse.csr_array(sparse.triu(touches @ touches.T, k=1)).sorted_indices().tocoo()
    links = sparse.csr_array(weighted @ touches.T)
    labels = np.array(names, dtype=object)
    table = pd.DataFrame(
        {
            "first": pd.array(labels[edges.row], dtype="str"),
            "second": pd.array(labels[edges.col], dtype="str"),
            "edges": edges.data,
            "links": links[edges.row, edges.col] if edges.nnz else edges.data,
        }
    )
    return table.sort_values("links", ascending=False, kind="stable", ignore_index=True)
