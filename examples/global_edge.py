"""Three subgraphs tied by one link of their parent: snippet 2 of Jalving, Shin and Zavala.

The optimum is 30.
"""

import numpy as np

from workbench import OptiGraph, optimize


def subgraph(name: str, demand: float, least: np.ndarray | float) -> OptiGraph:
    """Three nodes that each cover `demand` with x + y, and share that much x between them."""
    graph = OptiGraph(name)
    nodes = graph.add_nodes("n", 3)
    x = nodes.add_variable("x", lower=0)
    y = nodes.add_variable("y", lower=least)
    nodes.add_constraint("cover", x + y >= demand)
    nodes.minimize(y)
    graph.link("share", x.sum() == demand)
    return graph


def build() -> OptiGraph:
    graph = OptiGraph("global_edge")
    graph.add_subgraph(subgraph("first", 3, np.array([2, -np.inf, -np.inf])))
    graph.add_subgraph(subgraph("second", 5, 2))
    graph.add_subgraph(subgraph("third", 7, 2))
    first, second, third = (graph.variable(f"{name}/n.x") for name in ("first", "second", "third"))
    graph.link("across", first[2] + second[1] + third[0] == 10)
    return graph


if __name__ == "__main__":
    result = optimize(build())
    print(f"{result.status}: {result.objective:.6f}")
