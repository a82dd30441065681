"""Topology queries on stored models; partitioning, projection and aggregation of any model."""

from workbench.queries.hypergraph import expand_nodes
from workbench.queries.partitioning.graphs import (
    partition_by_attribute,
    partition_from_vector,
    partition_graph,
)
from workbench.queries.partitioning.partition import Partition

__all__ = [
    "Partition",
    "expand_nodes",
    "partition_by_attribute",
    "partition_from_vector",
    "partition_graph",
]
