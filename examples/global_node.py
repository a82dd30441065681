"""Three subgraphs tied to one node of their parent: snippet 3 of Jalving, Shin and Zavala.

The optimum is 30.
"""

import numpy as np

from workbench import OptiGraph, optimize


def build() -> OptiGraph:
    graph = OptiGraph("global_node")
    hub = graph.add_node("hub").add_variable("x", lower=0)
    for name, demand, least, tied in (
        ("first", 3, np.array([2, -np.inf, -np.inf]), 2),
        ("second", 5, 2, 1),
        ("third", 7, 2, 0),
    ):
        subgraph = OptiGraph(name)
        nodes = subgraph.add_nodes("n", 3)
        x = nodes.add_variable("x", lower=0)
        y = nodes.add_variable("y", lower=least)
        nodes.add_constraint("cover", x + y >= demand)
        nodes.minimize(y)
        subgraph.link("share", x.sum() == demand)
        graph.add_subgraph(subgraph)
        graph.link(f"hub_to_{name}", hub + x[tied] == demand)
    return graph


if __name__ == "__main__":
    result = optimize(build())
    print(f"{result.status}: {result.objective:.6f}")
