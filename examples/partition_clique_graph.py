"""Snippet 6 of Jalving, Shin and Zavala: partition a plain graph with METIS, and map it back.

`partition_graph(graph, 8, engine="metis")` does this in one call. The long way shows how to
bring in any partitioner that takes a plain graph.
"""

import networkx as nx
import pymetis
from optimal_control import build

from workbench import optimize
from workbench.queries import clique_graph, make_subgraphs, partition_from_vector

graph = build()
cliques = clique_graph(graph)
adjacency = nx.to_dict_of_lists(nx.convert_node_labels_to_integers(cliques))
labels = pymetis.part_graph(8, list(adjacency.values()), recursive=False).vertex_part

partition = partition_from_vector(graph, dict(zip(cliques, labels, strict=True)))
print(partition)

grouped, _ = make_subgraphs(graph, partition)
print("Subgraphs:", len(grouped.subgraphs()))
result = optimize(grouped)
print(f"{result.status}: {result.objective:.6f}")
