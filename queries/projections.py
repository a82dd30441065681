"""Plain graphs that stand for a model's hypergraph, and NetworkX's analyses of them.

Every vertex carries the `position` of its node or edge in the model: the map back.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart, as_part

from .partitioning.methods import check_fits
from .partitioning.partition import Partition
from .stored import StoredModel

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from workbench.model.arrays import Ints

Projectable: TypeAlias = OptiGraph | GraphPart | StoredModel

# NetworkX takes about 400 bytes for an edge.
_MOST_PAIRS = 10_000_000


@dataclass(frozen=True, eq=False)
class _Outline:
    """The attributes of each node and edge by name, in the order of the incidence matrix."""

    incidence: sparse.csr_array
    nodes: dict[str, dict[str, Any]]
    edges: dict[str, dict[str, Any]]
    model_nodes: int


def _outline(model: Projectable) -> _Outline:
    if isinstance(model, StoredModel):
        nodes, edges = model.nodes(), model.edges()
        return _Outline(
            model.incidence(),
            _by_name(nodes["name"], **{k: nodes[k] for k in ("position", "kind", "variables")}),
            _by_name(edges["name"], **{k: edges[k] for k in ("position", "links")}),
            len(nodes),
        )
    part = as_part(model)
    topology, own = part.columns.topology, part.nodes
    incidence = topology.incidence()[own]
    inner = np.flatnonzero(incidence.sum(axis=0) == np.diff(topology.edge_start))
    kinds = np.array(topology.node_kinds(), dtype=object)[own]
    variables = topology.node_variables[own]
    return _Outline(
        incidence[:, inner],
        _by_name(topology.node_names(own), position=own, kind=kinds, variables=variables),
        _by_name(topology.edge_names(inner), position=inner, links=topology.edge_links[inner]),
        topology.node_count,
    )


def _by_name(names: Iterable[str], **columns: Any) -> dict[str, dict[str, Any]]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return {
        name: dict(zip(columns, row, strict=True)) for name, row in zip(names, rows, strict=True)
    }


def _joined(
    vertices: dict[str, dict[str, Any]], incidence: sparse.csr_array, weights: Ints
) -> nx.Graph:
    """Join the rows that share a column, weighted by the sum over the columns that they share."""
    import networkx as nx

    widths = np.asarray(incidence.sum(axis=0), dtype=np.int64)
    if (count := int(widths @ (widths - 1)) // 2) > _MOST_PAIRS:
        raise InputError(
            f"This projection would have up to {count:,} edges, as {widths.max():,} vertices "
            "meet in one place. Use bipartite_graph, which stays as small as the model."
        )
    pairs = sparse.triu(incidence.multiply(weights[None, :]) @ incidence.T, k=1, format="csr")
    pairs = pairs.sorted_indices().tocoo()
    names = np.array(list(vertices), dtype=object)
    graph = nx.Graph()
    graph.add_nodes_from(vertices.items())
    graph.add_weighted_edges_from(
        zip(names[pairs.row], names[pairs.col], pairs.data.tolist(), strict=True)
    )
    return graph


def _cliques(outline: _Outline) -> nx.Graph:
    links = np.array([edge["links"] for edge in outline.edges.values()], dtype=np.int64)
    return _joined(outline.nodes, outline.incidence, links)


def clique_graph(model: Projectable) -> nx.Graph:
    """Return the nodes by name, joined where they share an edge. `weight` counts shared links.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.

    Returns
    -------
    networkx.Graph
        The clique expansion.
    """
    return _cliques(_outline(model))


def bipartite_graph(model: Projectable) -> nx.Graph:
    """Return vertices `("node", name)` and `("edge", name)`, each edge joined to its nodes.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.

    Returns
    -------
    networkx.Graph
        The bipartite graph.
    """
    import networkx as nx

    outline = _outline(model)
    graph = nx.Graph()
    keys = []
    for side, (element, members) in enumerate((("node", outline.nodes), ("edge", outline.edges))):
        keys.append([(element, name) for name in members])
        graph.add_nodes_from(zip(keys[side], members.values(), strict=True), bipartite=side)
    pins = outline.incidence.tocoo()
    graph.add_edges_from(
        (keys[0][node], keys[1][edge]) for node, edge in zip(pins.row, pins.col, strict=True)
    )
    return graph


def edge_graph(model: Projectable) -> nx.Graph:
    """Return the edges by name, joined where they share a node. `weight` counts shared nodes.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.

    Returns
    -------
    networkx.Graph
        The line graph.
    """
    outline = _outline(model)
    ones = np.ones(len(outline.nodes), dtype=np.int64)
    return _joined(outline.edges, sparse.csr_array(outline.incidence.T), ones)


def edge_hypergraph(model: Projectable) -> dict[str, list[str]]:
    """Return the dual hypergraph, in which each node is a hyperedge over the edges that hold it.

    NetworkX has no hypergraphs, so this maps each node's name to the names of its edges.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.

    Returns
    -------
    dict of str to list of str
        The edges of each node.
    """
    outline = _outline(model)
    incidence = outline.incidence.sorted_indices()
    names = np.array(list(outline.edges), dtype=object)[incidence.indices]
    groups = np.split(names, incidence.indptr[1:-1])
    return {node: edges.tolist() for node, edges in zip(outline.nodes, groups, strict=False)}


def connected_components(model: Projectable) -> pd.DataFrame:
    """Return each node's `component`. The largest is number 0.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.

    Returns
    -------
    pandas.DataFrame
        A row for each node.
    """
    import networkx as nx

    graph = bipartite_graph(model)
    groups = [
        [name for element, name in members if element == "node"]
        for members in nx.connected_components(graph)
    ]
    positions = {name: at for (side, name), at in graph.nodes(data="position") if side == "node"}
    return _numbered(groups, positions, "component")


def spanning_tree(model: Projectable) -> nx.Graph:
    """Return the tree, or forest, of the clique graph that keeps the most links.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.

    Returns
    -------
    networkx.Graph
        A maximum spanning forest.
    """
    import networkx as nx

    return nx.maximum_spanning_tree(clique_graph(model))


def communities(model: Projectable, *, resolution: float = 1.0, seed: int = 0) -> pd.DataFrame:
    """Return each node's Louvain `community` in the clique graph. The largest is number 0.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.
    resolution : float, default 1
        Higher values favour smaller communities.
    seed : int, default 0
        Equal seeds give equal communities.

    Returns
    -------
    pandas.DataFrame
        A row for each node.
    """
    import networkx as nx

    graph = clique_graph(model)
    positions = dict(graph.nodes(data="position"))
    # Louvain walks sets, and those of text are ordered differently in every process.
    found = nx.community.louvain_communities(
        nx.relabel_nodes(graph, positions), resolution=resolution, seed=seed
    )
    names = {position: name for name, position in positions.items()}
    groups = [[names[position] for position in members] for members in found]
    return _numbered(groups, positions, "community")


def modularity(model: Projectable, partition: Partition, *, resolution: float = 1.0) -> float:
    """Return the modularity of a partition in the clique graph, or 0 if no nodes are joined.

    Parameters
    ----------
    model : OptiGraph, GraphPart or StoredModel
        The graph.
    partition : Partition
        A partition of its nodes.
    resolution : float, default 1
        Higher values favour smaller communities.

    Returns
    -------
    float
        The modularity.
    """
    import networkx as nx

    outline = _outline(model)
    check_fits(partition, outline.model_nodes)
    groups: dict[int, set[str]] = {}
    for name, node in outline.nodes.items():
        groups.setdefault(partition.assignment[node["position"]], set()).add(name)
    graph = _cliques(outline)
    if not graph.number_of_edges():
        return 0.0
    return float(nx.community.modularity(graph, groups.values(), resolution=resolution))


def _numbered(groups: list[list[str]], positions: dict[str, int], column: str) -> pd.DataFrame:
    import pandas as pd

    groups = sorted(groups, key=lambda names: (-len(names), min(map(positions.__getitem__, names))))
    numbers = {name: number for number, names in enumerate(groups) for name in names}
    rows = [(name, position, numbers[name]) for name, position in positions.items()]
    return pd.DataFrame(rows, columns=["name", "position", column])
