"""Snippet 8 of Jalving, Shin and Zavala: topology functions, here as queries of a stored model."""

from tempfile import TemporaryDirectory

from optimal_control import build

from workbench import Workbench, optimize
from workbench.queries import make_subgraphs, partition_graph

graph = build()
grouped, _ = make_subgraphs(graph, partition_graph(graph, 8, imbalance=0.1))

with TemporaryDirectory() as folder, Workbench(folder) as wb:
    stored = wb.save(grouped)
    names = stored.subgraphs()["name"]
    first = stored.nodes(subgraph=names[0])

    # The paper's "incident" edges of a subgraph are those that leave it.
    print("Edges that leave the first subgraph:", len(stored.boundary_edges(first)))
    print("Nodes within two hops of it:", len(stored.neighborhood(first, 2)) - len(first))
    expanded = [stored.expand(stored.nodes(subgraph=name), 2, name=name) for name in names]

for part in expanded:
    print(f"{part.name}: {len(part)} nodes with overlap, {optimize(part).status} on its own")
