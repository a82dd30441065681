"""Small graphs whose answers are known."""

import numpy as np

from workbench.model.graph import OptiGraph


def one_node(objective, rows=lambda x: [], *, count=1, maximize=False, **variable):
    """A graph of one node, with a vector x and the constraints c0, c1, ..."""
    graph = OptiGraph("small")
    node = graph.add_node("n")
    x = node.add_variable("x", shape=(count,), **variable)
    if objective is not None:
        (node.maximize if maximize else node.minimize)(objective(x))
    for number, relation in enumerate(rows(x)):
        node.add_constraint(f"c{number}", relation)
    return graph


def hock_schittkowski_71():
    """Problem 71 of Hock and Schittkowski's collection, whose optimum is 17.0140173."""
    return one_node(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        lambda x: [x[0] * x[1] * x[2] * x[3] >= 25, (x**2).sum() == 40],
        count=4,
        lower=1,
        upper=5,
        start=[1, 5, 5, 1],
    )


def knapsack(count=40, rows=5, seed=1):
    """A graph, and the values, weights and capacities behind it."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(10, 1000, (rows, count)).astype(float)
    values = weights.mean(axis=0) + rng.uniform(0, 50, count)
    capacities = weights.sum(axis=1) / 2
    graph = OptiGraph("knapsack")
    items = graph.add_nodes("item", count)
    taken = items.add_variable("taken", lower=0, upper=1, integer=True)
    items.maximize(values * taken)
    graph.link("capacity", weights @ taken <= capacities)
    return graph, values, weights, capacities
