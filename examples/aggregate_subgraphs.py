"""Snippet 7 of Jalving, Shin and Zavala: merge each subgraph into a node."""

from optimal_control import build

from workbench import optimize
from workbench.queries import aggregate, make_subgraphs, partition_graph

graph = build()
grouped, _ = make_subgraphs(graph, partition_graph(graph, 8, imbalance=0.1))

merged, back = aggregate(grouped, depth=0)
print(f"Nodes: {len(merged.nodes())}, links: {len(merged.links())}")

result = back.restore(optimize(merged))
print(f"{result.status}: {result.objective:.6f}")
print("The first controls:", result.value("control.u")[:5].round(4))
print("The first duals of the dynamics:", result.dual("dynamics")[:5].round(4))
