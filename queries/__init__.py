"""Topology queries on stored models; partitioning, projection and aggregation of any model."""

from .aggregation import aggregate
from .hypergraph import expand_nodes
from .partitioning.graphs import (
    partition_by_attribute,
    partition_from_vector,
    partition_graph,
)
from .partitioning.partition import Partition
from .projections import (
    bipartite_graph,
    clique_graph,
    communities,
    connected_components,
    edge_graph,
    edge_hypergraph,
    modularity,
    spanning_tree,
)
from .stored import StoredModel
from .subgraphs import GraphMap, make_subgraphs

__all__ = [
    "GraphMap",
    "Partition",
    "StoredModel",
    "aggregate",
    "bipartite_graph",
    "clique_graph",
    "communities",
    "connected_components",
    "edge_graph",
    "edge_hypergraph",
    "expand_nodes",
    "make_subgraphs",
    "modularity",
    "partition_by_attribute",
    "partition_from_vector",
    "partition_graph",
    "spanning_tree",
]
