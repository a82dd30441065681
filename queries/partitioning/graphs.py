"""Partitioning a graph in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from workbench.model.columns import Columns
from workbench.model.errors import InputError
from workbench.model.graph import OptiGraph
from workbench.model.part import GraphPart, as_part
from workbench.model.topology import Topology

from ..hypergraph import Hypergraph
from . import methods

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from workbench.model.arrays import Ints

    from .partition import Partition

Partitionable: TypeAlias = OptiGraph | GraphPart | Columns | Topology


def partition_graph(
    graph: Partitionable,
    parts: int | Sequence[int],
    *,
    imbalance: float | None = None,
    engine: str = "mtkahypar",
    objective: str = "cut",
    seed: int = 0,
    node_weights: ArrayLike | None = None,
    edge_weights: ArrayLike | None = None,
    within: Partition | None = None,
) -> Partition:
    """Split the nodes into parts of about equal size, with few links between them.

    Equal settings give equal parts, and no part is empty.

    Parameters
    ----------
    graph : OptiGraph or GraphPart
        The nodes to split.
    parts : int or sequence of int
        A count of parts, or a count for each level: ``(2, 4)`` splits each half in four.
    imbalance : float, optional
        How far the largest part may exceed an even share; a warning says if that is missed. By
        default 0.03 is aimed at, without a warning.
    engine : str, default 'mtkahypar'
        Or ``kahypar`` or ``metis``.
    objective : str, default 'cut'
        ``cut`` counts a cut edge once, and ``connectivity`` once for each part beyond its first.
    seed : int, default 0
        Another seed gives another try.
    node_weights : array_like, optional
        A weight for each node. By default its count of variables.
    edge_weights : array_like, optional
        A weight for each edge. By default its count of links.
    within : Partition, optional
        An earlier partition, each of whose parts is split.

    Returns
    -------
    Partition
        The part of each node, with its figures.

    Examples
    --------
    >>> from workbench import OptiGraph
    >>> chain = OptiGraph()
    >>> x = chain.add_nodes("step", 8).add_variable("x")
    >>> _ = chain.link("rise", x[1:] >= x[:-1])
    >>> halves = partition_graph(chain, 2)
    >>> halves.sizes, halves.cut_links
    ((4, 4), 1)
    """
    topology, nodes = _topology(graph)
    choices = methods.EngineChoices(
        parts, imbalance, engine, objective, seed, node_weights, edge_weights, within
    )
    return methods.partition_with_engine(_hypergraph(topology), choices, nodes)


def partition_from_vector(graph: Partitionable, labels: ArrayLike | Mapping[str, Any]) -> Partition:
    """Make a part of each distinct label. Give one for each node, in order or by node name.

    Parameters
    ----------
    graph : OptiGraph or GraphPart
        The nodes to split.
    labels : array_like or mapping
        A label for each node, in order or by the node's name.

    Returns
    -------
    Partition
        The part of each node, with its figures.
    """
    topology = _whole_topology(graph)
    vector = methods.as_vector(labels, topology.node_names)
    return methods.partition_with_vector(_hypergraph(topology), vector)


def partition_by_attribute(
    graph: Partitionable, attribute: str, parts: int | None = None
) -> Partition:
    """Make a part of each value of a node attribute, or of "kind", "family" or "subgraph".

    With `parts`, consecutive values such as times are joined into that many parts of about equal
    size. A node without the attribute joins the nearest node that has it.

    Parameters
    ----------
    graph : OptiGraph or GraphPart
        The nodes to split.
    attribute : str
        A node attribute, or ``kind``, ``family`` or ``subgraph``.
    parts : int, optional
        Join consecutive values into so many parts.

    Returns
    -------
    Partition
        The part of each node, with its figures.
    """
    topology = _whole_topology(graph)
    paths = np.array(["", *topology.graph_names[1:]], dtype=object)
    families = np.array([family.name for family in topology.families], dtype=object)
    known = {
        "kind": np.array(topology.node_kinds(), dtype=object),
        "family": families[topology.node_family],
        "subgraph": paths[topology.node_graph],
        **topology.attributes(),
    }
    if attribute not in known:
        raise InputError(f"Nodes have no attribute {attribute!r}. Choose from {', '.join(known)}.")
    values = known[attribute]
    return methods.partition_with_attribute(_hypergraph(topology), attribute, values, parts)


def _topology(graph: Partitionable) -> tuple[Topology, Ints | None]:
    if isinstance(graph, Topology):
        return graph, None
    if isinstance(graph, Columns):
        return graph.topology, None
    if hasattr(graph, "partition"):
        raise InputError("A stored model has this as a method: call `stored.partition(parts)`.")
    part = as_part(graph)
    return part.columns.topology, part.nodes


def _whole_topology(graph: Partitionable) -> Topology:
    topology, nodes = _topology(graph)
    if nodes is not None and len(nodes) < topology.node_count:
        raise InputError("Labels and attributes partition a whole model. Pass its top graph.")
    return topology


def _hypergraph(topology: Topology) -> Hypergraph:
    return Hypergraph(topology.incidence(), topology.node_variables, topology.edge_links)
