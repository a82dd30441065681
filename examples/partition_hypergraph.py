"""Snippet 5 of Jalving, Shin and Zavala: partition the hypergraph, and make subgraphs of the parts.

The paper uses KaHyPar, which is `engine="kahypar"` here once that package is installed.
"""

from optimal_control import build

from workbench import optimize
from workbench.queries import make_subgraphs, partition_graph

graph = build()
partition = partition_graph(graph, 8, imbalance=0.1)
print(partition)

grouped, _ = make_subgraphs(graph, partition)
print("Nodes in each subgraph:", [len(subgraph.nodes()) for subgraph in grouped.subgraphs()])
print("Links between them:", len(grouped.links()))
result = optimize(grouped)
print(f"{result.status}: {result.objective:.6f}")
